"""Ratios of two times from one run, which depend less on the machine than the times do."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy import ndimage, sparse
from sklearn.cluster import spectral_clustering

import fssc
from benchmarks.common import load_real_dataset, make_large_dataset, measure_interleaved_times, measure_median_time
from benchmarks.fit import make_spectral_baseline
from benchmarks.interfaces.browser import measure_launch_times
from benchmarks.interfaces.measurement import Measurement, measure_call, measure_python_command, run_in_subprocess
from benchmarks.interfaces.runners import save_temporary_page
from fssc.utils.linalg import normalize_rows

_BASELINE_N_NEIGHBORS = 8
_BASELINE_PROBE_COUNT = 4


@dataclass(frozen=True)
class RatioContext:
    """`scale` multiplies the sample counts and `n_rounds` is the number of repetitions; a quick check lowers both."""

    dataset_directory: Path | None
    seed: int
    scale: float
    n_rounds: int


@dataclass(frozen=True)
class Comparison:
    description: str
    seconds: float
    reference_seconds: float
    note: str = ""


def _format_accuracies(*label_pairs: tuple[np.ndarray | None, np.ndarray]) -> str:
    scores = (fssc.score(np.asarray(true_labels), labels) for true_labels, labels in label_pairs)
    return "Accuracy " + " and ".join(f"{score.accuracy:.1%}" for score in scores)


def _compare_with_baseline(
    description: str,
    dataset: fssc.Dataset,
    fit_baseline: Callable[[np.ndarray], np.ndarray],
    n_repeats: int,
    n_rounds: int,
) -> Comparison:
    warnings.filterwarnings("ignore", "Graph is not fully connected|Exited (at iteration|postprocessing)")
    rows = normalize_rows(dataset.data.astype(float))
    functions = [partial(fssc.FSSC(dataset.n_classes).fit_predict, rows), partial(fit_baseline, rows)]
    (seconds, labels), (baseline_seconds, baseline_labels) = measure_interleaved_times(functions, n_repeats, n_rounds)
    note = _format_accuracies((dataset.labels, labels), (dataset.labels, baseline_labels))
    return Comparison(description, seconds, baseline_seconds, note)


def compare_digits_fit(context: RatioContext) -> Comparison:
    description = "`FSSC(10).fit` on scikit-learn's digits, against `SpectralClustering`"
    baseline = make_spectral_baseline(10, "cluster_qr", _BASELINE_N_NEIGHBORS)
    return _compare_with_baseline(description, fssc.load_sample("digits"), baseline.fit_predict, 9, context.n_rounds)


def _fit_faiss_pipeline(rows: np.ndarray) -> np.ndarray:
    """Cluster unit-length `rows` with an inverted file index of √n cells and scikit-learn's multigrid eigensolver."""
    faiss = import_module("faiss")
    rows = rows.astype(np.float32)
    n_samples, n_features = rows.shape
    index = faiss.index_factory(n_features, f"IVF{round(n_samples**0.5)},Flat", faiss.METRIC_INNER_PRODUCT)
    index.train(rows)
    index.add(rows)
    faiss.ParameterSpace().set_index_parameter(index, "nprobe", _BASELINE_PROBE_COUNT)
    neighbors = index.search(rows, _BASELINE_N_NEIGHBORS)[1].astype(np.int32)
    samples, ranks = np.nonzero(neighbors >= 0)
    edges = (samples.astype(np.int32), neighbors[samples, ranks])
    graph = sparse.csr_array((np.ones(len(samples)), edges), shape=(n_samples, n_samples))
    return spectral_clustering(
        graph + graph.T, n_clusters=10, eigen_solver="amg", assign_labels="cluster_qr", random_state=0
    )


def compare_faiss_pipeline(context: RatioContext) -> Comparison | None:
    """Return None unless the optional packages faiss-cpu and pyamg are installed."""
    if not (find_spec("faiss") and find_spec("pyamg")):
        return None
    dataset = make_large_dataset(round(50_000 * context.scale), context.seed)
    description = f"`FSSC(10).fit` on {dataset.n_samples:,} × 64, against a faiss IVF graph with the `amg` solver"
    return _compare_with_baseline(description, dataset, _fit_faiss_pipeline, context.n_rounds, 1)


