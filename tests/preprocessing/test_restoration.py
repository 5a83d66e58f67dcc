"""Inpainting and alignment: recovery of known damage, invariances, degenerate input, and the pipeline stage."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.ndimage
from sklearn.pipeline import make_pipeline

import fssc
from fssc.datasets import Dataset
from fssc.pipeline.stages import PipelineStages
from fssc.preprocessing import alignment, inpainting
from fssc.preprocessing.image_stacks import compute_row_basis, fit_masked_rows
from fssc.preprocessing.restoration import PREPROCESSORS, build_restored_dataset

FACES = fssc.load_sample("orl").take(range(100))
CASES = {"inpaint": fssc.damage(FACES, "block", 0.2), "align": fssc.damage(FACES, "shift", 0.12)}
TRANSFORMERS = {"inpaint": fssc.ImageInpainter, "align": fssc.ImageAligner}
parametrize_preprocessor = pytest.mark.parametrize("name", PREPROCESSORS)


def make_low_rank_images(n_images):
    """Return positive, smooth 32×28 images that span four dimensions."""
    rng = np.random.default_rng(0)
    components = scipy.ndimage.gaussian_filter(rng.normal(size=(4, 32, 28)), (0, 2, 2))
    components *= 10 / components.std()
    coefficients = np.c_[np.full(n_images, 2), rng.normal(size=(n_images, 3))]
    return 128 + np.tensordot(coefficients, components, 1) + rng.normal(0, 0.5, (n_images, 32, 28))


def test_masked_fit_equals_least_squares_on_the_observed_values():
    rng = np.random.default_rng(0)
    rows, is_observed = rng.normal(size=(6, 50)).astype(np.float32), rng.random((6, 50)) < 0.7
    basis = np.linalg.qr(rng.normal(size=(50, 4)))[0].T.astype(np.float32)
    expected = [
        np.linalg.lstsq(basis.T[mask], row[mask])[0] @ basis for row, mask in zip(rows, is_observed, strict=True)
    ]
    np.testing.assert_allclose(fit_masked_rows(rows, is_observed, basis), expected, atol=1e-4)


def test_row_basis_spans_the_leading_singular_vectors():
    rows = make_low_rank_images(60).reshape(60, -1).astype(np.float32)
    basis, expected = compute_row_basis(rows, 4), np.linalg.svd(rows, full_matrices=False)[2][:4]
    np.testing.assert_allclose(np.linalg.svd(basis @ expected.T)[1], 1, atol=1e-4)


@pytest.mark.parametrize("value", [0, 255, "random"])
def test_inpainting_recovers_low_rank_images_whatever_the_value_of_the_occluder(value):
    clean, rng = make_low_rank_images(450), np.random.default_rng(1)
    is_occluded = np.zeros(clean.shape, bool)
    for mask, (top, left) in zip(is_occluded, rng.integers(0, [20, 16], (450, 2)), strict=True):
        mask[top : top + 13, left : left + 13] = True
    occluded = np.where(is_occluded, rng.uniform(0, 255, clean.shape) if value == "random" else value, clean)
    restored, mask, _ = inpainting.inpaint_images(occluded)
    assert mask[is_occluded].mean() > 0.97
    assert np.abs(restored - clean)[is_occluded].mean() < 0.05 * np.abs(occluded - clean)[is_occluded].mean()
    np.testing.assert_array_equal(restored[~mask], occluded[~mask])


def test_alignment_recovers_shifts_and_angles_that_scipy_applied():
    rng = np.random.default_rng(0)
    shifts, degrees = rng.uniform(-5, 5, (60, 2)), rng.uniform(-4, 4, 60)
    moved = [
        scipy.ndimage.shift(
            scipy.ndimage.rotate(FACES.images[0], angle, reshape=False, mode="nearest"), shift, mode="nearest"
        )
        for shift, angle in zip(shifts, degrees, strict=True)
    ]
    aligned, transforms, _ = alignment.align_images(np.array(moved))
    assert (transforms[:, :2] * FACES.image_shape - shifts).std(axis=0).max() < 0.4
    assert (np.degrees(transforms[:, 2]) + degrees).std() < 0.5 * degrees.std()
    assert aligned.std(axis=0).mean() < 0.25 * np.std(moved, axis=0).mean()


@pytest.mark.parametrize(
    ("kind", "amount", "name"),
    [("block", 0.2, "inpaint"), ("patch", 0.2, "inpaint"), ("corrupt", 0.3, "inpaint"), ("shift", 0.12, "align")],
)
def test_preprocessing_restores_the_accuracy_on_damaged_faces(kind, amount, name):
    before, after = (
        fssc.cluster(FACES, damage=kind, amount=amount, preprocessing=value).scores.accuracy for value in ("none", name)
    )
    assert after > 0.85
    assert after > before


@parametrize_preprocessor
def test_result_is_independent_of_sample_order_with_a_subsampled_model(name, monkeypatch):
    for module in (alignment, inpainting):
        monkeypatch.setattr(module, "_MAX_TRAINING_IMAGES", 40)
    images, order = CASES[name].images, np.random.default_rng(0).permutation(100)
    restore_images = PREPROCESSORS[name].restore_images
    np.testing.assert_array_equal(
        restore_images(images[order], None).images, restore_images(images, None).images[order]
    )


@parametrize_preprocessor
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_result_is_independent_of_the_unit_of_intensity(name, scale):
    images = make_low_rank_images(30)
    images[:, 5:9, 5:9] *= np.arange(30)[:, None, None] % 5 > 0
    expected = PREPROCESSORS[name].restore_images(images, None).images
    assert np.abs(PREPROCESSORS[name].restore_images(images * scale, None).images / scale - expected).mean() < 1


@parametrize_preprocessor
@pytest.mark.parametrize("shape", [(1, 9, 9), (2, 9, 9), (12, 1, 1), (12, 1, 30), (12, 4, 4), (7, 5, 900), (7, 90, 80)])
@pytest.mark.parametrize("dtype", [bool, np.int8, np.float16])
def test_degenerate_input_gives_finite_images_and_constant_images_are_unchanged(name, shape, dtype):
    restore_images = PREPROCESSORS[name].restore_images
    images = np.random.default_rng(0).integers(-3, 4, shape).astype(dtype)
    restored = restore_images(images, None).images
    assert restored.shape == shape
    assert images.min() <= restored.min() <= restored.max() <= images.max()
    for value in (0, 1):
        np.testing.assert_array_equal(restore_images(np.full(shape, value, dtype), None).images, value)


@parametrize_preprocessor
def test_transformer_restores_unseen_images_for_prediction(name):
    images, labels = CASES[name].images, FACES.labels
    is_new = np.arange(100) % 5 == 0
    pipeline = make_pipeline(TRANSFORMERS[name](), fssc.UncenteredPCA(26), fssc.FSSC(10, k=5)).fit(images[~is_new])
    assert fssc.score(labels[is_new], pipeline.predict(images[is_new])).accuracy >= 0.8
    np.testing.assert_allclose(pipeline[0].transform(images[:1]), pipeline[0].transform(images)[:1], atol=0.1)


@parametrize_preprocessor
def test_stage_equals_transformer_and_is_shared_by_all_features(name, monkeypatch):
    dataset = CASES[name]
    transformer = TRANSFORMERS[name](dataset.image_shape)
    expected = transformer.fit_transform(dataset.data)
    assert np.abs(transformer.transform(dataset.data) - expected).mean() < 0.01

    calls, preprocessor = [], PREPROCESSORS[name]
    spy = replace(preprocessor, restore_images=lambda *args: calls.append(1) or preprocessor.restore_images(*args))
    spec = fssc.cluster(dataset, preprocessing=name).plan.feature_spec
    monkeypatch.setitem(PREPROCESSORS, name, spy)
    stages, reference = PipelineStages(dataset), PipelineStages(replace(dataset, data=expected.astype(np.float32)))
    for features in ("pixels", "gradients", "learned"):
        stages.compute_features(replace(spec, name=features, preprocessing=None))
        np.testing.assert_array_equal(
            stages.compute_features(replace(spec, name=features)).value,
            reference.compute_features(replace(spec, name=features, preprocessing=None)).value,
        )
    np.testing.assert_array_equal(stages.compute_restored_images(spec).value.images.reshape(100, -1), expected)
    assert len(calls) == 1


@parametrize_preprocessor
def test_merged_duplicates_have_restored_images(name):
    dataset = CASES[name].take([*range(40), 3])
    spec = fssc.cluster(dataset, preprocessing=name, join_copies=True).plan.feature_spec
    images = PipelineStages(dataset).compute_restored_images(spec).value.images
    np.testing.assert_allclose(images[40], images[3], atol=0.1)


@parametrize_preprocessor
def test_color_images_are_restored_like_their_intensities(name):
    tint = np.array([1, 0.8, 0.5])
    dataset = replace(CASES[name], colours=np.rint(CASES[name].images[..., None] * tint).astype(np.uint8))
    restored = PREPROCESSORS[name].restore_images(dataset.images, None)
    colors = build_restored_dataset(dataset, restored, include_colors=True).colours
    assert np.abs(colors - restored.images[..., None] * tint)[:, 12:-12, 12:-12].mean() < 1


def test_setting_is_saved_and_rejected_for_vectors(tmp_path):
    result = fssc.cluster(CASES["inpaint"], preprocessing="inpaint")
    fssc.save(result, tmp_path / "settings.json")
    assert fssc.load_settings(tmp_path / "settings.json").preprocessing == "inpaint"
    with pytest.raises(fssc.FsscError, match="preprocessing='align' needs images"):
        fssc.cluster(Dataset.from_array(FACES.data), preprocessing="align")
    with pytest.raises(fssc.FsscError, match="'none' or 'inpaint' or 'align'"):
        fssc.Settings(preprocessing="sharpen")


def test_patch_covers_the_same_square_as_block_with_a_smooth_random_texture():
    gray = Dataset.from_array(np.pad(np.full((30, 39, 39), 0.5), ((0, 0), (1, 0), (1, 0)), constant_values=1.0))
    is_covered = fssc.damage(gray, "block", 0.25).data != gray.data
    patched = fssc.damage(gray, "patch", 0.25).data
    np.testing.assert_array_equal(patched[~is_covered], gray.data[~is_covered])
    textures = patched[is_covered].reshape(30, 20, 20)
    assert textures.std(axis=(1, 2)).min() > 0.1 < textures.std(axis=0).min()
    assert np.corrcoef(textures[:, 1:].ravel(), textures[:, :-1].ravel())[0, 1] > 0.7


def test_shift_moves_the_center_by_up_to_amount_of_the_size():
    spots = np.zeros((200, 41, 61))
    spots[:, 19:22, 29:32] = 1
    moved = fssc.damage(Dataset.from_array(spots), "shift", 0.1).images
    offsets = (np.array([scipy.ndimage.center_of_mass(image) for image in moved]) - (20, 30)) / (41, 61)
    np.testing.assert_allclose([offsets.max(axis=0), -offsets.min(axis=0)], 0.1, atol=0.012)


def test_result_exposes_the_restoration_and_fits_subspaces_to_it():
    assert fssc.cluster(CASES["inpaint"], method="fssc").restored is None
    result = fssc.cluster(CASES["inpaint"], preprocessing="inpaint")
    assert result.restored.outlier_mask[CASES["inpaint"].images != FACES.images].mean() > 0.9
    members = result.restored.images[result.labels == 0].reshape(-1, FACES.n_features)
    leading_vector = np.linalg.svd(members, full_matrices=False)[2][0]
    assert abs(result.subspace(0).basis[0] @ leading_vector) > 0.999


@parametrize_preprocessor
def test_must_link_pairs_train_the_metric_on_restored_images(name):
    must_link = [(index, index + 1) for index in range(0, 60, 2)]
    result = fssc.cluster(CASES[name], preprocessing=name, features="learned", must_link=must_link)
    restored = replace(CASES[name], data=result.restored.images.reshape(100, -1))
    expected = fssc.cluster(restored, features="learned", must_link=must_link).features
    assert result.plan.metric_training_pairs is not None
    np.testing.assert_allclose(result.features @ result.features.T, expected @ expected.T, atol=0.05)


def test_a_dark_occluder_is_distinguished_from_shadows():
    faces = fssc.load_sample("lit-faces")
    occluded = fssc.damage(faces, "block", 0.2)
    result = fssc.cluster(occluded, preprocessing="inpaint")
    is_occluded = occluded.images != faces.images
    assert result.restored.outlier_mask[is_occluded & (faces.images > 40)].mean() > 0.8
    assert result.restored.outlier_mask[~is_occluded].mean() < 0.1
    assert result.scores.accuracy > 0.85
