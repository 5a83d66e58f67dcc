"""Clips with segmentation masks, and the IoU metric."""

import numpy as np
import pytest

import fssc
from fssc.evaluation.masked_clips import compute_mean_best_iou, find_masked_clips, load_masked_clip
from tests.helpers.files import encode_image, write_directory
from tests.helpers.videos import compute_median_velocities, make_moving_square_video


def test_masks_label_tracks_of_moving_object(tmp_path):
    for directory, stack in zip(("frames", "masks"), make_moving_square_video(), strict=True):
        write_directory(
            tmp_path, {f"set/square/{directory}/{index}.png": encode_image(image) for index, image in enumerate(stack)}
        )
    (clip,) = find_masked_clips(tmp_path)
    dataset = load_masked_clip(clip)
    assert compute_mean_best_iou(dataset, (compute_median_velocities(dataset.tracks)[:, 1] > 2).astype(int)) > 0.9
    (clip / "masks" / "9.png").unlink()
    with pytest.raises(fssc.FsscError, match="one for each frame"):
        load_masked_clip(clip)


def test_iou_uses_best_matching_cluster():
    dataset = fssc.Dataset.from_array(np.ones((8, 2, 2)), ["object"] * 4 + ["background"] * 4)
    assert compute_mean_best_iou(dataset, np.array([2, 2, 2, 0, 2, 0, 1, 1])) == 3 / 5
