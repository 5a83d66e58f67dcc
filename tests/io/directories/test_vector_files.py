"""A directory with one .npy vector per sample, and files of raw floats."""

import numpy as np
import pytest

import fssc
from fssc.errors import AmbiguousInput, FsscError
from tests.helpers.files import encode_npy, load_dataset_from_files, write_directory

VECTORS = np.random.default_rng(0).normal(size=(12, 16)).astype(np.float32)
FILES = {f"faces/{'abc'[index // 4]}/{index}.npy": encode_npy(vector) for index, vector in enumerate(VECTORS)}


def test_files_are_samples_and_directories_are_classes(tmp_path):
    write_directory(tmp_path, FILES)
    row_matrices = {name: encode_npy(vector[None]) for name, vector in zip(FILES, VECTORS, strict=True)}
    for dataset in (fssc.load(tmp_path / "faces"), *map(load_dataset_from_files, (FILES, row_matrices))):
        np.testing.assert_array_equal(dataset.data, VECTORS)
        assert (dataset.class_names, dataset.sample_names[10]) == (("a", "b", "c"), "c/10.npy")


def test_label_file_overrides_the_directories():
    dataset = load_dataset_from_files(FILES | {"faces/labels.npy": encode_npy(np.arange(12) % 2)})
    assert dataset.labels.tolist() == [0, 1] * 6


def test_different_length_is_reported_and_matrices_stay_separate_datasets():
    with pytest.raises(FsscError, match=r"c/99\.npy has 3 values, but .*a/0\.npy has 16"):
        load_dataset_from_files(FILES | {"faces/c/99.npy": encode_npy(np.ones(3))})
    with pytest.raises(AmbiguousInput, match="12 sequences"):
        load_dataset_from_files(dict.fromkeys(FILES, encode_npy(VECTORS)))


@pytest.mark.parametrize("other_files", [{}, {"features.meta": b"0\n1\n" * 6}])
def test_raw_floats_are_refused_with_a_conversion(other_files):
    with pytest.raises(FsscError, match=r"numpy\.fromfile"):
        load_dataset_from_files({"features.bin": VECTORS.tobytes(), **other_files})
