"""Point tracking in a video segment: duplicate frames, shot boundaries, frame stride and tracking diagnostics."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from fssc.io.options import format_option_name
from fssc.io.readers.video.clip import PROBE_PIXELS, Clip, limit_frame_size
from fssc.motion.optical_flow import (
    INTENSITY_CHANGE_THRESHOLD,
    MIN_RELIABLE_POINTS,
    WINDOW_SIZE,
    compute_change_mask,
    compute_homography_outlier_mask,
    fit_dominant_homographies,
)
from fssc.motion.point_tracking import track_points
from fssc.utils.opencv import import_opencv

MIN_TRACKS = 8
# Tracks with fewer frames than this are short.
_SHORT_TRACK_FRAMES = 5
# Distances are in pixels of the downscaled frames, and speeds in pixels per frame.
_MAX_STATIC_EXTENT = 1.5
_MIN_SEPARABLE_SPEED = 1.8
_TARGET_SPEED = 3.0
_SPEED_WINDOW_FRAMES = 12
_MAX_STRIDE = 16
_MIN_STRIDED_FRAMES = 12
# Bounds the decoding time of a strided clip, including its skipped frames.
_MAX_DECODED_PIXELS = 2_000_000_000
# At a shot boundary, at most this fraction of the tracks continues and at least this fraction of the pixels changes.
_SHOT_BOUNDARY_FRACTION = 0.15
# A duplicate frame changes by at most `_DUPLICATE_CHANGE_RATIO` times the change of a typical distinct frame,
# which must exceed `_MIN_CHANGE_FRACTION` of the pixels.
_DUPLICATE_CHANGE_RATIO = 0.05
_MIN_CHANGE_FRACTION = 0.001
_MAX_CONSECUTIVE_DUPLICATES = 4
_MIN_TEXTURED_FRACTION = 0.1
_CHECKED_PAIR_COUNT = 5
# Changed pixels far from any moving track are reported if they exceed these fractions of the frame and of all change.
_UNTRACKED_FRAME_FRACTION = 0.004
_UNTRACKED_CHANGE_FRACTION = 0.7


@dataclass(frozen=True)
class TrackedSegment:
    """Point tracks through one shot of a video.

    Attributes
    ----------
    clip : Clip
        The tracked frames.
    tracks : ndarray of shape (n_tracks, n_frames, 2)
        Coordinates in display pixels; NaN where a point is not visible.
    n_points : int
        The requested number of points.
    frame_stride : int
        The stride at which the source frames were read.
    shot_boundary_seconds : float or None
        The time of the shot boundary at which the clip was trimmed, if any.
    """

    clip: Clip
    tracks: np.ndarray
    n_points: int
    frame_stride: int
    shot_boundary_seconds: float | None

    @classmethod
    def from_clip(cls, clip: Clip, n_points: int, stride: int) -> TrackedSegment:
        """Drop the duplicate frames of `clip`, and track `n_points` points through the longest shot.

        Track all frames if that shot is shorter than both half of `clip` and 2 × `_SHORT_TRACK_FRAMES`.
        """
        change_fractions = _compute_change_fractions(clip.frames)
        is_duplicate = _compute_duplicate_frame_mask(change_fractions)
        if is_duplicate.any():
            clip = clip.select_frames(~is_duplicate)
            change_fractions = change_fractions[~is_duplicate]
        tracks = track_points(clip.frames, clip.display_size, n_points)
        # No track crosses a shot boundary, so tracks of different shots cannot be compared.
        shot = max(_find_shot_ranges(tracks, change_fractions), key=len)
        min_shot_length = max(min(len(clip) / 2, 2 * _SHORT_TRACK_FRAMES), 2)
        if not min_shot_length <= len(shot) < len(clip):
            return cls(clip, tracks, n_points, stride, None)
        boundary_seconds = float(clip.source_timestamps[clip.frame_indices[shot.start or shot.stop]])
        clip = clip.select_frames(slice(shot.start, shot.stop))
        return cls(clip, track_points(clip.frames, clip.display_size, n_points), n_points, stride, boundary_seconds)

    @cached_property
    def _scaled_tracks(self) -> np.ndarray:
        return self.tracks * self.clip.frames.shape[2] / self.clip.display_size[0]

    @cached_property
    def _track_extents(self) -> np.ndarray:
        """The diagonal of each track's bounding box, in pixels of the downscaled frames."""
        tracks = self._scaled_tracks
        return np.linalg.norm(np.nanmax(tracks, axis=1) - np.nanmin(tracks, axis=1), axis=1)

    @cached_property
    def _track_lengths(self) -> np.ndarray:
        return (~np.isnan(self.tracks[:, :, 0])).sum(axis=1)

    @property
    def is_static(self) -> bool:
        return compute_robust_max(self._track_extents) <= _MAX_STATIC_EXTENT

    @property
    def has_short_tracks(self) -> bool:
        return bool(np.median(self._track_lengths) < min(_SHORT_TRACK_FRAMES, len(self.clip) / 2))

    @property
    def speed(self) -> float:
        """The robust maximum of the tracks' peak speeds in pixels per frame, averaged over frames to reduce jitter."""
        window = min(_SPEED_WINDOW_FRAMES, len(self.clip) - 1)
        distances = np.linalg.norm(self._scaled_tracks[:, window:] - self._scaled_tracks[:, :-window], axis=2)
        return compute_robust_max(
            np.maximum(np.nan_to_num(distances).max(axis=1) / window, self._track_extents / (self._track_lengths - 1))
        )

    @cached_property
    def has_untracked_change(self) -> bool:
        """Whether the changed pixels with no moving track within `WINDOW_SIZE` exceed both `_UNTRACKED_*` fractions."""
        frame_indices = np.unique(np.linspace(0, len(self.clip) - 2, _CHECKED_PAIR_COUNT).astype(int))
        changed_fraction, untracked_fraction = np.mean([self._measure_change(index) for index in frame_indices], axis=0)
        return bool(untracked_fraction > max(_UNTRACKED_FRAME_FRACTION, _UNTRACKED_CHANGE_FRACTION * changed_fraction))

    @property
    def is_well_tracked(self) -> bool:
        if len(self.tracks) < MIN_TRACKS or self.is_static or self.has_short_tracks:
            return False
        max_displacements = np.nanmax(np.linalg.norm(np.diff(self._scaled_tracks, axis=1), axis=2), axis=1)
        return compute_robust_max(max_displacements) < 4 * _TARGET_SPEED and not self.has_untracked_change

    def collect_notes(self) -> list[str]:
        """Return notes on the frame stride, the shot boundary and the tracking quality."""
        notes = []
        if self.frame_stride > 1:
            notes.append(f"The motion is slow, so one frame in {self.frame_stride} was tracked.")
        if self.shot_boundary_seconds is not None:
            side = "after" if self.shot_boundary_seconds <= self.clip.start_seconds else "before"
            notes.append(
                f"There is a cut at {self.shot_boundary_seconds:.1f} s, "
                f"so only the {len(self.clip)} frames {side} it were tracked."
            )
        if problem := self._describe_tracking_problem():
            notes.append(problem)
        return notes

    def _describe_tracking_problem(self) -> str | None:
        time_range = self.clip.time_range_text
        if not self.is_static and _compute_textured_fraction(self.clip.frames[0]) < _MIN_TEXTURED_FRACTION:
            return (
                "Most of the frame has no texture. Only textured regions can be tracked, so the rest is in no cluster."
            )
        if self.has_short_tracks:
            return (
                f"The frames change too fast from {time_range} for long tracks, so the clusters are unreliable. "
                f"Set {format_option_name('kind')} to images to cluster the frames."
            )
        if self.has_untracked_change:
            return (
                f"From {time_range} the frames change in regions where no point could be tracked. The objects there "
                "are too fast, blurred or textureless, and are missing from the clusters."
            )
        if self.is_static:
            hint = "" if self.clip.covers_source else f" Try another {format_option_name('start')}."
            return f"Nothing moves from {time_range}, or nothing large enough to track, so any split is noise.{hint}"
        return None

    def _measure_change(self, index: int) -> tuple[float, float]:
        """Return the fractions of the pixels that change between frames `index` and `index + 1`.

        The first counts all changed pixels, and the second those with no moving track within `WINDOW_SIZE` pixels.
        """
        cv2 = import_opencv()
        size = limit_frame_size(self.clip.frames.shape[2:0:-1], PROBE_PIXELS)
        before, after = (_resize_frame_to_grayscale(frame, size) for frame in self.clip.frames[index : index + 2])
        pairs = self.tracks[:, index : index + 2]
        pairs = (pairs[~np.isnan(pairs).any(axis=(1, 2))] * np.divide(size, self.clip.display_size)).astype(np.float32)
        points, displacements = pairs[:, 0], pairs[:, 1] - pairs[:, 0]
        background = fit_dominant_homographies(points, displacements, 1)
        is_changed = compute_change_mask(before, after, background[0])
        # Double the motion: an object slow enough to be a background inlier still changes the pixels at its edges.
        is_moving = compute_homography_outlier_mask(points, 2 * displacements, [background[0] @ background[0]])
        x, y = np.clip(pairs[is_moving].reshape(-1, 2).astype(int), 0, np.subtract(size, 1)).T
        is_near_track = np.zeros_like(before)
        is_near_track[y, x] = 1
        is_near_track = cv2.dilate(is_near_track, np.ones((2 * WINDOW_SIZE + 1,) * 2, np.uint8))
        return is_changed.mean(), (is_changed & (is_near_track == 0)).mean()


