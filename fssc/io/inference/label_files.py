"""Reading of labels and sample names from a separate file, and their alignment with the samples."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

import numpy as np

from fssc.datasets import Dataset, encode_classes, encode_labels
from fssc.errors import FsscError
from fssc.io import unsupported_formats
from fssc.io.formats import PLAIN_TEXT_FORMAT, ArrayFormat, ColumnFormat, TableFormat, detect_format, unpack_entries
from fssc.io.inference.arrays import metadata_variables
from fssc.io.inference.arrays.flattening import flatten_variables
from fssc.io.inference.arrays.label_variables import find_label_candidates, select_best_label_names
from fssc.io.inference.arrays.variable_roles import normalize_variables, squeeze_variables
from fssc.io.inference.tables.columns import Column, drop_exported_clusters, extract_columns
from fssc.io.name_patterns import match_normalized_names, score_id_name, score_label_name
from fssc.io.options import LoadContext, LoadOptions, format_name_list, format_option_name, make_ambiguity_error
from fssc.io.readers.tables.header_detection import has_categorical_header
from fssc.io.readers.tables.raw_table import RawTable, build_raw_table, quote_truncated_text
from fssc.io.readers.tables.table_parsing import parse_table, transpose_raw_table
from fssc.io.readers.tables.text_encoding import is_detectable_encoding, iter_text_lines
from fssc.io.sources.entries import FileEntry, wrap_decoder_errors

# A longer column of distinct values is not labels, unless it is named so.
_MAX_UNIQUE_LABELS = 10


@dataclass(frozen=True)
class LabelCandidate:
    """One interpretation of a label file.

    Attributes
    ----------
    values : ndarray of shape (n_labels,)
    key_columns : sequence of sequence of str
        The other columns that could name the samples.
    column_name : str
        The column or variable that has `values`.
    column_names : sequence of str
        All columns or variables that could have the labels.
    has_sample_names : bool
        Whether a key column has names or ids, and not only row numbers.
    is_measurement : bool
        Whether `values` could be a measurement: a numeric column among several, which the user did not request.
    """

    values: np.ndarray
    key_columns: Sequence[Sequence[str]]
    column_name: str
    column_names: Sequence[str]
    has_sample_names: bool = False
    is_measurement: bool = False

    @property
    def is_class_column(self) -> bool:
        has_repeated_values = len(set(self.values.tolist())) <= len(self.values) / 2
        return bool(score_label_name(self.column_name)) or (has_repeated_values and not self.is_measurement)


@dataclass(frozen=True)
class LabelFile:
    """A parsed label file.

    Attributes
    ----------
    name : str
    candidates : list of LabelCandidate
        The inferred interpretation, then optionally one with the first row as a header. The sample count selects one.
    notes : list of str
    """

    name: str
    candidates: list[LabelCandidate]
    notes: list[str]


def read_label_file(entry: FileEntry, options: LoadOptions) -> LabelFile:
    """Read the labels in a table or an array file.

    Parameters
    ----------
    entry : FileEntry
    options : LoadOptions
        Only `label_column` applies, and an `encoding` that cannot be detected, such as cp1251.

    Returns
    -------
    LabelFile
    """
    context = _make_context(options)
    with wrap_decoder_errors(entry.name):
        members = unpack_entries([entry])
        candidates = _read_candidates(members[0], options.label_column, context) if len(members) == 1 else []
    candidates = [candidate for candidate in candidates if candidate]
    if not candidates:
        raise FsscError(
            f"{entry.name} holds no labels. Give a table or an array with one label per sample, or a cube's label map."
        )
    return LabelFile(entry.name, candidates, context.notes)


def read_name_columns(entry: FileEntry, sample_count: int, options: LoadOptions) -> list[list[str]]:
    """Return the columns of `entry` that could name `sample_count` samples, or [] if reading raises `FsscError`.

    Table columns are sorted: unique ones first, then text before numbers, then by decreasing `score_id_name`.
    """
    context = _make_context(options)
    with suppress(FsscError), wrap_decoder_errors(entry.name):
        file_format = detect_format(entry)
        if isinstance(file_format, ArrayFormat):
            arrays = squeeze_variables(flatten_variables(file_format.read(entry), context).arrays).values()
            return [array.tolist() for array in arrays if array.dtype.kind == "U" and array.shape == (sample_count,)]
        if isinstance(file_format, TableFormat | ColumnFormat):
            columns = [
                column
                for column in _read_columns(entry, file_format, sample_count, context)
                if (score_id_name(column.name) or not column.is_numeric)
                and not score_label_name(column.name)
                and column.row_count == sample_count
            ]
            columns.sort(key=lambda column: (not column.is_unique, column.is_numeric, -score_id_name(column.name)))
            return [column.to_strings() for column in columns]
    return []


def attach_labels(dataset: Dataset, label_file: LabelFile, context: LoadContext) -> Dataset:
    """Match the labels of a file to the samples by name, or else by order.

    Parameters
    ----------
    dataset : Dataset
    label_file : LabelFile
    context : LoadContext

    Returns
    -------
    Dataset
        `dataset` with its labels replaced by those of `label_file`.
    """
    values = _match_labels_by_name(dataset, label_file, context)
    if values is None:
        values = _match_labels_by_order(dataset, label_file, context)
    codes, class_names = encode_classes(values)
    if not class_names:
        raise FsscError(f"Every label in {label_file.name} is blank. Fill them in, or omit the file.")
    for note in label_file.notes:
        context.add_note(note)
    data_source = context.resolved_options.get("variable") if dataset.source else None
    source = " and ".join(filter(None, (data_source, PurePosixPath(label_file.name).name)))
    return replace(dataset, labels=codes, class_names=class_names, source=source, guessed_from="")


def _make_context(options: LoadOptions) -> LoadContext:
    """Return the context for a label file. `options.encoding` is kept only if it cannot be auto-detected."""
    encoding = None if options.encoding and is_detectable_encoding(options.encoding) else options.encoding
    return LoadContext(LoadOptions(encoding=encoding, decimal="point"))


def _read_candidates(entry: FileEntry, requested_name: str | None, context: LoadContext) -> list[LabelCandidate | None]:
    file_format = detect_format(entry)
    if file_format is None:
        raise unsupported_formats.make_unsupported_format_error(entry)
    if isinstance(file_format, ArrayFormat):
        variables = flatten_variables(file_format.read(entry), context).arrays
        return [_find_labels_in_variables(normalize_variables(variables), requested_name)]
    if isinstance(file_format, TableFormat):
        return _find_labels_in_raw_tables(file_format.read(entry, context), requested_name, context)
    if isinstance(file_format, ColumnFormat):
        return [_find_labels_in_columns(extract_columns(file_format.read(entry, context)), requested_name, context)]
    return []


def _select_name(requested_name: str | None, names: Sequence[str], best_names: Sequence[str]) -> str:
    """Return the case-insensitive match of `requested_name` in `names`, or else the single element of `best_names`.

    Raise `AmbiguousInput` if there is no match and `best_names` has several elements.
    """
    for name in names:
        if requested_name and name.casefold() == requested_name.casefold():
            return name
    if len(best_names) > 1:
        raise make_ambiguity_error("The labels file has several sets of labels.", "label_column", best_names)
    return best_names[0]


def _find_labels_in_variables(variables: dict[str, np.ndarray], requested_name: str | None) -> LabelCandidate | None:
    arrays = find_label_candidates(variables, None)
    if not arrays:
        return None
    name = _select_name(requested_name, list(arrays), select_best_label_names(arrays) or list(arrays))
    sample_names = metadata_variables.find_sample_names(variables, len(arrays[name]), name)
    return LabelCandidate(arrays[name], [sample_names] if sample_names else [], name, list(arrays))


def _find_labels_in_raw_tables(
    raw_tables: Sequence[RawTable], requested_name: str | None, context: LoadContext
) -> list[LabelCandidate | None]:
    """Return the labels with the inferred header, and also without the first row if that could be a header."""
    raw_tables = [raw_table for raw_table in raw_tables if raw_table.cells.size]
    if not raw_tables:
        return []
    raw_table = max(raw_tables, key=lambda raw_table: (score_label_name(raw_table.name), len(raw_table.cells)))
    if len(raw_table.cells) <= 2 and raw_table.cells.shape[1] > 3:
        raw_table = transpose_raw_table(raw_table)

    def find_labels(context: LoadContext, has_header: bool | None) -> LabelCandidate | None:
        columns = extract_columns(parse_table(raw_table, context, has_header))
        return _find_labels_in_columns(columns, requested_name, context)

    inferred = find_labels(context, has_categorical_header(raw_table.cells) or None)
    if context.resolved_options["header"] == "yes" or len(raw_table.cells) < 2:
        return [inferred]
    with_header = find_labels(LoadContext(context.options), has_header=True)
    # The first row can be an undetected header only if its label never recurs, or is the 0 that pandas writes.
    can_have_header = (
        inferred is None
        or (inferred.values == inferred.values[0]).sum() == 1
        or (with_header and with_header.column_name == "0")
    )
    return [inferred, with_header] if can_have_header else [inferred]


def _find_labels_in_columns(
    source_columns: Sequence[Column], requested_name: str | None, context: LoadContext
) -> LabelCandidate | None:
    columns = drop_exported_clusters(source_columns, [requested_name or ""], context)
    if len(columns) < len(source_columns) and not any(_is_declared_label(column, requested_name) for column in columns):
        cluster_name = min(column.name for column in set(source_columns).difference(columns))
        raise FsscError(
            f"The labels file has no true classes: its column {cluster_name!r} looks like clusters that fssc saved. "
            f"Give a file of true classes, or set {format_option_name('label_column')} to the column to score against."
        )
    names = [column.name for column in columns]
    scores = [_score_label_column(column) for column in columns]
    best_score = max(scores)
    best_names = [name for name, score in zip(names, scores, strict=True) if score == best_score]
    name = _select_name(requested_name, names, best_names)
    label_column = columns[names.index(name)]
    is_id = label_column.is_unique and label_column.row_count > _MAX_UNIQUE_LABELS and not score_label_name(name)
    if is_id or (label_column.is_datetime and name != requested_name):
        return None
    key_columns = [
        column for column in columns if column is not label_column and column.n_distinct > column.row_count / 2
    ]
    return LabelCandidate(
        label_column.as_labels(context),
        [column.to_strings() for column in key_columns],
        name,
        names,
        has_sample_names=any(
            not column.is_row_index and (not column.is_numeric or score_id_name(column.name)) for column in key_columns
        ),
        is_measurement=label_column.is_numeric and len(columns) > 1 and name != requested_name,
    )


def _score_label_column(column: Column) -> tuple[int, ...]:
    """Return a sort key that is larger for a more probable label column, with the strongest criterion first."""
    return (
        column.declared_role == "class",
        not column.is_datetime,
        score_label_name(column.name) if column.is_named else 0,
        not (column.is_named and score_id_name(column.name)),
        1 < column.n_distinct < column.row_count,
        not column.is_unique,
        column.n_distinct <= column.row_count / 2,
        not column.is_numeric or column.is_integer,
    )


def _is_declared_label(column: Column, requested_name: str | None) -> bool:
    """Return whether `column` has values, and is either `requested_name` or named as labels."""
    is_requested = column.name.casefold() == (requested_name or "").casefold()
    is_named_label = score_label_name(column.name) > 1 or (score_label_name(column.name) == 1 and not column.is_numeric)
    return (is_requested or is_named_label) and bool(encode_labels(column.as_keys())[1])


def _read_columns(
    entry: FileEntry, file_format: TableFormat | ColumnFormat, row_count: int, context: LoadContext
) -> list[Column]:
    """Read the columns of a table. The expected `row_count` decides whether the first row is a header."""
    if isinstance(file_format, ColumnFormat):
        return extract_columns(file_format.read(entry, context))
    is_list = file_format is PLAIN_TEXT_FORMAT and entry.suffix != ".csv" and b"\t" not in entry.header_bytes
    lines = [line for line in iter_text_lines(entry, context) if line.strip()] if is_list else []
    if is_list and len(lines) == row_count:
        raw_table = build_raw_table(entry.name, enumerate([line] for line in lines))  # A name may contain separators.
    else:
        raw_table = max(file_format.read(entry, context), key=lambda raw_table: len(raw_table.cells))
    if len(raw_table.cells) not in (row_count, row_count + 1):
        return extract_columns(parse_table(raw_table, context))
    names = raw_table.cells[0].tolist() if len(raw_table.cells) > row_count else [""] * raw_table.cells.shape[1]
    body, line_numbers = raw_table.cells[-row_count:], raw_table.line_numbers[-row_count:]
    return [Column.from_text(name, cells, line_numbers) for name, cells in zip(names, body.T, strict=True)]


def _match_labels_by_order(dataset: Dataset, label_file: LabelFile, context: LoadContext) -> np.ndarray:
    """Return the labels in file order, or sorted by a key column that numbers the rows from 0 or 1.

    Raise `FsscError` if no candidate has `dataset.n_samples` labels, or if both the file and `dataset` name the
    samples.
    """
    candidates = label_file.candidates
    candidate = next((candidate for candidate in candidates if len(candidate.values) == dataset.n_samples), None)
    if candidate is None:
        raise FsscError(
            f"{label_file.name} has {len(candidates[0].values):,} labels for {dataset.n_samples:,} samples. "
            "Give one per sample, in the order of the samples or next to their names."
        )
    if candidate is not candidates[0]:
        context.add_note(f"Used the first row of {label_file.name} as a header.")
    if candidate.has_sample_names and dataset.sample_names:
        raise FsscError(
            f"{label_file.name} names samples such as {quote_truncated_text(candidate.key_columns[0][0])}, "
            f"but the data has names such as {quote_truncated_text(dataset.sample_names[0])}. "
            "Use the same names, or remove them to match by order."
        )
    for keys in candidate.key_columns:
        if all(map(str.isdecimal, keys)):
            row_numbers = np.array([float(key) for key in keys])
            start = row_numbers.min()
            if start in (0, 1) and np.array_equal(np.sort(row_numbers) - start, np.arange(len(keys))):
                return candidate.values[np.argsort(row_numbers)]
    if candidate.key_columns:
        context.add_note(f"The samples have no names, so the labels of {label_file.name} were matched by order.")
    return candidate.values


def _match_labels_by_name(dataset: Dataset, label_file: LabelFile, context: LoadContext) -> np.ndarray | None:
    """Return each sample's label, looked up by sample name, or None if the file's keys are not the sample names.

    A sample that the file omits gets "". Raise `FsscError` if the file gives a sample several labels.
    """
    candidate = label_file.candidates[0]
    match_count, names, keys = match_normalized_names(dataset.sample_names, candidate.key_columns)
    if keys and names == keys:
        return candidate.values
    is_row_numbering = not candidate.has_sample_names and match_count < len(names) == len(keys)
    if not match_count or match_count < min(len(names), len(keys)) / 2 or is_row_numbering:
        return None
    codes, class_names = encode_labels(candidate.values)
    label_counts = Counter(key for key, _ in set(zip(keys, codes.tolist(), strict=True)))
    if conflicting_names := [name for name in names if label_counts[name] > 1]:
        raise FsscError(
            f"{label_file.name} gives more than one label for {format_name_list(conflicting_names)}. Keep one for each."
        )
    codes_by_key = dict(zip(keys, codes.tolist(), strict=True))
    unlabeled_names = [name for name, key in zip(dataset.sample_names, names, strict=True) if key not in codes_by_key]
    if unlabeled_names:
        context.add_note(
            f"{label_file.name} has no label for {len(unlabeled_names):,} of the samples: "
            f"{format_name_list(unlabeled_names)}."
        )
    return np.array([*class_names, ""], object)[[codes_by_key.get(name, -1) for name in names]]
