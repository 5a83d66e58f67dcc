"""Help texts and messages refer only to flags and public names that exist."""

import ast
import difflib
import re
from pathlib import Path

import pytest

import fssc
from fssc.cli import main

COMMANDS = ["app", "bench", "cluster", "compare", "lesson", "sweep"]
FLAG_PATTERN = re.compile(r"(?<![\w-])--[a-z][a-z-]*(?![\w.-]*\w)")


@pytest.fixture
def read_help(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "10000")  # Line wrapping would split flags at hyphens.
    monkeypatch.setenv("PYTHON_COLORS", "0")

    def capture_help(*command):
        with pytest.raises(SystemExit):
            main([*command, "--help"])
        return capsys.readouterr().out

    return capture_help


def find_defined_flags(help_text):
    return set(re.findall(r"^  (?:-h, )?(--[a-z-]+)", help_text, re.MULTILINE))


def assert_names_exist(referenced_names, defined_names, location):
    for name in sorted(set(referenced_names) - set(defined_names)):
        closest_name = difflib.get_close_matches(name, defined_names, n=1, cutoff=0)[0]
        pytest.fail(f"{location} refers to {name}, which does not exist. The closest existing name is {closest_name}.")


@pytest.mark.parametrize("command", COMMANDS)
def test_help_is_ascii_and_refers_only_to_existing_names(command, read_help):
    help_text = read_help(command)
    location = f"The help of fssc {command}"
    assert help_text.isascii()
    assert_names_exist(FLAG_PATTERN.findall(help_text), find_defined_flags(help_text), location)
    assert_names_exist(re.findall(r"\bfssc\.(\w+)", help_text), fssc.__all__, location)


def test_messages_refer_only_to_existing_flags(read_help):
    defined_flags = find_defined_flags("\n".join([read_help(), *map(read_help, COMMANDS)]))
    for path in (Path(fssc.__file__).parent / "cli").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                assert_names_exist(FLAG_PATTERN.findall(node.value), defined_flags, f"{path.name}:{node.lineno}")


def test_stale_flag_is_reported_with_its_location_and_the_closest_flag():
    with pytest.raises(pytest.fail.Exception, match=r"overwrite.py refers to --forced, .* is --force\."):
        assert_names_exist(FLAG_PATTERN.findall("Pass --out or --forced."), {"--out", "--force"}, "overwrite.py")
