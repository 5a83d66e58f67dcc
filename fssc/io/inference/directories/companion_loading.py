"""Selection and loading of the companion files of a data file: label maps, labels, sample names and footage."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.io.formats import IDX_FORMAT, detect_format
from fssc.io.inference.directories.companions import find_best_name_match, find_footage_entries
from fssc.io.inference.directories.contents import InputFiles
from fssc.io.inference.directories.map_files import find_sibling_label_maps, read_label_maps
from fssc.io.inference.directories.roles import is_metadata_file
from fssc.io.inference.scenes.label_maps import ExternalLabelMaps, LabelMaps
from fssc.io.inference.tracks.y_axis import normalize_y_axis
from fssc.io.inference.video.footage import attach_footage
from fssc.io.options import LoadContext
from fssc.io.readers.arrays import idx
from fssc.io.readers.images.decoding import read_backdrop
from fssc.io.sources.entries import FileEntry, wrap_decoder_errors

# Siblings are listed lazily, because listing a directory can be slow and few types of data need it.
SiblingProvider = Callable[[], list[FileEntry]]
_PROJECTOR_FILE_PATTERN = re.compile(r"(?i).*(tensors?|vecs|vectors|embeddings?)\.tsv")
# Tracks with no larger absolute coordinate are normalized, rather than in pixels.
_MAX_NORMALIZED_COORDINATE = 2
# A preview has the size of the video frame if the tracks exceed it by at most this factor.
_FRAME_SIZE_TOLERANCE = 1.05


def resolve_companion_files(
    files: InputFiles, label_entry: FileEntry | None, list_siblings: SiblingProvider
) -> ExternalLabelMaps:
    """Set the label and metadata files of `files` by naming conventions, and return the label maps for a cube.

    `label_entry` is the explicit `labels` argument. The conventions are MNIST's pairs of idx files, and the metadata
    file of the Embedding Projector or of vectors that are paired with images.
    """
    data_file = files.data_file

    def load_sibling_maps() -> LabelMaps:
        maps_by_file = find_sibling_label_maps(data_file or files.image_files[0], list_siblings())
        files.companion_files += maps_by_file
        return {name: label_map for maps in maps_by_file.values() for name, label_map in maps.items()}

    if label_entry:
        external_maps = ExternalLabelMaps(read_label_maps(label_entry, is_explicit=True))
    elif data_file and detect_format(data_file) is IDX_FORMAT:
        external_maps = ExternalLabelMaps()
        files.label_file = idx.find_idx_label_file(data_file, list_siblings()) or files.label_file
        files.mark_files_used([entry for entry in files.unused_files if idx.is_idx_labels(entry)])
    else:
        external_maps = ExternalLabelMaps(load_sibling_maps=cache(load_sibling_maps))
    if data_file is None:
        return external_maps

    expects_metadata = files.requires_image_pairing or _PROJECTOR_FILE_PATTERN.fullmatch(data_file.path.name)
    if label_entry and is_metadata_file(label_entry):
        files.metadata_file = label_entry
    elif expects_metadata and not files.sibling_files:
        files.metadata_file = find_best_name_match(data_file, list(filter(is_metadata_file, list_siblings())))
    if files.image_files:
        files.metadata_file = files.metadata_file or label_entry or files.label_file
    return external_maps


def attach_footage_or_backdrop(
    dataset: Dataset, files: InputFiles, siblings: Sequence[FileEntry], context: LoadContext
) -> Dataset:
    """Return the tracks in `dataset` in image coordinates, with footage or else a preview image from `siblings`.

    The footage and preview files are added to `files.companion_files`.
    """
    data_file = files.data_file
    assert data_file is not None
    footage_entries = find_footage_entries(data_file, dataset.n_features // 2, siblings)
    files.mark_files_used(footage_entries)
    dataset = attach_footage(dataset, footage_entries, context)
    previews = [entry for entry in siblings if entry.is_backdrop and entry.path.parent == data_file.path.parent]
    files.companion_files += [*footage_entries, *previews[:1]]
    if previews and dataset.backdrop is None:
        dataset = _attach_backdrop(dataset, previews[0], context)
    return normalize_y_axis(dataset, data_file.path.name, context)


def _attach_backdrop(dataset: Dataset, preview: FileEntry, context: LoadContext) -> Dataset:
    if not (np.abs(dataset.data) > _MAX_NORMALIZED_COORDINATE).any():
        return dataset  # Normalized coordinates cannot be mapped to positions in the image.
    try:
        with wrap_decoder_errors(preview.name):
            backdrop, image_size = read_backdrop(preview)
    except FsscError:
        context.report_skipped_items("images that could not be read", [preview.name])
        return dataset
    frame_size = dataset.frame_size
    max_coordinates = np.nanmax(dataset.tracks, axis=(0, 1))
    if not frame_size and (max_coordinates <= np.multiply(image_size, _FRAME_SIZE_TOLERANCE)).all():
        frame_size = image_size
    return replace(dataset, backdrop=backdrop, frame_size=frame_size)
