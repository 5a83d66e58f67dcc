"""Conversion of a video or an image sequence to a `Dataset` of point tracks or of frames."""

import math
from collections.abc import Sequence

import numpy as np
from PIL import Image

from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.io import limits
from fssc.io.inference.video.motion_scan import find_peak_motion_start
from fssc.io.inference.video.segments import MIN_TRACKS, TrackedSegment, choose_frame_stride
from fssc.io.options import SAMPLE_KINDS, LoadContext, format_option_name
from fssc.io.readers.video.clip import (
    MAX_FRAMES,
    MAX_POINTS,
    MAX_TRACKED_FRAMES,
    Clip,
    FrameSource,
    check_option_range,
    compute_duration,
    compute_max_frame_pixels,
    make_start_out_of_range_error,
)
from fssc.io.readers.video.decoding import VideoFile
from fssc.io.readers.video.image_sequences import ImageSequenceSource
from fssc.io.sources.entries import FileEntry
from fssc.utils.opencv import import_opencv

DEFAULT_FRAME_COUNT = 30
DEFAULT_POINT_COUNT = 800
# A video with at most this many frames is tracked in full.
MAX_SHORT_VIDEO_FRAMES = 60
DEFAULT_SAMPLE_COUNT = 1000
_SAMPLE_PIXELS = 256 * 144
# Frames whose RGB channels differ by at most this much are treated as grayscale.
_MAX_GRAY_CHANNEL_RANGE = 2


def read_video(entry: FileEntry, context: LoadContext) -> Dataset:
    """Load a video as point tracks, or as one sample per frame.

    Parameters
    ----------
    entry : FileEntry
        The video file.
    context : LoadContext
        Provides the load options, and receives notes and resolved options.

    Returns
    -------
    Dataset
        The frames if `kind` is "images" or "vectors", or if `kind` is unset and `image_shape` is set.
        Otherwise the tracks through one segment of the video.
    """
    options = context.options
    video = VideoFile(entry, context)
    kind = options.kind or ("images" if options.image_shape else "trajectories")
    context.record_option("kind", kind, SAMPLE_KINDS[1::-1])
    if kind == "trajectories":
        return _build_track_dataset(video, context)
    return _build_frame_dataset(video, context)


def track_image_sequence(entries: Sequence[FileEntry], context: LoadContext) -> Dataset:
    """Track points through an image sequence.

    Parameters
    ----------
    entries : sequence of FileEntry
        One file per frame, used in natural sort order of the names, or a single multi-page file.
    context : LoadContext
        Provides the load options, and receives notes and resolved options.

    Returns
    -------
    Dataset
        The tracks through one segment of the sequence.
    """
    import_opencv()
    context.record_option("kind", "trajectories", SAMPLE_KINDS)
    return _build_track_dataset(ImageSequenceSource(entries), context)


def _build_track_dataset(source: FrameSource, context: LoadContext) -> Dataset:
    options = context.options
    check_option_range("frames", options.frames, 2, MAX_TRACKED_FRAMES)
    check_option_range("points", options.points, MIN_TRACKS, MAX_POINTS)
    initial_clip = _read_initial_clip(source, options.start, options.frames)
    _require_multiple_frames(initial_clip, source.name, options.start)
    segment = _track_clip_with_adaptive_stride(source, initial_clip, options.points)
    clip = segment.clip
    if len(segment.tracks) < MIN_TRACKS:
        raise FsscError(
            f"Too few points could be tracked in {source.name} from {clip.time_range_text}: it is blank, blurred or "
            f"changes too fast. Try another {format_option_name('start')}, or set {format_option_name('kind')} to "
            "images to cluster its frames."
        )
    if options.start is None and not (initial_clip.covers_source or clip.covers_source or segment.is_static):
        duration = compute_duration(clip.source_timestamps)
        context.add_note(
            f"Selected {clip.time_range_text} of {duration:.1f} s, the segment with the most motion. "
            f"Set {format_option_name('start')} to select another."
        )
    for note in segment.collect_notes():
        context.add_note(note)
    n_frames = len(initial_clip)
    if segment.shot_boundary_seconds is not None:
        n_frames = int(np.ptp(clip.frame_indices)) // segment.frame_stride + 1
    context.resolved_options.update(
        {"start": round(clip.start_seconds, 3), "frames": n_frames, "points": segment.n_points}
    )
    return Dataset.from_array(
        segment.tracks,
        kind="trajectories",
        source=clip.time_range_text,
        frame_size=clip.display_size,
        backdrop=clip.frames[0].copy(),
        footage=clip.to_footage(),
    )


