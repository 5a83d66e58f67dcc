"""Define and parse the flags that several commands share: load options, clustering settings, --jobs and --dask."""

import argparse
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

from fssc.datasets import Dataset
from fssc.datasets.corruption import CORRUPTION_KINDS
from fssc.errors import FsscError
from fssc.io import LoadOptions
from fssc.io.loading import read_path
from fssc.io.writers.files import check_output_is_not_input
from fssc.io.writers.settings_file import load_settings
from fssc.pipeline.parameters import clear_method_parameters, get_method_from_settings, validate_parameter_names
from fssc.pipeline.plan import Plan
from fssc.samples.names import is_dataset_name, load_named_dataset
from fssc.settings import PARAMETER_NAMES, SETTING_CHOICES, Settings, override_settings, parse_number, parse_setting
from fssc.solvers import METHODS

PATH_HELP = "A file, a directory, an archive, or a dataset name such as orl, yaleb or hopkins155/cars1."

# Field of `Settings`: (flag, metavar, help). The help is ASCII, so that it is legible in every console encoding.
_SETTING_FLAGS = {
    "method": (
        "--method",
        "M",
        f"The method: {', '.join(METHODS)}, a plugin method, or auto "
        "(default: auto, but fssc in a sweep or with a pipeline parameter such as --tau or --features).",
    ),
    "n_clusters": (
        "--clusters",
        "U",
        "The number of clusters, or auto (default: the number of true classes if known, otherwise auto).",
    ),
    "tau": ("--tau", "T", "The parameter tau of fssc, l2graph and lrsc: a number or auto."),
    "k": ("--k", "K", "The number of edges retained per sample, or auto."),
    "lam": ("--lam", "L", "The parameter lambda of lrr: a number or auto."),
    "alpha": ("--alpha", "A", "The parameter alpha of ssc: a number or auto."),
    "rank": ("--rank", "R", "The rank r of rsim: a number or auto."),
    "power": ("--power", "G", "The exponent gamma of lrr and rsim: a number or auto."),
    "graph": ("--graph", "balanced|paper", "How edges are ranked; paper follows Algorithm 3 exactly."),
    "features": ("--features", "F", f"The features: {', '.join(SETTING_CHOICES['features'])} or auto."),
    "preprocessing": (
        "--preprocessing",
        "none|inpaint|align",
        "How images are restored before features are extracted (default: none, or selected automatically).",
    ),
    "cut": ("--cut", "C", f"The graph partitioner: {', '.join(SETTING_CHOICES['cut'])} or auto (default: spectral)."),
    "search": (
        "--search",
        "exact|approximate|auto",
        "The neighbor search (default: auto, which is approximate on large datasets).",
    ),
    "dims": ("--dims", "D", "The number of principal components; 0 for no PCA."),
    "unit_length": (
        "--unit-length",
        "yes|no",
        "Whether to scale samples to unit length (default: yes, except for trajectories).",
    ),
    "affine": ("--affine", "yes|no", "Whether the coefficients of ssc sum to 1 (default: yes for trajectories only)."),
    "join_copies": (
        "--join-copies",
        "yes|no",
        "Whether to cluster duplicates as one sample (default: only with --method auto).",
    ),
    "strays": (
        "--strays",
        "N",
        "The number of outliers, each of which gets its own cluster (default: 0, or selected automatically).",
    ),
    "damage": (
        "--damage",
        "KIND",
        f"The corruption to apply before clustering: {', '.join(CORRUPTION_KINDS)} or none.",
    ),
    "amount": ("--amount", "A", "The amount of corruption, from 0 to 1 (default: 0.5)."),
    "seed": ("--seed", "S", "The random seed (default: 0)."),
}


