"""The data of the browser components and of their frames."""

import base64
import io

import numpy as np
import pytest
from PIL import Image

import fssc
from fssc.datasets.polylines import Polylines
from fssc.diagnostics.profiles import compute_cluster_profiles
from fssc.viewer.component_data import ComponentBuilder
from fssc.viewer.frames import build_frame, build_profile_data

RNG = np.random.default_rng(0)
CLASSES = np.repeat([0, 1], 15)
VALUES = RNG.normal(size=(30, 6)) + 8 * np.outer(CLASSES, [0, 1, 0, 0, 0, 0])
TABLE = fssc.Dataset.from_array(VALUES, CLASSES, feature_names=tuple("abcdef"))


@pytest.mark.parametrize(
    ("dataset", "expected_kinds"),
    [
        (fssc.Dataset.from_array(VALUES, CLASSES), ["cloud"]),
        (TABLE, ["profiles", "cloud"]),
        (fssc.Dataset.from_array(VALUES, CLASSES, polylines=Polylines(VALUES.reshape(30, 3, 2))), ["player"]),
        (fssc.Dataset.from_array(1.0 * (CLASSES[:, None] == CLASSES), CLASSES, kind="affinity"), ["cloud"]),
    ],
)
def test_component_kinds_match_the_data_kind(dataset, expected_kinds):
    assert [
        spec.kind for spec in ComponentBuilder("name").build_cluster_components(fssc.cluster(dataset, method="fssc"))
    ] == expected_kinds


def test_kmeans_frame_of_a_table_has_profiles_and_no_matrix():
    frame = build_frame(fssc.cluster(TABLE, method="kmeans", unit_length=False), np.arange(30))
    assert frame["matrix"] is None
    assert {profile["line"][:5] for profile in frame["profiles"]["groups"]} == {"b low", "b hig"}


def test_corrupted_images_use_the_intensity_scale_of_the_originals():
    faces = fssc.load_sample("orl").take(range(20))
    sprite_sheet = ComponentBuilder("name").encode_samples(
        fssc.cluster(faces, method="fssc", damage="light", amount=0.8)
    )["sheet"]
    image = Image.open(io.BytesIO(base64.b64decode(sprite_sheet["address"].partition(",")[2])))
    first_tile = np.asarray(image)[: sprite_sheet["height"], : sprite_sheet["width"]]
    np.testing.assert_allclose(first_tile, fssc.damage(faces, "light", 0.8).images[0].clip(0, 255), atol=0.51)


def test_projection_is_independent_of_the_noise_amount():
    def compute_points(amount):
        encoded_samples = ComponentBuilder("name").encode_samples(
            fssc.cluster(TABLE, method="fssc", damage="noise", amount=amount)
        )
        return np.frombuffer(base64.b64decode(encoded_samples["points"]), "<f4")

    clean, half_noise, full_noise = map(compute_points, (0, 0.5, 1))
    assert np.abs(full_noise - clean).max() > 0.2
    np.testing.assert_allclose(half_noise, (clean + full_noise) / 2, atol=1e-5)


def build_scatter_plot(values):
    """Return the caption and the points of the scatter plot of `values`."""
    result = fssc.cluster(fssc.Dataset.from_array(values), method="fssc", n_clusters=2)
    component = ComponentBuilder("name").build_cluster_components(result)[-1]
    points = np.frombuffer(base64.b64decode(component.data["points"]), "<f4")
    return component.caption, points.reshape(len(values), -1)


@pytest.mark.parametrize("n_features", [2, 3, 6])
def test_axes_are_scaled_separately_if_one_column_dominates(n_features):
    values = VALUES[:, :n_features] * np.r_[1000, np.ones(n_features - 1)]
    caption, points = build_scatter_plot(values)
    np.testing.assert_allclose(np.ptp(points, axis=0), 2, atol=1e-5)
    assert abs(np.corrcoef(points[:, 0], values[:, 0])[0, 1]) > 0.999
    assert "own scale" in caption


def test_comparable_columns_share_one_scale():
    caption, points = build_scatter_plot(VALUES)
    singular_values = np.linalg.svdvals(VALUES - VALUES.mean(axis=0))
    assert points[:, 0].std() / points[:, 1].std() == pytest.approx(singular_values[0] / singular_values[1], rel=1e-4)
    assert "own scale" not in caption


def test_constant_column_is_not_rescaled():
    caption, points = build_scatter_plot(np.c_[VALUES[:, 0], np.full(30, 100)])
    np.testing.assert_allclose(np.ptp(points, axis=0), [2, 0], atol=1e-5)
    assert "own scale" not in caption


def test_profile_data_includes_cluster_means_on_request():
    profiles = compute_cluster_profiles(TABLE, CLASSES)
    data = build_profile_data(profiles, [1], max_columns=1, include_values=True)
    (profile,) = data["groups"]
    assert data["columns"] == ["b"]
    assert float(profile["values"][0]) == pytest.approx(VALUES[CLASSES == 1, 1].mean(), abs=0.01)
    assert "values" not in build_profile_data(profiles, [1])["groups"][0]
