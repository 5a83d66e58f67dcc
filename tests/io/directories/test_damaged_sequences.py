"""Selection of the first readable sequence when others are damaged."""

from functools import partial

import pytest

from fssc.errors import FsscError
from fssc.io import LoadOptions, Upload
from fssc.io.loading import read_first_valid_sequence, read_uploads
from tests.helpers.files import encode_mat, encode_zip, make_track_array

VALID_MAT = encode_mat(tracks=make_track_array())


def read_first_sequence(files):
    return read_first_valid_sequence(partial(read_uploads, [Upload("all.zip", encode_zip(files))]), LoadOptions())


def test_damaged_first_sequence_is_skipped_with_a_note():
    options, result = read_first_sequence(
        {"a/a_truth.mat": VALID_MAT[:300], "b/b_truth.mat": VALID_MAT, "c/c_truth.mat": VALID_MAT}
    )
    assert (options.sequence, result.choices["sequence"]) == ("b", ("a", "b", "c"))
    assert "a/a_truth.mat is damaged" in result.dataset.notes[0]
    with pytest.raises(FsscError, match=r"a\.mat is damaged"):
        read_first_sequence({"a.mat": VALID_MAT[:300], "b.mat": VALID_MAT[:300]})


def test_damaged_archive_among_several_is_skipped_with_a_note():
    _, result = read_first_sequence(
        {"a.zip": encode_zip({"a.mat": VALID_MAT})[:300], "b.zip": encode_zip({"b.mat": VALID_MAT})}
    )
    assert (result.dataset.name, result.dataset.n_samples) == ("b", 30)
    assert "a.zip is damaged" in result.dataset.notes[0]
