"""Pairing of feature vectors with their images."""

import numpy as np
import pandas as pd
import pytest

import fssc
from fssc import cli
from fssc.errors import AmbiguousInput, FsscError
from tests.helpers import files
from tests.helpers.field_files import encode_json_lines
from tests.helpers.files import (
    encode_csv_rows,
    encode_image,
    encode_npy,
    encode_npz,
    encode_zip,
    load_dataset_from_files,
    write_directory,
)

N_SAMPLES = 12
X = files.make_random_vectors(16)[:N_SAMPLES]
NAMES = [f"{number}.png" for number in range(1, N_SAMPLES + 1)]
IMAGE_BYTES = [encode_image(face) for face in files.make_face_images()[:N_SAMPLES]]
IMAGE_FILES = {f"pics/{name}": content for name, content in zip(NAMES, IMAGE_BYTES, strict=True)}
PERMUTATION = np.random.default_rng(0).permutation(N_SAMPLES).tolist()
PERMUTED_NAMES = [NAMES[index] for index in PERMUTATION]


def encode_embedding_table(keys, **extra_columns):
    return pd.DataFrame(X[: len(keys)]).add_prefix("e").assign(**extra_columns, file=keys).to_csv(index=False).encode()


def get_image_indices(dataset):
    return [IMAGE_BYTES.index(original.read()) for original in dataset.original_files]


FILES_WITH_NAMES = {
    "a column": {"v.csv": encode_embedding_table(PERMUTED_NAMES)},
    "the second of two name columns": {
        "v.csv": encode_embedding_table(PERMUTED_NAMES, id=[f"u{row}" for row in range(N_SAMPLES)])
    },
    "paths of another machine": {
        "v.csv": encode_embedding_table([f"C:\\me\\pics\\{key.upper()}" for key in PERMUTED_NAMES])
    },
    "no suffixes": {
        "v.jsonl": encode_json_lines(
            {"id": key[:-4], "v": row} for key, row in zip(PERMUTED_NAMES, X.tolist(), strict=True)
        )
    },
    "a variable": {"v.npz": encode_npz(embeddings=X, paths=PERMUTED_NAMES)},
    "a sibling list": {"v.npy": encode_npy(X), "filenames.txt": encode_csv_rows(zip(PERMUTED_NAMES))},
    "a sibling array": {"v.npy": encode_npy(X), "paths.npy": encode_npy(PERMUTED_NAMES)},
    "a sibling table": {
        "v.npy": encode_npy(X),
        "metadata.csv": encode_csv_rows([("width", "file"), *((64, key) for key in PERMUTED_NAMES)]),
    },
}


@pytest.mark.parametrize("name_source", ["order", *FILES_WITH_NAMES])
def test_images_are_matched_by_name_or_else_in_natural_order(name_source, tmp_path):
    vector_files = FILES_WITH_NAMES.get(name_source, {"v.npy": encode_npy(X)})
    directory = write_directory(tmp_path, vector_files | IMAGE_FILES)
    explicit_dataset = fssc.load(directory / next(iter(vector_files)), pictures=directory / "pics")
    for dataset in (
        explicit_dataset,
        fssc.load(sorted(directory.iterdir())),
        load_dataset_from_files(vector_files | IMAGE_FILES),
        load_dataset_from_files({"a.zip": encode_zip(vector_files | IMAGE_FILES)}),
    ):
        assert np.array_equal(dataset.data, X)
        assert (dataset.kind, dataset.labels) == ("vectors", None)
        assert get_image_indices(dataset) == (
            PERMUTATION if name_source in FILES_WITH_NAMES else list(range(N_SAMPLES))
        )
        note_prefixes = [note[:7] for note in dataset.notes if "columns" not in note]
        assert note_prefixes == (["Matched"] if name_source == "order" else [])


def test_directory_on_disk_loads_as_images_despite_an_embedding_table(tmp_path):
    directory = write_directory(tmp_path, {"v.csv": encode_embedding_table(PERMUTED_NAMES)} | IMAGE_FILES)
    dataset = fssc.load(directory)
    assert dataset.kind == "images"
    assert "vectors in v.csv" in dataset.notes[0]
    assert get_image_indices(fssc.load(directory, sequence="v.csv")) == PERMUTATION


def test_images_are_paired_from_a_separate_archive():
    archive = {"pics.zip": encode_zip(IMAGE_FILES)}
    assert get_image_indices(load_dataset_from_files({"v.npy": encode_npy(X)} | archive)) == list(range(N_SAMPLES))
    assert load_dataset_from_files({"sizes.csv": encode_csv_rows(X[:, :3])} | archive).n_features == 3


def test_image_may_be_shared_by_two_vectors_or_unused():
    dataset = load_dataset_from_files(
        {"v.csv": encode_embedding_table([NAMES[0], *NAMES[:-2]], label=["a", "b"] * 5 + ["a"])} | IMAGE_FILES
    )
    assert get_image_indices(dataset) == [0, *range(N_SAMPLES - 2)]
    assert "no vector names (2): pics/11.png, pics/12.png" in dataset.notes[-1]


