"""Detection and selection of the label vector among the variables of an array file."""

import re

import numpy as np

from fssc.errors import FsscError
from fssc.io.inference.arrays.flattening import COLUMN_FIELD, ROW_FIELD
from fssc.io.inference.arrays.train_test_splits import SPLIT_NAME_SEPARATOR, strip_split_name
from fssc.io.name_patterns import score_id_name, score_label_name, tokenize_name
from fssc.io.options import NO_LABELS, LoadContext, format_name_list, format_option_name, make_ambiguity_error
from fssc.io.readers.arrays.variables import Variables

# A variable with one of these tokens in its name is not inferred to be labels from its values alone.
_INDEX_TOKENS = {"order", "perm", "index", "idx", "ind", "split", "fold"}
_INDEX_TOKENS |= {"count", "counts", "cnts", "size", "shape", COLUMN_FIELD}
_TIME_TOKENS = {
    "year",
    "years",
    "month",
    "months",
    "day",
    "days",
    "date",
    "dates",
    "hour",
    "time",
    "times",
    "timestamp",
}
_TIME_TOKENS |= {"timestamps", "datetime"}
_SPLIT_TOKENS = {"train", "test", "mask", "set"}


def get_leaf_name(name: str) -> str:
    """Return a variable's name without its struct path and split name: ``gnd`` for ``data.gnd_train``."""
    return strip_split_name(name).rpartition(".")[2]


def to_label_vector(array: np.ndarray) -> np.ndarray | None:
    """Return `array` if 1-D, its class indices if one-hot (1 among 0 or -1), and otherwise None."""
    if array.ndim == 1:
        return array
    if array.ndim == 2 and array.dtype.kind != "U" and min(array.shape) <= 1000:
        is_one = array == 1
        for axis in np.argsort(array.shape):
            if (is_one.sum(axis=axis) == 1).all() and (is_one | (array == 0) | (array == np.int8(-1))).all():
                return is_one.argmax(axis=axis)
    return None


def find_label_candidates(variables: Variables, sample_counts: tuple[int, ...] | None) -> Variables:
    """Return the vectors and decoded one-hot matrices whose length is in `sample_counts`, or all if it is None."""
    vectors = {name: to_label_vector(array) for name, array in variables.items()}
    return {
        name: vector
        for name, vector in vectors.items()
        if vector is not None and (not sample_counts or len(vector) in sample_counts)
    }


def select_best_label_names(candidates: Variables) -> list[str]:
    """Return the names of the `candidates` that tie for the highest rank as labels, or [] if none is eligible.

    An eligible vector holds integers or text. It has a nonzero `score_label_name`, or else 2 to n / 2 distinct values
    that are not indices, splits or times. The rank is the name score, then concatenated splits, then non-id names.
    """
    ranks = {}
    for name, vector in candidates.items():
        leaf_name = get_leaf_name(name)
        name_score = score_label_name(leaf_name)
        tokens = set(tokenize_name(leaf_name))
        if vector.dtype.kind == "f" and (np.nan_to_num(vector) % 1).any():
            continue
        n_classes = len(np.unique(vector))
        if tokens & {"names", "name"} and n_classes == len(vector):
            continue
        is_metadata = tokens & (_INDEX_TOKENS | _SPLIT_TOKENS | _TIME_TOKENS)
        if name_score or (1 < n_classes <= len(vector) / 2 and not is_metadata and not _has_time_values(vector)):
            ranks[name] = (name_score, SPLIT_NAME_SEPARATOR in name, not score_id_name(leaf_name))
    best_rank = max(ranks.values(), default=None)
    return [name for name, rank in ranks.items() if rank == best_rank]


def _has_time_values(values: np.ndarray) -> bool:
    """Return whether `values` are years, dates or times as text, or Unix timestamps in seconds."""
    if values.dtype.kind == "U":
        return all(
            re.match(r"(19|20)\d\d($|[-/.]\d)|\d\d?[-/.]\d\d?[-/.]\d\d|\d\d?:\d\d", text) for text in values[:100]
        )
    minimum, maximum = float(np.nanmin(values)), float(np.nanmax(values))
    return 1900 <= minimum <= maximum <= 2100 or 1e9 <= minimum <= maximum < 2e9


