"""Read the CSV files of --must-link and --cannot-link.

Each row names two samples, as in the `sample` column that --out writes.
"""

import argparse
import io
import os
import re
from collections import Counter
from collections.abc import Container
from pathlib import Path

from fssc.annotations import SamplePairs
from fssc.constraints.pairwise import check_constraint_consistency
from fssc.constraints.transfer import migrate_annotations
from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.io.options import LoadContext, LoadOptions
from fssc.io.readers.tables.delimited import read_delimited
from fssc.io.sources.entries import FileEntry, wrap_decoder_errors
from fssc.settings import Settings, override_settings

_NUMBER_OR_FILENAME = re.compile(r"^\d+$|\w\.\w{3,4}$")
_MAX_QUOTED_LENGTH = 80


def add_constraint_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "pairwise constraints",
        "Each row of these CSV files has two sample names, or two numbers from 1 if the samples have no names.",
    )
    group.add_argument("--must-link", metavar="FILE", help="Pairs that must be in the same cluster.")
    group.add_argument("--cannot-link", metavar="FILE", help="Pairs that must be in different clusters.")


def apply_constraint_files(settings: Settings, dataset: Dataset, arguments: argparse.Namespace) -> Settings:
    """Return `settings` with the pairs in the --must-link and --cannot-link files appended.

    Raise `FsscError`, with the sample names, if the constraints conflict.
    """
    paths = {"must_link": arguments.must_link, "cannot_link": arguments.cannot_link}
    constraints = {
        name: getattr(settings, name) + read_constraint_file(path, dataset) for name, path in paths.items() if path
    }
    if constraints:
        settings = override_settings(settings, constraints)
        check_constraint_consistency(migrate_annotations(settings, dataset)[0], dataset.get_sample_name)
    return settings


def read_constraint_file(path: str, dataset: Dataset) -> SamplePairs:
    """Return the pairs in the CSV file at `path` as sample indices, skipping header rows before the first pair.

    Raise `FsscError` if the file has no pairs, or if a row does not name exactly two samples of `dataset`.
    """
    path = os.path.expanduser(path)
    with wrap_decoder_errors(path):
        content = Path(path).read_bytes()
        entry = FileEntry(path, len(content), lambda: io.BytesIO(content))
        (raw_table,) = read_delimited(entry, LoadContext(LoadOptions()))

    index_by_name = _build_name_index(dataset)
    name_patterns = {_mask_numbers(name) for name in index_by_name}
    pairs: list[tuple[int, int]] = []
    for line_number, row in zip(raw_table.line_numbers.tolist(), raw_table.cells.tolist(), strict=True):
        names = [_normalize_name(cell, index_by_name) for cell in row if cell]
        if not pairs and _is_header_row(names, name_patterns):
            continue
        location = f"Line {line_number:,} of {path}"
        if len(names) != 2:
            raise FsscError(f"{location} has {len(names)} cells. Expected exactly two sample names per row.")
        for name in names:
            if name not in index_by_name:
                raise FsscError(
                    f"{location} names {name[:_MAX_QUOTED_LENGTH]}, which does not match exactly one sample. "
                    f"{_format_naming_hint(dataset)}"
                )
        pairs.append((index_by_name[names[0]], index_by_name[names[1]]))
    if not pairs:
        raise FsscError(f"{path} contains no pair of samples. {_format_naming_hint(dataset)}")
    return tuple(pairs)


def _build_name_index(dataset: Dataset) -> dict[str, int]:
    """Map each unique sample name and each unique basename to its sample index. Full names take precedence."""
    full_names = [dataset.get_sample_name(index) for index in range(dataset.n_samples)]
    basenames = [name.rpartition("/")[2] for name in full_names]
    index_by_name: dict[str, int] = {}
    for names in (basenames, full_names):
        name_counts = Counter(names)
        index_by_name |= {name: index for index, name in enumerate(names) if name_counts[name] == 1}
    return index_by_name


def _normalize_name(cell: str, sample_names: Container[str]) -> str:
    """Return the first spelling of `cell` that is in `sample_names`, or else the last.

    The spellings are `cell` itself and `cell` without a leading apostrophe, which escapes a formula, and then both with
    "3.0" converted to "3" and backslashes to slashes.
    """
    spellings = [cell, cell.removeprefix("'")]
    spellings += [re.sub(r"^(\d+)\.0+$", r"\1", spelling).replace("\\", "/") for spelling in spellings]
    return next((spelling for spelling in spellings if spelling in sample_names), spellings[-1])


def _is_header_row(cells: list[str], name_patterns: Container[str]) -> bool:
    """Return whether none of `cells` is an integer, a filename, or in `name_patterns` after `_mask_numbers`."""
    return not any(_mask_numbers(cell) in name_patterns or _NUMBER_OR_FILENAME.search(cell) for cell in cells)


def _mask_numbers(name: str) -> str:
    return re.sub(r"\d+", "0", name)


def _format_naming_hint(dataset: Dataset) -> str:
    first_name = dataset.get_sample_name(0)
    last_name = dataset.get_sample_name(dataset.n_samples - 1)
    return f"Use the names in the sample column of --out labels.csv, from {first_name} to {last_name}."
