"""Write the lesson on subspace clustering as one HTML file that works offline."""

import argparse
from pathlib import Path

from fssc.cli import options
from fssc.cli.overwrite import add_force_argument, check_overwrite
from fssc.cli.terminal import print_message
from fssc.errors import FsscError
from fssc.io.writers.provenance import write_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", metavar="FILE.html", default="lesson.html", help="The file to write (default: lesson.html)."
    )
    add_force_argument(parser)


def run_command(arguments: argparse.Namespace) -> int:
    """Compute every frame of the lesson, write the file, and return the exit code."""
    from fssc.lesson.page import render_lesson_html

    if Path(arguments.out).suffix.lower() not in (".html", ".htm") or Path(arguments.out).is_dir():
        raise FsscError(f"--out is {arguments.out}, but the lesson is one HTML file. Give a name such as lesson.html.")
    options.validate_output_path(arguments)
    check_overwrite(arguments.out, arguments.force)
    content = render_lesson_html().encode()
    check_overwrite(arguments.out, arguments.force)
    write_output(arguments.out, content)
    print_message(f"wrote {arguments.out} ({len(content) / 1e6:.1f} MB)")
    return 0
