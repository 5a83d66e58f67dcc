"""The benchmark datasets: their filename patterns, their settings and the scores that the paper reports."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.evaluation.masked_clips import find_masked_clips, load_masked_clip
from fssc.io.loading import load
from fssc.samples.benchmarks import PUBLIC_BENCHMARKS
from fssc.samples.catalog import SAMPLE_DATASETS, load_sample
from fssc.samples.downloading import fetch_benchmark_datasets, list_missing_files


@dataclass(frozen=True)
class Benchmark:
    """The specification of one benchmark dataset.

    Attributes
    ----------
    title : str
    filename_pattern : str
        A regular expression for the lowercase stem of its file or directory; "" if the dataset is built in.
    expected_size : int
        The number of samples, or of sequences if `is_motion`; 0 accepts any number.
    dims, tau, k : number, optional
        The PCA dimension and the fixed FSSC parameters.
    is_motion : bool
        Whether it is a collection of trajectory sequences.
    is_in_paper : bool
        Whether the paper reports it, in which case all methods are run.
    published_scores : dict
        (accuracy %, NMI %, seconds) by method name, from Tables II and III of the paper.
    report_section : str
        The `method="auto"` table of the report that lists it.
    subsample_size : int, optional
        The number of random samples to use; by default all.
    """

    title: str
    filename_pattern: str
    expected_size: int
    dims: int | None = None
    tau: float | None = None
    k: int | None = None
    is_motion: bool = False
    is_in_paper: bool = True
    published_scores: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    report_section: str = ""
    subsample_size: int | None = None

    @property
    def is_auto_only(self) -> bool:
        return not self.is_motion and self.tau is None


IMAGE_SECTION = "images"
TABULAR_SECTION = "tables"
PHOTOGRAPH_SECTION = "photographs"
OTHER_SECTION = "others"


def _make_auto_benchmark(
    section: str, title: str, pattern: str, expected_size: int, subsample_size: int | None = None
) -> Benchmark:
    return Benchmark(
        title, pattern, expected_size, is_in_paper=False, report_section=section, subsample_size=subsample_size
    )


def _map_scores_to_methods(*rows: tuple[float, float, float]) -> dict[str, tuple[float, float, float]]:
    return dict(zip(("fssc", "l2graph", "lrr", "ssc"), rows, strict=True))


def _make_multi_pie_benchmark(session: int, expected_size: int, *rows: tuple[float, float, float]) -> Benchmark:
    pattern = rf"m(ulti)?[-_ ]?pie.*s(ession)?[-_ ]?0?{session}(\D|$)"
    return Benchmark(
        f"Multi-PIE S{session}",
        pattern,
        expected_size,
        dims=115,
        tau=30,
        k=13,
        published_scores=_map_scores_to_methods(*rows),
        report_section=OTHER_SECTION,
    )


MASKED_CLIPS_KEY = "clips"
BENCHMARKS = {
    "ar": Benchmark(
        "AR", r"^ar([^a-z]|face|$)", 1400, 167, 45, 8, report_section=IMAGE_SECTION,
        published_scores=_map_scores_to_methods(
            (86.94, 94.31, 70), (83.43, 92.56, 78), (75.36, 89.80, 73), (77.56, 88.40, 138)
        ),
    ),
    "yaleb": Benchmark(
        "Yale B", r"yale[-_ ]?b(?!\d\d)|croppedyale", 2414, 114, 3, 6, report_section=IMAGE_SECTION,
        published_scores=_map_scores_to_methods(
            (88.73, 92.95, 45), (87.15, 91.35, 79), (69.63, 75.14, 63), (67.41, 72.58, 283)
        ),
    ),
    "mpie-s2": _make_multi_pie_benchmark(
        2, 2030, (90.00, 97.92, 213), (89.17, 97.47, 231), (84.05, 96.58, 233), (86.66, 97.25, 375)
    ),
    "mpie-s3": _make_multi_pie_benchmark(
        3, 1640, (89.99, 97.86, 135), (89.94, 97.24, 152), (83.25, 96.08, 142), (87.68, 97.06, 239)
    ),
    "mpie-s4": _make_multi_pie_benchmark(
        4, 1760, (89.68, 97.68, 135), (89.39, 97.66, 158), (83.97, 96.44, 153), (86.37, 97.06, 271)
    ),
    "coil20": Benchmark("COIL-20", r"coil[-_ ]?20", 1440, 80, 10, 5, is_in_paper=False, report_section=IMAGE_SECTION),
    "orl": Benchmark("ORL (built in)", "", 400, 80, 10, 6, is_in_paper=False, report_section=OTHER_SECTION),
    "yale": _make_auto_benchmark(IMAGE_SECTION, "Yale", r"^yale([-_ ]?(faces|\d+x\d+))?$", 165),
    "orl32": _make_auto_benchmark(IMAGE_SECTION, "ORL 32×32", r"^orl[-_ ]?32", 400),
    "umist": _make_auto_benchmark(IMAGE_SECTION, "UMIST", r"^umist", 575),
    "palm": _make_auto_benchmark(IMAGE_SECTION, "Palm", r"^palm", 2000),
    "usps": _make_auto_benchmark(IMAGE_SECTION, "USPS, 3,000", r"^usps", 11_000, subsample_size=3000),
    "mnist": _make_auto_benchmark(IMAGE_SECTION, "MNIST, 3,000", r"^t10k-images", 10_000, subsample_size=3000),
    "digits": _make_auto_benchmark(IMAGE_SECTION, "scikit-learn's digits", "", 1797),
    "isolet": _make_auto_benchmark(TABULAR_SECTION, "Isolet", r"^isolet", 1560),
    "lung": _make_auto_benchmark(TABULAR_SECTION, "lung_small", r"^lung[-_ ]?small", 73),
    "tr45": _make_auto_benchmark(TABULAR_SECTION, "tr45", r"^tr45", 690),
    "iris": _make_auto_benchmark(TABULAR_SECTION, "Iris", "", 150),
    "wine": _make_auto_benchmark(TABULAR_SECTION, "Wine", "", 178),
    "breast-cancer": _make_auto_benchmark(TABULAR_SECTION, "Breast cancer", "", 569),
    "flowers17": _make_auto_benchmark(PHOTOGRAPH_SECTION, "Flowers 17", r"^flowers[-_ ]?17$", 0),
    "scene15": _make_auto_benchmark(PHOTOGRAPH_SECTION, "Scene 15", r"^scene[-_ ]?15$", 0),
    "ucmerced": _make_auto_benchmark(PHOTOGRAPH_SECTION, "UC Merced", r"^uc[-_ ]?merced", 0),
    "cifar10": _make_auto_benchmark(PHOTOGRAPH_SECTION, "CIFAR-10", r"^cifar[-_ ]?10$", 0),
    "lit-faces": _make_auto_benchmark(OTHER_SECTION, "Simulated faces", "", 320),
    "usps-all": _make_auto_benchmark(OTHER_SECTION, "USPS, all", r"^usps", 11_000),
    "mnist-all": _make_auto_benchmark(OTHER_SECTION, "MNIST, 10,000", r"^t10k-images", 10_000),
    "salinas-a": _make_auto_benchmark(OTHER_SECTION, "Salinas-A", r"^salinas[-_ ]?a([-_ ]corrected)?$", 5348),
    "100leaves": _make_auto_benchmark(OTHER_SECTION, "100leaves", r"^100[-_ ]?leaves", 1600),
    "msrc": _make_auto_benchmark(OTHER_SECTION, "MSRC-v5", r"^msrc", 210),
    "hopkins155": Benchmark("Hopkins 155", r"_truth$", 155, is_motion=True),
    "kt3dmoseg": Benchmark("KT3DMoSeg", r"^seq.*_tracks$", 22, is_motion=True, is_in_paper=False),
    "mtpv": Benchmark("MTPV", r"^(mtpv|perspectivenviews).*_tracks$", 12, is_motion=True, is_in_paper=False),
    MASKED_CLIPS_KEY: Benchmark("Clips with masks", "^masks$", 0, is_motion=True, is_in_paper=False),
}  # fmt: skip

# The mean and median error of the sequences with 2 motions, with 3 motions, and of all sequences.
MOTION_ERROR_KEYS = [f"{average}_error{suffix}" for suffix in ("_2", "_3", "") for average in ("mean", "median")]
# Table IV of the paper: the errors of `MOTION_ERROR_KEYS` in percent, then the runtime in seconds.
HOPKINS_PUBLISHED_SCORES = {
    "fssc": (1.54, 0.00, 2.61, 0.00, 1.78, 0.00, 32),
    "l2graph": (2.30, 0.00, 4.78, 0.47, 2.86, 0.00, 42),
    "lrr": (4.37, 0.27, 7.41, 2.56, 5.06, 0.52, 200),
    "ssc": (1.53, 0.00, 4.40, 0.56, 2.18, 0.00, 212),
}
# The parameters for each number of motions.
HOPKINS_SETTINGS: dict[int, dict[str, Any]] = {2: {"tau": 26, "k": 5}, 3: {"tau": 34, "k": 5}}


def load_benchmark_datasets(
    key: str, directory: Path | None, download: bool = False
) -> tuple[list[Dataset], list[str]]:
    """Find and load a benchmark, shuffled so that ties broken by sample order do not leak the labels.

    Parameters
    ----------
    key : str
        A key of `BENCHMARKS`.
    directory : Path or None
        The directory to search recursively. A public benchmark that is not in it is read from the download cache.
    download : bool
        Whether to download a public benchmark that is in neither.

    Returns
    -------
    datasets : list of Dataset
        One per sequence for a motion benchmark, otherwise at most one. Empty if nothing is found.
    remarks : list of str
        Messages about unreadable files and unexpected sizes.
    """
    benchmark = BENCHMARKS[key]
    if not benchmark.filename_pattern:
        return [shuffle_dataset(_load_built_in_dataset(key))], []
    if key == MASKED_CLIPS_KEY:
        return _load_masked_clips(directory) if directory else ([], [])
    all_paths = directory.rglob("*") if directory else ()
    paths = [path for path in all_paths if re.search(benchmark.filename_pattern, path.stem.lower())]
    datasets = []
    remarks = []
    for path in sorted(paths, key=lambda path: (path.is_dir(), path)):
        try:
            dataset = load(path)
        except FsscError as error:
            remarks.append(f"Skipped {path.name}: {error}")
            continue
        if dataset.labels is not None and (dataset.kind == "trajectories") == benchmark.is_motion:
            datasets.append(dataset)
            if not benchmark.is_motion and dataset.n_samples == benchmark.expected_size:
                break
    public_name = key.removesuffix("-all")
    if not datasets and public_name in PUBLIC_BENCHMARKS and (download or not list_missing_files(public_name)):
        datasets = fetch_benchmark_datasets(public_name)
    if key == "hopkins155":  # The download has a few sequences that are not part of the benchmark.
        datasets = [dataset for dataset in datasets if dataset.n_classes in HOPKINS_SETTINGS]
    if not benchmark.is_motion:
        datasets = sorted(datasets, key=lambda dataset: abs(dataset.n_samples - benchmark.expected_size))[:1]
    size = len(datasets) if benchmark.is_motion else sum(dataset.n_samples for dataset in datasets)
    if datasets and benchmark.expected_size not in (size, 0):
        unit = "sequences" if benchmark.is_motion else "samples"
        remarks.append(
            f"{benchmark.title} has {size:,} {unit} here; the published set has {benchmark.expected_size:,}."
        )
    return [shuffle_dataset(dataset, benchmark.subsample_size) for dataset in datasets], remarks


def _load_built_in_dataset(key: str) -> Dataset:
    if key in SAMPLE_DATASETS:
        return load_sample(key)
    from sklearn import datasets

    return Dataset.from_array(*getattr(datasets, f"load_{key.replace('-', '_')}")(return_X_y=True), name=key)


def _load_masked_clips(directory: Path) -> tuple[list[Dataset], list[str]]:
    datasets = []
    remarks = []
    for clip in find_masked_clips(directory):
        try:
            datasets.append(shuffle_dataset(load_masked_clip(clip)))
        except FsscError as error:
            remarks.append(f"Skipped {clip.name}: {error}")
    return datasets, remarks


def shuffle_dataset(dataset: Dataset, subsample_size: int | None = None) -> Dataset:
    """Shuffle and optionally subsample `dataset`, marking labels inferred from directory names as true labels."""
    return replace(dataset, guessed_from="").take(
        np.random.default_rng(0).permutation(dataset.n_samples)[:subsample_size]
    )