def test_images_stay_aligned_when_incomplete_rows_are_dropped():
    incomplete_vectors = np.where(np.arange(N_SAMPLES)[:, None] == 3, np.nan, X)
    dataset = load_dataset_from_files({"v.npy": encode_npy(incomplete_vectors)} | IMAGE_FILES, missing="drop")
    assert get_image_indices(dataset) == [0, 1, 2, *range(4, N_SAMPLES)]


def test_label_column_and_label_file_take_precedence_over_directories():
    images_by_class = {f"{'ab'[index % 2]}/{name}": IMAGE_BYTES[index] for index, name in enumerate(NAMES)}
    labels = [0, 1, 2] * 4
    directory_labels = [index % 2 for index in PERMUTATION]
    labeled_files = {"v.csv": encode_embedding_table(PERMUTED_NAMES, label=labels)} | images_by_class
    assert (
        load_dataset_from_files({"v.csv": encode_embedding_table(PERMUTED_NAMES)} | images_by_class).labels.tolist()
        == directory_labels
    )
    assert load_dataset_from_files(labeled_files).labels.tolist() == labels
    assert load_dataset_from_files(labeled_files, label_column="folders").labels.tolist() == directory_labels
    assert load_dataset_from_files(labeled_files, label_column="none").labels is None
    with_label_file = load_dataset_from_files(
        {"v.npy": encode_npy(X), "labels.csv": encode_csv_rows(zip(PERMUTED_NAMES, labels, strict=True))}
        | images_by_class
    )
    assert (with_label_file.labels.tolist(), get_image_indices(with_label_file)) == (labels, PERMUTATION)


@pytest.mark.parametrize(
    ("vector_files", "message"),
    [
        ({"v.npy": encode_npy(X[1:])}, "12 images for 11 vectors"),
        (
            {"v.csv": encode_embedding_table([*PERMUTED_NAMES[1:], "gone.png"])},
            r"1 of the 12 vectors name an image that is missing.*gone\.png",
        ),
        (
            {"v.csv": encode_embedding_table([f"other{key}" for key in PERMUTED_NAMES])},
            r"12 of the 12 vectors .* such as .*1\.png",
        ),
        ({"v.npy": encode_npy(X), "pics/5.png": IMAGE_BYTES[4][:60]}, r"could not be read \(1\): .*5\.png"),
        (
            {"v.npy": encode_npy(X), "names.txt": encode_csv_rows(zip(PERMUTED_NAMES[1:]))},
            "names images, but not one for each of the 12",
        ),
    ],
    ids=range(5),
)
def test_pairing_error_names_the_mismatch(vector_files, message, tmp_path):
    with pytest.raises(FsscError, match=message):
        load_dataset_from_files(IMAGE_FILES | vector_files)
    with pytest.raises(FsscError, match=message):
        fssc.load(
            write_directory(tmp_path, IMAGE_FILES | vector_files) / next(iter(vector_files)), pictures=tmp_path / "pics"
        )


def test_vectors_or_images_load_alone_after_a_pairing_error():
    uploads = {"v.npy": encode_npy(X[1:])} | IMAGE_FILES
    with pytest.raises(AmbiguousInput) as error:
        load_dataset_from_files(uploads)
    assert error.value.choices == ("v", "(pictures)")
    assert load_dataset_from_files(uploads, sequence="(pictures)").kind == "images"
    vectors = load_dataset_from_files(uploads, sequence="v")
    assert not vectors.has_pictures
    assert any("12 images for 11 vectors" in note for note in vectors.notes)


def test_annotations_and_a_few_plots_are_not_paired():
    tags = encode_csv_rows(
        [
            ["file", *(f"tag{index}" for index in range(16))],
            *([key, *(row > 0).astype(int)] for key, row in zip(PERMUTED_NAMES, X, strict=True)),
        ]
    )
    assert load_dataset_from_files({"tags.csv": tags} | IMAGE_FILES).kind == "images"
    assert load_dataset_from_files({"landmarks.csv": encode_csv_rows(10 * X + 80)} | IMAGE_FILES).kind == "images"
    with pytest.raises(AmbiguousInput):
        load_dataset_from_files({"v.npy": encode_npy(X), "loss.png": IMAGE_BYTES[0], "map.png": IMAGE_BYTES[1]})


def test_explicit_pairing_requires_vectors_and_images(tmp_path):
    directory = write_directory(tmp_path, {"only/v.npy": encode_npy(X)} | IMAGE_FILES)
    with pytest.raises(FsscError, match="holds no images"):
        fssc.load(directory / "only/v.npy", pictures=directory / "only")
    with pytest.raises(FsscError, match="requires a file of vectors"):
        fssc.load(directory / "pics", pictures=directory / "pics")


def test_cli_pairs_images_and_excludes_columns(tmp_path, capsys):
    directory = write_directory(
        tmp_path, {"v.csv": encode_embedding_table(PERMUTED_NAMES), "pics.zip": encode_zip(IMAGE_FILES)}
    )
    flags = ["--pictures", str(directory / "pics.zip"), "--leave-out", "e0,e1", "--clusters", "2"]
    assert cli.main(["cluster", str(directory / "v.csv"), *flags]) == 0
    assert "12 vectors of 14 features with pictures" in "".join(capsys.readouterr())