def compare_command_line(context: RatioContext) -> Comparison:
    commands = (["-m", "fssc", "cluster", "orl", "--method", "auto"], ["-c", "import sklearn.cluster"])
    functions = [partial(measure_python_command, command) for command in commands]
    (seconds, _), (import_seconds, _) = measure_interleaved_times(functions, context.n_rounds)
    return Comparison("`fssc cluster orl --method auto`, against `import sklearn.cluster`", seconds, import_seconds)


def _measure_large_fit(n_samples: int, seed: int) -> tuple[Measurement, float]:
    fssc.cluster(make_large_dataset(1000, seed), search="approximate")
    dataset = make_large_dataset(n_samples, seed)
    results = []
    measurement = measure_call(lambda: results.append(fssc.cluster(dataset, method="fssc")))
    return measurement, results[0].scores.accuracy


def compare_large_fits(context: RatioContext) -> Comparison:
    n_samples = round(100_000 * context.scale)
    rounds = [
        [run_in_subprocess(_measure_large_fit, size, context.seed) for size in (10 * n_samples, n_samples)]
        for _ in range(context.n_rounds)
    ]
    large_seconds, small_seconds = np.median(
        [[measurement.seconds for measurement, _ in fits] for fits in rounds], axis=0
    )
    large, accuracy = rounds[-1][0]
    note = f"Accuracy {accuracy:.1%}, {large.peak_bytes / 1e9:.1f} GB"
    return Comparison(f"{10 * n_samples:,} samples, against {n_samples:,}", large_seconds, small_seconds, note)


def _sample_digits(n_samples: int, context: RatioContext) -> fssc.Dataset:
    """Return a random sample of MNIST if it is available, or else scikit-learn's digits with subpixel shifts."""
    rng = np.random.default_rng(context.seed)
    if mnist := load_real_dataset("mnist-all", context.dataset_directory):
        return mnist.take(rng.permutation(mnist.n_samples)[:n_samples])
    digits = fssc.load_sample("digits")
    indices = np.resize(rng.permutation(digits.n_samples), n_samples)
    images = [ndimage.shift(image, rng.uniform(-0.5, 0.5, 2), float, order=1) for image in digits.images[indices]]
    return fssc.Dataset.from_array(np.array(images), np.asarray(digits.labels)[indices], name="Shifted 8×8 digits")


def compare_ensc_fits(context: RatioContext) -> Comparison:
    small, large = (_sample_digits(round(count * context.scale), context) for count in (400, 4000))
    small_seconds, small_result = measure_median_time(partial(fssc.cluster, small, method="ensc"), context.n_rounds)
    large_result = fssc.cluster(large, method="ensc")
    accuracies = _format_accuracies((large.labels, large_result.labels), (small.labels, small_result.labels))
    description = f"EnSC on {large.n_samples:,} digits, against {small.n_samples:,}"
    return Comparison(description, large_result.seconds, small_seconds, f"{large.name}. {accuracies}")


def compare_ensc_page(context: RatioContext) -> Comparison:
    dataset = _sample_digits(400, context)
    fit_seconds, result = measure_median_time(partial(fssc.cluster, dataset, method="ensc"), context.n_rounds)
    page_seconds = measure_call(partial(save_temporary_page, result)).seconds
    return Comparison("The shared page of EnSC on 400 digits, against its fit", page_seconds, fit_seconds, dataset.name)


def compare_launch(context: RatioContext) -> Comparison:
    return Comparison("Launch to first score, against a bare Streamlit page", *measure_launch_times(context.n_rounds))


RATIOS: dict[str, Callable[[RatioContext], Comparison | None]] = {
    "digits": compare_digits_fit,
    "faiss": compare_faiss_pipeline,
    "command": compare_command_line,
    "million": compare_large_fits,
    "ensc-growth": compare_ensc_fits,
    "ensc-page": compare_ensc_page,
    "launch": compare_launch,
}
