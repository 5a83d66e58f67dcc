"""`fssc.cluster` and `fssc cluster` select the pipeline automatically unless the caller sets any part of it."""

import json
from dataclasses import replace

import numpy as np
import pytest

import fssc
from fssc import cli

TRUE_LABELS = np.repeat(np.arange(3), 30)
# The centers lie on one line through the origin, so plain FSSC cannot separate the blobs.
POINTS = np.random.default_rng(0).normal(size=(90, 2)) + 30 * (TRUE_LABELS[:, None] + 1)
BLOBS = fssc.Dataset.from_array(POINTS, TRUE_LABELS)
PIPELINE_OPTIONS = [
    {"tau": 3},
    {"k": "auto"},
    {"params": {"k": 5}},
    {"graph": "balanced"},
    {"search": "auto"},
    {"features": "pixels"},
    {"cut": "spectral"},
    {"dims": 0},
    {"unit_length": True},
    {"affine": False},
    {"join_copies": False},
    {"strays": 0},
]


@pytest.mark.parametrize(
    "options",
    [{}, {"n_clusters": 3, "seed": 1}, {"damage": "noise", "amount": 0.01}, {"names": {"a": 0}, "must_link": [(0, 1)]}],
)
def test_selection_is_automatic_without_pipeline_parameters(options):
    expected = fssc.cluster(BLOBS, method="auto", **options)
    assert expected.scores.accuracy == 1
    assert fssc.cluster(BLOBS, **options).settings == expected.settings
    assert fssc.cluster(BLOBS, fssc.Settings(**options)).settings == expected.settings


@pytest.mark.parametrize("options", PIPELINE_OPTIONS, ids=str)
def test_a_pipeline_parameter_selects_fssc(options):
    expected = fssc.cluster(BLOBS, method="fssc", **options)
    assert expected.scores.accuracy < 0.9
    assert fssc.cluster(BLOBS, **options).settings == expected.settings
    assert fssc.cluster(BLOBS, fssc.Settings(n_clusters=3), **options).settings == expected.settings
    assert replace(fssc.Settings(), **options) == fssc.Settings("fssc", **options)


def test_saved_settings_of_plain_fssc_are_not_selected_again(tmp_path):
    result = fssc.cluster(BLOBS, method="fssc")
    fssc.save(result, tmp_path / "settings.json")
    assert fssc.cluster(BLOBS, fssc.load_settings(tmp_path / "settings.json")).settings == result.settings


def test_sweep_defaults_to_fssc():
    assert fssc.sweep(BLOBS, grid={"tau": [1], "k": [5]}, n_jobs=1).suggested.method == "fssc"


def test_default_accepts_a_precomputed_graph():
    affinity = np.exp(-np.linalg.norm(POINTS[:, None] - POINTS, axis=2))
    assert fssc.cluster(fssc.Dataset.from_array(affinity, TRUE_LABELS, kind="affinity")).scores.accuracy == 1


@pytest.mark.parametrize(
    ("flags", "is_automatic"), [([], True), (["--graph=balanced"], False), (["--method=fssc"], False)]
)
def test_command_line_has_the_same_default(tmp_path, capsys, flags, is_automatic):
    np.savez(tmp_path / "blobs.npz", X=POINTS, labels=TRUE_LABELS)
    assert cli.main(["cluster", str(tmp_path / "blobs.npz"), "--json", *flags]) == 0
    assert (json.loads(capsys.readouterr().out)["accuracy"] == 1) == is_automatic
