"""Compression of the standalone page's data. static/saved/view.js decompresses it."""

import base64
import json
import zlib
from typing import Any

import numpy as np

from fssc.plotting.matrix import decode_array, encode_array

_GZIP_WBITS = 31
# A low memLevel gives short blocks, which compress alternating digits and Base64 better.
_MEMORY_LEVEL = 5
# Three times as fast as the default level of 6, for 3% more bytes.
_COMPRESSION_LEVEL = 4


def encode_compact_frame(frame: dict[str, Any]) -> dict[str, Any]:
    """Return `frame` with its matrix image, if any, quantized to 64 levels and its cell indices delta-encoded."""
    if not frame["matrix"]:
        return frame
    matrix = dict(frame["matrix"])
    levels = decode_array(matrix["levels"], "u1")
    if "cells" in matrix:
        cells = decode_array(matrix.pop("cells"), "<u4").astype(int)
        order = np.argsort(cells, kind="stable")
        matrix["gaps"] = np.diff(cells[order], prepend=0).tolist()
        levels = levels[order]
    matrix["levels"] = encode_array(np.round(np.round(levels * (63 / 255)) * (255 / 63)), "u1")
    return frame | {"matrix": matrix}


def compress_json(data: Any) -> str:
    """Return `data` as gzipped JSON in Base64, so that no user text can close the enclosing script element."""
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    compressor = zlib.compressobj(_COMPRESSION_LEVEL, wbits=_GZIP_WBITS, memLevel=_MEMORY_LEVEL)
    return base64.b64encode(compressor.compress(text.encode()) + compressor.flush()).decode()
