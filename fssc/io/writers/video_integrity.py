"""Detect truncated videos. OpenCV's `VideoWriter` does not report write errors.

FFmpeg writes the final sizes into a container last, and writes nothing after an error. A video is therefore complete
if and only if the declared sizes add up to its length.
"""


def is_complete_webm(video: bytes) -> bool:
    """Return whether the EBML header and the Segment element, each with a 4-byte ID, span all of `video`."""
    offset = 0
    for _ in range(2):
        offset += 4
        if offset >= len(video):
            return False
        # A size is a variable-length integer, whose first set bit gives its width in bytes.
        width = 9 - video[offset].bit_length()
        offset += width + int.from_bytes(video[offset : offset + width]) % 2 ** (7 * width)
    return offset == len(video)


def is_complete_mp4(video: bytes) -> bool:
    """Return whether the top-level boxes span all of `video` and end with the `moov` index."""
    offset, box_type = 0, b""
    while offset < len(video):
        size, box_type = int.from_bytes(video[offset : offset + 4]), video[offset + 4 : offset + 8]
        if size == 1:  # A 64-bit size follows the type.
            size = int.from_bytes(video[offset + 8 : offset + 16])
        if size < 8:
            return False
        offset += size
    return offset == len(video) and box_type == b"moov"