def describe_inferred_label_variable(name: str) -> str:
    """Return `Dataset.guessed_from` for the label variable `name`: "" if `name` is empty or denotes labels."""
    if get_leaf_name(name) == ROW_FIELD and "." in name:
        return f"the rows of {name.rpartition('.')[0]}"
    return "" if not name or score_label_name(get_leaf_name(name).partition("{")[0]) else f"the variable {name}"


def find_label_candidates_for_variable(variables: Variables, name: str) -> Variables:
    """Return the label candidates whose length equals an axis length of `variables[name]`.

    With more than 2 axes, the products of the first two and of the last two lengths also match, and lengths up to 3
    match only if no axis is longer.
    """
    shape = variables[name].shape
    # With more than two axes, an axis of length 2 or 3 holds coordinates or color channels.
    sample_counts = tuple(size for size in shape if size > 3 or len(shape) <= 2) or shape
    if len(shape) > 2:
        sample_counts += (shape[0] * shape[1], shape[-2] * shape[-1])
    return find_label_candidates({other: array for other, array in variables.items() if other != name}, sample_counts)


def select_label_variable(
    variables: Variables, data_name: str, embedded_positions: list[str], context: LoadContext
) -> tuple[str, np.ndarray | None]:
    """Select the labels of variable `data_name`, by `label_column` or by inference.

    Return (variable name, labels), or (position, None) if `label_column` names one of `embedded_positions`, such as
    "last column", or ("", None) if there are no labels.
    """
    candidates = find_label_candidates_for_variable(variables, data_name)
    choices = [*candidates, *embedded_positions, NO_LABELS]
    requested_name = context.options.label_column
    if requested_name in variables and requested_name not in choices:
        raise FsscError(
            f"{requested_name} has shape {variables[requested_name].shape}, "
            f"so it does not hold one label for each sample of {data_name} {variables[data_name].shape}. "
            f"Set {format_option_name('label_column')} to one of: {format_name_list(choices)}."
        )
    name = context.get_explicit_choice("label_column", choices)
    if name is None and context.hints.n_external_labels is None:
        best_names = select_best_label_names(candidates)
        # For X_train, prefer y_train to y_test.
        split_tokens = set(tokenize_name(data_name)) - set(tokenize_name(get_leaf_name(data_name)))
        best_names = [
            name for name in best_names if split_tokens and split_tokens <= set(tokenize_name(name))
        ] or best_names
        if len(best_names) > 1 and not all(
            np.array_equal(candidates[name], candidates[best_names[0]]) for name in best_names
        ):
            raise make_ambiguity_error(
                "Several variables could be the labels.", "label_column", [*best_names, NO_LABELS]
            )
        name = next(iter(best_names), None)
        if name is None:
            mismatched_names = [
                other for other in variables if other != data_name and score_label_name(get_leaf_name(other)) > 1
            ]
            context.report_skipped_items("labels that do not have one value per sample", mismatched_names)
    context.record_option("label_column", name or NO_LABELS, choices)
    if name in candidates:
        return name, candidates[name]
    return (name if name in embedded_positions else ""), None


def collect_label_lengths(variables: Variables, n_external_labels: int | None) -> set[int]:
    """Return the lengths of the vectors that `select_best_label_names` accepts, and `n_external_labels` if set."""
    candidates = find_label_candidates(variables, None)
    sample_counts = {len(vector) for name, vector in candidates.items() if select_best_label_names({name: vector})}
    if n_external_labels:
        sample_counts.add(n_external_labels)
    return sample_counts


def select_libsvm_labels(targets: list[tuple[float, ...]], context: LoadContext) -> tuple[np.ndarray | None, str]:
    """Return (labels, "first column"), or (None, "") if the targets are not used, and record `label_column`.

    Regression and multi-label targets are used only if the `label_column` option requests them.
    """
    source = "first column"
    labels = np.array([target[0] if target else np.nan for target in targets])
    has_classes = max(map(len, targets)) == 1 and 1 < len(np.unique(labels)) <= max(2, len(labels) / 2)
    choices = (source, NO_LABELS)
    choice = context.get_explicit_choice("label_column", choices) or (source if has_classes else NO_LABELS)
    if context.options.label_column is None and not has_classes:
        context.add_note("The targets do not put each sample in one of several classes, so they are not used.")
    context.record_option("label_column", choice, choices)
    return (labels, source) if choice == source else (None, "")
