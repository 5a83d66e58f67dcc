"""Reading of LIBSVM and SVMlight files with scikit-learn: a label, then index:value pairs, on each line."""

import io
import re

from fssc.errors import FsscError
from fssc.io import limits
from fssc.io.options import LoadContext
from fssc.io.readers.arrays.variables import SparseMatrix
from fssc.io.readers.tables.text_encoding import iter_text_lines, read_first_lines
from fssc.io.sources.entries import FileEntry

_TARGET = re.compile(r"[-+.,:\de]+(;\S+)?")
_DATE_OR_TIME = re.compile(r"\d-\d|\..*\.|:.*:")
_INDEX_VALUE_PAIR = re.compile(r"(?:\d+|qid):(?:[-+.\de]+|nan)")
_MAX_SAMPLED_LINES = 5
_MAX_SAMPLED_TOKENS = 20


def is_libsvm(entry: FileEntry) -> bool:
    lines = read_first_lines(entry, max_lines=_MAX_SAMPLED_LINES)
    rows = [line.partition("#")[0].split(maxsplit=_MAX_SAMPLED_TOKENS)[:_MAX_SAMPLED_TOKENS] for line in lines]
    return (
        any(len(row) > 1 for row in rows)
        and all(_TARGET.fullmatch(row[0]) and not _DATE_OR_TIME.search(row[0]) for row in rows)
        and all(_INDEX_VALUE_PAIR.fullmatch(token) for row in rows for token in row[1:])
    )


def read_libsvm(entry: FileEntry, context: LoadContext) -> tuple[SparseMatrix, list[tuple[float, ...]]]:
    """Read a LIBSVM file.

    Parameters
    ----------
    entry : FileEntry
    context : LoadContext

    Returns
    -------
    matrix : sparse matrix of shape (n_samples, n_features)
    targets : list of tuple of float
        The targets of each sample.
    """
    from sklearn.datasets import load_svmlight_file

    content = io.BytesIO()
    pair_count = 0
    for line_number, line in enumerate(iter_text_lines(entry, context), 1):
        # UCI's gas sensor data has a concentration after the class: "1;50.0".
        line = re.sub(r";\S+", "", line.partition("#")[0].lower(), count=1)
        pair_count += line.count(":")
        limits.check_count(line_number, limits.MAX_TABLE_ROWS, f"rows in {entry.name}")
        limits.check_count(pair_count, limits.MAX_CELLS, f"cells in {entry.name}")
        content.write(line.encode() + b"\n")
    content.seek(0)
    try:
        matrix, targets = load_svmlight_file(content, multilabel=True)
    except (ValueError, OverflowError) as error:
        raise FsscError(
            f"{entry.name} breaks the LIBSVM format ({str(error)[:120].rstrip('.')}). "
            "Give each line a label, and then index:value pairs in ascending order."
        ) from error
    return matrix.tocoo(), targets
