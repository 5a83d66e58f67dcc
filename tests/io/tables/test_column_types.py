"""Inferred labels, categorical columns, metadata columns and users' DataFrames."""

import io
from base64 import b64encode

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fssc
from fssc.datasets.dataframes import encode_dataframe_rows
from fssc.datasets.dates import parse_dates_to_days
from fssc.io.writers.tables import encode_source_table_csv
from fssc.preprocessing.features.tables import compute_table_features
from tests.helpers.files import (
    encode_csv_rows,
    encode_image,
    encode_npz,
    load_upload_dataset,
    load_upload_result,
    make_face_images,
)

RNG = np.random.default_rng(0)
TRUE_LABELS = np.arange(60) % 3
SIZES = {
    "length": (40 + 9 * TRUE_LABELS + RNG.normal(size=60)).round(2),
    "depth": RNG.normal(17 - 8 * TRUE_LABELS).round(2),
}
NOISE = {"length": RNG.normal(size=60).round(2), "depth": RNG.normal(size=60).round(2)}
CATEGORIES = {
    name: np.array(list(levels))[TRUE_LABELS] for name, levels in (("cap", "bxk"), ("gill", "wnp"), ("ring", "oot"))
}
SEX = RNG.choice(["Female", "Male"], 60)
DAYS = RNG.integers(0, 900, 60)
DATES = (np.datetime64("2020-01-01") + DAYS.astype("timedelta64[D]")).astype(str)


def encode_columns(**columns):
    return encode_csv_rows([list(columns), *zip(*columns.values(), strict=True)])


def compute_accuracy(dataset):
    rows = fssc.Dataset.from_array(compute_table_features(dataset), TRUE_LABELS)
    return fssc.cluster(rows, method="kmeans", features="centred").scores.accuracy


def test_guessed_from_is_set_only_for_column_without_label_name():
    content = encode_columns(Gender=SEX, **SIZES)
    assert load_upload_dataset("a.csv", content).guessed_from == "column 'Gender'"
    assert not load_upload_dataset("a.csv", content, label_column="Gender").guessed_from
    assert not load_upload_dataset("a.csv", encode_columns(species=SEX, **SIZES)).guessed_from
    assert not load_upload_dataset(
        "a.csv", content, labels=("labels.csv", encode_columns(label=TRUE_LABELS))
    ).guessed_from


@pytest.mark.parametrize(
    "values",
    [
        ["2021-03-01 07:00:10", "2021-03-01 07:00:20"],
        ["1/2/2021", "13/2/2021"],
        ["3 May 2020", "4 May 2020"],
        ["7:15", "19:30"],
        ["2021-03", "2021-04"],
        [2019, 2020],
        [44927, 44958],
        ["train", "test"],
    ],
    ids=str,
)
def test_dates_and_splits_are_neither_labels_nor_categories(values):
    features = {f"f{index}": SIZES["length"] + index for index in range(4)}
    dataset = load_upload_dataset("a.csv", encode_columns(**features, visit=values * 30))
    assert (dataset.labels, dataset.table.categorical_columns, dataset.n_features) == (None, (), 4)


def test_minus_one_is_unlabeled_in_every_format():
    labels = np.where(np.arange(60) < 20, -1, TRUE_LABELS)
    datasets = (
        load_upload_dataset("a.csv", encode_columns(**SIZES, label=labels)),
        load_upload_dataset("a.csv", encode_columns(**SIZES), labels=("labels.csv", encode_columns(label=labels))),
        load_upload_dataset("a.npz", encode_npz(X=np.column_stack(list(SIZES.values())), y=labels)),
    )
    for dataset in datasets:
        assert_array_equal(dataset.labels, labels)


@pytest.mark.parametrize(
    ("name", "values", "inferred_type"),
    [
        ("year", 2007 + DAYS % 3, "a year"),
        ("sampled", 43831 + DAYS, "a date"),
        ("logged", 1.6e9 + 86401 * DAYS, "a date"),
        ("when", [day.replace("-", "") for day in DATES], "a date"),
        ("entry", np.delete(np.arange(1001, 1064), [5, 9, 30]), "a row number"),
    ],
)
def test_metadata_column_stays_in_data_but_not_in_table_features(name, values, inferred_type):
    content = encode_columns(species=TRUE_LABELS, **SIZES, **{name: values})
    result, forced_dataset = (
        load_upload_result("a.csv", content),
        load_upload_dataset("a.csv", content, keep=name.upper()),
    )
    dataset = result.dataset
    assert [(column.name, column.inferred_type) for column in dataset.table.metadata_columns] == [(name, inferred_type)]
    assert result.choices["keep"] == (name,)
    assert any(f"{name} ({inferred_type})" in note for note in dataset.notes)
    assert_allclose(
        compute_table_features(dataset),
        compute_table_features(load_upload_dataset("a.csv", encode_columns(species=TRUE_LABELS, **SIZES))),
    )
    assert (
        dataset.n_features,
        compute_table_features(forced_dataset).shape[1],
        forced_dataset.table.metadata_columns,
    ) == (3, 3, ())
    assert (forced_dataset.digest == dataset.digest, forced_dataset.cache_key == dataset.cache_key) == (True, False)


