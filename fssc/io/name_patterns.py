"""Recognition of label and identifier names, and matching of sample names that are formatted differently."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import PurePosixPath

from fssc.datasets.labels import tokenize_name

_LABEL_TOKENS = frozenset(
    {"label", "labels", "lbl", "lbls", "class", "classes", "target", "targets", "gnd", "gt", "truth", "groundtruth"}
    | {"truelabel", "truelabels", "classlabel", "classid", "classname", "species", "category", "klasse", "classe"}
)
_WEAK_LABEL_TOKENS = frozenset(
    {"y", "s", "l", "lab", "labs", "group", "groups", "cluster", "clusters", "type", "subject", "person", "identity"}
    | {"digit", "motion", "object", "segment", "subspace", "outcome", "diagnosis", "variety", "cultivar"}
)
_IGNORED_TOKENS = frozenset({"id", "ids", "idx", "name", "no", "true", "all", "ground"})
_ID_TOKENS = frozenset({"id", "ids", "idx", "uuid", "unnamed", "filename", "filenames", "rowid", "rownames"})
_WEAK_ID_TOKENS = frozenset(
    {"name", "names", "file", "files", "path", "paths", "image", "sample", "samples", "track", "point", "row", "key"}
    | {"no", "nr", "item", "trajectory", "index", "number"}
)


def score_label_name(name: str) -> int:
    """Score how strongly a column, variable or file name denotes class labels.

    Returns
    -------
    int
        3 if it has only label tokens ("class_id"), 2 if it includes one ("digit class"), 1 if it is ambiguous
        ("group", "predicted label"), and otherwise 0.
    """
    tokens = tokenize_name(name)
    keywords = [token for token in tokens if token not in _IGNORED_TOKENS]
    if not keywords:
        return 0
    if _LABEL_TOKENS.issuperset(keywords):
        return 3
    # "Digit class" and "labels_clean" are labels, but "class size" is a measurement.
    if keywords[-1] in _LABEL_TOKENS or keywords[0] in ("label", "labels", "gt", "gnd"):
        return 1 if {"pred", "predicted", "prediction"}.intersection(tokens) else 2
    return int(len(keywords) == 1 and keywords[0] in _WEAK_LABEL_TOKENS)


def score_id_name(name: str) -> int:
    """Return 2 if `name` denotes an identifier ("sample_id"), 1 if it is ambiguous ("name", "#"), and otherwise 0."""
    tokens = tokenize_name(name)
    if not tokens:
        return int(name.strip() == "#")
    if tokens[0] == "unnamed" or tokens[-1] in _ID_TOKENS or tokens == ["index"]:
        return 2
    return int(tokens[-1] in ("no", "nr", "key") or _WEAK_ID_TOKENS.issuperset(tokens))


def is_image_filename(name: str) -> bool:
    return bool(re.search(r"(?i)\.(png|jpe?g|p[bgpn]m|gif|bmp|tiff?|webp|jp2|avif|hei[cf])$", name))


def _normalize_path(name: str, depth: int = 0) -> str:
    """Return the last `depth` components of a path (all if 0), case-folded and joined by forward slashes."""
    path = unicodedata.normalize("NFC", name).replace("\\", "/").removeprefix("./").casefold()
    return "/".join(path.split("/")[-depth:])


def _normalize_stem(name: str, depth: int = 1) -> str:
    """Return `_normalize_path(name, depth)` without the suffix, if the suffix starts with a letter (unlike "1.5")."""
    path = _normalize_path(name, depth)
    suffix = PurePosixPath(path).suffix
    return path.removesuffix(suffix) if suffix[1:2].isalpha() else path


def _normalize_number(name: str) -> str:
    return _normalize_stem(name).removesuffix(".0").lstrip("0")


# Ordered from strict to lenient: a table often omits directories, suffixes or leading zeros.
_NORMALIZERS: tuple[Callable[[str], str], ...] = (
    str,
    *(partial(_normalize_path, depth=depth) for depth in (0, 3, 2, 1)),
    partial(_normalize_stem, depth=2),
    _normalize_stem,
    _normalize_number,
)


def match_normalized_names(names: Sequence[str], columns: Sequence[Sequence[str]]) -> tuple[int, list[str], list[str]]:
    """Find the column and the normalizer that match the most `names` without mapping two distinct names to one key.

    Parameters
    ----------
    names : sequence of str
    columns : sequence of sequence of str
        The candidate key columns.

    Returns
    -------
    match_count : int
        The number of names that occur in the selected column.
    normalized_names, normalized_column : list of str
        Both are empty if nothing matches.

    Examples
    --------
    >>> match_normalized_names(["all/a.png", "all/b.png"], [["x", "y"], ["B", "A"]])
    (2, ['a', 'b'], ['b', 'a'])
    """
    best_match: tuple[int, list[str], list[str]] = (0, [], [])
    for normalize in _NORMALIZERS:
        normalized_names = [normalize(name) for name in names]
        if len(set(normalized_names)) < len(set(names)):
            continue
        for column in columns:
            normalized_column = [normalize(name) for name in column]
            keys = set(normalized_column)
            match_count = sum(name in keys for name in normalized_names)
            if match_count > best_match[0]:
                best_match = (match_count, normalized_names, normalized_column)
        if best_match[0] == len(names):
            break
    return best_match
