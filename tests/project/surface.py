"""Describe the documented API as JSON. Store the output of `python -m tests.project.surface` with each release."""

import argparse
import dataclasses
import inspect
import json
import re
from pathlib import Path

import fssc
from fssc.cli import app, bench, cluster, compare, sweep

API_DOCS_PATH = Path(__file__).parents[2] / "docs" / "api.md"


def describe_signature(function):
    return [
        {"name": parameter.name, "kind": parameter.kind.name, "default": repr(parameter.default)}
        for parameter in inspect.signature(function).parameters.values()
        if not parameter.name.startswith("_")
    ]


def list_public_members(cls):
    """Return the members of `cls` that its section of docs/api.md documents."""
    section = API_DOCS_PATH.read_text(encoding="utf-8").partition(f"### {cls.__name__}\n")[2].partition("\n#")[0]
    documented_names = set(re.findall(r"`(\w+)[`(]", section))
    return sorted(documented_names & {*dir(cls), *(field.name for field in dataclasses.fields(cls))})


def describe_cli_flags(command):
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    return {flag: str(action.nargs) for action in parser._actions for flag in action.option_strings or [action.dest]}


def describe_public_api():
    callables = {name: getattr(fssc, name) for name in fssc.__all__ if not name.endswith(("Error", "Warning"))}
    for name in ("Dataset", "Result", "Settings"):  # Their members are documented, but not their constructors.
        del callables[name]
    for method in ("from_array", "take", "with_classes"):
        callables[f"Dataset.{method}"] = getattr(fssc.Dataset, method)
    for method in ("coefficients", "subspace"):
        callables[f"Result.{method}"] = getattr(fssc.Result, method)
    return {
        "names": sorted(fssc.__all__),
        "arguments": {name: describe_signature(function) for name, function in callables.items()},
        "members": {cls.__name__: list_public_members(cls) for cls in (fssc.Dataset, fssc.Settings, fssc.Result)},
        "flags": {
            command.__name__.rpartition(".")[2]: describe_cli_flags(command)
            for command in (app, bench, cluster, compare, sweep)
        },
    }


if __name__ == "__main__":
    print(json.dumps(describe_public_api()))
