"""Export of images, with one directory per cluster."""

import io
import stat
import struct
import time
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath
from typing import IO

from PIL import Image
from PIL.PngImagePlugin import PngInfo

from fssc.datasets import Dataset
from fssc.datasets.media import ExportableFile
from fssc.errors import FsscError
from fssc.io.sources.output_detection import OUTPUT_SIGNATURE
from fssc.io.writers.files import OutputFile, deduplicate_filenames, sanitize_filename, sanitize_stem
from fssc.plotting.montages import get_display_images
from fssc.result import Result
from fssc.utils.progress import report_progress
from fssc.utils.threads import make_row_slices

_PROGRESS_MESSAGE = "Saving the images"
_IMAGES_PER_BLOCK = 1000
_UNREADABLE_DIRECTORY = "unreadable"
_PNG_COMPRESSION_LEVEL = 6
_MIN_ZIP_DATE = (1980, 1, 1, 0, 0, 0)
_MAX_ZIP_TIMESTAMP = 2**32 - 1


def encode_png(image: Image.Image) -> bytes:
    """Encode `image` as PNG, with `OUTPUT_SIGNATURE` as the comment."""
    metadata = PngInfo()
    metadata.add_text("Comment", OUTPUT_SIGNATURE)
    buffer = io.BytesIO()
    image.save(buffer, "PNG", compress_level=_PNG_COMPRESSION_LEVEL, pnginfo=metadata)
    return buffer.getvalue()


def iter_image_files_by_cluster(result: Result) -> Iterator[OutputFile]:
    """Iterate lazily over the image files to export, each in the directory of its cluster.

    Parameters
    ----------
    result : Result

    Returns
    -------
    iterator of OutputFile
        The original files and their companion files, with undecodable images in the directory "unreadable". If the
        dataset has no original files, one PNG per sample.
    """
    digit_count = len(str(result.labels.max()))
    cluster_names = [
        sanitize_filename(name) if name else f"cluster_{label:0{digit_count}}"
        for label, name in enumerate(result.names)
    ]
    *cluster_directories, unreadable_directory = deduplicate_filenames([*cluster_names, _UNREADABLE_DIRECTORY])
    sample_directories = [cluster_directories[label] for label in result.labels]
    dataset = result.dataset
    if not dataset.original_files:
        return _iter_rendered_files(dataset, sample_directories)
    # Several samples, such as the embeddings of two faces, may share one image file.
    unique_assignments = {
        (directory, file.name, file.digest): (directory, file)
        for directory, file in zip(sample_directories, dataset.original_files, strict=True)
    }
    assignments = [*unique_assignments.values(), *((unreadable_directory, file) for file in dataset.unreadable_files)]
    return _iter_original_files(assignments, unreadable_directory)


def write_images_zip(result: Result, file: IO[bytes]) -> None:
    """Write the files of `iter_image_files_by_cluster` to `file` as an uncompressed zip archive."""
    with zipfile.ZipFile(file, "w") as archive:
        archive.comment = OUTPUT_SIGNATURE
        for output_file in iter_image_files_by_cluster(result):
            archive.writestr(_build_zip_info(output_file), output_file.content)


def _build_zip_info(output_file: OutputFile) -> zipfile.ZipInfo:
    timestamp = int(time.time()) if output_file.mtime_ns is None else output_file.mtime_ns // 10**9
    timestamp = min(max(timestamp, 0), _MAX_ZIP_TIMESTAMP)
    info = zipfile.ZipInfo(output_file.path, max(time.localtime(timestamp)[:6], _MIN_ZIP_DATE))
    info.external_attr = (stat.S_IFREG | 0o644) << 16
    # The extended timestamp field is exact and independent of the time zone.
    info.extra = struct.pack("<2sHBI", b"UT", 5, 1, timestamp)
    return info


def _iter_original_files(
    assignments: Sequence[tuple[str, ExportableFile]], unreadable_directory: str
) -> Iterator[OutputFile]:
    """Yield a copy of each file in `assignments`, which are (directory, file) pairs, and of its companion files.

    A file keeps its basename if that is unique. Otherwise its source directories become a prefix: s1_1.pgm, s2_1.pgm.
    """
    image_files = [file for _, file in assignments]
    basenames = {file.name: file.name.rpartition("/")[2] for file in image_files}
    basename_counts = Counter(basename.casefold() for basename in basenames.values())
    output_names = {
        name: sanitize_filename(basename if basename_counts[basename.casefold()] == 1 else name)
        for name, basename in basenames.items()
    }
    image_paths = deduplicate_filenames([f"{directory}/{output_names[file.name]}" for directory, file in assignments])
    companion_paths = []
    companion_files = []
    for image_path, image_file in zip(image_paths, image_files, strict=True):
        for companion in image_file.companions:
            companion_paths.append(_build_companion_path(image_path, image_file, companion))
            companion_files.append(companion)
    paths = deduplicate_filenames(image_paths + companion_paths)
    for index, (path, file) in enumerate(zip(paths, image_files + companion_files, strict=True)):
        report_progress(_PROGRESS_MESSAGE, index / len(paths))
        try:
            content = file.read()
        except FsscError:
            # An undecodable file that cannot be copied either is still listed in the labels CSV.
            if path.startswith(f"{unreadable_directory}/"):
                continue
            raise
        yield OutputFile(path, content, file.modified)


def _build_companion_path(image_path: str, image_file: ExportableFile, companion: ExportableFile) -> str:
    """Return the output path of `companion`, in the directory of `image_path`.

    If `image_file` was renamed, the companion gets the new stem, because other programs pair the files by stem.
    """
    source_path = PurePosixPath(image_file.name)
    output_path = PurePosixPath(image_path)
    name = PurePosixPath(companion.name).name
    if output_path.name != source_path.name:
        name = output_path.stem + name[len(source_path.stem) :]
    return f"{output_path.parent}/{sanitize_filename(name)}"


def _iter_rendered_files(dataset: Dataset, sample_directories: list[str]) -> Iterator[OutputFile]:
    """Yield one PNG per sample. Each filename starts with the 1-based sample number, which makes it unique."""
    digit_count = len(str(dataset.n_samples))
    for block in make_row_slices(dataset.n_samples, _IMAGES_PER_BLOCK):
        report_progress(_PROGRESS_MESSAGE, block.start / dataset.n_samples)
        for index, image in enumerate(get_display_images(dataset, block), block.start):
            stem = f"{index + 1:0{digit_count}}"
            if dataset.sample_names:
                stem += f"_{sanitize_stem(dataset.sample_names[index])}"
            yield OutputFile(f"{sample_directories[index]}/{stem}.png", encode_png(Image.fromarray(image)))