def test_measurements_are_not_metadata_columns():
    quantities = {"mass": 1800 + DAYS, "income": 20_000 + 41 * DAYS, "years_at_work": DAYS % 40, "time": DAYS / 7}
    bands = {f"band {index}": 2000 + (DAYS + index) % 30 for index in range(5)}
    assert [
        load_upload_dataset("a.csv", encode_columns(species=TRUE_LABELS, **columns)).table.metadata_columns
        for columns in (quantities, bands)
    ] == [(), ()]


def test_text_date_becomes_days_when_kept():
    content = encode_columns(species=TRUE_LABELS, **SIZES, seen=DATES)
    assert [column.name for column in load_upload_dataset("a.csv", content).table.metadata_columns] == ["seen"]
    days = load_upload_dataset("a.csv", content, keep="seen").data[:, 2]
    assert_array_equal(days - days.min(), DAYS - DAYS.min())


@pytest.mark.parametrize("date_format", ["%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p", "%a, %d %B %Y %H:%M", "%Y%m%dT%H%M%SZ"])
def test_parsed_dates_match_pandas_timestamps(date_format):
    timestamps = pd.date_range("2021-03-02", periods=20, freq="7h")
    assert_allclose(
        parse_dates_to_days(list(timestamps.strftime(date_format))),
        (timestamps - pd.Timestamp(0)) / pd.Timedelta(days=1),
        atol=1e-6,
        rtol=0,
    )


def test_correlated_categories_outweigh_noise_and_independent_category_does_not_split_clusters():
    mixed = load_upload_dataset("a.csv", encode_columns(**CATEGORIES, **NOISE))
    assert (mixed.labels, mixed.feature_names) == (None, ("length", "depth"))
    assert (
        compute_accuracy(mixed)
        == compute_accuracy(load_upload_dataset("a.csv", encode_columns(sex=SEX, **SIZES), label_column="none"))
        == 1
    )
    assert_array_equal(
        mixed.take([5, 1]).table.categorical_columns[0].codes, mixed.table.categorical_columns[0].codes[[5, 1]]
    )
    assert [
        column.name
        for column in load_upload_dataset(
            "a.csv", encode_columns(**CATEGORIES, **NOISE), leave_out="gill"
        ).table.categorical_columns
    ] == [
        "cap",
        "ring",
    ]


def test_category_weight_depends_on_explained_variance():
    frame = pd.DataFrame({"sex": SEX, "cap": CATEGORIES["cap"], "length": SIZES["length"]})
    weights = np.ptp(compute_table_features(fssc.Dataset.from_array(frame)), axis=0)
    explained_fraction = frame.groupby("cap").length.transform("mean").var() / frame.length.var()
    assert_allclose(weights[:5], [0.15] * 2 + [2 * np.sqrt(explained_fraction - (2 + 3 * 2) / 60)] * 3)


def test_label_and_prediction_columns_are_not_categories():
    dataset = load_upload_dataset(
        "a.csv", encode_columns(**SIZES, label=CATEGORIES["cap"], predicted=CATEGORIES["gill"]), label_column="none"
    )
    assert dataset.table.categorical_columns == ()


ARFF_HEADER = "@relation r\n@attribute cap {b,x,k}\n@attribute gill {w,n,p}\n@attribute class {o,t}\n@data\n"


