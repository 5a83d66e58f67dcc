"""Reading of a table that has one row per matrix entry: the edges of a graph, or (row, column, value) triplets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fssc.datasets import UNLABELED, encode_labels
from fssc.errors import FsscError
from fssc.io import limits
from fssc.io.inference.arrays.flattening import densify_unless_affinity
from fssc.io.inference.arrays.sample_axes import SourceArray, build_affinity_dataset, build_dataset_from_rows
from fssc.io.inference.draft import DatasetDraft
from fssc.io.inference.tables.columns import Column
from fssc.io.name_patterns import tokenize_name
from fssc.io.options import AFFINITY, LoadContext, format_option_name

_SOURCE_KEYWORDS = frozenset({"source", "src", "from"})
_TARGET_KEYWORDS = frozenset({"target", "tgt", "dst", "dest", "destination", "to"})
_ROW_KEYWORDS = frozenset({"row", "i", "doc", "document", "user", "sample", "cell"})
_COLUMN_KEYWORDS = frozenset({"col", "column", "j", "word", "term", "item", "movie", "feature", "gene"})
_DISTANCE_KEYWORDS = frozenset({"distance", "dist", "dissimilarity"})
_WEIGHT_KEYWORDS = frozenset({"weight", "value", "similarity", "score", "count", "rating"}) | _DISTANCE_KEYWORDS
_MAX_COLUMN_COUNT = 8
_MIN_NODE_COUNT = 8
_MIN_RANGE_COVERAGE = 0.9
# If independent columns would repeat this many pairs, the absence of repeats shows that the pairs are coordinates.
_MIN_EXPECTED_REPEATS = 5


@dataclass(frozen=True)
class _EntryColumns:
    """The two key columns and the optional values. `is_declared` is whether the header names the keys as such."""

    first: Column
    second: Column
    values: Column | None
    is_declared: bool

    @property
    def has_integer_keys(self) -> bool:
        return self.first.is_integer and self.second.is_integer


def read_edge_list(columns: Sequence[Column], context: LoadContext) -> DatasetDraft | None:
    """Read `columns` as the edges of a graph, or as the entries of a matrix with one sample per row.

    Parameters
    ----------
    columns : sequence of Column
    context : LoadContext
        If its `kind` option is "affinity", any two key columns are a graph. Otherwise the layout is inferred.

    Returns
    -------
    DatasetDraft or None
        None if each row of the table is a sample.
    """
    is_requested = context.options.kind == AFFINITY
    if not is_requested and not _allows_inference(columns, context):
        return None
    entries = _assign_roles(columns)
    if entries is None:
        return None
    keys = [column.as_keys() for column in (entries.first, entries.second)]
    if not entries.has_integer_keys:
        keys = [_normalize_whitespace(column) for column in (entries.first, entries.second)]
        header = [entries.first.name, entries.second.name]
        if len(columns) == 2 and not context.options.header and set(header) & {*keys[0], *keys[1]}:
            # The first line names nodes, so it is an edge and not a header.
            keys = [np.append(name, column) for name, column in zip(header, keys, strict=True)]
    node_codes, node_names = encode_labels(np.concatenate(keys))
    # Rows with a missing key are excluded from the inference only, so that `_read_values` can report them.
    pairs = node_codes.reshape(2, -1)
    sources, targets = pairs[:, (pairs != UNLABELED).all(axis=0)]
    if not len(sources):
        return None
    if is_requested or _is_graph(entries, sources, targets, node_names):
        return _build_graph(entries, np.concatenate(keys), columns, context)
    return _build_sample_matrix(entries, keys, context) if _is_sample_matrix(entries, sources, targets) else None


def _allows_inference(columns: Sequence[Column], context: LoadContext) -> bool:
    """Return False if an option, a declared class or the number of labels implies that the rows are samples."""
    options = context.options
    has_column_option = options.keep or options.samples_in or (options.label_column and not context.ignores_labels)
    return (
        context.can_infer_affinity
        and not has_column_option
        and not any(column.declared_role == "class" or column.vector_name for column in columns)
        and columns[0].row_count not in (context.hints.n_external_labels, context.hints.n_images)
    )


def _normalize_whitespace(column: Column) -> np.ndarray:
    """Return the cells with each run of whitespace, including no-break spaces, replaced by one space."""
    return np.array([" ".join(text.split()) for text in column.to_strings()], object)


def _find_column(columns: Sequence[Column], keywords: frozenset[str]) -> Column | None:
    return next((column for column in columns if _has_keyword(column, keywords)), None)


def _has_keyword(column: Column, keywords: frozenset[str]) -> bool:
    return column.is_named and not keywords.isdisjoint(tokenize_name(column.name))


def _assign_roles(columns: Sequence[Column]) -> _EntryColumns | None:
    """Find the key and value columns by name, or else by position if there are two or three columns."""
    if not 2 <= len(columns) <= _MAX_COLUMN_COUNT:
        return None
    first, second = _find_column(columns, _SOURCE_KEYWORDS), _find_column(columns, _TARGET_KEYWORDS)
    columns = [column for column in columns if len(columns) < 3 or column is not columns[0] or not column.is_row_index]
    if not (first and second) and len(columns) <= 3:
        first, second = _find_column(columns, _ROW_KEYWORDS), _find_column(columns, _COLUMN_KEYWORDS)
    is_declared = bool(first and second and first is not second)
    if not (first and second and is_declared):
        if len(columns) > 3:
            return None
        first, second, *_ = sorted(columns, key=lambda column: _has_keyword(column, _WEIGHT_KEYWORDS))
    others = [column for column in columns if column not in (first, second) and column.is_numeric]
    if any(column.is_numeric and not column.is_integer for column in (first, second)):
        return None
    if not is_declared and len(others) < len(columns) - 2:
        return None
    values = _find_column(others, _WEIGHT_KEYWORDS) or (others[0] if others and len(columns) == 3 else None)
    return _EntryColumns(first, second, values, is_declared)


def _has_unique_pairs(sources: np.ndarray, targets: np.ndarray) -> bool:
    """Return whether no (source, target) pair repeats, and that is unlikely to be chance.

    It is unlikely if the rows are grouped by one key, or if independent keys would give `_MIN_EXPECTED_REPEATS`.
    """
    if len(np.unique(sources.astype(np.int64) * (targets.max() + 1) + targets)) < len(sources):
        return False
    counts = [np.bincount(codes) for codes in (sources, targets)]
    run_counts = [np.count_nonzero(np.diff(codes)) + 1 for codes in (sources, targets)]
    if any(runs == np.count_nonzero(count) < len(sources) for runs, count in zip(run_counts, counts, strict=True)):
        return True
    source_repeats, target_repeats = (float(count @ (count - 1)) for count in counts)
    return source_repeats * target_repeats / (2 * len(sources) ** 2) >= _MIN_EXPECTED_REPEATS


def _is_index_range(values: np.ndarray) -> bool:
    """Return whether the integer `values` start at 0 or 1, and include nearly every number up to their maximum."""
    values = np.unique(values[~np.isnan(values)])
    return values[0] in (0, 1) and len(values) >= _MIN_RANGE_COVERAGE * (np.ptp(values) + 1)


def _is_graph(entries: _EntryColumns, sources: np.ndarray, targets: np.ndarray, node_names: Sequence[str]) -> bool:
    """Return whether the two key columns refer to the same nodes."""
    first, second = entries.first, entries.second
    if len(node_names) < _MIN_NODE_COUNT or first.is_datetime:
        return False
    shared_fraction = len(np.intersect1d(sources, targets)) / min(first.n_distinct, second.n_distinct)
    if _has_keyword(first, _SOURCE_KEYWORDS) and entries.is_declared:
        return shared_fraction > 0.2 and min(first.n_distinct, second.n_distinct) > len(node_names) / 10
    is_point_table = {first.name.casefold(), second.name.casefold()} == {"x", "y"}
    if is_point_table or shared_fraction < 0.5 or len(sources) <= len(node_names):
        return False
    if not _has_unique_pairs(sources, targets):
        return False
    if not entries.has_integer_keys:
        return True
    is_complete = len(sources) == first.n_distinct * second.n_distinct
    if is_complete and entries.values is None:
        return False
    reversed_pairs = targets.astype(np.int64) * len(node_names) + sources
    is_symmetric = np.isin(reversed_pairs, sources.astype(np.int64) * len(node_names) + targets).all()
    if is_symmetric and not is_complete:
        return True
    # A matrix of samples has entries on its diagonal, or two different index ranges.
    shorter, longer = sorted(np.nanmax(column.values) for column in (first, second))
    is_triangular = (sources <= targets).all() or (sources >= targets).all()
    is_square = shorter == longer or is_triangular or (shorter > 0.8 * longer and not (sources == targets).any())
    return bool(is_square and _is_index_range(np.append(first.values, second.values)))


def _is_sample_matrix(entries: _EntryColumns, sources: np.ndarray, targets: np.ndarray) -> bool:
    """Return whether the rows are (row, column, value), by the header or else by two ranges of indices."""
    key_columns = (entries.first, entries.second)
    if entries.values is None or not all(column.has_repeated_values for column in key_columns):
        return False
    if min(column.n_distinct for column in key_columns) < _MIN_NODE_COUNT:
        return False
    if entries.first.is_named:
        has_indices = entries.is_declared and _has_keyword(entries.first, _ROW_KEYWORDS)
    else:
        # Rare features can be absent from the table, so only the rows must be a complete range.
        has_indices = entries.has_integer_keys and _is_index_range(entries.first.values)
        has_indices = has_indices and np.nanmin(entries.second.values) >= 0
    return has_indices and _has_unique_pairs(sources, targets)


def _convert_keys_to_indices(keys: np.ndarray, label_count: int | None) -> tuple[np.ndarray, Sequence[str]]:
    """Return the index of each key, and the name of each index.

    Integers that count from 0 or 1 are indices, so a number that occurs in no row is still a sample, as are any further
    samples that `label_count` implies. Other keys are numbered in natural order.
    """
    if keys.dtype != object:
        offset = int(keys.min() > 0 and label_count != keys.max() + 1)
        count = int(keys.max()) + 1 - offset
        distinct_count = len(np.unique(keys))
        if label_count and count <= label_count <= 2 * count:
            count = label_count
        is_index = count == label_count or (not label_count and keys.min() <= 1 and distinct_count > count / 2)
        if is_index and keys.min() >= 0:
            return keys.astype(int) - offset, [str(index + offset) for index in range(count)]
    return encode_labels(keys)


def _read_values(entries: _EntryColumns, count: int) -> np.ndarray:
    """Return the value of each entry. Raise `FsscError` if a key or a value is missing."""
    for column in (entries.first, entries.second):
        if column.is_numeric:
            column.require_numbers(allow_missing=False)
        elif "" in (keys := column.to_strings()):
            line_number = column.line_numbers[keys.index("")]
            raise FsscError(f"Line {line_number:,} has no value in {column.display_name}. Fill it in or remove it.")
    return entries.values.require_numbers(allow_missing=False) if entries.values else np.ones(count)


def _build_graph(
    entries: _EntryColumns, keys: np.ndarray, columns: Sequence[Column], context: LoadContext
) -> DatasetDraft:
    weights = _read_values(entries, len(keys) // 2)
    indices, names = _convert_keys_to_indices(keys, context.hints.n_external_labels)
    limits.check_count(len(names), limits.MAX_SAMPLES, "samples")
    used_columns = [column for column in (entries.first, entries.second, entries.values) if column]
    context.add_note(
        f"Read each row as an edge: {', '.join(column.name for column in used_columns)}. "
        f"If the rows are samples, set {format_option_name('kind')} to vectors."
    )
    context.report_skipped_items("other columns", [column.name for column in columns if column not in used_columns])
    has_distances = entries.values is not None and _has_keyword(entries.values, _DISTANCE_KEYWORDS)
    matrix_type = context.options.matrix_type or ("distances" if has_distances else None)
    pairs = indices.reshape(2, -1)
    if matrix_type == "distances":  # The weights of a repeated edge are summed, but its distances must not be.
        order = np.argsort(np.abs(weights))
        pairs, first_indices = np.unique(pairs[:, order], axis=1, return_index=True)
        weights = weights[order[first_indices]]
    matrix = sparse.csr_array((weights, tuple(pairs)), shape=(len(names), len(names)))
    graph_context = context.with_options(kind=AFFINITY, matrix_type=matrix_type)
    return DatasetDraft(build_affinity_dataset(SourceArray(matrix, sample_names=names), graph_context))


def _build_sample_matrix(entries: _EntryColumns, keys: Sequence[np.ndarray], context: LoadContext) -> DatasetDraft:
    values = _read_values(entries, len(keys[0]))
    rows, sample_names = _convert_keys_to_indices(keys[0], context.hints.n_external_labels)
    columns, feature_names = _convert_keys_to_indices(keys[1], None)
    matrix = sparse.coo_array((values, (rows, columns)), shape=(len(sample_names), len(feature_names)))
    context.add_note(
        f"Read each row as an entry (row, column, value) of a {len(sample_names):,}×{len(feature_names):,} matrix, "
        f"in which the other entries are 0. If the rows are samples, set {format_option_name('kind')} to vectors."
    )
    vector_context = context.with_options(kind="vectors", samples_in="rows").with_hints(is_kind_implied=False)
    samples = densify_unless_affinity(matrix, vector_context, limits.SizeBudget("The matrix"))
    return build_dataset_from_rows(SourceArray(samples, sample_names=sample_names), vector_context)
