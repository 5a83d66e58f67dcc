"""Cluster profiles of tables with numeric and categorical columns."""

import numpy as np
import pandas as pd
import pytest

import fssc
from fssc.diagnostics.profiles import compute_cluster_profiles, supports_cluster_profiles

LABELS = np.repeat([0, 2, 3], 10)
FRAME = pd.DataFrame(
    {
        "mass": np.where(LABELS == 0, 5100, 3700) + np.resize([-50, 50], 30),
        "noise": np.resize([1.0, 2.0], 30),
        "year": np.repeat([2007, 2008, 2009], 10),
        "island": list("BBBBBBBBBA" + "AAAAAAAACC" + "ABCABCABCA"),
    }
)
DATASET = fssc.Dataset.from_array(FRAME)


def test_cluster_description_uses_column_names_and_units():
    assert (
        compute_cluster_profiles(DATASET, LABELS, "table").describe_cluster(0)
        == "mass high (5,100 against 3,700), island mostly B"
    )
    assert "year low (2007 against 2008)" in compute_cluster_profiles(DATASET, LABELS).describe_cluster(0)
    assert compute_cluster_profiles(DATASET, 0 * LABELS).describe_cluster(0) == "near the average in every column"


def test_records_match_pandas_and_are_sorted_by_effect_size():
    records = compute_cluster_profiles(DATASET, LABELS, "table").to_records()
    assert {(record["cluster"], record["column"]) for record in records} == {
        (cluster, name) for cluster in (0, 2, 3) for name in ("mass", "noise", "island")
    }
    assert [record["strength"] for record in records] == sorted(
        (record["strength"] for record in records), reverse=True
    )
    for record in records:
        column, is_inside = FRAME[record["column"]], record["cluster"] == LABELS
        values = column == record["inside"] if record["column"] == "island" else column
        inside, outside = values[is_inside].mean(), values[~is_inside].mean()
        assert record["strength"] == pytest.approx(abs(inside - outside) / values.std(ddof=0))
        assert record["column"] == "island" or (record["inside"], record["outside"]) == pytest.approx((inside, outside))


def test_profiles_require_named_columns_and_reject_images():
    assert supports_cluster_profiles(DATASET)
    assert not supports_cluster_profiles(fssc.Dataset.from_array(DATASET.data))
    with pytest.raises(fssc.FsscError, match="columns of a table"):
        compute_cluster_profiles(fssc.Dataset.from_array(np.ones((30, 4, 4))), LABELS)
