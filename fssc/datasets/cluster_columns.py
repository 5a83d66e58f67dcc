"""Detection of the columns in which an fssc export stores clusters. They are neither features nor true labels."""

import re
from collections.abc import Sequence

_PREFIXED_NAME = re.compile(r"(fssc_)+cluster(_name)?")
_OUTPUT_NAMES = ("cluster", "cluster_name", "copy_of")
# The columns that identify the labels export and the tracks export, in any file format.
_EXPORT_SCHEMAS = ({"sample", "cluster", "true_class"}, {"track", "frame", "x", "y", "cluster", "source_frame"})


def find_cluster_columns(header: Sequence[str], is_table_export: bool = False) -> list[str]:
    """Return the names in `header` that fssc wrote. `is_table_export` includes the unprefixed `cluster`.

    >>> find_cluster_columns(["a", "cluster", "fssc_cluster"])
    ['fssc_cluster']
    """
    is_export = is_table_export or any(schema.issubset(header) for schema in _EXPORT_SCHEMAS)
    return [name for name in header if _PREFIXED_NAME.fullmatch(name) or (is_export and name in _OUTPUT_NAMES)]


def has_appended_cluster(header: Sequence[str]) -> bool:
    """Return whether `header` has two or more columns, then `cluster`, then only columns that fssc appends."""
    names = [name for name in header if name != "cluster_name" and not _PREFIXED_NAME.fullmatch(name)]
    return len(names) > 2 and names[-1] == "cluster"
