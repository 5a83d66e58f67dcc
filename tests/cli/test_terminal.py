"""The progress bar, and output on a console with a limited encoding."""

import csv
import io
import json
from contextlib import redirect_stderr, redirect_stdout

import numpy as np

import fssc
from fssc.cli import main
from fssc.cli.terminal import print_message, use_terminal_reporting
from fssc.utils.progress import report_progress


class FakeTerminal(io.StringIO):
    def isatty(self):
        return True


def render_visible_lines(output):
    """Return the lines that a terminal shows, where a carriage return moves the cursor to column 0."""
    visible_lines = []
    for line in output.split("\n"):
        visible_line = ""
        for segment in line.split("\r"):
            visible_line = segment + visible_line[len(segment) :]
        visible_lines.append(visible_line.rstrip())
    return visible_lines


def run_on_cp1252_console(*arguments):
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)) as console:
        assert main(arguments) == 0
    return console.buffer.getvalue().decode("cp1252")


def test_progress_is_shown_on_a_terminal_and_erased_before_messages_and_at_exit():
    with redirect_stderr(FakeTerminal()) as terminal, use_terminal_reporting():
        report_progress("Solving", 0.75)
        report_progress("Solving", 0.25)
        print_message("a note")
        report_progress("Merging")
        report_progress("Saving", float("inf"))
    output = terminal.getvalue()
    assert all(text in output for text in ("Solving  75%", "Solving  25%", "Merging...", "Saving 100%"))
    assert render_visible_lines(output) == ["fssc: a note", ""]


def test_progress_is_not_written_to_a_redirected_stream():
    with redirect_stderr(io.StringIO()) as stream, use_terminal_reporting():
        report_progress("Solving", 0.5)
    assert stream.getvalue() == ""


def test_json_and_csv_are_valid_on_a_cp1252_console(tmp_path):
    path = str(tmp_path / "τ数据.npy")
    np.save(path, fssc.make_subspaces(3, n_per_subspace=20).data)
    assert json.loads(run_on_cp1252_console("cluster", path, "--json"))["path"] == path
    assert r"\u03c4\u6570\u636e.npy" in run_on_cp1252_console("cluster", path)
    output = run_on_cp1252_console("sweep", path, "--tau", "1,10", "--k", "4", "--jobs", "1")
    assert [float(row["tau"]) for row in csv.DictReader(output.splitlines())] == [1, 10]


def test_message_preserves_unicode_spaces_and_replaces_control_characters(capsys):
    print_message("9.41\u202fAM\u3000a.png\x1b[2J")
    assert capsys.readouterr().err == "fssc: 9.41\u202fAM\u3000a.png?[2J\n"
