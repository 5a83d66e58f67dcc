"""Loading of tracks from arrays, MATLAB files and tables."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fssc.errors import AmbiguousInput, FsscError
from fssc.io.loading import load
from tests.helpers.files import (
    TRUE_LABELS,
    encode_csv_rows,
    encode_image,
    encode_mat,
    encode_npy,
    encode_npz,
    encode_zip,
    load_upload_dataset,
    load_upload_result,
    make_incomplete_tracks,
    make_track_array,
    write_directory,
)

INCOMPLETE_TRACKS = make_incomplete_tracks()
VISIBLE = ~np.isnan(INCOMPLETE_TRACKS[..., 0])
WIDE_FORMAT_HEADER = [f"{axis}{frame}" for frame in range(1, 9) for axis in "xy"]
LONG_FORMAT_ROWS = [
    [track, frame, *INCOMPLETE_TRACKS[track, frame], TRUE_LABELS[track]] for track, frame in np.argwhere(VISIBLE)
]
PREVIEW = encode_image(np.zeros((480, 640, 3), np.uint8), "JPEG")


def to_homogeneous(points):
    return np.concatenate([points, np.ones_like(points[..., :1])], axis=2).transpose(2, 0, 1)


def make_hopkins_file():
    return encode_mat(
        x=to_homogeneous(make_track_array() / 320 - 1),
        y=to_homogeneous(make_track_array()),
        s=TRUE_LABELS + 1,
        width=640,
        height=480,
        K=np.eye(3),
    )


def make_kitti_file(labels=TRUE_LABELS + 1):
    sparse = to_homogeneous(np.nan_to_num(INCOMPLETE_TRACKS))
    dense_fields = {
        "yAll": np.tile(sparse, (1, 5, 1)),
        "visibleAll": np.tile(VISIBLE, (5, 1)),
        "SparseIndex": np.arange(30),
    }
    return encode_mat(Data=dense_fields | {"ySparse": sparse, "visibleSparse": VISIBLE, "GtLabel": labels})


@pytest.mark.parametrize(
    "content",
    [
        make_kitti_file(),
        encode_npy(INCOMPLETE_TRACKS),
        encode_npy(INCOMPLETE_TRACKS.swapaxes(0, 1)),
        encode_npy(INCOMPLETE_TRACKS.T),
        encode_npy(np.nan_to_num(INCOMPLETE_TRACKS)),
        encode_npy(np.nan_to_num(INCOMPLETE_TRACKS, nan=-1)),
        encode_npy(np.dstack([make_track_array(), VISIBLE])),
        encode_npy(INCOMPLETE_TRACKS.reshape(30, -1)),
        encode_mat(W=INCOMPLETE_TRACKS.reshape(30, -1).T),
        encode_mat(W=INCOMPLETE_TRACKS.transpose(2, 1, 0).reshape(-1, 30)),
        encode_mat(x=INCOMPLETE_TRACKS[..., 0], y=INCOMPLETE_TRACKS[..., 1]),
        encode_npz(points=make_track_array(), visible=VISIBLE),
        encode_npz(points=make_track_array(), occluded=~VISIBLE.T),
        encode_npz(points=np.nan_to_num(INCOMPLETE_TRACKS), mask=~VISIBLE),
        encode_csv_rows([WIDE_FORMAT_HEADER, *INCOMPLETE_TRACKS.reshape(30, -1)]).replace(b"nan", b""),
        encode_csv_rows([WIDE_FORMAT_HEADER[::-1], *INCOMPLETE_TRACKS.reshape(30, -1)[:, ::-1]]),
        encode_csv_rows(INCOMPLETE_TRACKS.reshape(30, -1)),
        encode_csv_rows([["Track ID", "Frame", "X (px)", "Y (px)", "motion"], *LONG_FORMAT_ROWS[::-1]]),
        encode_csv_rows(LONG_FORMAT_ROWS, " "),
        encode_csv_rows(
            [
                ["id", "t", "x", "y", "visible"],
                *([*index, *make_track_array()[index], VISIBLE[index]] for index in np.ndindex(30, 8)),
            ]
        ),
    ],
    ids=range(20),
)
def test_occluded_points_are_nan_in_every_layout(content):
    result = load_upload_result("file", content)
    assert_array_equal(result.dataset.tracks, INCOMPLETE_TRACKS)
    assert result.dataset.labels is None or np.array_equal(result.dataset.labels, TRUE_LABELS)
    assert_array_equal(load_upload_dataset("file", content, **vars(result.resolved_options)).tracks, INCOMPLETE_TRACKS)


def test_hopkins_file_loads_pixel_coordinates_and_its_preview(tmp_path):
    write_directory(tmp_path, {"cars_truth.mat": make_hopkins_file(), "preview.jpg": PREVIEW})
    for path in (tmp_path, tmp_path / "cars_truth.mat"):
        dataset = load(path)
        assert_array_equal(dataset.tracks, make_track_array())
        assert (dataset.name, dataset.source, dataset.frame_size) == ("cars", "y and s", (640, 480))
        assert dataset.backdrop.shape == (480, 640, 3)


def test_normalized_tracks_have_no_frame_size():
    dataset = load_upload_dataset(
        "a.mat", encode_mat(x=to_homogeneous(make_track_array() / 320 - 1), s=TRUE_LABELS, width=640, height=480)
    )
    assert (dataset.kind, dataset.n_classes, dataset.frame_size) == ("trajectories", 3, None)


def test_npz_backdrop_and_frame_size_are_loaded():
    backdrop = np.zeros((30, 64, 3), np.uint8)
    dataset = load_upload_dataset(
        "a.npz", encode_npz(tracks=make_track_array(), labels=TRUE_LABELS, frame_size=(640, 300), backdrop=backdrop)
    )
    assert (dataset.tracks.shape, dataset.frame_size, dataset.backdrop.shape) == ((30, 8, 2), (640, 300), (30, 64, 3))


def test_points_at_the_origin_stay_visible_in_relative_tracks():
    relative = make_track_array() - make_track_array()[:, :1]
    assert_array_equal(load_upload_dataset("a.npz", encode_npz(tracks=relative, labels=TRUE_LABELS)).tracks, relative)


def test_zip_of_sequences_is_ambiguous_and_only_the_selected_one_is_parsed():
    files = {
        "s10/s10_truth.mat": make_hopkins_file()[:200],
        "s2/s2_truth.mat": make_hopkins_file(),
        "s2/preview.jpg": PREVIEW,
    }
    with pytest.raises(AmbiguousInput) as error_info:
        load_upload_dataset("all.zip", encode_zip(files))
    assert (error_info.value.option, error_info.value.choices) == ("sequence", ("s2", "s10"))
    result = load_upload_result("all.zip", encode_zip(files), sequence="s2")
    assert result.choices["sequence"] == ("s2", "s10")
    assert result.dataset.backdrop is not None
    with pytest.raises(FsscError, match=r"s10_truth\.mat is damaged"):
        load_upload_dataset("all.zip", encode_zip(files), sequence="s10")


@pytest.mark.parametrize(
    ("row", "message"), [(LONG_FORMAT_ROWS[0], "Lines 2 and"), ([0, 0, 1.5, 2.5, 2], "more than one 'label'")]
)
def test_long_table_with_conflicting_rows_is_rejected(row, message):
    with pytest.raises(FsscError, match=message):
        load_upload_dataset("a.csv", encode_csv_rows([["track", "frame", "x", "y", "label"], *LONG_FORMAT_ROWS, row]))


def test_label_0_is_unlabeled_only_in_the_kitti_layout():
    labels_with_zeros = np.where(np.arange(30) < 2, 0, TRUE_LABELS + 1)
    dataset = load_upload_dataset("a.mat", make_kitti_file(labels_with_zeros))
    assert_array_equal(dataset.tracks, INCOMPLETE_TRACKS)
    assert_array_equal(dataset.labels, labels_with_zeros - 1)
    assert dataset.class_names == ("1", "2", "3")
    assert "faulty tracks (2)" in dataset.notes[0]
    assert_array_equal(load_upload_dataset("a.mat", make_kitti_file(TRUE_LABELS)).labels, TRUE_LABELS)
    for content in (
        encode_mat(x=to_homogeneous(make_track_array()), s=labels_with_zeros),
        encode_npz(tracks=make_track_array(), labels=labels_with_zeros),
    ):
        assert_array_equal(load_upload_dataset("file", content).labels, labels_with_zeros)
