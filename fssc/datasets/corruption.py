"""Simulate noise, occlusion, misalignment, lighting changes and outliers, to measure the robustness of a method."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.random import Generator

from fssc.datasets.dataset import Corruption, Dataset
from fssc.datasets.labels import UNLABELED
from fssc.errors import FsscError
from fssc.utils.warping import resize_images, warp_images

# Noise levels at amount=1, in standard deviations of the data. Motions differ only slightly, so tracks get less.
_MAX_VECTOR_NOISE = 2.0
_MAX_TRACK_NOISE = 0.1
_MAX_MISSING_FRACTION = 0.9
_RANDOM_IMAGE_GRID_SIZE = 6
# The texture of a patch sums random grids of these sizes, each weighted by size ** -_TEXTURE_DECAY.
_TEXTURE_GRID_SIZES = (4, 8, 16, 32)
_TEXTURE_DECAY = 0.5
_TEXTURE_STANDARD_DEVIATION = 0.25
# The bounds of dy, dx, the angle in radians and the logarithm of the scale, at amount=1.
_MAX_SHIFT_TRANSFORM = (1, 1, np.radians(30), 0.3)
# Visually black but nonzero, because all-zero images cannot be clustered.
_OCCLUSION_INTENSITY = 1 / 255
# uint8 data whose maximum does not exceed this is assumed to be counts, not intensities from 0 to 255.
_MAX_COUNT_VALUE = 63
# Random streams derived from the seed. They are separate because simulated data often uses the same seed.
_VALUE_STREAM = 1
_OUTLIER_STREAM = 2

# Takes images (n, height, width, channels), tracks (n, n_frames, 2) or vectors (n, d), the amount and a generator.
# Its random draws must not depend on the amount.
type _CorruptionFunction = Callable[[np.ndarray, float, Generator], np.ndarray]


@dataclass(frozen=True)
class CorruptionKind:
    """The dashboard's label and help text for one kind of corruption."""

    title: str
    description: str


CORRUPTION_KINDS = {
    "light": CorruptionKind(
        "Side light", "Each picture is lit from a random side. The amount is how steeply it fades."
    ),
    "corrupt": CorruptionKind("Corruption", "This share of each sample's values is replaced by random ones."),
    "block": CorruptionKind("Covered square", "A black square at a random place covers this share of each picture."),
    "patch": CorruptionKind("Textured patch", "A square of random texture covers this share of each picture."),
    "shift": CorruptionKind(
        "Shift", "Each picture is moved by up to this share of its size, and is rotated and scaled a little."
    ),
    "noise": CorruptionKind("Noise", "Every value is shaken at random, the more so the larger the amount."),
    "missing": CorruptionKind("Gaps", "Each track is hidden for a stretch: at 1, for nine tenths of its frames."),
    "outliers": CorruptionKind("Outliers", "Random samples replace up to half of each class, and are not scored."),
}


def list_supported_corruptions(dataset: Dataset) -> tuple[str, ...]:
    """Return the keys of `CORRUPTION_KINDS` that apply to `dataset`; an empty tuple for an affinity matrix."""
    return dataset.traits.corruptions


def damage(dataset: Dataset, kind: str, amount: float, seed: int = 0) -> Dataset:
    """Return a corrupted copy of a dataset, with the same samples in the same order.

    Parameters
    ----------
    dataset : Dataset
    kind : str
        "light", "corrupt", "block", "patch", "shift" or "outliers" for images; "noise", "missing" or "outliers" for
        tracks; "noise", "corrupt" or "outliers" for vectors. Outliers replace samples and are unlabeled.
    amount : float
        The severity, from 0 (no change) to 1.
    seed : int, default=0
        For a fixed seed, the random draws are the same at every `amount`.

    Returns
    -------
    Dataset
        Unless `amount` is 0, its `corruption` records these arguments and the clean dataset.

    Examples
    --------
    >>> faces = Dataset.from_array(np.ones((8, 10, 10)), list("aaaabbbb"))
    >>> float((damage(faces, "block", 0.25).data != 1).mean())
    0.25
    """
    validate_corruption(dataset, kind, amount)
    if not isinstance(seed, Integral) or seed < 0:
        raise FsscError(f"seed is {seed!r}. Give a nonnegative integer.")
    if amount == 0:
        return copy(dataset)
    is_outlier = _select_outliers(dataset, amount, seed) if kind == "outliers" else None

    def apply_corruption(samples: np.ndarray, corrupt: _CorruptionFunction) -> np.ndarray:
        rng = np.random.default_rng([seed, _VALUE_STREAM])
        if is_outlier is None:
            return corrupt(samples, float(amount), rng)
        return np.where(is_outlier.reshape(-1, *[1] * (samples.ndim - 1)), corrupt(samples, 1, rng), samples)

    sample_shapes = {"images": (*(dataset.image_shape or ()), 1), "trajectories": (-1, 2), "vectors": (-1,)}
    samples = dataset.data.reshape(dataset.n_samples, *sample_shapes[dataset.kind])
    data = apply_corruption(samples, _CORRUPTION_FUNCTIONS[dataset.kind][kind])
    changes = _corrupt_attachments(dataset, kind, apply_corruption)
    if is_outlier is not None and dataset.labels is not None:
        changes["labels"] = np.where(is_outlier, UNLABELED, dataset.labels)
    # Dropping `original_files` and `full_scene` prevents later stages from reading the clean values.
    return replace(
        dataset,
        data=data.reshape(dataset.data.shape),
        corruption=Corruption(kind, float(amount), int(seed), dataset.uncorrupted),
        original_files=(),
        full_scene=None,
        **changes,
    )


