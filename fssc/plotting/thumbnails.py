"""JPEG thumbnails, as data URLs, of the groups of samples that an active query compares."""

import io
from collections.abc import Sequence
from functools import cache, partial

import numpy as np
from PIL import Image, ImageDraw

from fssc.datasets import Dataset
from fssc.plotting.montages import render_sample_image
from fssc.plotting.palette import NEUTRAL_COLOR, get_cluster_color
from fssc.plotting.sprite_sheets import encode_data_url
from fssc.plotting.subsampling import subsample_indices, subsample_scene_pixels

type SampleGroups = Sequence[Sequence[int]]

# In pixels.
_IMAGE_SIDE = 160
_TRACK_IMAGE_SIDE = 300
_LINE_CHART_SIZE = (144, 96)

_BACKGROUND_COLOR = "#F2F5F8"
_OUTLINE_COLOR = "#1B2530"
_JPEG_QUALITY = 88
_MAX_CLUSTER_POINTS = 200
_MAX_CHART_FEATURES = 48
_MAX_STANDARDIZATION_SAMPLES = 500


def render_group_thumbnails(dataset: Dataset, labels: np.ndarray, groups: SampleGroups) -> list[list[str]]:
    """Render thumbnails of each group of samples.

    Parameters
    ----------
    dataset : Dataset
        Image samples get one thumbnail each. Other kinds get one per group, and scenes also a location map.
    labels : ndarray of shape (n_samples,)
        Cluster labels, which set the colors.
    groups : sequence of sequence of int
        Sample indices. The first group is the query, and the others are the candidates.

    Returns
    -------
    list of list of str
        The data URLs for each group.
    """
    if dataset.has_pictures:
        return [[render_thumbnail_url(dataset, index, _IMAGE_SIDE) for index in group] for group in groups]
    if dataset.kind == "trajectories":
        renderers = [_render_tracks]
    elif dataset.scene_shape:
        renderers = [_render_scene_locations, _render_feature_lines]
    else:
        renderers = [_render_feature_lines]
    images_by_group = zip(*(render(dataset, labels, groups) for render in renderers), strict=True)
    return [[encode_data_url(image, "jpeg", quality=_JPEG_QUALITY) for image in images] for images in images_by_group]


def render_thumbnail_url(dataset: Dataset, sample_index: int, max_side: int) -> str:
    return encode_data_url(render_sample_image(dataset, sample_index, max_side), "jpeg", quality=_JPEG_QUALITY)


def select_discriminative_columns(dataset: Dataset, groups: SampleGroups, count: int) -> np.ndarray:
    """Return the sorted indices of the `count` columns with the highest ratio of between-group to total variance."""
    values_by_group = [dataset.data[list(group)].astype(float) for group in groups]
    between_variance = np.var([values.mean(axis=0) for values in values_by_group], axis=0)
    within_variance = np.mean([values.var(axis=0) for values in values_by_group], axis=0)
    ratios = between_variance / (between_variance + within_variance + 1e-300)
    return np.sort(np.argsort(-ratios, kind="stable")[:count])


def _render_feature_lines(dataset: Dataset, labels: np.ndarray, groups: SampleGroups) -> list[Image.Image]:
    """Render one line chart per group, with a line per sample over the first sample of `groups[0]` in gray.

    Except for scenes, features are standardized and clipped to [-3, 3].
    """
    columns = subsample_indices(dataset.n_features, _MAX_CHART_FEATURES)
    values_by_group = [dataset.data[list(group)][:, columns].astype(float) for group in groups]
    if not dataset.scene_shape:
        indices = subsample_indices(dataset.n_samples, _MAX_STANDARDIZATION_SAMPLES)
        subsample = dataset.data[indices][:, columns].astype(float)
        mean, std = subsample.mean(axis=0), subsample.std(axis=0)
        values_by_group = [np.clip((values - mean) / np.where(std > 0, std, 1), -3, 3) for values in values_by_group]
    width, height = _LINE_CHART_SIZE
    all_values = np.vstack(values_by_group)
    low, high = all_values.min(), all_values.max()
    x = np.linspace(4, width - 4, max(len(columns), 2))
    images = []
    for group, values in zip(groups, values_by_group, strict=True):
        image = Image.new("RGB", _LINE_CHART_SIZE, _BACKGROUND_COLOR)
        draw = ImageDraw.Draw(image)
        for rows, color in ((values_by_group[0][:1], NEUTRAL_COLOR), (values, get_cluster_color(labels[group[0]]))):
            for row in rows:
                y = height - 4 - (row - low) / (high - low or 1) * (height - 8)
                draw.line(np.column_stack(np.broadcast_arrays(x, y)).ravel().tolist(), color, 2)
        images.append(image)
    return images