@pytest.mark.parametrize(
    ("content", "n_categories", "n_classes"),
    [
        (encode_columns(**CATEGORIES), 3, 0),
        (encode_columns(id=range(60), **CATEGORIES, label=TRUE_LABELS), 3, 3),
        (encode_csv_rows(zip(*CATEGORIES.values(), strict=True)), 3, 0),
        (ARFF_HEADER.encode() + encode_csv_rows(zip(*CATEGORIES.values(), strict=True)), 2, 2),
    ],
    ids=["header", "labeled", "no header", "arff"],
)
def test_table_with_only_categories_is_one_hot_encoded(content, n_categories, n_classes):
    dataset = load_upload_dataset("table", content)
    assert (dataset.n_samples, len(dataset.table.categorical_columns), dataset.n_classes) == (
        60,
        n_categories,
        n_classes,
    )
    assert (dataset.data.sum(axis=1) == n_categories).all()
    assert compute_accuracy(dataset) == 1


def test_pixels_in_one_cell_are_an_image_and_base64_is_rejected():
    images = make_face_images(16, 16)
    cells = [" ".join(map(str, image.ravel())) for image in images]
    emotions, usage = np.arange(len(cells)) % 3, np.resize(["Training", "PublicTest"], len(cells))
    dataset = load_upload_dataset(
        "a.csv", encode_columns(emotion=emotions, pixels=cells, Usage=usage), pixel_order="rows"
    )
    assert_array_equal(dataset.images, images)
    assert_array_equal(dataset.labels, emotions)
    with pytest.raises(fssc.FsscError, match="Base64"):
        load_upload_dataset(
            "a.csv",
            encode_columns(emotion=emotions, file=[b64encode(encode_image(image)).decode() for image in images]),
        )


@pytest.mark.parametrize("library", [pd, pl])
def test_dataframe_reads_like_equivalent_csv(library):
    columns = {
        "name": [f"n{index}" for index in range(60)],
        **SIZES,
        "year": 2007 + DAYS % 3,
        **CATEGORIES,
        "species": SEX,
    }
    frame = library.DataFrame(columns | {"seen": DATES.astype("datetime64[ms]")})
    dataset, file_dataset = (
        fssc.Dataset.from_array(frame, "species"),
        load_upload_dataset("a.csv", encode_columns(**columns, seen=DATES)),
    )
    for field in ("feature_names", "sample_names", "class_names", "cache_key"):
        assert getattr(dataset, field) == getattr(file_dataset, field)
    assert dataset.table.metadata_columns == file_dataset.table.metadata_columns
    assert fssc.Dataset.from_array(frame, frame["species"]).cache_key == file_dataset.cache_key
    assert fssc.Dataset.from_array(frame, keep=["seen", "year"]).table.metadata_columns == ()
    categorical_dataset = fssc.Dataset.from_array(library.DataFrame(CATEGORIES))
    assert_array_equal(
        encode_dataframe_rows(library.DataFrame(CATEGORIES)[4:6], categorical_dataset.table),
        categorical_dataset.data[4:6],
    )
    with pytest.raises(fssc.FsscError, match=r"Row 2 .* 'mass'"):
        fssc.Dataset.from_array(library.DataFrame({"mass": [1.5, None, 2.0], "age": [1, 2, 3]}))


def test_table_export_preserves_cells_and_appends_clusters():
    depths = ["" if index == 7 else f"{depth:.3e}" for index, depth in enumerate(SIZES["depth"])]
    content = encode_columns(remark=["=1+1"] * 60, length=SIZES["length"], depth=depths, sex=SEX, cluster=TRUE_LABELS)
    result = fssc.cluster(
        load_upload_dataset("a.csv", content, missing="drop", leave_out="sex"), method="fssc", n_clusters=3
    )
    source, exported = (
        pd.read_csv(io.BytesIO(csv_bytes), dtype=str, keep_default_na=False)
        for csv_bytes in (content, encode_source_table_csv(result))
    )
    assert exported.pop("fssc_cluster").tolist() == np.insert(result.labels.astype(str), 7, "").tolist()
    assert exported.equals(source.assign(remark="'=1+1"))


@pytest.mark.parametrize(
    "columns",
    [
        {"Gender": SEX, **SIZES},
        {**CATEGORIES, **NOISE},
        CATEGORIES | {"veil": SEX},
        {**SIZES, "year": 2007 + 5 * (DAYS % 2)},
    ],
    ids=["inferred labels", "categories and noise", "only categories", "year column"],
)
def test_automatic_method_recovers_classes_and_its_settings_reproduce_them(columns):
    dataset = load_upload_dataset("a.csv", encode_columns(**columns))
    result = fssc.cluster(dataset, method="auto")
    assert fssc.score(TRUE_LABELS, result.labels).accuracy == 1
    assert_array_equal(fssc.cluster(dataset, result.settings).labels, result.labels)
    assert result.profiles()[0]["column"] in ("length", "depth", *CATEGORIES)
