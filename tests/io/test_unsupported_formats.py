"""Error messages for files in known but unsupported formats."""

import sys

import numpy as np
import pytest

from fssc.errors import FsscError
from tests.helpers import files
from tests.helpers.files import encode_npy, load_dataset_from_files, load_upload_dataset

LFS_POINTER = b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 123\n"


def encode_hdf5_datasets(*names, value=None):
    values = np.arange(9) if value is None else value
    return files.encode_hdf5(lambda file: file.update(dict.fromkeys(names, values)))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.mat", LFS_POINTER, "Git LFS pointer"),
        ("a.csv", LFS_POINTER, "Git LFS pointer"),
        ("a.mat", b"\n\n<!DOCTYPE html>\n<html>1,2</html>", "web page"),
        ("a.mtx", b"%%MatrixMarket matrix coordinate real general\n3 3 2\n1 1 0.5\n2 2 1.5\n", "Matrix Market"),
        ("a.xml", b'<?xml version="1.0"?>\n<Tracks nTracks="2">', "TrackMate"),
        ("a.h5", encode_hdf5_datasets("matrix/barcodes", "matrix/data", "matrix/indptr"), "10x"),
        ("a.h5ad", encode_hdf5_datasets("X/data", "X/indices", "X/indptr"), "AnnData"),
        (
            "a.h5",
            encode_hdf5_datasets("df_with_missing/table", value=np.zeros(9, [("values_block_0", float, 6)])),
            "DeepLabCut",
        ),
        ("a.bin", b"30 4\nword " + files.make_random_vectors().astype("f4").tobytes(), "word2vec's binary"),
        ("a.hdr", b"ENVI\nsamples = 3\n", r"only the header of an ENVI cube.*a\.img"),
        ("a.img", bytes(range(256)), "ENVI header"),
        ("a.bin", bytes(range(256)), "not in a format"),
    ],
    ids=range(12),
)
def test_error_names_the_unsupported_format(name, content, message):
    with pytest.raises(FsscError, match=message) as error:
        load_upload_dataset(name, content)
    assert "damaged" not in str(error.value)
    assert "-v7" not in str(error.value)


def test_hdf5_error_names_the_package_when_h5py_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(FsscError, match=r"a\.mat .* needs h5py\. Run `pip install h5py`"):
        load_upload_dataset("a.mat", bytes(512) + files.HDF5_PLACEHOLDER)


def test_lfs_pointer_is_reported_as_an_image_and_as_a_label_file():
    with pytest.raises(FsscError, match="Git LFS pointer"):
        load_dataset_from_files({"a/1.png": LFS_POINTER, "a/2.png": LFS_POINTER})
    with pytest.raises(FsscError, match="Git LFS pointer"):
        load_upload_dataset("a.npy", encode_npy(files.make_random_vectors()), ("y.csv", LFS_POINTER))