def _render_tracks(dataset: Dataset, labels: np.ndarray, groups: SampleGroups) -> list[Image.Image]:
    """Render one image per group, with the group's tracks over the video frame, the backdrop or a solid color.

    Every image but the first also marks other members of the cluster of the group's first sample.
    """
    tracks = dataset.tracks
    origin = np.zeros(2) if dataset.frame_size else np.nanmin(tracks, axis=(0, 1))
    extent = np.array(dataset.frame_size or np.nanmax(tracks, axis=(0, 1)) - origin)
    scale = _TRACK_IMAGE_SIDE / (float(extent.max()) or 1)
    width, height = np.maximum(extent * scale, 20).astype(int).tolist()
    render_background = cache(partial(_render_track_background, dataset, size=(width, height)))
    frame_index = tracks.shape[1] // 2 if dataset.footage else 0
    images = []
    for group_index, group in enumerate(groups):
        marked_indices = np.array(group)
        if dataset.footage:
            is_visible = ~np.isnan(tracks[marked_indices]).any(axis=2)
            frame_index = _select_frame_by_visibility(is_visible, frame_index)
            # An occluded point would appear to belong to the object that occludes it.
            marked_indices = marked_indices[is_visible[:, frame_index]]
        image = render_background(frame_index).copy()
        draw = ImageDraw.Draw(image)
        color = get_cluster_color(labels[group[0]])
        if group_index > 0:
            members = np.setdiff1d(np.flatnonzero(labels == labels[group[0]]), groups[0])
            members = members[subsample_indices(len(members), _MAX_CLUSTER_POINTS)]
            for point in (tracks[members, frame_index] - origin) * scale:
                if not np.isnan(point).any():
                    draw.circle(point.tolist(), 2, color)
        for track in (tracks[marked_indices] - origin) * scale:
            visible_frames = np.flatnonzero(~np.isnan(track).any(axis=1))
            if len(visible_frames):
                nearest_frame = visible_frames[np.abs(visible_frames - frame_index).argmin()]
                draw.line(track[visible_frames].ravel().tolist(), color, 3)
                draw.circle(track[nearest_frame].tolist(), 6, color, _OUTLINE_COLOR, 2)
        images.append(image)
    return images


def _select_frame_by_visibility(is_visible: np.ndarray, preferred_frame: int) -> int:
    """Return the index of the frame with the most visible tracks, among the frames in which track 0 is visible.

    Ties are broken by the distance to `preferred_frame`.

    `is_visible` has shape (n_tracks, n_frames).
    """
    counts = np.where(is_visible[0], is_visible.sum(axis=0), 0)
    best_frames = np.flatnonzero(counts == counts.max())
    return int(best_frames[np.abs(best_frames - preferred_frame).argmin()])


def _render_track_background(dataset: Dataset, frame_index: int, size: tuple[int, int]) -> Image.Image:
    """Return the faded video frame or backdrop, or a solid color if the dataset has neither."""
    solid = Image.new("RGB", size, _BACKGROUND_COLOR)
    if dataset.footage:
        frames = dataset.footage.frames
        frame = Image.open(io.BytesIO(frames[min(frame_index, len(frames) - 1)]))
        frame.draft("RGB", size)
        return Image.blend(frame.convert("RGB").resize(size), solid, 0.3)
    if dataset.backdrop is not None:
        return Image.blend(Image.fromarray(dataset.backdrop).resize(size), solid, 0.3)
    return solid


def _render_scene_locations(dataset: Dataset, labels: np.ndarray, groups: SampleGroups) -> list[Image.Image]:
    """Render one image per group, with the samples' positions marked on the mask of the first sample's cluster."""
    assert dataset.scene_shape and dataset.positions is not None
    sample_indices, cell_indices, shape = subsample_scene_pixels(dataset)
    scale = _IMAGE_SIDE / max(dataset.scene_shape)
    height, width = (max(round(side * scale), 1) for side in dataset.scene_shape)
    images = []
    for group in groups:
        label = labels[group[0]]
        mask = np.zeros(shape, np.uint8)
        mask.flat[cell_indices] = 255 * (labels[sample_indices] == label)
        image = Image.new("RGB", (width, height), _BACKGROUND_COLOR)
        image.paste(get_cluster_color(label), mask=Image.fromarray(mask).resize(image.size, Image.Resampling.BOX))
        for row, column in (dataset.positions[list(group)] + 0.5) * scale:
            ImageDraw.Draw(image).circle((column, row), 5, _BACKGROUND_COLOR, _OUTLINE_COLOR, 2)
        images.append(image)
    return images
