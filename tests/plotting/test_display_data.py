"""Matrix images, graph layouts, sprite sheets and scene grids."""

import base64
import io

import numpy as np
import pytest
from PIL import Image
from scipy import sparse
from scipy.spatial.distance import cdist

import fssc
from fssc.plotting.layout import compute_graph_layout
from fssc.plotting.matrix import render_affinity_image
from fssc.plotting.sprite_sheets import build_sample_sprite_sheet
from fssc.plotting.subsampling import subsample_scene_pixels


@pytest.mark.parametrize("is_dense", [False, True])
def test_downsampled_affinity_image_retains_a_single_edge(is_dense):
    n = 5000
    order = np.arange(n)[::-1]
    affinity = sparse.csr_array(([2.0, 2.0], ([10, 4000], [4000, 10])), shape=(n, n), dtype=np.float32)
    image = render_affinity_image(affinity.toarray() if is_dense else affinity, order)
    side = image["side"]
    levels = np.frombuffer(base64.b64decode(image["levels"]), np.uint8)
    cells = np.flatnonzero(levels) if is_dense else np.frombuffer(base64.b64decode(image["cells"]), "<u4")
    assert side < n
    assert (levels.max(), divmod(cells[0], side)) == (255, (999 * side // n, 4989 * side // n))


def test_nearest_points_in_graph_layout_are_connected():
    result = fssc.cluster(fssc.load_sample("orl").take(range(150)), tau=3, k=8)
    points = compute_graph_layout(result.affinity, result.embedding, np.arange(150))
    nearest_indices = cdist(points, points).argsort(axis=1)[:, 1]
    assert (result.affinity.toarray()[np.arange(150), nearest_indices] > 0).mean() > 0.9


def test_sprite_sheet_preserves_colors_and_row_major_order():
    colors = np.random.default_rng(0).integers(0, 256, (7, 6, 4, 3), np.uint8)
    sprite_sheet = build_sample_sprite_sheet(
        fssc.Dataset.from_array(colors.mean(axis=3), colours=colors), np.array([0, 2, 4, 6])
    )
    image = np.asarray(Image.open(io.BytesIO(base64.b64decode(sprite_sheet["address"].split(",")[1]))))
    assert sprite_sheet["columns"] == 2
    np.testing.assert_array_equal(image[6:, :4], colors[4])


def test_large_scene_is_subsampled_to_a_fully_occupied_grid():
    positions = np.argwhere(np.ones((700, 1000)))
    scene = fssc.Dataset(positions.astype(np.float32), scene_shape=(700, 1000), positions=positions)
    sample_indices, cells, (height, width) = subsample_scene_pixels(scene)
    assert (height, width, len(cells)) == (175, 250, 175 * 250)
    np.testing.assert_array_equal(positions[sample_indices] // 4, np.column_stack(divmod(cells, width)))
