import cv2
import numpy as np
import pytest

from fssc.motion.point_tracking import assign_tracks_to_regions, track_points
from tests.helpers.videos import (
    FRAME_SIZE,
    compute_fraction_with_velocity,
    compute_median_velocities,
    make_moving_square_video,
)


def test_tracks_follow_the_true_motion_and_end_at_occlusions():
    frames, masks = make_moving_square_video(16)
    tracks = track_points(frames, FRAME_SIZE, 300)
    is_on_square = assign_tracks_to_regions(tracks, masks) == 1
    displacement_errors = np.abs(np.diff(tracks, axis=1) - np.where(is_on_square[:, None, None], (3, 4), (-2, 0))).max(
        axis=2
    )
    assert len(tracks) == 300
    assert np.nanmedian(displacement_errors) < 0.05
    assert (np.nanmax(displacement_errors, axis=1) > 1).mean() < 0.02


@pytest.mark.parametrize("square", [{"square_velocity": (17, 9)}, {"contrast": 40}, {"square_side": 36}], ids=str)
def test_fast_low_contrast_or_small_object_is_oversampled(square):
    frames, masks = make_moving_square_video(**square)
    assert (
        compute_fraction_with_velocity(track_points(frames, FRAME_SIZE, 300), square.get("square_velocity", (3, 4)))
        > 2 * masks.mean()
    )


def test_tracks_survive_abrupt_camera_motion_and_exposure_change():
    frames = make_moving_square_video(24, square_velocity=(0, 0), square_side=1)[0][[*range(6), *range(18, 24)]]
    frames[8:] //= 2
    tracks = track_points(frames, FRAME_SIZE, 300)
    complete_tracks = tracks[~np.isnan(tracks).any(axis=(1, 2))]
    assert len(complete_tracks) > 200
    assert np.median(complete_tracks[:, -1] - complete_tracks[:, 0], axis=0) == pytest.approx((-46, 0), abs=0.2)


def test_downscaled_frames_give_coordinates_at_the_original_size():
    frames, masks = make_moving_square_video()
    downscaled_frames = np.array([cv2.resize(frame, (240, 180), interpolation=cv2.INTER_AREA) for frame in frames])
    tracks = track_points(downscaled_frames, FRAME_SIZE, 300)
    assert np.median(
        compute_median_velocities(tracks[assign_tracks_to_regions(tracks, masks) == 1]), axis=0
    ) == pytest.approx((3, 4), abs=0.1)


@pytest.mark.parametrize("shape", [(2, 1, 1), (3, 2, 900), (3, 900, 2), (4, 40, 40)])
def test_blank_frames_of_any_shape_give_no_tracks(shape):
    assert track_points(np.zeros((*shape, 3), np.uint8), shape[:0:-1], 100).shape == (0, shape[0], 2)
