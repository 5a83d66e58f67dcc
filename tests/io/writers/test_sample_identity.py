"""Saved settings tolerate rounding, reject other data, and store only the names of constrained samples."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import fssc
from fssc.annotations import Edit
from fssc.io.writers.settings_file import encode_settings_json, parse_settings_json

UNNAMED = fssc.make_subspaces(4, n_per_subspace=25)
NAMED = replace(UNNAMED, sample_names=tuple(f"patient{index}" for index in range(100)))
CONSTRAINED = fssc.Settings(
    n_clusters=4, features="pixels", cut="spectral", same=[(3, 40)], different=[(7, 90)], names={"first": [11]}
)
ROUNDINGS = {
    "one_ulp": lambda values: np.nextafter(values, np.inf),
    "float32": lambda values: values.astype(np.float32),
    "float16": lambda values: values.astype(np.float16),
    "three_significant_digits": lambda values: np.char.mod("%.3g", values).astype(float),
    "two_decimals": lambda values: values.round(2),
}


def find_sample_names(content):
    return set(re.findall(r"patient\d+", content.decode()))


@pytest.mark.parametrize("dataset", [UNNAMED, NAMED], ids=["unnamed", "named"])
@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_constraints_apply_after_rounding_in_either_direction(dataset, rounding):
    rounded = replace(dataset, data=ROUNDINGS[rounding](dataset.data))
    settings = replace(CONSTRAINED, edits=(Edit("group", (20, 21)),))
    for saved_on, opened_on in ((dataset, rounded), (rounded, dataset)):
        assert parse_settings_json(encode_settings_json(settings, saved_on), opened_on) == settings


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_values_on_rounding_boundaries_match_at_any_scale(scale):
    midpoints = (UNNAMED.data.round(3) + 0.0005) * scale
    lower, upper = (replace(UNNAMED, data=np.nextafter(midpoints, limit)) for limit in (-np.inf, np.inf))
    assert parse_settings_json(encode_settings_json(CONSTRAINED, lower), upper) == CONSTRAINED


@pytest.mark.parametrize("dataset", [UNNAMED, NAMED], ids=["unnamed", "named"])
@pytest.mark.parametrize("offset", [0, 1000])
@pytest.mark.parametrize("feature_count", [1, 3, 30])
def test_other_data_with_the_same_names_and_distribution_is_rejected(dataset, offset, feature_count):
    first, *others = np.random.default_rng(0).normal(offset, size=(11, 100, feature_count))
    content = encode_settings_json(CONSTRAINED, replace(dataset, data=first))
    for values in others:
        with pytest.raises(fssc.FsscError, match="other data"):
            parse_settings_json(content, replace(dataset, data=values))


@pytest.mark.parametrize("dataset", [UNNAMED, NAMED], ids=["unnamed", "named"])
@pytest.mark.parametrize("shared", [np.arange(100)[:, None] * [10, 0, 0], np.repeat(100 * np.tri(4, 3), 25, axis=0)])
def test_other_data_with_the_same_time_column_or_cluster_centers_is_rejected(dataset, shared):
    first, second = (shared + np.random.default_rng(0).normal(size=(2, 100, 3))).round(4)
    with pytest.raises(fssc.FsscError, match="other data"):
        parse_settings_json(
            encode_settings_json(CONSTRAINED, replace(dataset, data=first)), replace(dataset, data=second)
        )


def test_rows_that_were_shuffled_without_their_names_are_rejected():
    with pytest.raises(fssc.FsscError, match="other data"):
        parse_settings_json(
            encode_settings_json(CONSTRAINED, NAMED),
            replace(NAMED, data=np.random.default_rng(0).permutation(NAMED.data)),
        )


def test_chance_matches_in_much_larger_data_are_not_accepted():
    with pytest.raises(fssc.FsscError, match="other data"):
        parse_settings_json(
            encode_settings_json(CONSTRAINED, NAMED), fssc.make_subspaces(4, n_per_subspace=5000, seed=1)
        )


def test_unconstrained_settings_store_no_names_and_retain_cluster_numbers(tmp_path):
    result = fssc.cluster(NAMED, method="auto")
    path = tmp_path / "settings.json"
    fssc.save(result, path)
    assert find_sample_names(path.read_bytes()) == set()
    indices = np.random.default_rng(0).permutation(100)[:80]
    changed = replace(NAMED, data=NAMED.data.round(4)).take(indices)
    assert fssc.cluster(changed, fssc.load_settings(path)).labels.tolist() == result.labels[indices].tolist()


def test_only_constrained_samples_are_named_and_new_samples_are_still_detected():
    content = encode_settings_json(replace(CONSTRAINED, edits=(Edit("group", (20, 21)),)), NAMED.take(range(95)))
    assert find_sample_names(content) == {f"patient{index}" for index in (3, 40, 7, 90, 11, 20, 21)}
    reversed_dataset = NAMED.take(range(99, -1, -1))
    settings = parse_settings_json(content, reversed_dataset)
    assert settings.edits == (Edit("group", (79, 78)), Edit("new", (0, 1, 2, 3, 4)))
    assert find_sample_names(encode_settings_json(settings, reversed_dataset)) == find_sample_names(content)


def test_named_samples_with_edited_values_are_matched_if_the_other_samples_are_unchanged():
    values = NAMED.data.copy()
    values[[3, 40, 7, 90]] += 1
    assert parse_settings_json(encode_settings_json(CONSTRAINED, NAMED), replace(NAMED, data=values)) == CONSTRAINED


@pytest.mark.parametrize("signature", ["~", "~1", "~nan 1", "~a b"])
def test_invalid_signature_is_reported(signature):
    saved = json.loads(encode_settings_json(CONSTRAINED, NAMED))
    saved["origin"]["samples"][0][2] = signature
    with pytest.raises(fssc.FsscError, match=r"origin.*damaged"):
        fssc.load_settings(saved)
