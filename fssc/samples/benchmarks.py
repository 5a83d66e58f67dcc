"""The public benchmarks that can be downloaded: their sources, terms, citations and files."""

import csv
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from fssc.datasets import make_natural_sort_key
from fssc.errors import FsscError

_REGISTRY_PATH = Path(__file__).with_name("downloads.csv")
_GITHUB_URL = "https://raw.githubusercontent.com"
_SCIKIT_FEATURE_URL = f"{_GITHUB_URL}/jundongl/scikit-feature/48cffad4e88ff4b9d2f1c7baffb314d1b3303792/skfeature/data"
_SCIKIT_FEATURE_PROVIDER = "scikit-feature's copy on GitHub"
_UNKNOWN_TERMS = "No permission to redistribute it is known. Check its authors' terms for any use other than research."


@dataclass(frozen=True)
class PublicBenchmark:
    """A dataset that `fetch_dataset` downloads.

    Attributes
    ----------
    title, description, citation, terms : str
    base_url : str
        The URL of the directory of its files.
    provider : str
        Who hosts that copy.
    """

    title: str
    description: str
    citation: str
    base_url: str
    provider: str
    terms: str = _UNKNOWN_TERMS


@dataclass(frozen=True)
class RemoteFile:
    """A row of downloads.csv. `path` is relative to `base_url`, and `sequence` is "" for a single dataset."""

    dataset: str
    sequence: str
    path: str
    size_bytes: int
    hash: str


PUBLIC_BENCHMARKS = {
    "yaleb": PublicBenchmark(
        "Extended Yale B",
        "2,414 faces of 38 people under changing light, at 48×42 pixels.",
        "Georghiades, Belhumeur and Kriegman, From few to many: illumination cone models for face recognition under "
        "variable lighting and pose, IEEE TPAMI, 2001. Lee, Ho and Kriegman, Acquiring linear subspaces for face "
        "recognition under variable lighting, IEEE TPAMI, 2005.",
        f"{_GITHUB_URL}/XLearning-SCU/2016-TNNLS-SRSC/cc050f20a134a800ea39e5a28f89e7f5eb18706e/data",
        "XLearning-SCU's copy on GitHub",
        "It is free for research use. No permission to redistribute it is known.",
    ),
    "yale": PublicBenchmark(
        "Yale faces",
        "165 faces of 15 people, at 32×32 pixels.",
        "Belhumeur, Hespanha and Kriegman, Eigenfaces vs. Fisherfaces: recognition using class specific linear "
        "projection, IEEE TPAMI, 1997.",
        _SCIKIT_FEATURE_URL,
        _SCIKIT_FEATURE_PROVIDER,
    ),
    "orl32": PublicBenchmark(
        "ORL 32×32",
        "400 faces of 40 people, at 32×32 pixels, by AT&T Laboratories Cambridge.",
        "Samaria and Harter, Parameterisation of a stochastic model for human face identification, IEEE WACV, 1994.",
        _SCIKIT_FEATURE_URL,
        _SCIKIT_FEATURE_PROVIDER,
    ),
    "coil20": PublicBenchmark(
        "COIL-20",
        "1,440 images of 20 objects on a turntable, at 32×32 pixels.",
        "Nene, Nayar and Murase, Columbia Object Image Library (COIL-20), technical report CUCS-005-96, 1996.",
        _SCIKIT_FEATURE_URL,
        _SCIKIT_FEATURE_PROVIDER,
    ),
    "usps": PublicBenchmark(
        "USPS",
        "11,000 handwritten digits, at 16×16 pixels.",
        "Hull, A database for handwritten text recognition research, IEEE TPAMI, 1994.",
        f"{_GITHUB_URL}/XLearning-SCU/2017-TCYB-PCE/286ea01383ddfe932c59b1b5ccc5d5b343a1b539/data",
        "XLearning-SCU's copy on GitHub",
    ),
    "mnist": PublicBenchmark(
        "MNIST",
        "The 10,000 handwritten digits of the test set, at 28×28 pixels.",
        "LeCun, Bottou, Bengio and Haffner, Gradient-based learning applied to document recognition, "
        "Proceedings of the IEEE, 1998.",
        "https://ossci-datasets.s3.amazonaws.com/mnist",
        "The ossci-datasets mirror on Amazon S3",
    ),
    "isolet": PublicBenchmark(
        "Isolet",
        "1,560 recordings of the 26 spoken letters, with 617 features each.",
        "Fanty and Cole, Spoken letter recognition, NIPS, 1990.",
        _SCIKIT_FEATURE_URL,
        _SCIKIT_FEATURE_PROVIDER,
    ),
    "hopkins155": PublicBenchmark(
        "Hopkins 155",
        "Points tracked through 155 real video sequences of two or three motions.",
        "Tron and Vidal, A benchmark for the comparison of 3-D motion segmentation algorithms, CVPR, 2007.",
        f"{_GITHUB_URL}/VictorSanh/Unsupervised_Learning_HMWK/255cf39a8ffc241a72907ada54c80d7787208510"
        "/HMWK2/data/Hopkins155",
        "Victor Sanh's copy on GitHub",
    ),
    "kt3dmoseg": PublicBenchmark(
        "KT3DMoSeg",
        "Points tracked through 22 driving clips from KITTI, with strong perspective and many occlusions.",
        "Xu, Cheong and Li, Motion segmentation by exploiting complementary geometric models, CVPR, 2018. Geiger, "
        "Lenz and Urtasun, Are we ready for autonomous driving? The KITTI vision benchmark suite, CVPR, 2012.",
        f"{_GITHUB_URL}/alex-xun-xu/MultiViewMoSeg/72779e13f5169955a3aeae19ad96a1c7bbaff804/Data",
        "Its authors' repository on GitHub",
    ),
}


@cache
def read_registry() -> tuple[RemoteFile, ...]:
    """Return the files of all benchmarks. The first file of a dataset or sequence holds its samples."""
    with _REGISTRY_PATH.open(encoding="utf-8", newline="") as file:
        _, *rows = csv.reader(file)
    return tuple(RemoteFile(name, sequence, path, int(size), digest) for name, sequence, path, size, digest in rows)


def list_sequences(name: str) -> list[str]:
    """Return the sorted sequence names of the benchmark `name`; empty if it is a single dataset or is unknown."""
    sequences = {file.sequence for file in read_registry() if file.dataset == name and file.sequence}
    return sorted(sequences, key=make_natural_sort_key)


def list_remote_files(key: str) -> list[RemoteFile]:
    """Return the files of `key`, which is "<benchmark>" or "<benchmark>/<sequence>". Raise `FsscError` if unknown."""
    name, _, sequence = key.partition("/")
    if name not in PUBLIC_BENCHMARKS:
        raise FsscError(f"There is no benchmark named {name!r}. Use one of: {', '.join(PUBLIC_BENCHMARKS)}.")
    files = [file for file in read_registry() if file.dataset == name and sequence in ("", file.sequence)]
    if not files:
        from difflib import get_close_matches

        sequences = list_sequences(name)
        examples = ", ".join(get_close_matches(sequence, sequences, cutoff=0))
        hint = f"The closest names are: {examples}." if sequences else "It is a single dataset, so omit the sequence."
        raise FsscError(f"{name} has no sequence named {sequence!r}. {hint}")
    return files
