"""The manual's examples run, its links resolve, and it lists every public name."""

import re
import runpy
import shlex
import zipfile
from functools import partial
from importlib import import_module
from pathlib import Path

import openpyxl
import pytest
from PIL import Image

import fssc
from fssc import cli
from fssc.solvers import METHODS

ROOT = Path(__file__).parents[2]
PAGES = {path: path.read_text(encoding="utf-8") for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
# The steps of the guide depend on each other, so tests/evaluation/test_guide.py runs them in order.
EXAMPLE_PAGES = {path: text for path, text in PAGES.items() if path.name != "experiments.md"}


def find_code_blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def make_anchor(heading):
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


@pytest.fixture
def example_directory(tmp_path, monkeypatch):
    """Change to a temporary directory that holds the files which the examples read."""
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(find_code_blocks(PAGES[ROOT / "README.md"], "python")[0], encoding="utf-8")
    monkeypatch.setattr("fssc.solvers.plugins._plugins", {})
    original_methods = dict(METHODS)
    Path("faces").mkdir()
    for index, face in enumerate(fssc.load_sample("orl").images[:4]):
        Image.fromarray(face).save(f"faces/{index}.png")
    Path("features.csv").write_text("a,b\n1.5,2\n3,4.5\n0.5,6\n")
    workbook = openpyxl.Workbook()
    for value in ("class", "x", "y", "x"):
        workbook.active.append([value])
    workbook.save("classes.xlsx")
    with zipfile.ZipFile("Hopkins155.zip", "w") as archive:
        for name in ("cars1", "cars2"):
            archive.write(ROOT / "sample_data" / "simulated_two_motions.npz", f"{name}/{name}.npz")
    yield
    METHODS.clear()
    METHODS.update(original_methods)


@pytest.mark.parametrize(
    "code",
    [
        pytest.param(code, id=path.name)
        for path, text in EXAMPLE_PAGES.items()
        for code in find_code_blocks(text, "python")
    ],
)
def test_python_examples_run(example_directory, code, monkeypatch):
    if "distributed" in code:  # tests/evaluation/test_workers.py has workers in other processes
        distributed = import_module("distributed")
        monkeypatch.setattr(distributed, "Client", partial(distributed.Client, processes=False, protocol="tcp"))
    Path("example.py").write_text(code, encoding="utf-8")
    assert "fssc" in runpy.run_path("example.py", run_name="__main__")


@pytest.mark.parametrize(
    "path", [path for path, text in EXAMPLE_PAGES.items() if find_code_blocks(text, "sh")], ids=lambda path: path.name
)
def test_commands_run(example_directory, path, monkeypatch):
    monkeypatch.setattr("streamlit.web.cli.main", lambda *_, **__: 0)  # the browser tests start real servers
    monkeypatch.setenv("FSSC_OPENED", "")
    lines = [
        line for block in find_code_blocks(PAGES[path], "sh") for line in block.splitlines() if line.startswith("fssc ")
    ]
    assert {cli.main(shlex.split(line)[1:]) for line in lines} == {0}


def test_links_point_to_existing_files_and_headings():
    for path, text in PAGES.items():
        for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
            page = path.parent / target if target else path
            assert page.exists(), (path.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
                assert anchor in map(make_anchor, headings), (path.name, anchor)


@pytest.mark.parametrize("name", fssc.__all__)
def test_every_public_name_exists_and_is_listed(name):
    assert getattr(fssc, name).__name__ == name
    assert re.search(rf"^\| `{name}[`(]", PAGES[ROOT / "docs" / "api.md"], re.MULTILINE), "it needs a row of its own"
