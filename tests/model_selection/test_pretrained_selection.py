import numpy as np
import pytest

import fssc
from fssc.clustering import run_pipeline
from fssc.model_selection.selection import select_plan
from fssc.pipeline.resolve import resolve_settings
from fssc.pipeline.stages import PipelineStages
from fssc.preprocessing.pretrained import ModelUnavailableError, inference
from tests.helpers.files import encode_image, load_dataset_from_files
from tests.helpers.network import MeanColorModelStub, make_tinted_noise_images

AUTO_SETTINGS = fssc.Settings(method="auto")


def load_as_png_files(images):
    return load_dataset_from_files({f"{index}.png": encode_image(pixels) for index, pixels in enumerate(images)})


def select_with_timeout(stages, timeout_seconds, settings=AUTO_SETTINGS):
    return select_plan(stages, resolve_settings(stages.dataset, settings), inference_timeout_seconds=timeout_seconds)


@pytest.fixture
def model_stub(monkeypatch, tmp_path):
    return MeanColorModelStub(monkeypatch, tmp_path)


@pytest.fixture(scope="module")
def photographs():
    return load_as_png_files(make_tinted_noise_images())


@pytest.mark.parametrize("n_clusters", [3, "auto"])
def test_auto_selects_pretrained_features_for_photographs(model_stub, photographs, n_clusters):
    result = fssc.cluster(photographs, method="auto", n_clusters=n_clusters)
    assert result.settings.features == "pretrained"
    assert fssc.score(np.arange(45) % 3, result.labels).accuracy == 1
    assert "cannot tell people apart" in " ".join(result.advice)
    np.testing.assert_array_equal(fssc.cluster(photographs, result.settings).labels, result.labels)


def test_auto_selects_pretrained_features_even_if_gradient_clusters_are_stable(model_stub):
    images = make_tinted_noise_images(12)[np.arange(48) % 12] + np.random.default_rng(0).integers(
        0, 40, (48, 24, 24, 1), np.uint8
    )
    assert fssc.cluster(load_as_png_files(images), method="auto", features="gradients").stability.overall > 0.6
    assert fssc.cluster(load_as_png_files(images), method="auto").settings.features == "pretrained"


def test_auto_selects_pretrained_features_for_a_small_set_of_photographs(model_stub):
    result = fssc.cluster(load_as_png_files(make_tinted_noise_images(15)), method="auto")
    assert result.settings.features == "pretrained"


def test_inference_is_skipped_for_aligned_faces_plain_arrays_and_explicit_features(model_stub, photographs):
    faces = load_as_png_files(fssc.load_sample("orl").images[:60])
    fssc.cluster(faces, method="auto")
    fssc.cluster(faces, method="auto", n_clusters=25)
    fssc.cluster(fssc.Dataset.from_array(photographs.images), method="auto")
    fssc.cluster(photographs, method="auto", features="gradients")
    assert model_stub.input_shapes == []


def test_aligned_color_images_use_pretrained_features_only_if_they_score_higher(model_stub):
    faces = fssc.load_sample("orl").images[:60, :, :, None] * np.array([1, 0.8, 0.6])
    result = fssc.cluster(load_as_png_files(faces.astype(np.uint8)), method="auto")
    assert (result.settings.features != "pretrained", len(model_stub.input_shapes)) == (True, 60)
    assert "does no better" in result.reasons[0]


def test_auto_falls_back_and_reports_when_model_is_unavailable(model_stub, photographs, monkeypatch):
    def simulate_unavailable_model(_directory):
        raise ModelUnavailableError("No network.")

    monkeypatch.setattr(inference, "_get_or_load_model", simulate_unavailable_model)
    selection = select_with_timeout(PipelineStages(photographs), 1000)
    assert selection.model_unavailable_reason == "No network."
    result = fssc.cluster(photographs, method="auto")
    assert result.settings.features != "pretrained"
    assert "No network." in result.reasons[0]
    with pytest.raises(ModelUnavailableError):
        fssc.cluster(photographs, method="auto", features="pretrained")


def test_inference_is_skipped_when_estimated_time_exceeds_timeout(model_stub, photographs):
    stages = PipelineStages(photographs)
    selection = select_with_timeout(stages, 0)
    assert selection.plan.features != "pretrained"
    assert selection.skipped_inference_cost.estimated_seconds > 0
    assert model_stub.input_shapes == []

    run_pipeline(photographs, stages, AUTO_SETTINGS)  # Fills the embedding cache.
    selection = select_with_timeout(stages, 0)
    assert selection.plan.features == "pretrained"
    assert selection.skipped_inference_cost is None


def test_timeout_applies_to_a_named_method_and_does_not_affect_later_selections(model_stub, photographs):
    stages = PipelineStages(photographs)
    settings = fssc.Settings(method="l2graph", features="auto")
    assert select_with_timeout(stages, 0, settings).plan.features != "pretrained"
    assert model_stub.input_shapes == []
    assert select_with_timeout(stages, 1000, settings).plan.features == "pretrained"
