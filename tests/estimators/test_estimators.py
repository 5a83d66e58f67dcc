"""The scikit-learn clusterers and transformers."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import fssc
from fssc.pipeline.resolve import resolve_settings
from tests.helpers.references import make_noisy_subspaces

CLUSTERERS = [
    fssc.FSSC,
    fssc.L2Graph,
    fssc.LRSC,
    fssc.LRR,
    fssc.SSC,
    fssc.RSIM,
    fssc.SpectralBaseline,
    fssc.KMeansBaseline,
]


@pytest.mark.filterwarnings("ignore::fssc.ConvergenceWarning")
@parametrize_with_checks(
    [
        *(estimator_class(3) for estimator_class in CLUSTERERS),
        fssc.FSSC(3, cut="leiden"),
        fssc.UncenteredPCA(2),
        fssc.GradientFeatures(),
        fssc.ImageInpainter(),
        fssc.ImageAligner(),
    ]
)
def test_estimator_passes_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator_class", CLUSTERERS)
def test_estimator_defaults_equal_cli_defaults_for_images(estimator_class):
    request = resolve_settings(fssc.load_sample("orl"), fssc.Settings(method=estimator_class._method))
    defaults = replace(request.initial_plan.settings, **dict.fromkeys(request.auto_keys, "auto"))
    parameters = {
        name: value
        for name, value in estimator_class().get_params().items()
        if name not in ("n_clusters", "random_state", "search")
    }
    assert parameters == {name: getattr(defaults, name) for name in parameters}


def test_pipeline_labels_equal_cluster_labels():
    faces = fssc.load_sample("lit-faces")
    pipeline = make_pipeline(fssc.GradientFeatures(), fssc.UncenteredPCA(40), fssc.FSSC(10, tau=3, k=6))
    expected = fssc.cluster(faces, features="gradients", dims=40, tau=3, k=6)
    np.testing.assert_array_equal(pipeline.fit_predict(faces.images), expected.labels)
    assert pipeline[-1].embedding_.shape == (320, 10)


@pytest.mark.parametrize(
    "data", [make_noisy_subspaces(n_per_subspace=80, noise=0.1), fssc.load_sample("lines-and-plane")]
)
def test_predict_assigns_new_samples_to_their_class(data):
    model = fssc.FSSC(data.n_classes).fit(data.data[::2])
    predicted_labels = np.r_[model.labels_, model.predict(data.data[1::2])]
    assert fssc.score(np.r_[data.labels[::2], data.labels[1::2]], predicted_labels).accuracy > 0.98


@pytest.mark.parametrize("unit_length", [True, False])
def test_spectral_baseline_predicts_opposite_blobs_by_distance(unit_length):
    centers = np.array([[1, -4], [5, 5], [-5, -5]])
    rows = centers.repeat(20, axis=0) + np.random.default_rng(0).normal(0, 0.2, (60, 2))
    model = fssc.SpectralBaseline(3, k=12, unit_length=unit_length).fit(rows)
    assert model.predict(centers).tolist() == model.labels_[::20].tolist() == [0, 1, 2]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("scale", [1e-200, 1e200])
@pytest.mark.parametrize("model", [fssc.FSSC(4, search="approximate"), fssc.KMeansBaseline(4)])
def test_predict_handles_extreme_magnitudes_and_a_zero_row(model, scale):
    rows = scale * make_noisy_subspaces(noise=0.05).data
    rows[0] = 0
    np.testing.assert_array_equal(model.fit(rows).predict(rows)[1:], model.labels_[1:])


@pytest.mark.parametrize(
    ("array_shape", "image_shape", "expected_message"),
    [((3, 16, 16, 3), None, "grayscale"), ((3, 256), 16, "two positive"), ((3, 256), (-16, -16), "two positive")],
)
def test_image_transformer_rejects_color_images_and_invalid_image_shape(array_shape, image_shape, expected_message):
    with pytest.raises(fssc.FsscError, match=expected_message):
        fssc.GradientFeatures(image_shape).fit(np.ones(array_shape))


@pytest.mark.parametrize("noise", [0, 0.05])
def test_subspaces_recover_dimension_and_basis(noise):
    data = fssc.make_subspaces(3, (1, 3, 6), noise=noise)
    model = fssc.FSSC(3).fit(data.data)
    assert sorted(subspace.dimension for subspace in model.subspaces_) == [1, 3, 6]
    for label, subspace in enumerate(model.subspaces_):
        members = data.data[model.labels_ == label]
        assert np.linalg.norm(members - members @ subspace.basis.T @ subspace.basis) <= (noise + 1e-9) * np.linalg.norm(
            members
        )


def test_confidence_is_low_for_errors_and_outliers():
    result = fssc.cluster(make_noisy_subspaces(noise=0.7, n_per_subspace=80), method="fssc")
    assert result.misplaced.sum() >= 5
    assert np.median(result.confidence[result.misplaced]) < np.quantile(result.confidence, 0.2)
    rows = np.r_[make_noisy_subspaces(noise=0.05).data, np.random.default_rng(0).standard_normal((4, 30))]
    assert set(np.argsort(fssc.FSSC(4).fit(rows).confidence_)[:6]) >= {120, 121, 122, 123}


def test_transformers_provide_output_feature_names():
    steps = make_pipeline(fssc.GradientFeatures((56, 46)), fssc.UncenteredPCA(2)).set_output(transform="pandas")
    assert list(steps.fit_transform(fssc.load_sample("orl").data[:9])) == ["uncenteredpca0", "uncenteredpca1"]


def test_pickle_is_compact_and_preserves_predictions():
    rows = make_noisy_subspaces(n_per_subspace=100).data
    model = fssc.RSIM(4).fit(rows)
    predicted, affinity, pickled = model.predict(rows), model.affinity_matrix_, pickle.dumps(model)
    assert len(pickled) < 1.2 * rows.nbytes
    restored = pickle.loads(pickled)
    np.testing.assert_array_equal(restored.predict(rows), predicted)
    np.testing.assert_array_equal(restored.affinity_matrix_, affinity)


@pytest.mark.parametrize("shape", [(3, 12, 10), (3, 12)])
def test_gradient_features_reject_different_image_shape(shape):
    fitted = fssc.GradientFeatures().fit(np.ones((3, 12, 12)))
    with pytest.raises(fssc.FsscError, match="fitted on 12×12"):
        fitted.transform(np.ones(shape))


def test_predict_matches_fit_when_training_samples_are_subsampled(monkeypatch):
    monkeypatch.setattr("fssc.diagnostics.out_of_sample._MAX_SAMPLES_WITHOUT_SUBSAMPLING", 100)
    monkeypatch.setattr("fssc.diagnostics.out_of_sample._SUBSAMPLE_SIZE", 250)
    rows = make_noisy_subspaces(n_per_subspace=100, noise=0.1).data
    model = fssc.FSSC(4, cut="leiden").fit(rows)
    np.testing.assert_array_equal(model.predict(rows), model.labels_)


def test_dataframe_and_array_give_same_labels():
    rows = make_noisy_subspaces(noise=0.1).data
    frame = pd.DataFrame(rows, columns=[f"x{index}" for index in range(30)])
    model = fssc.FSSC(4).fit(frame)
    np.testing.assert_array_equal(model.predict(frame), fssc.FSSC(4).fit_predict(rows))
    np.testing.assert_array_equal(fssc.cluster(frame, model.settings_).labels, model.labels_)
    assert model.stability_.verdict == "stable"