def _read_initial_clip(source: FrameSource, start_seconds: float | None, requested_frames: int | None) -> Clip:
    """Return the clip at `start_seconds` if set, else all of a short video, else the peak-motion segment.

    A video is short if it has at most `requested_frames` frames, by default `MAX_SHORT_VIDEO_FRAMES`.
    """
    n_frames = requested_frames or DEFAULT_FRAME_COUNT
    if start_seconds is not None:
        return source.read_clip(start_seconds, n_frames)
    max_frames = requested_frames or MAX_SHORT_VIDEO_FRAMES
    clip, is_complete = source.read_all_or_probe_frames(max_frames, max(n_frames // 4, 1))
    if is_complete:
        return clip
    return source.read_clip(find_peak_motion_start(clip, n_frames), n_frames)


def _track_clip_with_adaptive_stride(source: FrameSource, clip: Clip, requested_points: int | None) -> TrackedSegment:
    """Return the segment tracked at the stride from `choose_frame_stride` if `is_well_tracked`, else at stride 1."""

    def track_clip(clip: Clip, stride: int) -> TrackedSegment:
        n_points = requested_points or DEFAULT_POINT_COUNT * math.ceil(len(clip) / MAX_SHORT_VIDEO_FRAMES)
        return TrackedSegment.from_clip(clip, n_points, stride)

    consecutive_segment = track_clip(clip, 1)
    stride = choose_frame_stride(consecutive_segment)
    if stride == 1:
        return consecutive_segment
    strided_segment = track_clip(source.read_clip(clip.start_seconds, len(clip), stride), stride)
    return strided_segment if strided_segment.is_well_tracked else consecutive_segment


def _require_multiple_frames(clip: Clip, name: str, start_seconds: float | None) -> None:
    if len(clip) < 2 and start_seconds:
        raise make_start_out_of_range_error(name, start_seconds, compute_duration(clip.source_timestamps))
    if len(clip) < 2:
        raise FsscError(f"{name} has a single frame, but at least 2 are required. Use a longer video, or more frames.")


def _build_frame_dataset(video: VideoFile, context: LoadContext) -> Dataset:
    options = context.options
    check_option_range("frames", options.frames, 2, MAX_FRAMES)
    n_frames = options.frames or DEFAULT_SAMPLE_COUNT
    limits.check_count(math.prod(options.image_shape or ()), limits.MAX_FEATURES, "values in a sample")
    target_pixels = max(_SAMPLE_PIXELS, 2 * math.prod(options.image_shape or ()))
    max_pixels = min(target_pixels, compute_max_frame_pixels(n_frames))
    clip = video.sample_frames(options.start or 0, n_frames, max_pixels, evenly_spaced=options.frames is None)
    _require_multiple_frames(clip, video.name, options.start)
    height, width = options.image_shape or clip.frames.shape[1:3]
    limits.check_bytes(len(clip) * height * width * 4, "The frames")
    images = [Image.fromarray(frame).resize((width, height), Image.Resampling.BILINEAR) for frame in clip.frames]
    gray = np.stack([np.asarray(image.convert("L")) for image in images])
    if (width, height) != clip.display_size:
        context.add_note(f"Resized the frames to {height}×{width}, from {clip.display_size[1]}×{clip.display_size[0]}.")
    is_subsampled = options.frames is None and len(clip) < len(clip.source_timestamps) - clip.frame_indices[0]
    if is_subsampled:
        context.add_note(
            f"Sampled {len(clip):,} of the {len(clip.source_timestamps):,} frames, "
            f"evenly spaced from {clip.time_range_text}."
        )
    context.resolved_options.update({"start": round(clip.start_seconds, 3), "image_shape": (height, width)})
    if not is_subsampled:
        context.resolved_options["frames"] = len(clip)
    names = tuple(f"frame {index + 1}" for index in clip.frame_indices)
    if options.kind == "vectors":
        return Dataset.from_array(gray.reshape(len(gray), -1), sample_names=names, source=clip.time_range_text)
    has_color = np.ptp(clip.frames[::10], axis=-1).max() > _MAX_GRAY_CHANNEL_RANGE
    colors = np.array(images) if has_color else None
    return Dataset.from_array(gray, kind="images", sample_names=names, source=clip.time_range_text, colours=colors)
