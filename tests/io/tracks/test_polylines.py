"""Loading of paths that share no frames, and of series of unequal length."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fssc
from fssc.io.writers.tables import encode_source_table_csv, encode_tracks_csv
from tests.helpers.files import encode_csv_rows, encode_npy, load_upload_dataset, load_upload_result, make_track_array

RNG = np.random.default_rng(0)
ROUTES = np.arange(12) % 3
ENDPOINTS = np.array([[[0, 0], [8, 6]], [[8, 6], [0, 0]], [[0, 6], [3, 2]]]) + 0.125


def make_path(path_index):
    """Return a straight path with a varying speed, in a time range that no other path fractions."""
    fractions = np.r_[0, np.sort(RNG.random(10 + path_index)), 1]
    start, end = ENDPOINTS[ROUTES[path_index]]
    points = start + fractions[:, None] * (end - start)
    return pd.DataFrame(
        {
            "id": path_index + 1,
            "t": 500 * path_index + 10 * np.arange(len(fractions)),
            "x": points[:, 0],
            "y": points[:, 1],
        }
    )


PATH_TABLE = pd.concat(map(make_path, range(12)), ignore_index=True)
TIMESTAMPS = (pd.Timestamp("2021-03-01 23:58") + pd.to_timedelta(PATH_TABLE.t, unit="s")).astype(str)
EXPECTED_PATHS = np.array([np.linspace(*ENDPOINTS[route], 16) for route in ROUTES])


def encode_dataframe(table, header=True, sep=","):
    return table.to_csv(index=False, header=header, sep=sep).encode()


FILES_BY_LAYOUT = {
    "no shared frames": encode_dataframe(PATH_TABLE),
    "repeated timestamps": encode_dataframe(PATH_TABLE.assign(t=TIMESTAMPS.str[:16])),
    "an array": encode_npy(PATH_TABLE.to_numpy()),
    "no time": encode_dataframe(PATH_TABLE[["id", "x", "y"]]),
    "shuffled": encode_dataframe(
        PATH_TABLE.rename(columns={"id": "trip"}).assign(t=TIMESTAMPS).sample(frac=1, random_state=0)
    ),
    "separate date and time": encode_dataframe(
        PATH_TABLE.rename(columns={"id": "walker"}).assign(t=TIMESTAMPS.str[11:], day=TIMESTAMPS.str[:10])
    ),
    "other names": encode_dataframe(PATH_TABLE.set_axis(["person_id", "step", "across", "along"], axis=1)),
    "no header": encode_dataframe(PATH_TABLE[["t", "id", "x", "y"]], header=False, sep="\t"),
    "no header, time last": encode_dataframe(PATH_TABLE[["id", "x", "y", "t"]], header=False),
    "no header, no time": encode_dataframe(PATH_TABLE[["id", "x", "y"]], header=False, sep=" "),
}


@pytest.mark.parametrize("layout", FILES_BY_LAYOUT)
def test_rows_with_one_id_are_resampled_to_an_evenly_spaced_path(layout):
    dataset = load_upload_dataset("table", FILES_BY_LAYOUT[layout])
    assert (dataset.sample_names, dataset.labels) == (tuple(str(index + 1) for index in range(12)), None)
    assert_allclose(dataset.data.reshape(12, 16, 2), EXPECTED_PATHS - EXPECTED_PATHS.mean(axis=(0, 1)), atol=1e-9)
    assert_allclose(dataset.take([5]).polylines.points[0, [0, -1]], ENDPOINTS[2])


def test_longitude_is_scaled_by_latitude_and_unwrapped_at_the_antimeridian():
    longitudes = (179.96 + PATH_TABLE.x / 50 + 180) % 360 - 180
    trips = pd.DataFrame(
        {"id": PATH_TABLE.index + 1, "lat": 60 + PATH_TABLE.y / 100, "lon": longitudes, "track_id": PATH_TABLE.id}
    )
    dataset = load_upload_dataset(
        "a.csv",
        encode_dataframe(trips.assign(time=TIMESTAMPS.str[:16], mode=np.array(["bus", "car"])[PATH_TABLE.id % 2])),
    )
    assert_allclose(50 * dataset.data.reshape(12, 16, 2), EXPECTED_PATHS - EXPECTED_PATHS.mean(axis=(0, 1)), atol=0.02)
    assert (dataset.class_names, dataset.guessed_from) == (("bus", "car"), "column 'mode'")


def test_paths_cluster_by_route_and_exported_rows_have_their_cluster():
    result = fssc.cluster(load_upload_dataset("a.csv", FILES_BY_LAYOUT["shuffled"]), n_clusters=3, method="kmeans")
    assert fssc.score(ROUTES, result.labels).accuracy == 1
    saved = pd.read_csv(io.BytesIO(encode_source_table_csv(result)))
    assert_array_equal(saved.cluster, result.labels[saved.trip - 1])


def test_kind_option_switches_between_tracks_and_paths():
    points = make_track_array()
    long_csv = encode_csv_rows(
        [
            ["track", "frame", "x", "y"],
            *([track, 5 * frame + 100, *points[track, frame]] for track, frame in np.ndindex(30, 8)),
        ]
    )
    wide_csv = encode_csv_rows([[f"{axis}{frame}" for frame in range(8) for axis in "xy"], *points.reshape(30, -1)])
    for content in (long_csv, wide_csv):
        result = load_upload_result("a.csv", content)
        assert (result.dataset.kind, "paths" in result.choices["kind"]) == ("trajectories", True)
        assert_allclose(
            np.abs(load_upload_dataset("a.csv", content, kind="paths").polylines.points[:, -1]), np.abs(points[:, -1])
        )
    for layout in ("no header", "no time"):
        assert "trajectories" in load_upload_result("a", FILES_BY_LAYOUT[layout]).choices["kind"]
        assert np.isfinite(
            load_upload_dataset("a", FILES_BY_LAYOUT[layout], kind="trajectories").tracks
        ).sum() == 2 * len(PATH_TABLE)
    saved = pd.read_csv(
        io.BytesIO(encode_tracks_csv(fssc.cluster(load_upload_dataset("a.csv", long_csv), method="fssc", n_clusters=2)))
    )
    assert_array_equal(saved.source_frame, 5 * (saved.frame - 1) + 100)
    assert saved.time.isna().all()


@pytest.mark.parametrize(
    "table",
    [
        PATH_TABLE[["x", "y", "id"]].rename(columns={"id": "label"}),
        PATH_TABLE[["x", "y", "id"]].rename(columns={"id": "arm"}),
        PATH_TABLE[["id", "x", "y"]].assign(x=RNG.random(len(PATH_TABLE)), y=RNG.random(len(PATH_TABLE))),
        pd.DataFrame({"car": PATH_TABLE.id, "year": 1990 + PATH_TABLE.t % 500 // 10, "sales": PATH_TABLE.x}),
    ],
    ids=["classes along curves", "no id name", "repeated measurements", "time series"],
)
def test_table_without_paths_has_one_sample_per_row(table):
    assert load_upload_dataset("a.csv", encode_dataframe(table), label_column="none").n_samples == len(PATH_TABLE)


def test_kind_paths_is_rejected_without_an_id_column():
    with pytest.raises(fssc.FsscError, match="holds no paths"):
        load_upload_dataset("a.csv", encode_dataframe(PATH_TABLE[["x", "y"]]), kind="paths")


@pytest.mark.parametrize("has_labels", [False, True])
def test_ragged_rows_are_resampled_to_the_median_length(has_labels):
    all_series = [
        np.linspace(*ENDPOINTS[route, :, 0], 20 + 3 * index).round(6) for index, route in enumerate(ROUTES[:11])
    ]
    rows = [[route] * has_labels + series.tolist() for route, series in zip(ROUTES, all_series, strict=False)]
    dataset = load_upload_dataset("a.csv", encode_csv_rows(rows))
    assert_allclose(dataset.data, [np.linspace(series[0], series[-1], 35) for series in all_series], atol=1e-5)
    assert (dataset.n_classes, dataset.polylines.aspect_ratio) == (3 * has_labels, None)


def test_single_short_row_is_reported_as_missing_values():
    rows = np.random.default_rng(0).random((12, 20)).tolist()
    with pytest.raises(fssc.AmbiguousInput, match="Line 12"):
        load_upload_dataset("a.csv", encode_csv_rows([*rows[:-1], rows[-1][:9]]))
