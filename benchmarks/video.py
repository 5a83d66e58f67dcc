"""Measure the IoU of motion segmentation, and the time to track and cluster a clip relative to its duration."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

import fssc
from benchmarks.common import measure_median_time, parse_dataset_directory, print_table
from fssc.datasets import encode_labels
from fssc.evaluation.catalog import shuffle_dataset
from fssc.evaluation.masked_clips import compute_mean_best_iou, find_masked_clips, load_masked_clip, track_clip
from fssc.motion.point_tracking import track_points
from fssc.samples import load_street_video
from sample_data.simulators import video

N_REPEATS = 3


def measure_table_row(labeled_dataset: fssc.Dataset, compute_tracks: Callable[[], object]) -> list[str]:
    assert labeled_dataset.footage is not None and labeled_dataset.frame_size is not None
    n_frames = len(labeled_dataset.footage.frames)
    clip_seconds = n_frames / labeled_dataset.footage.fps
    width, height = labeled_dataset.frame_size
    dataset = shuffle_dataset(labeled_dataset)
    # Each run gets slightly shifted tracks, so that it cannot reuse the cached stages of an earlier run.
    shifted_datasets = (replace(dataset, data=dataset.data + 1e-6 * run_index) for run_index in count())

    tracking_seconds, _ = measure_median_time(compute_tracks, N_REPEATS)
    known_count_seconds, known_count_result = measure_median_time(
        lambda: fssc.cluster(next(shifted_datasets), method="auto"), N_REPEATS
    )
    auto_count_seconds, auto_count_result = measure_median_time(
        lambda: fssc.cluster(next(shifted_datasets), method="auto", n_clusters="auto"), N_REPEATS
    )
    return [
        f"{dataset.name}, {n_frames} frames of {width}×{height}",
        f"{np.count_nonzero(dataset.labels != 0)} of {dataset.n_samples}",
        f"{compute_mean_best_iou(dataset, known_count_result.labels):.2f}",
        f"{compute_mean_best_iou(dataset, auto_count_result.labels):.2f} ({auto_count_result.labels.max() + 1})",
        f"{tracking_seconds:.2f} + {known_count_seconds:.2f} s",
        f"{(tracking_seconds + known_count_seconds) / clip_seconds:.1f}×",
        f"{(tracking_seconds + auto_count_seconds) / clip_seconds:.1f}×",
    ]


def measure_simulated_row() -> list[str]:
    dataset = load_street_video()
    track_classes = [
        dataset.get_class_name(index).replace("street", "background") for index in range(dataset.n_samples)
    ]
    labels, class_names = encode_labels(track_classes)
    frames, _ = video.render_video()
    compute_tracks = partial(track_points, frames, video.FRAME_SIZE, video.N_POINTS)
    return measure_table_row(replace(dataset, labels=labels, class_names=class_names), compute_tracks)


def main() -> None:
    dataset_directory = parse_dataset_directory(__doc__)
    clips = find_masked_clips(dataset_directory) if dataset_directory else []
    if clips:
        rows = [measure_table_row(load_masked_clip(clip), partial(track_clip, clip)) for clip in clips]
    else:
        rows = [measure_simulated_row()]
    header = [
        "Clip",
        "Foreground tracks",
        "IoU, known count",
        "IoU, estimated count",
        "Tracking + clustering",
        "Relative to duration",
        "With estimated count",
    ]
    print_table(header, rows)


if __name__ == "__main__":
    main()
