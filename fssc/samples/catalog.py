"""The built-in datasets, with their descriptions and recommended settings."""

import io
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from PIL import Image

from fssc.datasets import Dataset, Footage
from fssc.errors import FsscError
from fssc.samples.generators.subspaces import make_subspaces
from fssc.settings import Settings
from fssc.utils.paths import SAMPLE_DIR

_SHAPES_PATH = SAMPLE_DIR / "simulated_shapes.npz"


@dataclass(frozen=True)
class GeneratorParameter:
    """A numeric argument of a dataset generator, with the text and range of its slider."""

    name: str
    label: str
    help: str
    default: float
    min_value: float
    max_value: float
    step: float = 1


_NOISE_PARAMETER = GeneratorParameter(
    "noise", "Noise", "How far points stray from their subspace, relative to their length.", 0.05, 0.0, 1.5, 0.01
)
_ANGLE_PARAMETER = GeneratorParameter(
    "angle", "Angle", "Degrees between the subspaces. Closer ones are harder to tell apart.", 90, 2, 90
)


@dataclass(frozen=True)
class SampleDatasetSpec:
    """A built-in dataset.

    Attributes
    ----------
    title, description : str
        The text that the dashboard shows.
    factory : callable
        Returns the dataset, given one keyword argument per item of `parameters`.
    settings : Settings
        The recommended initial settings.
    default_class_count : int or None
        The number of classes to show if the URL selects none; None for all.
    parameters : tuple of GeneratorParameter
    """

    title: str
    description: str
    factory: Callable[..., Dataset]
    settings: Settings
    default_class_count: int | None = None
    parameters: tuple[GeneratorParameter, ...] = ()


def _load_sample_file(filename: str) -> Dataset:
    with np.load(SAMPLE_DIR / filename) as file:
        if "images" in file:
            return Dataset.from_array(file["images"], file["labels"])
        frame_size = tuple(file["frame_size"].tolist())
        return Dataset.from_array(file["tracks"], file["labels"], frame_size=frame_size, backdrop=file["backdrop"])


def load_street_video() -> Dataset:
    """Return the tracks and frames of the simulated video of a street, a van and a car.

    The tracks are precomputed by sample_data/build.py, so loading is fast and does not need OpenCV.
    """
    with np.load(SAMPLE_DIR / "simulated_video.npz") as file:
        jpeg_offsets = np.cumsum(file["jpeg_sizes"])[:-1]
        jpegs = tuple(content.tobytes() for content in np.split(file["jpegs"], jpeg_offsets))
        return Dataset.from_array(
            file["tracks"],
            file["labels"],
            frame_size=tuple(file["frame_size"].tolist()),
            backdrop=np.asarray(Image.open(io.BytesIO(jpegs[0]))),
            footage=Footage(jpegs, float(file["fps"])),
            name="Simulated video",
        )


def load_shape_images() -> Dataset:
    """Return color images of shapes, which pretrained features separate and pixel features do not."""
    with np.load(_SHAPES_PATH) as file:
        color_images = file["images"]
        return Dataset.from_array(color_images.mean(axis=3).astype(np.uint8), file["labels"], colours=color_images)


def load_shape_embeddings() -> Dataset:
    """Return the precomputed pretrained features of the shapes, with their images attached.

    >>> import fssc
    >>> cases = (load_shape_images(), "pixels"), (load_shape_embeddings(), "centred")
    >>> [fssc.cluster(dataset, features=features).scores.accuracy > 0.9 for dataset, features in cases]
    [False, True]
    """
    with np.load(_SHAPES_PATH) as file:
        return Dataset.from_array(file["vectors"].astype(np.float32), file["labels"]).with_pictures(load_shape_images())


def _load_digits() -> Dataset:
    from sklearn.datasets import load_digits

    digits = load_digits()
    return Dataset.from_array(digits.images, digits.target)


