"""The test of whether inpainting or alignment is worth trying."""

import numpy as np
import pytest
import scipy.ndimage

import fssc
from fssc.preprocessing.assessment import assess_damage

FACES = fssc.load_sample("orl").take(range(200, 320))


@pytest.mark.parametrize(
    ("kind", "amount", "expected"),
    [
        ("light", 0, None),
        ("light", 0.8, None),
        ("block", 0.2, "inpaint"),
        ("patch", 0.2, "inpaint"),
        ("corrupt", 0.3, "inpaint"),
        ("shift", 0.12, "align"),
    ],
)
def test_suggestion_matches_the_damage_in_any_sample_order(kind, amount, expected):
    images = fssc.damage(FACES, kind, amount).images
    assert assess_damage(images).preprocessing == expected
    assert assess_damage(images[::-1]) == assess_damage(images)


def test_estimates_are_near_the_simulated_amounts():
    faces = fssc.load_sample("orl").take(range(100))
    assert assess_damage(fssc.damage(faces, "block", 0.2).images).outlier_fraction == pytest.approx(0.23, abs=0.06)
    # The median of the larger of two uniform magnitudes is their bound divided by √2.
    assert assess_damage(fssc.damage(faces, "shift", 0.15).images).typical_shift == pytest.approx(0.106, abs=0.025)


@pytest.mark.parametrize(
    "make_images",
    [
        lambda: fssc.load_sample("lit-faces").images,
        lambda: scipy.ndimage.zoom(fssc.load_sample("digits").images[:200], (1, 3, 3), order=1),
        lambda: scipy.ndimage.gaussian_filter(np.random.default_rng(0).random((40, 64, 64)), (0, 3, 3)),
        lambda: np.random.default_rng(0).random((40, 20, 20)),
        lambda: np.zeros((40, 20, 20)),
        lambda: FACES.images[:1],
    ],
    ids=["shadows", "digits", "unrelated textures", "noise", "blank", "one image"],
)
def test_nothing_is_suggested_for_undamaged_images(make_images):
    assert assess_damage(make_images()).preprocessing is None


def test_alignment_is_not_suggested_for_consecutive_video_frames():
    rng = np.random.default_rng(0)
    textures = scipy.ndimage.gaussian_filter(rng.random((40, 40)) + rng.random((20, 40, 40)), (0, 1.5, 1.5))
    frames = [scipy.ndimage.shift(textures, (0, 0, shift), order=1)[:, 8:32, 8:32] for shift in np.linspace(-2, 2, 20)]
    assessment = assess_damage(np.concatenate(frames))
    assert assessment.alignment_gain > 0.1
    assert assessment.preprocessing is None
