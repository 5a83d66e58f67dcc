"""Encode class labels as integers, and sort and tokenize names."""

import re
import unicodedata
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

UNLABELED = -1
_MAX_TOKENIZED_LENGTH = 200


def make_natural_sort_key(text: str) -> tuple[list[Any], str]:
    """Return a case-insensitive sort key that compares digits as numbers, so ``s2`` precedes ``s10``."""
    parts = re.split(r"([0-9]{1,18})", text.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], text


def tokenize_name(name: str) -> list[str]:
    """Split a name into lowercase words and numbers, at separators and camel-case boundaries.

    >>> tokenize_name("GtLabel"), tokenize_name("X_train2")
    (['gt', 'label'], ['x', 'train', '2'])
    """
    return list(_split_tokens(name[:_MAX_TOKENIZED_LENGTH]))


@lru_cache(maxsize=2**13)  # Role inference tokenizes each column name about 17 times.
def _split_tokens(name: str) -> tuple[str, ...]:
    normalized = unicodedata.normalize("NFKC", name)
    separated = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", normalized)
    return tuple(re.findall(r"[^\W\d_]+|\d+", separated.casefold()))


def format_label(value: Any) -> str:
    """Return a label as stripped text, or an empty string for None, NaN, NaT and NA."""
    if isinstance(value, bytes):
        try:
            return value.decode().strip()
        except UnicodeDecodeError:
            return value.decode("latin-1").strip()
    # NaN and NaT compare unequal to themselves, and comparing pandas.NA returns NA instead of a bool.
    equals_itself = value == value
    if value is None or not isinstance(equals_itself, bool | np.bool_) or not equals_itself:
        return ""
    return str(value).strip()


def encode_labels(values: ArrayLike) -> tuple[np.ndarray, tuple[str, ...]]:
    """Encode labels as integers from 0, in natural sort order.

    Parameters
    ----------
    values : array-like
        Numbers or text. NaN, None, NA, blank text and masked values mean unlabeled.

    Returns
    -------
    codes : int ndarray of shape (n_values,)
        Indices into `class_names`, or `UNLABELED`.
    class_names : tuple of str

    Examples
    --------
    >>> encode_labels(["s10", "s2", "", "s2"])
    (array([ 1,  0, -1,  0]), ('s2', 's10'))
    """
    array = np.asarray(values).ravel()
    if array.dtype.kind in "SU" and not isinstance(values, np.ndarray):
        array = np.asarray(values, dtype=object).ravel()  # A string dtype would convert NaN to "nan".
    codes = np.full(len(array), UNLABELED)
    if isinstance(values, np.ma.MaskedArray):
        is_labeled = ~np.ma.getmaskarray(values).ravel()
        codes[is_labeled], class_names = encode_labels(array[is_labeled])
        return codes, class_names
    if array.dtype.kind in "biuf":
        is_labeled = ~np.isnan(array)
        numbers, codes[is_labeled] = np.unique(array[is_labeled], return_inverse=True)
        return codes, tuple(str(int(number)) if float(number).is_integer() else str(number) for number in numbers)
    texts = [format_label(value) for value in array]
    class_names = tuple(sorted(set(texts) - {""}, key=make_natural_sort_key))
    code_by_name = {name: code for code, name in enumerate(class_names)}
    codes[:] = [code_by_name.get(text, UNLABELED) for text in texts]
    return codes, class_names


def encode_classes(values: ArrayLike, allow_ternary: bool = True) -> tuple[np.ndarray, tuple[str, ...]]:
    """Encode true classes as `encode_labels` does, but treat -1 among nonnegative integers as unlabeled.

    -1 remains a class if it is one of two classes, or if another label is not a nonnegative integer. With
    `allow_ternary`, it also remains a class if the labels are exactly -1, 0 and 1, as for sentiment or a sign.

    >>> encode_classes([2, -1, 0]), encode_classes([1, -1])[1]
    ((array([ 1, -1,  0]), ('0', '2')), ('-1', '1'))
    """
    codes, class_names = encode_labels(values)
    other_names = tuple(name for name in class_names if name != "-1")
    if not 1 < len(other_names) < len(class_names) or not all(map(str.isdecimal, other_names)):
        return codes, class_names
    if allow_ternary and other_names == ("0", "1"):
        return codes, class_names
    removed_code = class_names.index("-1")
    return np.where(codes == removed_code, UNLABELED, codes - (codes > removed_code)), other_names


def take_labels(
    codes: np.ndarray | None, class_names: tuple[str, ...], indices: np.ndarray
) -> tuple[np.ndarray | None, tuple[str, ...]]:
    """Return `codes[indices]` renumbered from 0 and the remaining class names, or (None, ()) if none is labeled."""
    if codes is None:
        return None, ()
    subset_codes = codes[indices]
    remaining_codes = np.unique(subset_codes[subset_codes != UNLABELED])
    if not remaining_codes.size:
        return None, ()
    new_codes = np.where(subset_codes == UNLABELED, UNLABELED, np.searchsorted(remaining_codes, subset_codes))
    return new_codes, tuple(class_names[code] for code in remaining_codes)


def describe_label_coverage(codes: np.ndarray | None, class_names: tuple[str, ...]) -> list[str]:
    """Return notes on the samples that have no class, and on a class -1 that could also mean "no class"."""
    notes = []
    if codes is not None and (unlabeled_count := int((codes == UNLABELED).sum())):
        notes.append(
            f"{unlabeled_count:,} of {len(codes):,} samples are unlabelled (such as by a blank, NA or -1), "
            "so they are clustered but not scored."
        )
    if set(class_names) == {"-1", "0", "1"}:
        notes.append(
            "The labels -1, 0 and 1 are read as 3 classes. If -1 means no class, replace it by a blank or NaN."
        )
    return notes
