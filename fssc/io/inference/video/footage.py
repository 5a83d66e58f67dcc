"""Attachment of a companion video or image sequence to a trajectory dataset."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.io.options import LoadContext
from fssc.io.readers.video.clip import MAX_FRAMES, Clip
from fssc.io.readers.video.containers import is_video
from fssc.io.readers.video.decoding import VideoFile
from fssc.io.readers.video.image_sequences import ImageSequenceSource
from fssc.io.sources.entries import FileEntry

# The 99th percentile of the track coordinates may be at most this multiple of the frame size.
_MAX_EXTENT_RATIO = 1.05


def attach_footage(dataset: Dataset, entries: Sequence[FileEntry], context: LoadContext) -> Dataset:
    """Attach the frames in `entries` to a trajectory dataset as its background.

    Parameters
    ----------
    dataset : Dataset
    entries : sequence of FileEntry
        One video file, or the files of an image sequence.
    context : LoadContext
        Provides the `start` option and receives notes.

    Returns
    -------
    Dataset
        A copy with `footage`, `backdrop` and `frame_size`, or `dataset` if the frames do not match the tracks.
    """
    if not entries or not (np.abs(dataset.data) > 2).any():
        return dataset  # Normalized coordinates cannot be mapped to pixels.
    try:
        clip = _read_matching_clip(dataset, entries, context)
    except FsscError as error:
        context.add_note(f"Skipped the footage that accompanies the tracks: {error}")
        return dataset
    if not clip.covers_source:
        context.add_note(
            f"The footage has {len(clip.source_timestamps):,} frames; the tracks are shown on {len(clip):,} of them."
        )
    if context.options.start is not None:
        context.resolved_options["start"] = context.options.start
    # A duration of 0 disables the scrubber, which applies only to tracks computed from the video.
    footage = replace(clip.to_footage(), duration_seconds=0.0)
    return replace(
        dataset, footage=footage, backdrop=clip.frames[0].copy(), frame_size=dataset.frame_size or clip.display_size
    )


def _read_matching_clip(dataset: Dataset, entries: Sequence[FileEntry], context: LoadContext) -> Clip:
    """Return a clip with one frame per trajectory frame, from the option `start`.

    Raise `FsscError` if the tracks have more frames than `MAX_FRAMES` or than the footage, or if `frame_size` is unset
    and the tracks exceed `_MAX_EXTENT_RATIO` times the size of the footage.
    """
    n_frames = dataset.tracks.shape[1]
    if n_frames > MAX_FRAMES:
        raise FsscError(f"the tracks have {n_frames:,} frames, and the limit for footage is {MAX_FRAMES:,}.")
    source = VideoFile(entries[0], context) if is_video(entries[0]) else ImageSequenceSource(entries)
    clip = source.read_clip(context.options.start or 0.0, n_frames)
    if len(clip) < n_frames:
        raise FsscError(f"it has {len(clip):,} frames, but the tracks have {n_frames:,}.")
    extent = np.nanpercentile(dataset.tracks, 99, axis=(0, 1))
    if dataset.frame_size is None and (extent > np.multiply(clip.display_size, _MAX_EXTENT_RATIO)).any():
        raise FsscError("the tracks extend outside its {}×{} pixels.".format(*clip.display_size))
    return clip
