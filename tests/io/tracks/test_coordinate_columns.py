"""Two-view matches in homogeneous coordinates, and paths with velocities or an arbitrary id name."""

import numpy as np
import pytest

from tests.helpers.files import encode_csv_rows, encode_mat, load_upload_dataset

LABELS = np.arange(60) % 3
FIRST_POINTS = np.random.default_rng(0).uniform(0, 500, (60, 2)).round(2)


@pytest.mark.parametrize("has_outliers", [True, False])
def test_homogeneous_matches_are_tracks_and_only_false_matches_are_unscored(has_outliers):
    rng = np.random.default_rng(1)
    second_points = FIRST_POINTS + 30 * LABELS[:, None] + rng.normal(0, 0.5, (60, 2)).round(2)
    if has_outliers:
        second_points[LABELS == 0] = rng.uniform(0, 500, (20, 2)).round(2)
    matches = np.column_stack([FIRST_POINTS, np.ones(60), second_points, np.ones(60)])
    rows = np.column_stack([matches, LABELS]).tolist()
    for name, content in {
        "a.csv": encode_csv_rows(rows),
        "first.csv": encode_csv_rows(np.column_stack([LABELS, matches])),
        "named.csv": encode_csv_rows([["x1", "y1", "w1", "x2", "y2", "w2", "label"], *rows]),
        "a.mat": encode_mat(data=matches.T, label=LABELS),
    }.items():
        dataset = load_upload_dataset(name, content)
        np.testing.assert_allclose(dataset.tracks, np.stack([FIRST_POINTS, second_points], axis=1), err_msg=name)
        np.testing.assert_array_equal(dataset.labels, LABELS - has_outliers, err_msg=name)


def make_walker_rows():
    """Return rows of frame, id, x, y, vx and vy for 24 walkers that enter the scene one after another."""
    rng = np.random.default_rng(0)
    starts, velocities = rng.uniform(0, 10, (24, 2)), rng.normal(size=(24, 2))
    return sorted(
        (10 * (walker + step), walker, *(starts[walker] + 0.4 * step * velocities[walker]), *velocities[walker])
        for walker, step in np.ndindex(24, 14)
    )


def test_velocities_do_not_change_the_paths():
    rows = make_walker_rows()
    expected = load_upload_dataset("a.csv", encode_csv_rows([row[:4] for row in rows]))
    assert (expected.n_samples, expected.polylines is not None) == (24, True)
    with_height = [(frame, walker, x, 0, y, vx, 0, vy) for frame, walker, x, y, vx, vy in rows]
    for table in (rows, with_height, [("frame", "id", "x", "y", "vx", "vy"), *rows]):
        np.testing.assert_allclose(load_upload_dataset("a.csv", encode_csv_rows(table)).data, expected.data)


def test_smooth_lines_on_a_map_are_paths_under_any_id_name():
    rows = [(walker, 48 + y / 100, 11 + x / 100) for _, walker, x, y, _, _ in make_walker_rows()]
    assert load_upload_dataset("a.csv", encode_csv_rows([("delivery", "lat", "lng"), *rows])).n_samples == 24
    rng = np.random.default_rng(1)
    locations = [(f"c{row[0]}", *rng.uniform(40, 50, 2)) for row in rows]
    assert load_upload_dataset("a.csv", encode_csv_rows([("county", "lat", "lng"), *locations])).n_samples == len(rows)