def compute_robust_max(distances: np.ndarray) -> float:
    """Return the `MIN_RELIABLE_POINTS`-th largest of `distances`, or 0 if `distances` has fewer elements than that."""
    return float(np.sort(distances)[-MIN_RELIABLE_POINTS]) if len(distances) >= MIN_RELIABLE_POINTS else 0.0


def compute_stride_for_speed(speed: float) -> int:
    """Return the frame stride for tracking motion of `speed` pixels per frame.

    >>> compute_stride_for_speed(2), compute_stride_for_speed(0.3), compute_stride_for_speed(0)
    (1, 10, 16)
    """
    return 1 if speed >= _MIN_SEPARABLE_SPEED else round(_TARGET_SPEED / max(speed, _TARGET_SPEED / _MAX_STRIDE))


def choose_frame_stride(segment: TrackedSegment) -> int:
    """Return the stride for the speed of `segment`, limited by the remaining frames and by the decoding cost."""
    if not len(segment.tracks):
        return 1
    clip = segment.clip
    n_remaining = len(clip.source_timestamps) - int(clip.frame_indices[0])
    max_stride = min(
        n_remaining // min(len(clip), _MIN_STRIDED_FRAMES),
        _MAX_DECODED_PIXELS // len(clip) // math.prod(clip.display_size),
    )
    return max(min(compute_stride_for_speed(segment.speed), max_stride), 1)