def add_load_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --labels, --pictures and a flag for each field of `LoadOptions`."""
    group = parser.add_argument_group("load options (inferred if omitted)")
    group.add_argument("--labels", metavar="FILE", help="A second file with the true classes.")
    group.add_argument(
        "--pictures", metavar="DIRECTORY", help="The images from which the vectors were computed, for display."
    )
    for field in fields(LoadOptions):
        flag = f"--{field.name.replace('_', '-')}"
        group.add_argument(flag, metavar=field.metadata["metavar"], help=field.metadata["help"])


def add_settings_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("clustering")
    for name, (flag, metavar, help_text) in _SETTING_FLAGS.items():
        group.add_argument(flag, dest=name, metavar=metavar, help=help_text)
    group.add_argument(
        "--param",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="A method parameter that has no flag, such as a plugin's. This flag may be repeated.",
    )
    group.add_argument("--settings", metavar="FILE", help="A saved settings file. Other flags override its values.")
    add_jobs_argument(group)


def add_jobs_argument(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--jobs",
        type=_parse_job_count,
        metavar="N",
        help="The number of worker processes for parameter searches; -1 for all cores.",
    )


def add_dask_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--dask", metavar="ADDRESS", help="Run on the Dask cluster of this scheduler, such as tcp://127.0.0.1:8786."
    )


def _parse_job_count(text: str) -> int:
    with suppress(ValueError):
        if job_count := int(text):
            return job_count
    raise argparse.ArgumentTypeError(f"expected a nonzero integer (-1 for all cores), got {text!r}")


def parse_load_options(arguments: argparse.Namespace) -> LoadOptions:
    return LoadOptions(**{field.name: getattr(arguments, field.name) for field in fields(LoadOptions)})


def resolve_dataset_name(name: str, arguments: argparse.Namespace) -> str:
    """Return `name`, followed by "/<sequence>" if --sequence is set. Raise `FsscError` for any other load option."""
    load_options = parse_load_options(arguments)
    if load_options != LoadOptions(sequence=load_options.sequence) or arguments.labels or arguments.pictures:
        raise FsscError(f"{name} is a built-in dataset, so the load options do not apply. Remove those flags.")
    return f"{name}/{load_options.sequence}" if load_options.sequence else name


def load_dataset(path: str, arguments: argparse.Namespace) -> Dataset:
    """Load the named dataset, file or directory `path` with the load options in `arguments`.

    Raise `FsscError` if a named dataset is given load options, or if --out is one of the files that were read.
    """
    if is_dataset_name(path):
        return load_named_dataset(resolve_dataset_name(path, arguments))
    dataset = read_path(path, parse_load_options(arguments), arguments.labels, arguments.pictures).dataset
    if output_path := getattr(arguments, "out", None):
        check_output_is_not_input(output_path, dataset.input_paths)
    return dataset


def parse_setting_flags(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Return the parsed value of each setting in `names` whose flag was passed."""
    flag_values = {name: getattr(arguments, name) for name in names}
    return {name: parse_setting(name, text) for name, text in flag_values.items() if text is not None}


def build_settings(arguments: argparse.Namespace) -> Settings:
    """Return the settings of the --settings file, or the defaults, overridden by the flags in `arguments`.

    If --method differs from the saved method, the saved method parameters are discarded.
    """
    base_settings = load_settings(arguments.settings) if arguments.settings else Settings()
    overrides = parse_setting_flags(arguments, _SETTING_FLAGS)
    if "method" in overrides and overrides["method"] != (base_settings.method or "").lower():
        base_settings = clear_method_parameters(base_settings)
    if "damage" in overrides and overrides["damage"] is None:
        overrides["amount"] = None
    params = {name: parse_number(text) for name, text in parse_param_arguments(arguments.param).items()}
    settings = override_settings(base_settings, overrides | {"params": {**base_settings.params, **params}})
    if params:
        validate_parameter_names(params, get_method_from_settings(settings))
    return settings


def parse_param_arguments(assignments: Sequence[str]) -> dict[str, str]:
    """Map each NAME in `assignments` of the form NAME=VALUE to its unparsed VALUE. Raise `FsscError` without "="."""
    params = {}
    for assignment in assignments:
        name, separator, value = assignment.partition("=")
        if not separator:
            raise FsscError(f"--param {assignment} has no value. Expected --param NAME=VALUE.")
        params[name.strip()] = value
    return params


def describe_unused_flags(arguments: argparse.Namespace, plan: Plan) -> list[str]:
    """Return a note for each parameter flag that was passed but does not apply to `plan.method`."""
    return [
        f"--{name} is not a parameter of {plan.method.name}, and was not used."
        for name in PARAMETER_NAMES
        if getattr(arguments, name) is not None and name not in plan.parameters
    ]


def validate_output_path(arguments: argparse.Namespace) -> None:
    """Raise `FsscError` if the parent directory of --out is missing, or if --out is an input named by an argument.

    Commands call this before the computation. `load_dataset` checks the remaining input files once they are known.
    """
    if not Path(arguments.out).absolute().parent.is_dir():
        raise FsscError(f"Cannot write {arguments.out}: its directory does not exist. Create the directory first.")
    input_paths = [getattr(arguments, name, None) for name in ("path", "settings", "must_link", "cannot_link")]
    input_paths += [*getattr(arguments, "paths", []), *arguments.plugin]
    check_output_is_not_input(arguments.out, [path for path in input_paths if path])
