"""Embeddings in CSV cells, JSON, Parquet, safetensors, word-vector files and projector files."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import fssc
from fssc.errors import FsscError
from tests.helpers import files
from tests.helpers.field_files import encode_json_lines, encode_safetensors
from tests.helpers.files import (
    TRUE_LABELS,
    encode_csv_rows,
    encode_zip,
    load_dataset_from_files,
    load_upload_dataset,
    load_upload_result,
    write_to_bytes,
)

X = files.make_random_vectors(32)
VECTORS = X.tolist()
SAMPLE_NAMES = [f"img_{number}.jpg" for number in range(30)]
CLASS_NAMES = np.array(["cat", "dog", "owl"])[TRUE_LABELS].tolist()
FRAME = pd.DataFrame({"id": SAMPLE_NAMES, "label": CLASS_NAMES, "embedding": VECTORS})
FRAME_WITH_METADATA = FRAME.assign(
    width=640 + 160 * (np.arange(30) % 2), score=X[:, 0] + 5, tokens=[[7] * (index + 1) for index in range(30)]
)
ROWS = list(zip(SAMPLE_NAMES, CLASS_NAMES, VECTORS, strict=True))


def encode_formatted_vectors(format_vector, **options):
    return FRAME.assign(embedding=[format_vector(row) for row in X]).to_csv(**options).encode()


LABELED_FILES = {
    "lists": FRAME.to_csv(index=False).encode(),
    "lists with other numbers": FRAME_WITH_METADATA.to_csv(index=False).encode(),
    "lists, tabs": FRAME.to_csv(sep="\t").encode(),
    "lists, semicolons": FRAME.to_csv(sep=";").encode(),
    "lists without quotes": encode_csv_rows([FRAME.columns, *ROWS]),
    "lists without a header": FRAME.to_csv(index=False, header=False).encode(),
    "lists, workbook": files.encode_xlsx(Data=[list(FRAME.columns), *([*row[:2], str(row[2])] for row in ROWS)]),
    "arrays over several lines": encode_formatted_vectors(str),
    "arrays, Windows": encode_formatted_vectors(str).replace(b"\n", b"\r\n"),
    "arrays with their type": encode_formatted_vectors(lambda row: repr(row.astype("f4")[None])),
    "matrices": encode_formatted_vectors(lambda row: str(row.reshape(2, 16))),
    "numbers in quotes": encode_formatted_vectors(lambda row: str(list(map(str, row)))),
    "with multiline text": FRAME.assign(text=[f'No, "{index}", yes, so,\nwell, well' for index in range(30)])
    .to_csv()
    .encode(),
    "JSON Lines of matrices": encode_json_lines(
        {"id": name, "label": label, "v": [vector[:16], vector[16:]]} for name, label, vector in ROWS
    ),
    "NumPy scalars": encode_formatted_vectors(lambda row: str(list(row))),
    "tensors": encode_formatted_vectors(lambda row: f"tensor({row.tolist()}, device='cuda:0')"),
    "tuples": encode_formatted_vectors(lambda row: str(tuple(row.tolist()))),
    "PostgreSQL arrays": encode_formatted_vectors(lambda row: "{" + ",".join(map(str, row)) + "}"),
    "joined by spaces": encode_formatted_vectors(lambda row: " ".join(map(str, row))),
    "joined by commas": encode_formatted_vectors(lambda row: ",".join(map(str, row))),
    "Parquet with other numbers": write_to_bytes(FRAME_WITH_METADATA.to_parquet),
    "JSON Lines": FRAME_WITH_METADATA.to_json(orient="records", lines=True).encode(),
    "JSON Lines, gzip": gzip.compress(FRAME.to_json(orient="records", lines=True).encode("utf-8-sig")),
    "JSON Lines, nested": encode_json_lines(
        {"id": name, "values": vector, "metadata": {"label": label, "year": 2020 + (vector[0] > 0)}}
        for name, label, vector in ROWS
    ),
    "JSON Lines, batch responses": encode_json_lines(
        {
            "custom_id": name,
            "label": label,
            "body": {"data": [{"index": 0, "embedding": vector}], "model": "m"},
            "error": None,
        }
        for name, label, vector in ROWS
    ),
    "JSON Lines, code fence": b"```json\n// Embeddings\n"
    + FRAME.to_json(orient="records", lines=True).encode()
    + b"```",
    "JSON Lines, numbers in quotes": encode_json_lines(
        {"id": name, "label": label, "v": list(map(str, vector))} for name, label, vector in ROWS
    ),
    "JSON Lines of rows": encode_json_lines(ROWS),
    "JSON records": FRAME.to_json(orient="records", indent=2).encode(),
    "JSON as pandas writes it": FRAME.to_json().encode(),
    "JSON columns": json.dumps(FRAME.to_dict("list") | {"model": "m"}).encode(),
    "JSON by name": json.dumps({name: {"label": label, "vector": vector} for name, label, vector in ROWS}).encode(),
}
UNLABELED_FILES = {
    "one column of lists": FRAME[["embedding"]].to_csv(index=False).encode(),
    "names below a comment": b"# Made by me\n" + encode_csv_rows(([name, *vector] for name, _, vector in ROWS), " "),
    "one list per line": encode_json_lines(VECTORS),
    "a matrix in JSON": json.dumps(VECTORS).encode(),
    "API response": json.dumps(
        {"object": "list", "data": [{"index": index, "embedding": vector} for index, vector in enumerate(VECTORS)]}
    ).encode(),
    "paginated API responses": encode_json_lines(
        {"data": [{"embedding": vector} for vector in VECTORS[start : start + 10]]} for start in (0, 10, 20)
    ),
    "vectors by name": json.dumps(dict(zip(SAMPLE_NAMES, VECTORS, strict=True))).encode(),
    "arrays by name": files.encode_npz(**dict(zip(SAMPLE_NAMES, X, strict=True))),
    "one tensor per sample": encode_safetensors(**{f"item{row}": ("F64", vector) for row, vector in enumerate(X)}),
    "safetensors": encode_safetensors(embeddings=("F64", X)),
}


@pytest.mark.parametrize("variant", LABELED_FILES)
def test_labeled_file_gives_vectors_names_and_classes(variant):
    result = load_upload_result("file", LABELED_FILES[variant])
    for dataset in (
        result.dataset,
        load_upload_dataset("file", LABELED_FILES[variant], **vars(result.resolved_options)),
    ):
        assert_array_equal(dataset.data, X)
        assert (dataset.kind, dataset.sample_names) == ("vectors", tuple(SAMPLE_NAMES))
        assert [dataset.get_class_name(row) for row in range(30)] == CLASS_NAMES


@pytest.mark.parametrize("variant", UNLABELED_FILES)
def test_unlabeled_file_gives_vectors(variant):
    dataset = load_upload_dataset("file", UNLABELED_FILES[variant])
    assert_array_equal(dataset.data, X)
    assert dataset.labels is None


def replace_fifth_vector(vector):
    return FRAME.assign(embedding=[*VECTORS[:4], vector, *VECTORS[5:]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            encode_formatted_vectors(lambda row: str(np.tile(row, 40))),
            r"column 'embedding' were truncated with '\.\.\.'",
        ),
        (replace_fifth_vector(VECTORS[4][1:]).to_csv().encode(), "Line 6 has a vector of another length"),
        (
            replace_fifth_vector(VECTORS[4][1:]).to_json(orient="records", lines=True).encode(),
            "Record 5 has a vector of another",
        ),
        (
            replace_fifth_vector("failed").to_csv().encode(),
            "Line 6, column 'embedding', holds 'failed' where a vector belongs",
        ),
        (replace_fifth_vector(None).to_csv().encode(), "Line 6, .* Samples that lack a value: 1 of 30"),
        (encode_json_lines(ROWS)[:-20], "Line 30 of file is not valid JSON"),
        (
            encode_csv_rows([X.shape, *([index, *row] for index, row in enumerate(X[:9])), ["cut", 1]], " "),
            "Line 11 of file has fewer than 32",
        ),
        (encode_safetensors(X=("F8_E4M3", TRUE_LABELS.astype("u1"))), r"X \(F8_E4M3\)"),
    ],
    ids=range(8),
)
def test_invalid_vector_error_names_location(content, message):
    with pytest.raises(FsscError, match=message):
        load_upload_dataset("file", content)


def test_short_list_among_features_is_neither_feature_nor_name():
    table = pd.DataFrame(X[:, :5], columns=list("abcde")).assign(box=[[index, index, 9, 9] for index in range(30)])
    dataset = load_upload_dataset("a.csv", table.assign(size=["[0, 10]", "[10, 20]"] * 15).to_csv(index=False).encode())
    assert_array_equal(dataset.data, X[:, :5])
    assert (dataset.sample_names, dataset.class_names) == ((), ("[0, 10]", "[10, 20]"))


@pytest.mark.parametrize("width", [2, 7000])
def test_very_short_and_very_long_vectors_are_read(width):
    rows = np.random.default_rng(0).normal(size=(4, width))
    assert_array_equal(
        load_upload_dataset(
            "a.csv", pd.DataFrame({"word": SAMPLE_NAMES[:4], "v": rows.tolist()}).to_csv().encode()
        ).data,
        rows,
    )


def test_parquet_keeps_scalar_features_unless_they_dominate_embedding():
    frame = FRAME.assign(depth=X[::-1, 0], views=np.arange(30) * 700.5)
    assert_array_equal(load_upload_dataset("a.parquet", write_to_bytes(frame.to_parquet)).data, np.c_[X, X[::-1, 0]])


def test_data_files_and_feature_names_are_not_sample_names():
    with pytest.raises(fssc.AmbiguousInput):
        load_dataset_from_files({"paths.npy": files.encode_npy(X), "speeds.npy": files.encode_npy(X[:, :9])})
    assert (
        load_dataset_from_files(
            {"X.npy": files.encode_npy(X), "feature_names.txt": encode_csv_rows(zip(SAMPLE_NAMES))}
        ).sample_names
        == ()
    )


def test_two_embeddings_are_joined_unless_one_is_left_out():
    content = FRAME.assign(text=(2 * X).tolist(), mask=[[1] * 40] * 30).to_json(orient="records").encode()
    assert "Joined the vectors in embedding, text" in load_upload_dataset("a.json", content).notes[-1]
    assert_array_equal(load_upload_dataset("a.json", content, leave_out="embedding").data, 2 * X)


@pytest.mark.parametrize("count_lines", [[], [X.shape]], ids=["GloVe", "word2vec"])
def test_word_vectors_accept_any_token(count_lines):
    words = ("id", ",", '"', "#", "%", "1984", "null", "label", ". . .", *SAMPLE_NAMES[9:-1], "total")
    dataset = load_upload_dataset(
        "a.txt",
        encode_csv_rows([*count_lines, *([word, *row, ""] for word, row in zip(words, X, strict=True))], " ").replace(
            b"32 \n", b"32\n"
        ),
    )
    assert_array_equal(dataset.data, X)
    assert (dataset.sample_names, dataset.labels) == (words, None)


def test_half_precision_tensors_keep_their_values():
    exact = np.round(X * 16) / 16
    upper_halves = exact.astype("<f4").view("<u2")[:, 1::2]
    for tensor in (("BF16", upper_halves), ("F16", exact.astype("<f2"))):
        dataset = load_upload_dataset(
            "a.safetensors", encode_safetensors(embeddings=tensor, labels=("I64", TRUE_LABELS))
        )
        assert_array_equal(dataset.data, exact)
        assert_array_equal(dataset.labels, TRUE_LABELS)
        assert len(fssc.cluster(dataset, method="fssc").labels) == 30


QUOTED_NAMES = [f'"{name}", no. {number}' for number, name in enumerate(CLASS_NAMES)]


@pytest.mark.parametrize(
    ("metadata", "names", "has_classes"),
    [
        ([("name", "label"), *zip(SAMPLE_NAMES, CLASS_NAMES, strict=True)], SAMPLE_NAMES, True),
        ([("Word", "Count"), *zip(SAMPLE_NAMES, 5 + TRUE_LABELS, strict=True)], SAMPLE_NAMES, False),
        (list(zip(QUOTED_NAMES)), QUOTED_NAMES, False),
        (list(zip(CLASS_NAMES)), [], True),
    ],
    ids=range(4),
)
def test_projector_metadata_gives_names_or_classes(metadata, names, has_classes, tmp_path):
    file_pair = {"tensors.tsv": encode_csv_rows(X, "\t"), "metadata.tsv": encode_csv_rows(metadata, "\t")}
    directory = files.write_directory(tmp_path, file_pair | {"projector_config.pbtxt": b"embeddings {}"})
    for dataset in (load_dataset_from_files(file_pair), fssc.load(directory), fssc.load(directory / "tensors.tsv")):
        assert_array_equal(dataset.data, X)
        assert list(dataset.sample_names) == names
        assert np.array_equal(dataset.labels, TRUE_LABELS) if has_classes else dataset.labels is None


def test_label_column_selects_among_projector_metadata_columns():
    metadata = [("colour", "shape"), *zip(CLASS_NAMES, sorted(CLASS_NAMES), strict=True)]
    file_pair = encode_zip({"vecs.tsv": encode_csv_rows(X, "\t"), "meta.tsv": encode_csv_rows(metadata, "\t")})
    assert load_upload_result("a.zip", file_pair).choices["label_column"] == ("colour", "shape", "none")
    assert_array_equal(load_upload_dataset("a.zip", file_pair, label_column="shape").labels, np.sort(TRUE_LABELS))


def test_json_config_is_not_selected_as_data():
    config_file = {"config.json": b'{"layers": [1, 2, 3], "rate": 0.1}'}
    assert_array_equal(load_dataset_from_files(config_file | {"a.txt": encode_csv_rows(X, " ")}).data, X)
    assert_array_equal(load_dataset_from_files(config_file | {"a.jsonl": encode_json_lines(ROWS)}).data, X)
