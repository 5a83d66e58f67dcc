"""Detection of the files that fssc wrote, so that exported clusters are never read as data or as true classes."""

import re
import zlib
from contextlib import suppress

from fssc.errors import FsscError
from fssc.io.sources.entries import FileEntry, wrap_decoder_errors

# Writers put this within the first 2 KB of a file, or at the very end of a zip or MP4 file.
OUTPUT_SIGNATURE = b"Saved by fssc"
# One alternative per line: exported labels, tracks and tables; sweeps and comparisons; settings files.
_OUTPUT_HEADER_PATTERN = re.compile(
    rb"\xef\xbb\xbf((path,)?sample,cluster,true_class|track,frame,x,y,cluster|[^\n]*,fssc_cluster)\b"
    rb"|(\xef\xbb\xbf)?([\w,]*\bn_clusters,[\w,]*\baccuracy,nmi,ari\b|method,title,n_classes,damage,)"
    rb'|\{\s*"format": "fssc-'
)
_MAT_HEADER_BYTES = 128
_MAT_TAG_BYTES = 8
_MAT_COMPRESSED_TYPE = b"\x0f"
# A variable's name lies within this many bytes of the start of its decompressed element.
_MAT_NAME_SEARCH_BYTES = 80


def is_fssc_output(entry: FileEntry) -> bool:
    """Return whether fssc wrote `entry`. An unreadable entry gives False."""
    with suppress(FsscError), wrap_decoder_errors(entry.name):
        if OUTPUT_SIGNATURE in entry.header_bytes or _OUTPUT_HEADER_PATTERN.match(entry.header_bytes):
            return True
        if entry.suffix in (".zip", ".mp4"):
            return _read_last_bytes(entry, len(OUTPUT_SIGNATURE)) == OUTPUT_SIGNATURE
        if entry.suffix == ".npz":
            central_directory = _read_last_bytes(entry, len(entry.header_bytes))
            return all(name in central_directory for name in (b"indptr.npy", b"labels.npy", b"format_version.npy"))
        return entry.suffix == ".mat" and _is_exported_mat_file(entry)
    return False


def _read_last_bytes(entry: FileEntry, byte_count: int) -> bytes:
    with entry.open() as stream:
        stream.seek(max(entry.size - byte_count, 0))
        return stream.read(byte_count)


def _is_exported_mat_file(entry: FileEntry) -> bool:
    """Return whether the first three variables of a MAT-file are W, labels and format_version."""
    with entry.open() as stream:
        offset = _MAT_HEADER_BYTES
        for name in (b"\x01\0\x01\0W\0", b"labels\0", b"format_version\0"):
            stream.seek(offset)
            tag = stream.read(_MAT_TAG_BYTES)
            element_start = stream.read(512)
            if tag[:1] == _MAT_COMPRESSED_TYPE:
                element_start = zlib.decompressobj().decompress(element_start, _MAT_NAME_SEARCH_BYTES)
            if name not in element_start[:_MAT_NAME_SEARCH_BYTES]:
                return False
            offset += _MAT_TAG_BYTES + int.from_bytes(tag[4:], "little")
    return True
