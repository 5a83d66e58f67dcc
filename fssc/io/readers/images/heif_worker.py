"""The worker process of heif.py. It imports nothing from fssc, so that it starts quickly.

A request is a JSON line followed by the file content. A response is a JSON line followed by the pixels, if requested.
"""

import io
import json
import sys
from contextlib import suppress
from typing import Any

from PIL import Image

_MAX_MEMORY_BYTES = 4 * 2**30


def decode_frame(content: bytes, frame: int, include_pixels: bool) -> tuple[dict[str, Any], bytes]:
    """Return the metadata of `frame`, and its oriented pixels if `include_pixels`. Frame 0 is the primary image."""
    with Image.open(io.BytesIO(content), formats=["HEIF"]) as image:
        n_frames = getattr(image, "n_frames", 1)
        image.seek((image.tell() + frame) % n_frames)
        pixels = image.tobytes() if include_pixels else b""
        return {"mode": image.mode, "size": image.size, "frames": n_frames, "bytes": len(pixels)}, pixels


def main() -> None:
    import pi_heif

    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (_MAX_MEMORY_BYTES, _MAX_MEMORY_BYTES))
    Image.MAX_IMAGE_PIXELS = None  # The parent checks the size before it requests pixels.
    pi_heif.register_heif_opener()
    sys.stdout.buffer.write(b"ready\n")
    sys.stdout.buffer.flush()
    while line := sys.stdin.buffer.readline():
        content_size, frame, include_pixels = json.loads(line)
        try:
            metadata, pixels = decode_frame(sys.stdin.buffer.read(content_size), frame, include_pixels)
        except Exception as error:
            metadata = {"error": "it cannot be opened" if isinstance(error, OSError) else str(error).strip()}
            pixels = b""
        sys.stdout.buffer.write(json.dumps(metadata).encode() + b"\n")
        sys.stdout.buffer.write(pixels)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    main()