SAMPLE_DATASETS = {
    "orl": SampleDatasetSpec(
        "ORL faces",
        "Real photographs of 40 people, 10 each, by AT&T Laboratories Cambridge.",
        partial(_load_sample_file, "orl_faces.npz"),
        Settings(tau=3, k=6),
        default_class_count=10,
    ),
    "lit-faces": SampleDatasetSpec(
        "Simulated faces",
        "Ten simulated heads under 32 lights. k-means sorts them by light, and subspaces by person.",
        partial(_load_sample_file, "simulated_faces.npz"),
        Settings(tau=5, k=8),
    ),
    "three-motions": SampleDatasetSpec(
        "Simulated motion: 3 bodies",
        "Points tracked through a simulated video of a street, a car and a van. Distance mixes them up, and "
        "subspaces do not.",
        partial(_load_sample_file, "simulated_three_motions.npz"),
        Settings(tau=30, k=6),
    ),
    "two-motions": SampleDatasetSpec(
        "Simulated motion: 2 bodies",
        "Points tracked through a simulated video of a street and a turning car. Even distance tells these two apart.",
        partial(_load_sample_file, "simulated_two_motions.npz"),
        Settings(tau=30, k=6),
    ),
    "video": SampleDatasetSpec(
        "Simulated video",
        "A simulated street, van and car, seen by a moving camera. Its points were followed by the real tracker.",
        load_street_video,
        Settings(tau=1, k=20, features="preferences", cut="merge"),
    ),
    "digits": SampleDatasetSpec(
        "Handwritten digits",
        "scikit-learn's 1,797 digits of 8×8 pixels. They are only roughly subspaces, so this one is hard.",
        _load_digits,
        Settings(tau=1, k=6),
    ),
    "shapes": SampleDatasetSpec(
        "Simulated shapes",
        "Stars, rings, hearts and chequers. Pixels cannot sort them, so this is what a pretrained network saw in them.",
        load_shape_embeddings,
        Settings(tau=0.1, k=10, features="centred"),
    ),
    "shape-pictures": SampleDatasetSpec(
        "Simulated shapes: pictures",
        "The same stars, rings, hearts and chequers as pictures, which neither pixels nor edges can sort.",
        load_shape_images,
        Settings(tau=10, k=8),
    ),
    "subspaces": SampleDatasetSpec(
        "Simulated subspaces",
        "Simulated points on random subspaces: the method's ideal case, until you add noise.",
        make_subspaces,
        Settings(tau=10, k=10),
        parameters=(
            GeneratorParameter("n_subspaces", "Subspaces", "How many subspaces there are.", 5, 2, 12),
            GeneratorParameter("dimension", "Dimension", "Of each subspace: 1 is a line, and 2 a plane.", 4, 1, 12),
            _NOISE_PARAMETER,
            _ANGLE_PARAMETER,
            GeneratorParameter("n_per_subspace", "Points on each", "How many samples each subspace gets.", 50, 3, 200),
            GeneratorParameter(
                "n_features", "Features", "The dimension of the space that holds them all.", 30, 13, 150
            ),
        ),
    ),
    "lines-and-plane": SampleDatasetSpec(
        "Simulated lines and a plane",
        "Simulated points on two lines and a plane in 3-D: subspaces that you can see.",
        partial(make_subspaces, 3, (1, 1, 2), n_features=3, n_per_subspace=100),
        Settings(tau=10, k=10),
        parameters=(
            replace(_NOISE_PARAMETER, default=0.02, max_value=0.4),
            replace(_ANGLE_PARAMETER, default=60, max_value=60),
        ),
    ),
}


def load_sample(name: str = "orl", **knobs: float) -> Dataset:
    """Load a built-in dataset with all of its classes.

    Parameters
    ----------
    name : str, default="orl"
        A key of `SAMPLE_DATASETS`.
    **knobs : float
        The parameters of a generated dataset, such as ``noise``.

    Returns
    -------
    Dataset

    Examples
    --------
    >>> load_sample("orl").describe()
    '400 images of 56×46, 40 classes'
    """
    if name not in SAMPLE_DATASETS:
        raise FsscError(f"There is no sample named {name!r}. Use one of: {', '.join(SAMPLE_DATASETS)}.")
    spec = SAMPLE_DATASETS[name]
    defaults = {parameter.name: parameter.default for parameter in spec.parameters}
    if unknown_names := sorted(knobs.keys() - defaults.keys()):
        raise FsscError(
            f"The sample {name!r} takes {', '.join(defaults) or 'no options'}. Omit {', '.join(unknown_names)}."
        )
    return replace(spec.factory(**defaults | knobs), name=spec.title)