def _resize_frame_to_grayscale(frame: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    cv2 = import_opencv()
    return cv2.resize(cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY), size, interpolation=cv2.INTER_AREA)


def _compute_textured_fraction(frame: np.ndarray) -> float:
    """Return the fraction of pixels whose morphological gradient exceeds half of `INTENSITY_CHANGE_THRESHOLD`."""
    cv2 = import_opencv()
    gray = _resize_frame_to_grayscale(frame, limit_frame_size(frame.shape[1::-1], PROBE_PIXELS))
    contrast = cv2.morphologyEx(gray, cv2.MORPH_GRADIENT, np.ones((WINDOW_SIZE // 2,) * 2, np.uint8))
    return float((contrast > INTENSITY_CHANGE_THRESHOLD / 2).mean())


def _compute_change_fractions(frames: np.ndarray) -> np.ndarray:
    """Return, per frame, the fraction of pixels whose green value changed by over `INTENSITY_CHANGE_THRESHOLD`.

    Every third row and column is compared with the previous frame. The first frame has the fraction 0.
    """
    green = frames[:, ::3, ::3, 1].astype(np.int16)
    return np.r_[0, (np.abs(np.diff(green, axis=0)) > INTENSITY_CHANGE_THRESHOLD).mean(axis=(1, 2))]


def _compute_duplicate_frame_mask(change_fractions: np.ndarray) -> np.ndarray:
    """Return a mask of duplicate frames, as in a screen recording whose frame rate exceeds the update rate."""
    is_duplicate = np.zeros(len(change_fractions), bool)
    typical_change = np.quantile(change_fractions, 1 - 1 / (_MAX_CONSECUTIVE_DUPLICATES + 2))
    is_distinct = change_fractions > _DUPLICATE_CHANGE_RATIO * typical_change
    for before, after in pairwise(np.flatnonzero(is_distinct & (typical_change > _MIN_CHANGE_FRACTION))):
        is_duplicate[before + 1 : after] = after - before <= _MAX_CONSECUTIVE_DUPLICATES + 1
    # A few isolated matches are more likely compression noise.
    return is_duplicate & (is_duplicate.mean() > 1 / (2 * _MAX_CONSECUTIVE_DUPLICATES))


def _find_shot_ranges(tracks: np.ndarray, change_fractions: np.ndarray) -> list[range]:
    """Return the frame ranges between shot boundaries."""
    is_visible = ~np.isnan(tracks[:, :, 0])
    n_visible = is_visible.sum(axis=0)
    n_continuing = (is_visible[:, :-1] & is_visible[:, 1:]).sum(axis=0)
    loses_tracks = n_continuing <= _SHOT_BOUNDARY_FRACTION * np.maximum(n_visible[:-1], n_visible[1:])
    is_boundary = loses_tracks & (change_fractions[1:] >= _SHOT_BOUNDARY_FRACTION)
    boundaries = [0, *(np.flatnonzero(is_boundary) + 1).tolist(), tracks.shape[1]]
    return [range(start, stop) for start, stop in pairwise(boundaries)]
