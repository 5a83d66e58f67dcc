"""Size limits of the readers. Declared sizes are checked before memory is allocated."""

from fssc.errors import FsscError

MAX_SAMPLES = 1_000_000
MAX_FEATURES = 4_000_000
MAX_FILES = 500_000
MAX_UPLOAD_BYTES = 500 * 2**20
MAX_UNPACKED_BYTES = 2 * 2**30
MAX_IMAGE_PIXELS = 150_000_000
MAX_COLOR_BYTES = 200 * 2**20
MAX_TABLE_ROWS = 10_000_000
MAX_CELLS = 120_000_000
MAX_LINE_CHARACTERS = 16_000_000
MAX_ELEMENTS = 1_000_000
MAX_NESTING_DEPTH = 16


def check_count(count: int, limit: int, description: str) -> None:
    """Raise FsscError if `count` exceeds `limit`. `description` is a plural noun phrase, such as "samples"."""
    if count > limit:
        raise FsscError(f"There are more than {limit:,} {description}, which is the limit. Load a subset of the data.")


def check_bytes(byte_count: int, description: str) -> None:
    """Raise FsscError if `byte_count` exceeds `MAX_UNPACKED_BYTES`. `description` starts the message."""
    if byte_count > MAX_UNPACKED_BYTES:
        raise FsscError(
            f"{description} would take more than {MAX_UNPACKED_BYTES / 2**30:g} GB unpacked, which is the limit. "
            "Load a subset of the data."
        )


class SizeBudget:
    """A running total of the bytes and the elements (variables, cells, fields) that one file declares."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.total_bytes = 0
        self.element_count = 0

    def consume_bytes(self, byte_count: int) -> None:
        """Count one element of `byte_count` bytes, and raise FsscError if either total exceeds its limit."""
        self.total_bytes += max(byte_count, 0)
        self.element_count += 1
        check_bytes(self.total_bytes, self.name)
        check_count(self.element_count, MAX_ELEMENTS, f"elements in {self.name}")
