"""Compare the pretrained network's throughput with transformers on PyTorch, and measure how `fssc cluster` scales."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from itertools import permutations
from pathlib import Path

import joblib
import numpy as np
import psutil
from PIL import Image

import fssc
from benchmarks.common import print_table
from fssc.preprocessing.pretrained import compute_pretrained_features, embedding_cache, weights

N_TIMED_IMAGES = 96
N_WARM_UP_IMAGES = 4
MEMORY_POLL_INTERVAL_SECONDS = 0.05
# Runs in the --peer interpreter, and prints the seconds of the faster batch size, 1 or 8.
# Both measurements include reading the files and exclude loading the weights.
_BASELINE_SCRIPT = f"""
import sys, time, torch, transformers
from PIL import Image
torch.set_num_threads(int(sys.argv[1]))
checkpoint = dict(pretrained_model_name_or_path={weights.REPOSITORY!r}, revision={weights.REVISION!r})
model = transformers.AutoModel.from_pretrained(**checkpoint)
processor = transformers.BitImageProcessorPil.from_pretrained(**checkpoint)

def measure_inference_time(paths, batch_size):
    start_time = time.perf_counter()
    with torch.inference_mode():
        for offset in range(0, len(paths), batch_size):
            images = [Image.open(path) for path in paths[offset : offset + batch_size]]
            model(**processor(images, return_tensors="pt"))
    return time.perf_counter() - start_time

image_paths = sys.argv[2:]
measure_inference_time(image_paths[:{N_WARM_UP_IMAGES}], 4)
print(min(measure_inference_time(image_paths, batch_size) for batch_size in (1, 8)))
"""


def write_synthetic_images(output_directory: Path, image_count: int) -> None:
    """Write 640×480 JPEGs of smooth noise in six tints. Gradient and pixel features give no stable clusters on them."""
    rng = np.random.default_rng(image_count)
    tints = list(permutations((90, 40, 0)))
    output_directory.mkdir()
    for index in range(image_count):
        pixels = rng.integers(0, 160, (9, 12, 1)) + tints[index % len(tints)]
        Image.fromarray(pixels.astype(np.uint8)).resize((640, 480)).save(output_directory / f"{index}.jpg")


def measure_throughput_row(image_directory: Path, baseline_interpreter: str | None) -> list[str]:
    """Return the images per second of fssc and of transformers, and their ratio."""
    write_synthetic_images(image_directory, N_TIMED_IMAGES + N_WARM_UP_IMAGES)
    image_files = fssc.load(image_directory).original_files
    compute_pretrained_features(image_files[N_TIMED_IMAGES:])
    start_time = time.perf_counter()
    compute_pretrained_features(image_files[:N_TIMED_IMAGES])
    throughput = N_TIMED_IMAGES / (time.perf_counter() - start_time)
    if not baseline_interpreter:
        return [f"{throughput:.1f}", "not run: requires --peer", ""]
    paths = [str(image_directory / file.name) for file in image_files[:N_TIMED_IMAGES]]
    command = [baseline_interpreter, "-c", _BASELINE_SCRIPT, str(joblib.cpu_count()), *paths]
    baseline_throughput = N_TIMED_IMAGES / float(subprocess.check_output(command))
    return [f"{throughput:.1f}", f"{baseline_throughput:.1f}", f"{throughput / baseline_throughput:.2f}×"]


def measure_cluster_command(image_directory: Path, image_count: int) -> tuple[float, int, str]:
    """Return the seconds, the peak resident bytes and the selected features of `fssc cluster --method auto`."""
    write_synthetic_images(image_directory, image_count)
    command = [sys.executable, "-m", "fssc", "cluster", str(image_directory), "--method", "auto", "--json"]
    with tempfile.TemporaryFile() as output_file:
        start_time = time.perf_counter()
        process = psutil.Popen(command, stdout=output_file)
        peak_bytes = 0
        while process.poll() is None:
            peak_bytes = max(peak_bytes, process.memory_info().rss)
            time.sleep(MEMORY_POLL_INTERVAL_SECONDS)
        output_file.seek(0)
        return time.perf_counter() - start_time, peak_bytes, json.load(output_file)["features"]


def print_scaling_table(working_directory: Path, max_image_count: int) -> None:
    min_image_count = max_image_count // 10
    measurements = {
        image_count: measure_cluster_command(working_directory / str(image_count), image_count)
        for image_count in (min_image_count, max_image_count)
    }
    reference_seconds, _, _ = measurements[min_image_count]
    rows = []
    for image_count, (seconds, peak_bytes, features) in measurements.items():
        time_cells = [f"{seconds:.0f} s", f"{seconds / reference_seconds:.1f}×"]
        rows.append([f"{image_count:,}", features, *time_cells, f"{peak_bytes / 1e9:.2f} GB"])
    print()
    print_table(["Images", "Features", '`method="auto"`', f"Relative to {min_image_count:,}", "Peak memory"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--size",
        type=int,
        default=5000,
        help="the number of images in the larger run; the smaller has a tenth, and 0 skips both (default: %(default)s)",
    )
    parser.add_argument("--peer", metavar="PYTHON", help="an interpreter with torch and transformers installed")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary_directory:
        os.environ[embedding_cache.CACHE_DIRECTORY_ENV_VAR] = temporary_directory
        row = measure_throughput_row(Path(temporary_directory, "throughput"), arguments.peer)
        print_table(["Images per second", "transformers", "Speedup"], [row])
        if arguments.size:
            print_scaling_table(Path(temporary_directory), arguments.size)


if __name__ == "__main__":
    main()
