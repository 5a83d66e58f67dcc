"""Reader of MATLAB v5 to v7 files.

scipy.io.loadmat trusts the sizes and type codes in a file, so a damaged one can crash the interpreter.
This parser checks every size against the buffer, and returns views of it.
"""

import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from fssc.io import limits
from fssc.io.readers.arrays.variables import (
    ArrayFile,
    CellArray,
    NestedValue,
    SparseMatrix,
    build_coo_from_csc,
    decode_char_matrix,
)
from fssc.io.sources.entries import FileEntry

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
# Type codes of data elements. 17 and 18 are UTF-16 and UTF-32.
_DTYPES_BY_CODE = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_DTYPES_BY_CODE |= {17: "u2", 18: "u4"}
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
# Array classes.
_CELL, _STRUCT, _CHAR, _SPARSE, _OPAQUE = 1, 2, 4, 5, 17
_NUMERIC_CLASSES = range(6, 16)
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200

# The type code and the payload of a data element.
Element = tuple[int, memoryview]


def is_mat5(entry: FileEntry) -> bool:
    return entry.header_bytes[_HEADER_BYTES - 4 : _HEADER_BYTES] in _BYTE_ORDERS


def read_mat5(entry: FileEntry) -> ArrayFile:
    content = memoryview(entry.read())
    parser = _Parser(_BYTE_ORDERS[bytes(content[_HEADER_BYTES - 4 : _HEADER_BYTES])], limits.SizeBudget(entry.name))
    elements = []
    # All declared sizes are checked before the first element is decompressed.
    for element in parser.iter_elements(content[_HEADER_BYTES:]):
        parser.budget.consume_bytes(parser.get_decompressed_size(element))
        elements.append(element)
    variables = (parser.parse_matrix(parser.decompress_element(element), depth=0) for element in elements)
    return ArrayFile({name: value for name, value in variables if name}, parser.budget, is_matlab=True)


class _Parser:
    """Parses the data elements of one file, and charges them to `budget`."""

    def __init__(self, byte_order: str, budget: limits.SizeBudget) -> None:
        self.byte_order = byte_order
        self.budget = budget
        self.tag = struct.Struct(byte_order + "II")

    def iter_elements(self, content: memoryview) -> Iterator[Element]:
        offset = 0
        while offset < len(content):
            code, size = self.tag.unpack_from(content, offset)
            if code >> 16:  # Up to four bytes of data share the eight bytes of their tag.
                size, code = divmod(code, 1 << 16)
                start = offset + 4
                element_size = 8
            else:
                padding = 0 if code == _COMPRESSED else -size % 8
                start = offset + 8
                element_size = 8 + size + padding
            if start + size > min(len(content), offset + element_size):
                raise ValueError("a variable extends past the end of its container")
            yield code, content[start : start + size]
            offset += element_size

    def get_decompressed_size(self, element: Element) -> int:
        code, content = element
        if code != _COMPRESSED:
            return len(content)
        return self.tag.size + self.tag.unpack(zlib.decompressobj().decompress(content[:4096], self.tag.size))[1]

    def decompress_element(self, element: Element) -> Element:
        if element[0] != _COMPRESSED:
            return element
        stream = zlib.decompressobj()
        content = stream.decompress(element[1], self.get_decompressed_size(element) + self.tag.size)
        if not stream.eof:
            raise ValueError("a variable does not have its declared size")
        return next(self.iter_elements(memoryview(content)))

    def parse_numbers(self, element: Element) -> np.ndarray:
        code, content = element
        if code not in _DTYPES_BY_CODE:
            raise ValueError("a variable has an unknown type")
        return np.frombuffer(content, self.byte_order + _DTYPES_BY_CODE[code])

    def parse_matrix(self, element: Element, depth: int) -> tuple[str, NestedValue]:
        code, content = element
        self.budget.consume_bytes(0)
        if code != _MATRIX or depth > limits.MAX_NESTING_DEPTH:
            raise ValueError("a variable is malformed")
        if not content:
            return "", np.empty(0)
        subelements = self.iter_elements(content)
        flags = int(self.parse_numbers(next(subelements))[0])
        matlab_class = flags & 0xFF
        if matlab_class == _OPAQUE:
            return _decode_name(next(subelements)[1]), None
        shape = tuple(map(int, self.parse_numbers(next(subelements))[:32]))
        name = _decode_name(next(subelements)[1])
        if min(shape) < 0:
            raise ValueError("a variable has a negative size")
        if flags & _COMPLEX_FLAG:
            return name, None
        if matlab_class in _NUMERIC_CLASSES:
            return name, self.parse_numbers(next(subelements)).reshape(shape, order="F")
        if matlab_class == _CHAR:
            return name, self.parse_text(next(subelements), shape)
        if matlab_class == _SPARSE:
            return name, self.parse_sparse_matrix(subelements, shape, is_logical=bool(flags & _LOGICAL_FLAG))
        if matlab_class == _CELL:
            return name, CellArray(
                (self.parse_matrix(subelement, depth + 1)[1] for subelement in subelements), shape[0]
            )
        if matlab_class == _STRUCT:
            return name, self.parse_struct(subelements, shape[0], depth)
        return name, None

    def parse_text(self, element: Element, shape: tuple[int, ...]) -> np.ndarray | None:
        if element[0] == _UTF8:
            codes = np.frombuffer(bytes(element[1]).decode(errors="replace").encode("utf-16-le"), "<u2")
        else:
            codes = self.parse_numbers(element)
        if shape[0] <= 1 or not codes.size:
            return decode_char_matrix(codes[None])
        limits.check_count(shape[0], limits.MAX_SAMPLES, "lines of text")
        return decode_char_matrix(codes.reshape(shape, order="F")) if codes.size == math.prod(shape) else None

    def parse_sparse_matrix(
        self, subelements: Iterator[Element], shape: tuple[int, ...], is_logical: bool
    ) -> SparseMatrix:
        rows, starts = self.parse_numbers(next(subelements)), self.parse_numbers(next(subelements))
        # MATLAB tags the bytes of a logical sparse matrix as doubles.
        values = np.ones(len(rows), np.uint8) if is_logical else self.parse_numbers(next(subelements))
        return build_coo_from_csc(shape[0], rows, starts[: shape[1] + 1], values)

    def parse_struct(self, subelements: Iterator[Element], n_rows: int, depth: int) -> dict[str, NestedValue]:
        """Return each field as a cell array of its values across the struct array."""
        name_length = max(int(self.parse_numbers(next(subelements))[0]), 1)
        name_bytes = next(subelements)[1]
        limits.check_count(len(name_bytes) // name_length, limits.MAX_ELEMENTS, "fields")
        names = [
            _decode_name(name_bytes[start : start + name_length]) for start in range(0, len(name_bytes), name_length)
        ]
        values = [self.parse_matrix(subelement, depth + 1)[1] for subelement in subelements]
        return {name: CellArray(values[index :: len(names)], n_rows) for index, name in enumerate(names)}


def _decode_name(content: memoryview) -> str:
    return bytes(content[:256]).split(b"\0")[0].decode(errors="replace")
