"""`Dataset`: the validated container of samples that every reader returns, and its subsets."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image

from fssc import display
from fssc.datasets.affinity import DenseOrSparseMatrix, build_feature_rows, validate_affinity_matrix
from fssc.datasets.construction import build_dataset_fields
from fssc.datasets.description import describe_dataset
from fssc.datasets.edge_weights import MATRIX_TYPES, compute_edge_weights, infer_matrix_type
from fssc.datasets.identity import compute_digest, is_vertical_flip
from fssc.datasets.kinds import DATASET_KINDS, KIND_TRAITS, DatasetKind, KindTraits
from fssc.datasets.labels import UNLABELED, make_natural_sort_key, take_labels
from fssc.datasets.media import (
    ExportableFile,
    Footage,
    OriginalImageFile,
    limit_image_shape,
    render_thumbnail,
    to_rgb_stack,
)
from fssc.datasets.polylines import Polylines
from fssc.datasets.table import SourceTable
from fssc.datasets.views import split_views
from fssc.errors import FsscError
from fssc.utils.cache import hash_array


@dataclass(frozen=True)
class Corruption:
    """The arguments of the `fssc.damage` call that produced a dataset, and the dataset before any corruption."""

    kind: str
    amount: float
    seed: int
    clean_dataset: Dataset = field(repr=False)


@dataclass(frozen=True, eq=False)
class Dataset:
    """Samples as matrix rows, with their labels and metadata. Create one with `fssc.load` or `Dataset.from_array`.

    Attributes
    ----------
    data : ndarray of shape (n_samples, n_features)
        For images, upright grayscale pixels in row-major order. For trajectories, x1, y1, x2, y2, … with y pointing
        down, and NaN where the point is occluded.
    kind : {"images", "trajectories", "vectors", "affinity"}
    labels : ndarray of shape (n_samples,) or None
        The true classes, as indices into `class_names`; -1 for an unlabeled sample.
    class_names, sample_names : tuple of str
        `sample_names` is empty if the source has no sample names.
    image_shape : (height, width) or None
    frame_size : (width, height) or None
        The size of the video frame, if the trajectories are in its pixel coordinates.
    backdrop : uint8 ndarray of shape (height, width, 3) or None
        An image of the video frame, at any resolution.
    name, source : str
        The display name, and the parts of the file that were read, such as "DATA and labels".
    notes : tuple of str
        What the reader skipped or assumed.
    colours : uint8 ndarray of shape (n_samples, height, width, 3) or None
        A color image of each sample, resized to a common shape.
    footage : Footage or None
        The video frames of the trajectories.
    scene_shape : (height, width) or None
    positions : int ndarray of shape (n_samples, 2) or None
        If the samples are the pixels of one scene: its shape, and the row and column of each sample.
    view_widths : tuple of int
        If each row concatenates several views: the feature count of each view. Views have equal weight in a fit.
    dropped_rows : tuple of (int, str)
        The zero-based index and the name of each source row that is not a sample, so that exports align with the file.
    original_files : tuple of OriginalImageFile
        The image file of each sample; empty if there are none.
    feature_names : tuple of str
        The column names; empty if the source has none.
    full_scene : Dataset or None
        All pixels of the scene, so that spatial smoothing does not depend on which pixels are samples.
    affinity_matrix : ndarray or sparse array of shape (n_samples, n_samples), or None
        For the kind "affinity": the matrix as it was given. If it holds coefficients, column j reconstructs sample j.
    matrix_type : {"similarities", "kernel", "distances", "coefficients", ""}
        The meaning of the entries of `affinity_matrix`. It is inferred if it is not given.
    guessed_from : str
        The source of inferred labels, such as "column 'Gender'"; empty if the file declares its labels.
    corruption : Corruption or None
    input_paths : tuple of str
        The files and directories that were read from disk. Exports must not overwrite them.
    unreadable_files : tuple of ExportableFile
        The image files that could not be decoded. Each has an entry in `dropped_rows`.
    table : SourceTable or None
        The columns of the source table, including categorical columns and probable years, dates and row numbers.
    polylines : Polylines or None
        If the vectors are paths or series that were resampled to one length: their points, for display.
    source_frame_numbers : tuple of int
        The number of each frame in a table of tracks; empty if the table has none.
    unflipped_data : ndarray of shape (n_samples, n_features) or None
        If the reader flipped the tracks vertically: `data` as the file stores it.
    view_mask : bool ndarray of shape (n_samples, n_views) or None
        False where a view is absent for a sample, and `data` holds imputed values. None if no view is absent.
    """

    data: np.ndarray = field(repr=False)
    kind: DatasetKind = "vectors"
    labels: np.ndarray | None = field(default=None, repr=False)
    class_names: tuple[str, ...] = field(default=(), repr=False)
    sample_names: tuple[str, ...] = field(default=(), repr=False)
    image_shape: tuple[int, int] | None = None
    frame_size: tuple[int, int] | None = None
    backdrop: np.ndarray | None = field(default=None, repr=False)
    name: str = "data"
    source: str = ""
    notes: tuple[str, ...] = field(default=(), repr=False)
    colours: np.ndarray | None = field(default=None, repr=False)
    footage: Footage | None = field(default=None, repr=False)
    scene_shape: tuple[int, int] | None = None
    positions: np.ndarray | None = field(default=None, repr=False)
    view_widths: tuple[int, ...] = field(default=(), repr=False)
    dropped_rows: tuple[tuple[int, str], ...] = field(default=(), repr=False)
    original_files: tuple[OriginalImageFile, ...] = field(default=(), repr=False)
    feature_names: tuple[str, ...] = field(default=(), repr=False)
    full_scene: Dataset | None = field(default=None, repr=False)
    affinity_matrix: DenseOrSparseMatrix | None = field(default=None, repr=False)
    matrix_type: str = field(default="", repr=False, kw_only=True)
    guessed_from: str = field(default="", repr=False)
    corruption: Corruption | None = field(default=None, repr=False)
    input_paths: tuple[str, ...] = field(default=(), repr=False)
    unreadable_files: tuple[ExportableFile, ...] = field(default=(), repr=False)
    table: SourceTable | None = field(default=None, repr=False)
    polylines: Polylines | None = field(default=None, repr=False)
    source_frame_numbers: tuple[int, ...] = field(default=(), repr=False)
    unflipped_data: np.ndarray | None = field(default=None, repr=False)
    view_mask: np.ndarray | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.kind not in DATASET_KINDS:
            raise FsscError(f"kind is {self.kind!r}. Use one of: {', '.join(DATASET_KINDS)}.")
        self._validate_shapes()
        self._validate_finite_values()
        if self.labels is None:
            object.__setattr__(self, "guessed_from", "")
        if self.traits.is_precomputed and self.affinity_matrix is None:
            object.__setattr__(self, "affinity_matrix", validate_affinity_matrix(self.data))
        if self.matrix_type and self.matrix_type not in MATRIX_TYPES:
            raise FsscError(f"matrix_type is {self.matrix_type!r}. Use one of: {', '.join(MATRIX_TYPES)}.")
        if self.affinity_matrix is not None and not self.matrix_type:
            object.__setattr__(self, "matrix_type", infer_matrix_type(self.affinity_matrix))

    def _validate_shapes(self) -> None:
        if self.data.ndim != 2 or self.data.dtype.kind not in "biuf" or self.data.size == 0:
            raise FsscError(
                f"The data has shape {self.data.shape} and type {self.data.dtype}. "
                "Give a matrix of real numbers with one sample per row."
            )
        per_sample_fields = {
            "labels": self.labels,
            "sample names": self.sample_names or None,
            "files": self.original_files or None,
            "color images": self.colours,
            "positions": self.positions,
            "rows of view_mask": self.view_mask,
        }
        for field_name, values in per_sample_fields.items():
            if values is not None and len(values) != self.n_samples:
                raise FsscError(
                    f"There are {len(values):,} {field_name} for {self.n_samples:,} samples. Give one per sample."
                )
        if self.kind == "images" and (self.image_shape is None or np.prod(self.image_shape) != self.n_features):
            raise FsscError(
                f"Each sample has {self.n_features:,} values, which does not fit the image shape {self.image_shape}. "
                f"Give a height and width whose product is {self.n_features:,}."
            )
        if self.kind == "trajectories" and (self.n_features % 2 or self.n_features < 4):
            raise FsscError(f"A track has {self.n_features} values. It needs an x and a y for two frames or more.")

    def _validate_finite_values(self) -> None:
        if self.data.dtype.kind != "f":
            return
        is_invalid = np.isinf(self.data) if self.traits.allows_missing_values else ~np.isfinite(self.data)
        if is_invalid.any():
            row, column = np.unravel_index(is_invalid.argmax(), is_invalid.shape)
            raise FsscError(
                f"The data contains NaN or infinity, first in sample {row + 1}, feature {column + 1}. "
                "Fill in those values or remove their samples; only trajectories may have missing values."
            )

    @classmethod
    def from_array(
        cls, data: ArrayLike, labels: ArrayLike | None = None, *, kind: DatasetKind | None = None, **details: Any
    ) -> Dataset:
        """Create a dataset from an array, a sparse matrix, a DataFrame or a list of views.

        Parameters
        ----------
        data : array-like, sparse matrix or DataFrame
            Vectors of shape (n_samples, n_features), images of shape (n_samples, height, width), or tracks of shape
            (n_samples, n_frames, 2). With `kind="affinity"`, coefficients or similarities of shape
            (n_samples, n_samples). The masked values of a NumPy masked array are missing.
            A list of matrices with one row per sample gives views, in which a row of NaN marks an absent view.
        labels : array-like of shape (n_samples,) or str, optional
            The true classes as numbers or text, or the name of a DataFrame column. Among integers, -1 means unlabeled.
        kind : {"images", "trajectories", "vectors", "affinity"}, optional
            By default, inferred from the shape of `data`.
        **details
            Other fields, such as `name`. For a DataFrame also `keep`: the columns to use as features even if they
            appear to be years, dates or row numbers. For views also `view_mask`, which is False where one is absent.

        Returns
        -------
        Dataset

        Examples
        --------
        >>> Dataset.from_array(np.ones((6, 4, 3)), list("aabbcc")).describe()
        '6 images of 4×3, 3 classes'
        """
        return cls(**build_dataset_fields(data, labels, kind, details))

    @property
    def traits(self) -> KindTraits:
        """The capabilities, defaults and display text of this kind of dataset."""
        return KIND_TRAITS[self.kind]

    @property
    def n_samples(self) -> int:
        return self.data.shape[0]

    @property
    def n_features(self) -> int:
        return self.data.shape[1]

    @property
    def n_classes(self) -> int:
        return len(self.class_names)

    @property
    def images(self) -> np.ndarray:
        """The samples as an array of shape (n_samples, height, width)."""
        if self.image_shape is None:
            raise FsscError(f"These samples are not images: kind is {self.kind!r}. Load them with an image_shape.")
        return self.data.reshape(-1, *self.image_shape)

    @property
    def tracks(self) -> np.ndarray:
        """The samples as an array of shape (n_samples, n_frames, 2)."""
        if self.kind != "trajectories":
            raise FsscError(
                f"These samples are not trajectories: kind is {self.kind!r}. Load them with kind='trajectories'."
            )
        return self.data.reshape(self.n_samples, -1, 2)

    @property
    def views(self) -> list[np.ndarray]:
        """One matrix per view, with a row of NaN where the view is absent. Single-view data gives `[data]`."""
        return split_views(self._fill_absent_views(self.data, np.nan), self.view_widths)

    def _fill_absent_views(self, rows: np.ndarray, fill_value: float) -> np.ndarray:
        if self.view_mask is None:
            return rows
        return np.where(np.repeat(self.view_mask, self.view_widths, axis=1), rows, fill_value)

    @property
    def has_pictures(self) -> bool:
        """Whether the samples are images or have images attached."""
        return self.kind == "images" or self.colours is not None

    @property
    def uncorrupted(self) -> Dataset:
        """This dataset before any simulated corruption."""
        return self.corruption.clean_dataset if self.corruption else self

    @cached_property
    def edge_weights(self) -> DenseOrSparseMatrix | None:
        """`affinity_matrix`, converted according to `matrix_type`."""
        return None if self.affinity_matrix is None else compute_edge_weights(self.affinity_matrix, self.matrix_type)

    @cached_property
    def identity_data(self) -> np.ndarray:
        """The values that identify the samples in saved files: `unflipped_data` if `data` is its flip, else `data`."""
        if self.unflipped_data is not None and is_vertical_flip(self.data, self.unflipped_data):
            return self.unflipped_data
        return self.data

    @cached_property
    def digest(self) -> str:
        """The hash that identifies the samples in saved corrections. It excludes labels and names."""
        corruption = self.corruption
        return compute_digest(
            self._fill_absent_views(self.identity_data, 0),
            kind=self.kind,
            image_shape=self.image_shape,
            view_widths=self.view_widths,
            affinity_matrix=None if self.affinity_matrix is self.data else self.affinity_matrix,
            corruption_parameters=(corruption.kind, corruption.amount, corruption.seed) if corruption else None,
            positions=self.positions,
            scene_digest=self.full_scene.digest if self.full_scene else "",
            original_files=self.original_files,
            color_images=self.colours,
        )

    @cached_property
    def cache_key(self) -> str:
        """A key for every input of a fit: `digest`, the flip, `matrix_type`, `view_mask` and the rest of `table`."""
        flip_suffix = "" if self.identity_data is self.data else "-flipped"
        table_digest = self.table.digest if self.table and self.table.has_mixed_columns else ""
        imputation_digest = "" if self.view_mask is None else (hash_array(self.view_mask) + hash_array(self.data)).hex()
        return self.digest + flip_suffix + self.matrix_type + table_digest + imputation_digest

    def get_sample_name(self, index: int | np.integer) -> str:
        """Return the name of a sample, or its one-based number if the samples have no names."""
        return self.sample_names[index] if self.sample_names else str(index + 1)

    def get_class_name(self, index: int) -> str:
        """Return the true class of a sample, or an empty string if it is unlabeled."""
        if self.labels is None or self.labels[index] == UNLABELED:
            return ""
        return self.class_names[self.labels[index]]

    def get_pixels(self, index: int | np.integer) -> np.ndarray:
        """Return the in-memory image of a sample, in color if available."""
        return self.images[index] if self.colours is None else self.colours[index]

    def picture(self, index: int | np.integer, side: int = 256) -> Image.Image:
        """Return the image of sample `index`, at the aspect ratio of the source image.

        Parameters
        ----------
        index : int
            The index of the sample.
        side : int, default=256
            The maximum height and width in pixels. Smaller images are not enlarged.

        Returns
        -------
        PIL.Image.Image
            An RGB image.
        """
        pixels = self.get_pixels(index)
        clean_files = self.uncorrupted.original_files
        shape = limit_image_shape(clean_files[index].shape if clean_files else pixels.shape, side)
        return render_thumbnail(pixels, shape, self.original_files[index] if self.original_files else None)

    def with_pictures(self, pictures: Dataset) -> Dataset:
        """Return a copy whose samples are displayed as the images of another dataset.

        Parameters
        ----------
        pictures : Dataset
            One image per sample, in the same order.

        Returns
        -------
        Dataset
            A dataset with the same `data`, so the images do not affect clustering.
        """
        if not self.traits.accepts_images or self.scene_shape:
            raise FsscError(
                f"Images can be attached only to vectors or an affinity matrix, but the data is {self.describe()}. "
                "Omit pictures."
            )
        if pictures.n_samples != self.n_samples:
            raise FsscError(
                f"There are {pictures.n_samples:,} images for {self.n_samples:,} vectors. Give one image per vector."
            )
        return replace(
            self,
            colours=to_rgb_stack(pictures.images) if pictures.colours is None else pictures.colours,
            original_files=pictures.original_files,
            sample_names=self.sample_names or pictures.sample_names,
            input_paths=self.input_paths + pictures.input_paths,
        )

    def take(self, indices: Sequence[int] | np.ndarray) -> Dataset:
        """Return a subset of the samples.

        Parameters
        ----------
        indices : array-like of int or bool
            Sample indices in the order to return, or a boolean mask of shape (n_samples,).

        Returns
        -------
        Dataset
            The samples keep their names. Classes without samples are removed and the labels are renumbered.
        """
        selector = np.asarray(indices)
        # An empty list converts to a float array, which is not a valid index.
        indices = np.arange(self.n_samples)[selector if selector.size else []]
        labels, class_names = take_labels(self.labels, self.class_names, indices)
        matrix = None if self.affinity_matrix is None else self.affinity_matrix[indices][:, indices]
        corruption = self.corruption
        if corruption:
            corruption = replace(corruption, clean_dataset=corruption.clean_dataset.take(indices))
        return replace(
            self,
            data=self.data[indices] if matrix is None else build_feature_rows(matrix),
            affinity_matrix=matrix,
            labels=labels,
            class_names=class_names,
            sample_names=tuple(self.get_sample_name(index) for index in indices),
            colours=None if self.colours is None else self.colours[indices],
            positions=None if self.positions is None else self.positions[indices],
            unflipped_data=None if self.identity_data is self.data else self.identity_data[indices],
            view_mask=None if self.view_mask is None else self.view_mask[indices],
            dropped_rows=(),
            unreadable_files=(),
            corruption=corruption,
            table=self.table.take(indices) if self.table else None,
            polylines=replace(self.polylines, points=self.polylines.points[indices]) if self.polylines else None,
            original_files=tuple(self.original_files[index] for index in indices) if self.original_files else (),
        )

    def with_classes(self, names: Iterable[str]) -> Dataset:
        """Return a dataset of the samples whose class is in `names`. Raise `FsscError` if a name is unknown.

        Parameters
        ----------
        names : iterable of str
            One or more of `class_names`.

        Returns
        -------
        Dataset
        """
        requested_names = {str(name) for name in names}
        unknown_names = sorted(requested_names - set(self.class_names), key=make_natural_sort_key)
        if self.labels is None or unknown_names or not requested_names:
            problem = "No class name was given."
            if requested_names:
                problem = f"{self.name} has no class named {', '.join(unknown_names[:5])}."
            hint = f"Use one of: {', '.join(self.class_names[:12])}." if self.class_names else "It has no labels."
            raise FsscError(f"{problem} {hint}")
        codes = [code for code, name in enumerate(self.class_names) if name in requested_names]
        return self.take(np.flatnonzero(np.isin(self.labels, codes)))

    def describe(self) -> str:
        """Return a one-line summary, such as "400 images of 56×46, 40 classes"."""
        return describe_dataset(self)

    def _repr_html_(self) -> str:
        return display.render_dataset_html(self)
