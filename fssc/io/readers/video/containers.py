"""Detection of video containers by signature, and of the mirror flag, which OpenCV does not expose."""

import re
import struct
from collections.abc import Iterator
from itertools import islice
from typing import IO

from fssc.errors import FsscError
from fssc.io.sources.entries import FileEntry

VIDEO_SUFFIXES = (
    *(".mp4", ".m4v", ".mov", ".3gp", ".avi", ".mkv", ".webm"),
    *(".mts", ".m2ts", ".ts", ".mpg", ".mpeg", ".vob", ".wmv", ".asf", ".flv", ".ogv"),
)
# Keyed by FFmpeg demuxer name. HEIF, AVIF, CR3 and audio files also use MP4 boxes; their brands are excluded.
_SUPPORTED_SIGNATURES = {
    "mov": rb"\0\0..ftyp(?!avi[fs]|hei[cmsx]|hev[cx]|m[is]f1|crx |M4[ABP] )|\0...(moov|wide|free|skip|pnot)|....mdat",
    "avi": rb"RIFF....AVI ",
    "matroska": rb"\x1a\x45\xdf\xa3",
    "mpegts": rb"(?!GGG)((G.{187}){5}|(....G.{187}){5})",
    "mpeg": rb"\0\0\x01\xba",
    "mpegvideo": rb"\0\0\x01\xb3",
    "asf": rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11",
    "flv": rb"FLV\x01",
    "ogg": rb"OggS.*(\x80theora|OVP80)",
}
_UNSUPPORTED_SIGNATURES = {
    "an MXF video": rb"\x06\x0e\x2b\x34\x02\x05\x01\x01",
    "a RealMedia video": rb"\.RMF\0",
    "a Flash animation": rb"[FCZ]WS[\x01-\x08\x0b\x0c\x0e-\x1f]",
    "a raw DV video": rb"\x1f\x07\0[\x3f\xbf]",
    "a raw H.264 or H.265 stream": rb"\0\0\0\x01(\x09.\0\0|[\x27\x67]|\x06\x05|[\x40\x46]\x01)",
    "a Y4M video": rb"YUV4MPEG2 ",
    "an IVF video": rb"DKIF\0\0",
}
# Matroska marks mirrored video by a yaw of 180 degrees, stored in single or double precision.
_MATROSKA_MIRROR_PATTERN = rb"\x76\x73(\x84[\x43\xc3]\x34\0\0|\x88[\x40\xc0]\x66\x80\0{5})"
_MAX_BOXES = 64


def _match_signature(entry: FileEntry, signatures: dict[str, bytes]) -> str | None:
    """Return the key of the first pattern in `signatures` that matches the file header, or None."""
    header = entry.header_bytes
    is_text = b"\0" not in header and header.isascii() and not header.startswith(b"YUV4")
    if is_text or entry.suffix == ".wma":
        return None
    return next((name for name, pattern in signatures.items() if re.match(pattern, header, re.DOTALL)), None)


def is_video(entry: FileEntry) -> bool:
    """Return whether the file header matches a video container, supported or not."""
    return _match_signature(entry, _SUPPORTED_SIGNATURES | _UNSUPPORTED_SIGNATURES) is not None


def detect_container(entry: FileEntry) -> str:
    """Return the FFmpeg demuxer name for `entry`, or raise `FsscError` if the container is unsupported."""
    if container := _match_signature(entry, _SUPPORTED_SIGNATURES):
        return container
    raise FsscError(
        f"{entry.name} is {_match_signature(entry, _UNSUPPORTED_SIGNATURES)}, which is not supported. "
        "Convert it to MP4, for example with HandBrake or ffmpeg."
    )


def is_mirrored(entry: FileEntry) -> bool:
    """Return whether the container metadata requests mirrored display, as in front-camera recordings."""
    container = detect_container(entry)
    if container != "mov":
        return container == "matroska" and re.search(_MATROSKA_MIRROR_PATTERN, entry.header_bytes) is not None
    with entry.open() as stream:
        for movie in _find_boxes(stream, b"moov", range(entry.size)):
            for track in _find_boxes(stream, b"trak", movie):
                for header in _find_boxes(stream, b"tkhd", track):
                    stream.seek(max(header.stop - 44, 0))
                    # The box ends with the 3×3 display matrix, the width and the height.
                    a, b, _, c, d, *_, width, _ = struct.unpack(">11i", stream.read(44).ljust(44, b"\0"))
                    if width:  # Audio tracks have width 0.
                        return bool(a * d < b * c)  # A negative determinant is a reflection.
    return False


def has_complete_mp4_boxes(entry: FileEntry) -> bool:
    """Return whether the top-level MP4 boxes all end within the file."""
    with entry.open() as stream:
        return all(box.stop <= entry.size for _, box in islice(_iter_boxes(stream, range(entry.size)), _MAX_BOXES))


def _find_boxes(stream: IO[bytes], box_type: bytes, byte_range: range) -> Iterator[range]:
    """Yield the payload range of each complete box of `box_type` among the first `_MAX_BOXES` in `byte_range`."""
    boxes = islice(_iter_boxes(stream, byte_range), _MAX_BOXES)
    return (payload for name, payload in boxes if name == box_type and payload.stop <= byte_range.stop)


def _iter_boxes(stream: IO[bytes], byte_range: range) -> Iterator[tuple[bytes, range]]:
    """Yield the type and the payload range of each MP4 box in `byte_range`."""
    start = byte_range.start
    while start + 16 <= byte_range.stop:
        stream.seek(start)
        size, name, long_size = struct.unpack(">I4sQ", stream.read(16))
        header_size = 8
        if size == 1:  # A 64-bit size follows the type.
            header_size, size = 16, long_size
        elif size == 0:  # The box extends to the end of its parent.
            size = byte_range.stop - start
        if size < header_size:
            return
        yield name, range(start + header_size, start + size)
        start += size
