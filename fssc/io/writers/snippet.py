"""Generation of Python code that reproduces a result. Names from user files appear only as string literals."""

import json
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from fssc.io.writers.settings_file import serialize_settings
from fssc.result import Result
from fssc.settings import Settings


def format_function_call(function: str, *arguments: Any, **options: Any) -> str:
    """Return the source code of a call to `function`, omitting `options` that are None.

    >>> format_function_call("fssc.load", "it's.mat", kind=None, variable="X")
    'fssc.load("it\\'s.mat", variable=\\'X\\')'
    """
    formatted_arguments = [ascii(argument) for argument in arguments]
    formatted_arguments += [f"{name}={value!a}" for name, value in options.items() if value is not None]
    return f"{function}({', '.join(formatted_arguments)})"


def _get_relative_path(path: Path) -> str:
    """Return `path` relative to the working directory, or else its file name, to hide the server's directories."""
    working_directory = Path.cwd()
    return path.relative_to(working_directory).as_posix() if path.is_relative_to(working_directory) else path.name


def generate_code_snippet(load_code: str, classes: Sequence[str], result: Result, numbering: Sequence[int]) -> str:
    """Generate a script that reproduces the labels of `result`.

    Parameters
    ----------
    load_code : str
        An expression that evaluates to the dataset.
    classes : sequence of str
        The classes to select from the dataset. If empty, all samples are used.
    result : Result
    numbering : sequence of int
        `numbering[j]` is the displayed number of cluster `j`. It is ignored if the settings have annotations, because
        the serialized origin then determines the cluster numbers.

    Returns
    -------
    str
    """
    settings = result.settings
    lines = ["import fssc", ""]
    if plugin_path := result.plan.method.plugin_path:
        lines.append(format_function_call("fssc.load_plugin", _get_relative_path(Path(plugin_path))))
    lines.append(f"dataset = {load_code}")
    if classes:
        lines.append(f"dataset = {format_function_call('dataset.with_classes', list(classes))}")
    has_annotations = replace(settings, origin=None).has_annotations
    if has_annotations:
        document = json.loads(json.dumps(serialize_settings(settings, result.dataset, result.labels)))
        lines.append("# The origin finds the samples of your answers again, if others were added or removed.")
        lines.append("settings = fssc.load_settings({")
        lines += [f"    {key!a}: {value!a}," for key, value in document.items()]
        lines.append("})")
    else:
        lines.append(f"settings = {format_function_call('fssc.Settings', **_get_non_default_fields(settings))}")
    lines.append("result = fssc.cluster(dataset, settings)")
    if has_annotations or list(numbering) == sorted(numbering):
        lines.append("labels = result.labels.tolist()")
    else:
        lines.append(f"numbers = {list(numbering)}  # the clusters' numbers on screen")
        lines.append("labels = [numbers[label] for label in result.labels]")
    if settings.names:
        lines.append("names = [result.names[label] for label in result.labels]")
    return "\n".join([*lines, "print(labels)", ""])


def _get_non_default_fields(settings: Settings) -> dict[str, Any]:
    return {
        field.name: getattr(settings, field.name)
        for field in fields(settings)
        if field.compare and getattr(settings, field.name) != field.default
    }
