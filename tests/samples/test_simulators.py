"""The simulators of sample_data/, checked by independent computations and against the stored video."""

import io

import numpy as np
import pytest
from PIL import Image

import fssc
from fssc.motion.point_tracking import assign_tracks_to_regions
from fssc.samples import load_street_video
from sample_data.simulators import video
from sample_data.simulators.faces import make_faces
from sample_data.simulators.motion import make_motion


def compute_rank_four_residual(tracks):
    """Return the fifth singular value divided by 0.4 (√rows + √columns), the spectral norm of 0.4 px noise."""
    return np.linalg.svd(tracks, compute_uv=False)[4] / (0.4 * np.sqrt(tracks.shape).sum())


@pytest.mark.parametrize(
    ("simulate", "arguments", "message"),
    [(make_faces, {"n_lights": 0}, "n_lights is 0"), (make_motion, {"n_motions": 4}, "n_motions is 4")],
)
def test_error_names_the_invalid_argument(simulate, arguments, message):
    with pytest.raises(fssc.FsscError, match=message):
        simulate(**arguments)


def test_nine_dimensional_subspace_fits_only_images_of_the_same_person():
    dataset = make_faces(n_people=2, n_lights=64)
    same_person, other_person = (dataset.data[dataset.labels == code].astype(float) for code in (0, 1))
    basis = np.linalg.svd(same_person[::2], full_matrices=False)[2][:9]
    held_out_error, other_person_error = (
        np.linalg.norm(X - X @ basis.T @ basis) / np.linalg.norm(X) for X in (same_person[1::2], other_person)
    )
    assert held_out_error < 0.1
    assert other_person_error > 3 * held_out_error


@pytest.mark.parametrize("names", [("car", "street"), ("car", "street", "van")])
def test_tracks_have_rank_four_per_body_and_stay_in_frame(names):
    scene = make_motion(len(names), seed=1)
    assert scene.class_names == names
    assert ((scene.tracks > 0) & (scene.tracks < scene.frame_size)).all()
    for code in range(scene.n_classes):
        # Perspective projection adds a small residual to the four dimensions of an affine camera.
        assert 0.8 < compute_rank_four_residual(scene.data[scene.labels == code]) < 2.5
    assert compute_rank_four_residual(scene.data) > 4


def test_stored_video_matches_the_renderer_and_the_tracker(monkeypatch):
    stored = load_street_video()
    frames, body_maps = video.render_video()
    monkeypatch.setattr(video, "render_video", lambda: (frames, body_maps))
    stored_frames = np.array([Image.open(io.BytesIO(jpeg)) for jpeg in stored.footage.frames], np.int16)
    assert np.abs(stored_frames - frames).mean() < 4
    body_names = np.array([body.name for body in video.BODIES])[assign_tracks_to_regions(stored.tracks, body_maps)]
    assert fssc.score(body_names, stored.labels).accuracy > 0.99
    # Another OpenCV build may detect other corners, so the tracks are compared by the median motion of each body.
    regenerated = video.make_video()
    for code in range(3):
        stored_motion, regenerated_motion = (
            np.nanmedian(np.diff(dataset.tracks[dataset.labels == code], axis=1), axis=0)
            for dataset in (stored, regenerated)
        )
        assert np.abs(stored_motion - regenerated_motion).mean() < 0.25


def test_auto_method_segments_the_stored_video():
    dataset = load_street_video()
    assert np.isnan(dataset.data).any()
    assert fssc.cluster(dataset, method="auto").scores.accuracy > 0.95