def validate_corruption(dataset: Dataset, kind: str, amount: float) -> None:
    """Raise `FsscError` unless `dataset` is a `Dataset` that supports `kind`, and `amount` is in [0, 1]."""
    if not isinstance(dataset, Dataset):
        raise FsscError(
            f"dataset has type {type(dataset).__name__}, but damage needs a Dataset. "
            "Create one with fssc.load or Dataset.from_array."
        )
    supported_kinds = list_supported_corruptions(dataset)
    if not supported_kinds:
        raise FsscError("An affinity matrix cannot be damaged. Damage the samples that it was computed from.")
    if kind not in supported_kinds:
        raise FsscError(f"The damage {kind!r} is not for {dataset.kind}. Use one of: {', '.join(supported_kinds)}.")
    if not isinstance(amount, Real) or not 0 <= amount <= 1:
        raise FsscError(f"amount is {amount!r}. Give a number from 0 to 1.")


def _corrupt_attachments(
    dataset: Dataset, kind: str, apply_corruption: Callable[[np.ndarray, _CorruptionFunction], np.ndarray]
) -> dict[str, Any]:
    """Return corrupted replacements for the fields `colours`, `polylines` and `table`, where they are set."""
    changes: dict[str, Any] = {}
    if dataset.colours is not None:
        colors = apply_corruption(dataset.colours, _CORRUPTION_FUNCTIONS["images"].get(kind, _add_vector_noise))
        if colors.dtype != np.uint8:
            # Clip and round in place, because photographs are large.
            colors = np.rint(colors.clip(0, 255, out=colors), out=colors).astype(np.uint8)
        changes["colours"] = colors
    if polylines := dataset.polylines:
        points = polylines.points.astype(float)
        values = points if polylines.aspect_ratio else points[:, :, 1]  # The x values of a series stay fixed.
        corrupted_values = apply_corruption(values.reshape(len(points), -1), _CORRUPTION_FUNCTIONS["vectors"][kind])
        values[:] = corrupted_values.reshape(values.shape)
        changes["polylines"] = replace(polylines, points=points)
    table = dataset.table
    if table and not table.has_numeric_features:
        # `data` is the one-hot encoding of the categories, and its corrupted version replaces them.
        changes["table"] = replace(table, categorical_columns=(), has_numeric_features=True)
    elif table and table.categorical_columns:
        columns = table.categorical_columns
        codes = apply_corruption(np.column_stack([column.codes for column in columns]), _swap_categories)
        columns = tuple(replace(column, codes=new_codes) for column, new_codes in zip(columns, codes.T, strict=True))
        changes["table"] = replace(table, categorical_columns=columns)
    return changes


