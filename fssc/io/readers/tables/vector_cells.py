"""Parsing of cells that contain a vector, as pandas writes a column of lists, arrays or tensors."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from fssc.errors import FsscError
from fssc.io import limits
from fssc.io.readers.tables.raw_table import quote_truncated_text
from fssc.io.readers.tables.text_encoding import read_first_lines
from fssc.io.sources.entries import FileEntry, wrap_decoder_errors

MIN_EMBEDDING_LENGTH = 8
NUMBER_PATTERN = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?"

_LIST_CONTENT = r"(?:[-+0-9\s.,;eE]++|nan|NaN|inf|null|None)"
_LIST_CHARACTERS = "[]0123456789+-.,eE \n" + "nan" + "inf"
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")
_BRACKETED_VECTOR = re.compile(
    rf"""(?:[\w.]+\()?[\[({{]((?:{_LIST_CONTENT}|[\[\]'"])*+)(?:\w+=.*\)|[)}}]+)?(?<=[\])}}])""", re.DOTALL
)
_UNBRACKETED_VECTOR = re.compile(rf"((?:{NUMBER_PATTERN}(?:[\s,;|]++|$)){{{MIN_EMBEDDING_LENGTH},}}+)")
_DELIMITERS_TO_SPACES = str.maketrans(dict.fromkeys(",;|[]'\"", " "))
_LIST = re.compile(rf"\[\[?(?=\s*+[-+.]*+\d){_LIST_CONTENT}++(?P<closing_bracket>\]\]?|$)")
_QUOTED_TEXT_OR_LIST = re.compile(rf'"[^"]*+"|{_LIST.pattern}')
_FLOAT_SEQUENCE = re.compile(r"(?:\.\d++(?:e[-+]?\d+)?[\s,;]++-?\d*+){7}\.\d")


def contains_vectors(entry: FileEntry) -> bool:
    """Return whether the first 1,000 lines of a text file contain 8 consecutive floating-point numbers."""
    with suppress(FsscError), wrap_decoder_errors(entry.name):
        return bool(_FLOAT_SEQUENCE.search(" ".join(read_first_lines(entry, max_lines=1000))))
    return False


def tokenize_vector(cell: str) -> list[str] | None:
    """Return the components of a vector as text, or None if `cell` is no vector.

    >>> tokenize_vector("[ 1.   -2.5]"), tokenize_vector("tensor([1., 2.], device='cpu')"), tokenize_vector("(12)")
    (['1.', '-2.5'], ['1.', '2.'], None)
    """
    if "np." in cell:
        cell = _NUMPY_SCALAR.sub(r"\1", cell)
    match = _BRACKETED_VECTOR.fullmatch(cell) or _UNBRACKETED_VECTOR.fullmatch(cell)
    if not match:
        return None
    tokens = match[1].translate(_DELIMITERS_TO_SPACES).split()
    is_accounting_negative = re.fullmatch(r"\([\d., ]*\d\)", cell[:40].replace(", ", ";"))  # (1,200) means -1,200.
    return tokens if len(tokens) > 1 and not is_accounting_negative else None


def parse_vector(cell: str) -> np.ndarray | None:
    """Return the vector in `cell`, with NaN for null and None, or None if `cell` is no vector."""
    tokens = tokenize_vector(cell.replace("null", "nan").replace("None", "nan"))
    with suppress(ValueError):
        return np.fromiter(map(float, tokens), float) if tokens else None
    return None


def stack_vectors(
    name: str, vectors: Sequence[np.ndarray | None], line_numbers: np.ndarray, row_noun: str
) -> np.ndarray | None:
    """Return the `vectors` of column `name` as a matrix of shape (n_rows, width), with a row of NaN for each None.

    `width` is the most frequent length. Return None if all vectors are None. If lengths differ, return None when
    `width` is below `MIN_EMBEDDING_LENGTH` or over a third of the vectors differ, and otherwise raise `FsscError`.
    """
    length_counts = Counter(len(vector) for vector in vectors if vector is not None)
    if not length_counts:
        return None
    ((width, count),) = length_counts.most_common(1)
    if mismatched_rows := [row for row, vector in enumerate(vectors) if vector is not None and len(vector) != width]:
        if width < MIN_EMBEDDING_LENGTH or len(mismatched_rows) > count / 2:
            return None
        raise FsscError(
            f"{row_noun} {line_numbers[mismatched_rows[0]]:,} has a vector of another length in "
            f"{quote_truncated_text(name)}, where most have {width:,} values. Correct or remove it."
        )
    limits.check_count(len(vectors) * width, limits.MAX_CELLS, "cells in the table")
    return np.array([np.full(width, np.nan) if vector is None else vector for vector in vectors])


def join_multiline_vectors(lines: Iterable[str]) -> Iterator[str]:
    """Yield `lines` with each line-wrapped NumPy array joined into one line.

    One empty line is yielded for each continuation line, to preserve the line numbers.
    """
    lines = iter(lines)
    for line in lines:
        if "[" not in line:
            yield line
            continue
        parts = [line]
        character_count = len(line)
        tail = line[len(line.rstrip(_LIST_CHARACTERS)) :]
        depth = tail.count("[") - tail.count("]") if "." in tail or tail.count(" ") > 2 else 0
        while depth > 0 and (next_line := next(lines, "")):
            parts.append(next_line)
            character_count += len(next_line)
            limits.check_count(character_count, limits.MAX_LINE_CHARACTERS, "characters in a line")
            depth = 0 if next_line.strip(_LIST_CHARACTERS) else depth + next_line.count("[") - next_line.count("]")
        yield "".join(part.replace("\n", " ") for part in parts[:-1]) + parts[-1]
        yield from ["\n"] * (len(parts) - 1)


def quote_vectors(line: str, separator: str) -> str:
    """Return `line` with each unquoted list at the start of a field quoted, to prevent splitting at `separator`."""
    if "[" not in line:
        return line
    padding = "" if separator == " " else " "

    def quote_match(match: re.Match[str]) -> str:
        preceding_text = line[max(match.start() - 4, 0) : match.start()].rstrip(padding)
        starts_field = preceding_text[-1:] in ("", separator)
        return f'"{match[0]}"' if match["closing_bracket"] and starts_field else match[0]

    return _QUOTED_TEXT_OR_LIST.sub(quote_match, line)


def replace_vectors_with_zero(line: str) -> str:
    """Return `line` with each vector replaced by "0", to exclude vector delimiters from separator detection."""
    line = re.sub(r'"([^"]*)"', lambda match: "0" if tokenize_vector(match[1]) else match[0], line)
    return _LIST.sub("0", line)
