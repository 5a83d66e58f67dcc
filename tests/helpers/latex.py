"""Compilation of LaTeX files, for the tests that run where TeX is installed."""

import shutil
import subprocess

import pytest

requires_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")


def compile_latex(path):
    """Run pdflatex on `path` in its directory, and return the output."""
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", path.name]
    process = subprocess.run(command, cwd=path.parent, capture_output=True, text=True, errors="replace", check=False)
    assert process.returncode == 0, process.stdout
    return process.stdout.replace("\n", "")
