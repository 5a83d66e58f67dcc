"""Video clips with per-frame segmentation masks, as in DAVIS: a directory that contains frames/ and masks/."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.io.inference.video.datasets import track_image_sequence
from fssc.io.options import LoadContext, LoadOptions
from fssc.io.readers.images.decoding import is_image_file
from fssc.io.readers.video.clip import DEFAULT_FPS
from fssc.io.readers.video.image_sequences import ImageSequenceSource
from fssc.io.sources.entries import FileEntry, list_directory_entries
from fssc.metrics import compute_contingency_table
from fssc.motion.point_tracking import assign_tracks_to_regions

MASK_CLASS_NAMES = ("background", "object")


def find_masked_clips(directory: Path) -> list[Path]:
    return sorted(masks.parent for masks in directory.rglob("masks") if masks.with_name("frames").is_dir())


def track_clip(clip_directory: Path) -> Dataset:
    """Track points through the clip's frames as `fssc.load` does, and return the unlabeled trajectories."""
    return replace(
        track_image_sequence(_list_image_entries(clip_directory / "frames"), LoadContext(LoadOptions())),
        name=clip_directory.name,
    )


def load_masked_clip(clip_directory: Path) -> Dataset:
    """Load the clip's trajectories, labeling as "object" those inside the mask in most of their visible frames.

    Raise `FsscError` if there are too few masks, or if their size differs from the frame size.
    """
    dataset = track_clip(clip_directory)
    masks = ImageSequenceSource(_list_image_entries(clip_directory / "masks"))
    assert dataset.footage is not None
    timestamps = dataset.footage.start_seconds + np.arange(dataset.tracks.shape[1]) / dataset.footage.fps
    frame_indices = np.rint(timestamps * DEFAULT_FPS).astype(int).tolist()
    if masks.frame_size != dataset.frame_size or masks.n_frames <= frame_indices[-1]:
        raise FsscError(
            f"The masks of {clip_directory.name} do not match its frames. Give one for each frame, with the same size."
        )
    is_inside = masks.read_frames(frame_indices, masks.frame_size[0] * masks.frame_size[1]).max(axis=3) > 0
    return replace(
        dataset,
        labels=assign_tracks_to_regions(dataset.tracks, is_inside.astype(np.uint8)),
        class_names=MASK_CLASS_NAMES,
    )


def _list_image_entries(directory: Path) -> list[FileEntry]:
    entries = [
        entry for entry in list_directory_entries(directory) if not entry.is_system_file and is_image_file(entry)
    ]
    if not entries:
        raise FsscError(f"{directory} contains no images; expected one for each frame.")
    return entries


def compute_mean_best_iou(dataset: Dataset, labels: np.ndarray) -> float:
    """Return the mean, over all classes except "background", of the highest IoU with a cluster, counted in tracks."""
    assert dataset.labels is not None
    is_foreground = [name != MASK_CLASS_NAMES[0] for name in dataset.class_names[: dataset.labels.max() + 1]]
    counts = compute_contingency_table(dataset.labels, labels)
    unions = counts.sum(axis=0) + counts.sum(axis=1, keepdims=True) - counts
    return float((counts / np.maximum(unions, 1))[is_foreground].max(axis=1).mean()) if any(is_foreground) else 0.0
