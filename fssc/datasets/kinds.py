"""The kinds of dataset, and the table of everything that depends on the kind alone."""

from dataclasses import dataclass
from typing import Literal

DatasetKind = Literal["images", "trajectories", "vectors", "affinity"]


@dataclass(frozen=True, kw_only=True)
class KindTraits:
    """The capabilities, defaults and display text of one kind of dataset. `Dataset.traits` returns them.

    Attributes
    ----------
    features, partitioners, preprocessors, corruptions : tuple of str
        The keys of `FEATURE_EXTRACTORS`, `PARTITIONERS`, `PREPROCESSORS` and `CORRUPTION_KINDS` that apply, in
        display order.
    is_precomputed : bool
        The data is a matrix of pairwise weights, so there are no features for a solver, PCA or baseline to use.
    is_tabular : bool
        Each column is a separate variable, not a pixel or a coordinate, so statistics per column are meaningful.
    allows_missing_values : bool
        `Dataset.data` may contain NaN.
    accepts_images : bool
        Separate images can be attached to the samples for display.
    has_affine_subspaces : bool
        The origin is arbitrary, so clusters are affine subspaces. This is the default of `Settings.affine`.
    preserves_norms : bool
        Samples are not scaled to unit length by default.
    near_duplicate_ratio : float or None
        Samples are near-duplicates if their distance is below this fraction of the distance to their 20th neighbor.
        None disables duplicate detection.
    sample_noun, clusters_heading : str
        The display name of one sample, and the heading of a figure of the clusters.
    raw_features_title, raw_features_phrase : str
        The display name of the unprocessed features ("pixels"), as a label and within a sentence.
    """

    features: tuple[str, ...] = ("pixels",)
    partitioners: tuple[str, ...] = ("spectral", "leiden", "tree")
    preprocessors: tuple[str, ...] = ()
    corruptions: tuple[str, ...] = ()
    is_precomputed: bool = False
    is_tabular: bool = False
    allows_missing_values: bool = False
    accepts_images: bool = False
    has_affine_subspaces: bool = False
    preserves_norms: bool = False
    near_duplicate_ratio: float | None = None
    sample_noun: str = "sample"
    clusters_heading: str = "The groups (clusters)"
    raw_features_title: str = "As read"
    raw_features_phrase: str


KIND_TRAITS: dict[DatasetKind, KindTraits] = {
    "images": KindTraits(
        features=("pixels", "gradients", "learned", "pretrained"),
        preprocessors=("inpaint", "align"),
        corruptions=("light", "corrupt", "block", "patch", "shift", "outliers"),
        near_duplicate_ratio=0.15,
        sample_noun="picture",
        raw_features_title="Pixels",
        raw_features_phrase="the pictures' pixels",
    ),
    "trajectories": KindTraits(
        features=("pixels", "preferences"),
        partitioners=("spectral", "leiden", "tree", "merge"),
        corruptions=("noise", "missing", "outliers"),
        allows_missing_values=True,
        has_affine_subspaces=True,
        preserves_norms=True,
        sample_noun="track",
        clusters_heading="What moves together (clusters)",
        raw_features_title="Coordinates",
        raw_features_phrase="the points' paths",
    ),
    "vectors": KindTraits(
        features=("pixels", "centred", "standardised", "table"),
        corruptions=("noise", "corrupt", "outliers"),
        is_tabular=True,
        accepts_images=True,
        near_duplicate_ratio=0.06,  # Lower than for images, because a compact group of vectors is more often a class.
        raw_features_phrase="the values as read",
    ),
    "affinity": KindTraits(is_precomputed=True, accepts_images=True, raw_features_phrase="your matrix"),
}
DATASET_KINDS = tuple(KIND_TRAITS)
