import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import fssc
from fssc.estimators.transformers import PretrainedFeatures
from fssc.utils.linalg import normalize_rows
from tests.helpers.drawings import make_reference_images, make_shape_image
from tests.helpers.files import encode_image, load_dataset_from_files
from tests.helpers.network import MeanColorModelStub, clear_embedding_cache, require_pretrained_model


def test_embeddings_match_the_transformers_library(monkeypatch):
    require_pretrained_model()
    clear_embedding_cache(monkeypatch)
    reference = np.load(Path(__file__).with_name("reference.npz"))
    images = make_reference_images()
    embeddings = PretrainedFeatures().fit_transform(images)
    for token_embeddings, name in zip(np.hsplit(embeddings, 2), ("class_tokens", "patch_means"), strict=True):
        cosines = token_embeddings @ normalize_rows(reference[name]).T
        assert cosines.diagonal().min() > 0.99
        assert np.triu(cosines, 1).max() < 0.95
    files = load_dataset_from_files({f"{index}.png": encode_image(images[index]) for index in (1, 5)})
    np.testing.assert_array_equal(PretrainedFeatures().fit_transform(files), embeddings[[1, 5]])


def test_pipeline_predicts_the_shape_class_of_new_images():
    require_pretrained_model()
    labels = np.arange(24) % 3
    images = [make_shape_image(label, seed) for seed, label in enumerate(labels)]
    pipeline = make_pipeline(PretrainedFeatures(), fssc.UncenteredPCA(8), fssc.FSSC(3, tau=0.1, k=4)).fit(images[:18])
    assert fssc.score(labels, np.r_[pipeline[-1].labels_, pipeline.predict(images[18:])]).accuracy == 1


def test_telemetry_is_disabled_before_onnxruntime_is_imported():
    script = """
import os, sys
from fssc.preprocessing.pretrained.network import Dinov2Model
assert "onnxruntime" not in sys.modules
sys.modules["onnxruntime"] = None
try:
    Dinov2Model({})
except ImportError:
    print(os.environ["ORT_DISABLE_TELEMETRY"])
"""
    environment = {name: value for name, value in os.environ.items() if name != "ORT_DISABLE_TELEMETRY"}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment, text=True) == "1\n"


def test_equivalent_image_formats_give_equal_embeddings(monkeypatch, tmp_path):
    MeanColorModelStub(monkeypatch, tmp_path)
    rgb_images = np.array([make_shape_image(0, seed, (12, 10)) for seed in range(3)])
    gray_images = rgb_images[..., 0]
    transformer = clone(PretrainedFeatures((12, 10)))
    rows = transformer.fit_transform(rgb_images)
    gray_rows = transformer.fit_transform(gray_images)
    assert rows.shape == (3, len(transformer.get_feature_names_out()))
    assert not np.allclose(rows, gray_rows, atol=0.01)
    for images in (
        [Image.fromarray(image) for image in rgb_images],
        fssc.Dataset.from_array(gray_images, colours=rgb_images),
    ):
        np.testing.assert_array_equal(transformer.fit_transform(images), rows)
    for images in (gray_images.reshape(3, -1), gray_images[..., None], fssc.Dataset.from_array(gray_images)):
        np.testing.assert_array_equal(transformer.fit_transform(images), gray_rows)
    with pytest.raises(fssc.FsscError, match=r"has shape \(3, 12, 10\)"):
        transformer.transform(rgb_images.transpose(0, 3, 1, 2))
