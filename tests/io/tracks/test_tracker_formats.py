"""Loading of SLEAP and TRC tables."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fssc
from tests.helpers.files import encode_csv_rows, load_upload_dataset, make_track_array


def test_sleap_table_has_one_track_per_animal_and_body_part():
    points = make_track_array()[:6].reshape(2, 3, 8, 2).copy()
    header = [
        "track",
        "frame_idx",
        "instance.score",
        *(f"{part}.{field}" for part in "abc" for field in ("x", "y", "score")),
    ]
    rows = [
        [f"mouse{animal}", frame, 0.9, *np.c_[points[animal, :, frame], [0.8] * 3].ravel()]
        for frame, animal in np.ndindex(8, 2)
    ]
    dataset = load_upload_dataset("a.csv", encode_csv_rows([header, *rows[:-1]]))
    points[1, :, 7] = np.nan
    assert_allclose(dataset.tracks, points.reshape(6, 8, 2))
    assert (dataset.labels.tolist(), dataset.sample_names[4]) == ([0, 0, 0, 1, 1, 1], "mouse1 b")
    with pytest.raises(fssc.FsscError, match="SLEAP's tracking"):
        load_upload_dataset("a.csv", encode_csv_rows([header, *(["", *row[1:]] for row in rows)]))


def test_trc_table_has_one_track_per_marker():
    tracks = make_track_array()[:5]
    cells = (
        np.insert(tracks, 1, 1 + np.random.default_rng(0).random((5, 8)), axis=2)
        .swapaxes(0, 1)
        .reshape(8, -1)
        .astype(object)
    )
    cells[2, 3:6] = ""
    header_rows = [
        ["PathFileType", 4, "(X/Y/Z)", "a.trc"],
        ["DataRate", "CameraRate", "NumFrames", "NumMarkers", "Units"],
        [30, 30, 8, 5, "mm"],
        ["Frame#", "Time", *(text for marker in range(5) for text in (f"M{marker}", "", ""))],
        ["", "", *(f"{axis}{marker + 1}" for marker in range(5) for axis in "XYZ")],
        [],
    ]
    dataset = load_upload_dataset(
        "a.trc",
        encode_csv_rows([*header_rows, *([index + 1, index / 30, *row] for index, row in enumerate(cells))], "\t"),
    )
    expected = tracks * (1, -1)
    expected[1, 2] = np.nan
    assert_allclose(dataset.tracks, expected)
    assert dataset.sample_names == ("M0", "M1", "M2", "M3", "M4")
