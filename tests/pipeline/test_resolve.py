"""The defaults that `resolve_settings` derives from the dataset."""

import numpy as np
import pytest

import fssc
from fssc.graph.approximate_search import APPROXIMATE_SEARCH_THRESHOLD
from fssc.pipeline.resolve import rescale_tau, resolve_settings
from tests.helpers.references import compute_ridge_coefficients, make_random_unit_rows


def resolve_default_tau(n_samples, **options):
    dataset = fssc.Dataset(np.ones((n_samples, 2)))
    return resolve_settings(dataset, fssc.Settings(**options)).initial_plan.parameters["tau"]


def test_rescaled_tau_preserves_spectrum_when_samples_are_repeated():
    rows = make_random_unit_rows(12, 5)
    original = compute_ridge_coefficients(rows, 2)
    repeated = compute_ridge_coefficients(np.tile(rows, (4, 1)), rescale_tau(2, 12, 48))
    np.testing.assert_allclose(np.linalg.eigvalsh(repeated)[-5:], np.linalg.eigvalsh(original)[-5:])


def test_default_tau_is_inversely_proportional_to_sample_count_on_large_data():
    tau_at_threshold = resolve_default_tau(APPROXIMATE_SEARCH_THRESHOLD)
    assert resolve_default_tau(4 * APPROXIMATE_SEARCH_THRESHOLD) == tau_at_threshold / 4


@pytest.mark.parametrize("options", [{"search": "exact"}, {"method": "l2graph"}, {"tau": 3}])
def test_tau_is_not_rescaled_for_exact_search_other_methods_or_explicit_value(options):
    assert resolve_default_tau(4 * APPROXIMATE_SEARCH_THRESHOLD, **options) == resolve_default_tau(100, **options)


def test_auto_method_keeps_explicit_default_features_and_cut():
    faces = fssc.load_sample("orl").take(range(40))
    assert {"features", "cut"} <= resolve_settings(faces, fssc.Settings("auto")).auto_keys
    settings = fssc.cluster(faces, method="auto", features="pixels", cut="spectral").settings
    assert (settings.features, settings.cut) == ("pixels", "spectral")