def _select_outliers(dataset: Dataset, amount: float, seed: int) -> np.ndarray:
    """Return a mask of about `amount` / 2 of the samples, stratified by class and at most half of each class."""
    rng = np.random.default_rng([seed, _OUTLIER_STREAM])
    n = dataset.n_samples
    classes = np.zeros(n, int) if dataset.labels is None else dataset.labels - UNLABELED
    order = np.lexsort((rng.random(n), classes))
    ranks_in_class = np.empty(n)
    ranks_in_class[order] = np.arange(n) - np.searchsorted(classes[order], classes[order])
    class_quotas = (np.bincount(classes) // 2)[classes]
    sort_keys = np.where(ranks_in_class < class_quotas, (ranks_in_class + rng.random(n)) / class_quotas.clip(1), np.inf)
    outlier_count = round(amount * np.isfinite(sort_keys).sum())
    return np.isin(np.arange(n), sort_keys.argsort()[:outlier_count])


def _apply_illumination(images: np.ndarray, amount: float, rng: Generator) -> np.ndarray:
    """Multiply by max(0, 1 + amount·(x cos a + y sin a)), for x and y in [-1, 1] and a random angle a per image.

    Values are not clipped at white, so the illumination stays linear.
    """
    n, height, width, channels = images.shape
    angles = rng.uniform(0, 2 * np.pi, (n, 1, 1)).astype(np.float32)
    y, x = (np.linspace(-amount, amount, size, dtype=np.float32) for size in (height, width))
    # NumPy is slow along a short last axis, so the width and channel axes are merged.
    gains = (1 + x.repeat(channels) * np.cos(angles)) + y[:, None] * np.sin(angles)
    gains = gains.clip(0, out=gains).reshape(images.shape).astype(np.result_type(images, gains), copy=False)
    return np.multiply(images, gains, out=gains)


def _scale_fractions_to_pixel_range(fractions: np.ndarray, images: np.ndarray) -> np.ndarray:
    """Map `fractions` from [0, 1] to the intensity range and dtype of `images`, overwriting `fractions`."""
    black, white = min(float(images.min()), 0), float(images.max())
    if images.dtype == np.uint8 and white > _MAX_COUNT_VALUE:
        white = 255
    values = np.add(black, np.multiply(fractions, white - black, out=fractions), out=fractions)
    if images.dtype.kind != "f":
        np.rint(values, out=values)
    return values.astype(images.dtype)


def _replace_random_pixels(images: np.ndarray, amount: float, rng: Generator) -> np.ndarray:
    thresholds, intensities = rng.random((2, *images.shape[:3], 1), np.float32)
    return np.where(thresholds < amount, _scale_fractions_to_pixel_range(intensities, images), images)


def _sample_occlusion_mask(images: np.ndarray, amount: float, rng: Generator) -> np.ndarray:
    """Return a mask of the fraction `amount` of each image: a random square, or a rectangle if no square fits."""
    n, height, width, _ = images.shape
    area = amount * height * width

    def sample_interval_mask(axis_size: int, other_axis_size: int) -> np.ndarray:
        length = min(round(max(np.sqrt(area), area / other_axis_size)), axis_size)
        offsets = np.arange(axis_size) - (rng.random((n, 1)) * (axis_size - length + 1)).astype(int)
        return (offsets >= 0) & (offsets < length)

    row_mask = sample_interval_mask(height, width)
    column_mask = sample_interval_mask(width, height)
    return row_mask[:, :, None, None] & column_mask[:, None, :, None]


def _apply_block_occlusion(images: np.ndarray, amount: float, rng: Generator) -> np.ndarray:
    black = _scale_fractions_to_pixel_range(np.full(1, _OCCLUSION_INTENSITY), images)
    return np.where(_sample_occlusion_mask(images, amount, rng), black, images)


def _apply_patch_occlusion(images: np.ndarray, amount: float, rng: Generator) -> np.ndarray:
    """Cover a square of each image with independent multiscale noise, which imitates a natural texture."""
    n, height, width, _ = images.shape
    is_occluded = _sample_occlusion_mask(images, amount, rng)
    finest_shape = (_TEXTURE_GRID_SIZES[-1],) * 2
    textures = np.zeros((n, *finest_shape), np.float32)
    for size in _TEXTURE_GRID_SIZES:
        textures += size**-_TEXTURE_DECAY * resize_images(
            rng.standard_normal((n, size, size), np.float32), finest_shape
        )
    textures *= _TEXTURE_STANDARD_DEVIATION / textures.std(axis=(1, 2), keepdims=True)
    intensities = resize_images((textures + 0.5).clip(_OCCLUSION_INTENSITY, 1), (height, width))
    return np.where(is_occluded, _scale_fractions_to_pixel_range(intensities[..., None], images), images)


def _apply_random_shifts(images: np.ndarray, amount: float, rng: Generator) -> np.ndarray:
    """Translate, rotate and scale each image, uniformly within ± `amount` × `_MAX_SHIFT_TRANSFORM`."""
    return warp_images(images, amount * rng.uniform(-1, 1, (len(images), 4)) * _MAX_SHIFT_TRANSFORM)


def _generate_random_images(images: np.ndarray, _amount: float, rng: Generator) -> np.ndarray:
    """Return bilinearly upsampled random grids. White noise would average to one gray and form an extra cluster."""
    n, height, width, _ = images.shape
    grid_size = _RANDOM_IMAGE_GRID_SIZE
    row_weights, column_weights = (
        (1 - np.abs(np.linspace(0, grid_size - 1, size)[:, None] - np.arange(grid_size))).clip(0).astype(np.float32)
        for size in (height, width)
    )
    intensities = row_weights @ rng.random((n, grid_size, grid_size), np.float32) @ column_weights.T
    return _scale_fractions_to_pixel_range(intensities[..., None], images)


def _add_track_noise(tracks: np.ndarray, amount: float, rng: Generator) -> np.ndarray:
    standard_deviation = np.sqrt(np.nanvar(tracks, axis=(0, 1)).mean())
    return tracks + amount * _MAX_TRACK_NOISE * standard_deviation * rng.standard_normal(tracks.shape)


def _insert_track_gaps(tracks: np.ndarray, amount: float, rng: Generator) -> np.ndarray:
    """Return `tracks` with NaN in one random interval per track, leaving at least two visible points.

    The interval covers the fraction `amount` × `_MAX_MISSING_FRACTION` of the visible points.
    """
    is_visible = ~np.isnan(tracks).any(axis=2)
    gap_centers, rounding_offsets = rng.random((2, len(tracks), 1))
    n_frames = tracks.shape[1]
    n_visible = is_visible.sum(axis=1, keepdims=True)
    center_distances = np.where(is_visible, np.abs(np.arange(n_frames) - gap_centers * (n_frames - 1)), np.inf)
    distance_ranks = center_distances.argsort().argsort()
    n_missing = np.minimum(np.floor(amount * _MAX_MISSING_FRACTION * n_visible + rounding_offsets), n_visible - 2)
    return np.where((distance_ranks < n_missing)[:, :, None], np.nan, tracks)


def _generate_random_tracks(tracks: np.ndarray, _amount: float, rng: Generator) -> np.ndarray:
    """Return random walks that start in the bounding box of `tracks`, with the same RMS step and the same gaps."""
    low, high = np.nanmin(tracks, axis=(0, 1)), np.nanmax(tracks, axis=(0, 1))
    steps = np.diff(tracks.astype(float), axis=1)
    steps = steps[~np.isnan(steps)]
    rms_step = np.sqrt(np.mean(steps**2)) if steps.size else 0.0
    walks = rng.uniform(low, high, (len(tracks), 1, 2)) + rms_step * rng.standard_normal(tracks.shape).cumsum(axis=1)
    return np.where(np.isnan(tracks), np.nan, walks)


def _add_vector_noise(rows: np.ndarray, amount: float, rng: Generator) -> np.ndarray:
    """Return `rows` plus Gaussian noise of `amount` × `_MAX_VECTOR_NOISE` standard deviations of each column."""
    noise_scales = amount * _MAX_VECTOR_NOISE * rows.std(axis=0, dtype=float)
    return rows + noise_scales * rng.standard_normal(rows.shape, np.float32)


def _replace_random_values(rows: np.ndarray, amount: float, rng: Generator) -> np.ndarray:
    thresholds, fractions = rng.random((2, *rows.shape), np.float32)
    low, high = rows.min(axis=0).astype(float), rows.max(axis=0).astype(float)
    return np.where(thresholds < amount, low + (high - low) * fractions, rows)


def _shuffle_columns(rows: np.ndarray, _amount: float, rng: Generator) -> np.ndarray:
    """Permute each column independently, which keeps its distribution but moves the rows off their subspaces."""
    return rng.permuted(rows, axis=0)


def _swap_categories(codes: np.ndarray, amount: float, rng: Generator) -> np.ndarray:
    """Return `codes` with each entry replaced, with probability `amount`, by a random entry of the same column."""
    return np.where(rng.random(codes.shape) < amount, rng.permuted(codes, axis=0), codes)


_CORRUPTION_FUNCTIONS: dict[str, dict[str, _CorruptionFunction]] = {
    "images": {
        "light": _apply_illumination,
        "corrupt": _replace_random_pixels,
        "block": _apply_block_occlusion,
        "patch": _apply_patch_occlusion,
        "shift": _apply_random_shifts,
        "outliers": _generate_random_images,
    },
    "trajectories": {"noise": _add_track_noise, "missing": _insert_track_gaps, "outliers": _generate_random_tracks},
    "vectors": {"noise": _add_vector_noise, "corrupt": _replace_random_values, "outliers": _shuffle_columns},
}
