"""Decoding of text files, and the first lines by which their format is detected."""

import codecs
import io
import re
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from typing import TextIO

from fssc.errors import AmbiguousInput
from fssc.io import limits
from fssc.io.options import LoadContext, format_option_name, make_ambiguity_error
from fssc.io.sources.entries import FileEntry

# Among all code pages, charset-normalizer picks the wrong one for about 40% of small numeric tables.
_DETECTED_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
_SUGGESTED_ENCODINGS = (
    "utf-8",
    "utf-16",
    "utf-16-le",
    "utf-16-be",
    *(f"cp{code_page}" for code_page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 874, 932, 936, 949, 950)),
)
_WIDE_BYTE_ORDER_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)
_WIDE_LINE_FEED = re.compile(rb"\n\x00|\x00\n")
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_CONTROL_BYTE = re.compile(rb"[\x00-\x08\x0e-\x19]")
_BYTES_PER_CONTROL_BYTE = 200
_FORMAT_DETECTION_BYTES = 2**18
_VALIDATED_CHARACTERS = 2048


def is_text_file(entry: FileEntry) -> bool:
    """Return whether `entry.header_bytes` has the byte pattern of UTF-16 or UTF-32, or of 8-bit text.

    8-bit text may have one control byte, plus one per `_BYTES_PER_CONTROL_BYTE` bytes.
    """
    header = entry.header_bytes
    if header.startswith(_WIDE_BYTE_ORDER_MARKS):
        return True
    if entry.suffix in _TEXT_SUFFIXES and _WIDE_LINE_FEED.search(header):  # Other scripts have few zero high bytes.
        return True
    for high_bytes, low_bytes in ((header[1::2], header[::2]), (header[::2], header[1::2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes) and 0 not in low_bytes:
            return True
    return len(_CONTROL_BYTE.findall(header)) <= 1 + len(header) // _BYTES_PER_CONTROL_BYTE


def is_detectable_encoding(encoding: str) -> bool:
    """Return whether a file in `encoding` is decoded correctly without the `encoding` option."""
    return codecs.lookup(encoding).name in {codecs.lookup(name).name for name in _DETECTED_ENCODINGS}


def read_first_lines(entry: FileEntry, comment_prefix: str | tuple[str, ...] = "#", max_lines: int = 20) -> list[str]:
    """Return the first lines of a text file for format detection. Non-ASCII characters may be decoded incorrectly.

    Parameters
    ----------
    entry : FileEntry
    comment_prefix : str or tuple of str
        Lines with this prefix are skipped, as are empty lines.
    max_lines : int

    Returns
    -------
    list of str
        Stripped and in lower case. Empty for a binary file.
    """
    if not is_text_file(entry):
        return []
    with entry.open() as stream:
        content = stream.read(_FORMAT_DETECTION_BYTES)
    # Without NUL bytes and the bytes of a byte-order mark, ASCII is the same in every supported encoding.
    text = content.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff").decode(errors="replace").lower()
    if len(content) < entry.size:  # Drop the last token or line, which may be truncated.
        text = text.rpartition(" " if " " in text[-100:] else "\n")[0] or text
    lines = [line for line in map(str.strip, text.splitlines()) if line and not line.startswith(comment_prefix)]
    return lines[:max_lines]


def iter_text_lines(entry: FileEntry, context: LoadContext) -> Iterator[str]:
    """Yield the decoded lines of a text file, without NUL and DOS end-of-file characters.

    Parameters
    ----------
    entry : FileEntry
    context : LoadContext
        Supplies the `encoding` option, and records the encoding that is used.

    Yields
    ------
    str
        A line, with any line ending converted to a line feed.
    """
    with _open_text(entry, context) as stream:
        while line := stream.readline(limits.MAX_LINE_CHARACTERS + 1):
            limits.check_count(len(line), limits.MAX_LINE_CHARACTERS, "characters in a line")
            yield line.replace("\0", "").replace("\x1a", "") or "\n"


def read_text(entry: FileEntry, context: LoadContext) -> str:
    """Return the decoded content of a text file, without NUL and trailing DOS end-of-file characters."""
    with _open_text(entry, context) as stream:
        return stream.read().replace("\0", "").rstrip("\x1a")


@contextmanager
def _open_text(entry: FileEntry, context: LoadContext) -> Generator[TextIO]:
    """Yield a text stream of `entry`, positioned after any byte-order mark, and record the encoding in `context`.

    Add a note unless the encoding is UTF-8 or ASCII. Raise `AmbiguousInput` if decoding fails.
    """
    content = entry.read()
    encoding = context.options.encoding or _detect_encoding(content, entry.name)
    context.record_option("encoding", encoding, _SUGGESTED_ENCODINGS)
    if codecs.lookup(encoding).name not in ("utf-8", "utf-8-sig", "ascii"):
        context.add_note(
            f"Read {entry.name} as {encoding} text. If characters are wrong, set {format_option_name('encoding')}."
        )
    try:
        stream = io.TextIOWrapper(io.BytesIO(content), encoding)
        _reject_nul_characters(stream.read(_VALIDATED_CHARACTERS), entry.name, encoding)
        stream.seek(0)
        if stream.read(1) != "\ufeff":
            stream.seek(0)
        yield stream
    except UnicodeError:
        raise _make_decoding_error(entry.name, encoding) from None


def _detect_encoding(content: bytes, file_name: str) -> str:
    import charset_normalizer

    # The plausibility score is made for prose. On cells such as "€12" or "✓" it rejects cp1252, or prefers it to valid
    # UTF-8. A sample of one byte neutralizes the score, so the first encoding that decodes all of `content` is chosen.
    match = charset_normalizer.from_bytes(content, steps=1, chunk_size=1, cp_isolation=_DETECTED_ENCODINGS).best()
    if match is None:
        raise _make_decoding_error(file_name, "UTF-8, UTF-16 or cp1252")
    return codecs.lookup(match.encoding).name


def _reject_nul_characters(text: str, file_name: str, encoding: str) -> None:
    """Raise `AmbiguousInput` if `text` has more than `1 + len(text) // _BYTES_PER_CONTROL_BYTE` non-trailing NULs.

    UTF-16 without a byte-order mark often decodes as UTF-8 or cp1252, with a NUL next to each ASCII character.
    """
    if text.rstrip("\0").count("\0") > 1 + len(text) // _BYTES_PER_CONTROL_BYTE:
        message = (
            f"{file_name} has NUL characters when read as {encoding}, so it may be UTF-16 without a byte-order mark. "
            "Save it as UTF-8, or give its encoding, such as utf-16-le."
        )
        raise make_ambiguity_error(message, "encoding", _SUGGESTED_ENCODINGS)


def _make_decoding_error(file_name: str, encoding: str) -> AmbiguousInput:
    message = f"{file_name} is not valid {encoding} text. Save it as UTF-8, or give its encoding."
    return make_ambiguity_error(message, "encoding", _SUGGESTED_ENCODINGS)
