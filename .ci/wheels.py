"""Check that fssc installs without a compiler: each requirement must have a wheel wherever its marker applies.

`make wheels` runs this script. It queries pip's package index and installs nothing.
"""

import itertools
import subprocess
import sys
import tempfile
from pathlib import Path

from packaging.requirements import Requirement

PYTHON_VERSIONS = ("3.14", "3.15")
# The wheel tags for each (sys_platform, platform_machine). pip adds the older macOS tags itself, but no Linux tags.
PLATFORM_TAGS = {
    ("linux", "x86_64"): ["manylinux2014_x86_64", *(f"manylinux_2_{glibc}_x86_64" for glibc in range(17, 36))],
    ("win32", "AMD64"): ["win_amd64"],
    ("darwin", "arm64"): ["macosx_15_0_arm64"],
    ("darwin", "x86_64"): ["macosx_15_0_x86_64"],
}


def select_requirements(python_version: str, system: str, machine: str) -> list[str]:
    """Return the requirements of a target. pip would evaluate their markers for the running interpreter."""
    environment = {"python_version": python_version, "sys_platform": system, "platform_machine": machine}
    lines = (Path(__file__).parents[1] / "requirements.txt").read_text().splitlines()
    return [
        f"{requirement.name}{requirement.specifier}"
        for requirement in map(Requirement, lines)
        if requirement.marker is None or requirement.marker.evaluate(environment)
    ]


def find_install_error(python_version: str, system: str, machine: str) -> str:
    """Return pip's last error for a dry run on the target, or an empty string if all wheels exist."""
    with tempfile.TemporaryDirectory() as target_directory:
        command = [sys.executable, "-m", "pip", "install", "--dry-run", "--quiet", "--ignore-installed"]
        command += ["--only-binary=:all:", f"--target={target_directory}", f"--python-version={python_version}"]
        command += [f"--platform={tag}" for tag in PLATFORM_TAGS[system, machine]]
        command += select_requirements(python_version, system, machine)
        process = subprocess.run(command, capture_output=True, text=True)
    errors = [line for line in process.stderr.splitlines() if line.startswith("ERROR")]
    return "" if process.returncode == 0 else (errors or [process.stderr])[-1]


def main() -> int:
    has_failed = False
    for python_version, (system, machine) in itertools.product(PYTHON_VERSIONS, PLATFORM_TAGS):
        error = find_install_error(python_version, system, machine)
        print(f"Python {python_version} on {system} {machine}: {error or 'all have wheels'}", flush=True)
        has_failed |= bool(error)
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
