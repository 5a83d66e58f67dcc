"""Image restoration and feature extraction as scikit-learn transformers, which also apply to new samples."""

import os
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.preprocessing.features.gradients import compute_gradient_features
from fssc.preprocessing.features.pca import compute_principal_axes, project_onto_axes
from fssc.preprocessing.metric_learning import learn_metric
from fssc.preprocessing.pretrained import N_PRETRAINED_FEATURES, compute_pretrained_features, list_image_sources
from fssc.preprocessing.pretrained.network import INPUT_IMAGE_SIZE
from fssc.preprocessing.restoration import PREPROCESSORS, RestoredImages

_MIN_IMAGE_PIXELS = 36


class _ImageTransformer(TransformerMixin, BaseEstimator):
    """Base class for transformers of grayscale images of one shape, which may be flattened."""

    def __init__(self, image_shape: tuple[int, int] | None = None) -> None:
        self.image_shape = image_shape

    def _validate_images(self, X: ArrayLike, reset: bool) -> np.ndarray:
        array = validate_data(self, X, reset=reset, allow_nd=True)
        if array.ndim > 3:
            raise FsscError(
                f"X has shape {array.shape}; expected grayscale images of shape (n_samples, height, width). "
                "Convert color images first, for example with X.mean(axis=-1)."
            )
        images = array if array.ndim == 3 else _reshape_to_images(array, self.image_shape)
        if reset:
            self._fitted_image_shape = images.shape[1:]
        elif images.shape[1:] != self._fitted_image_shape:
            actual, expected = ("×".join(map(str, shape)) for shape in (images.shape[1:], self._fitted_image_shape))
            raise FsscError(f"X has {actual} images, but the transformer was fitted on {expected}. Resize them.")
        return images


class _ImageRestorer(OneToOneFeatureMixin, _ImageTransformer):
    """Base class for transformers that apply the preprocessor `_preprocessing`, and keep the shape of the input."""

    _preprocessing: ClassVar[str]

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        self.model_ = self._restore_images(X, reset=True).model
        return self

    def fit_transform(self, X: ArrayLike, y: Any = None, **fit_params: Any) -> np.ndarray:
        restored = self._restore_images(X, reset=True)
        self.model_ = restored.model
        return restored.images.astype(float).reshape(np.asarray(X).shape)

    def transform(self, X: ArrayLike) -> np.ndarray:
        return self._restore_images(X).images.astype(float).reshape(np.asarray(X).shape)

    def _restore_images(self, X: ArrayLike, reset: bool = False) -> RestoredImages:
        if not reset:
            check_is_fitted(self, "model_")
        images = self._validate_images(X, reset)
        return PREPROCESSORS[self._preprocessing].restore_images(images, None if reset else self.model_)


class ImageInpainter(_ImageRestorer):
    """Detection and replacement of occluded and corrupt pixels, as ``preprocessing="inpaint"`` does them.

    `fit` learns a low-rank model from images that may themselves be damaged. `transform` restores each image with that
    model, and returns an array of the same shape as its input.

    Parameters
    ----------
    image_shape : tuple of (height, width), default=None
        The shape of flattened images, as in `GradientFeatures`.

    Attributes
    ----------
    model_ : object
        The bases and thresholds.
    n_features_in_ : int
        The number of features seen during `fit`.
    """

    _preprocessing = "inpaint"

    def detect_outliers(self, X: ArrayLike) -> np.ndarray:
        """Return a boolean array of the same shape as `X`, which is True at the pixels that `transform` replaces."""
        return np.asarray(self._restore_images(X).outlier_mask).reshape(np.asarray(X).shape)


class ImageAligner(_ImageRestorer):
    """Alignment by translation, rotation and scaling, as ``preprocessing="align"`` does it.

    `fit` learns a low-rank model from images that may themselves be misaligned. `transform` aligns each image to that
    model, and returns an array of the same shape as its input.

    Parameters
    ----------
    image_shape : tuple of (height, width), default=None
        The shape of flattened images, as in `GradientFeatures`.

    Attributes
    ----------
    model_ : object
        The bases that images are aligned to.
    n_features_in_ : int
        The number of features seen during `fit`.
    """

    _preprocessing = "align"

    def estimate_offsets(self, X: ArrayLike) -> np.ndarray:
        """Return the offsets that `transform` undoes, of shape (n_samples, 4).

        The columns are the downward and rightward shifts as fractions of the height and the width, the
        clockwise angle in radians, and the logarithm of the scale.
        """
        return np.asarray(self._restore_images(X).transforms)


class GradientFeatures(ClassNamePrefixFeaturesOutMixin, _ImageTransformer):
    """Histograms of gradient orientations, pooled over small cells of each image.

    The transformer has no learned parameters; `fit` records the image shape.

    Parameters
    ----------
    image_shape : tuple of (height, width), default=None
        The shape of images that are flattened in row-major order. A width of -1 is inferred from the row length. It is
        not needed for square images or for input of shape (n_samples, height, width). By default, non-square rows of
        fewer than 36 values are treated as images of height 1.

    Attributes
    ----------
    n_features_in_ : int
        The number of features seen during `fit`.
    """

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        self._n_features_out = compute_gradient_features(self._validate_images(X, reset=True)[:1]).shape[1]
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        check_is_fitted(self)
        return compute_gradient_features(self._validate_images(X, reset=False)).astype(float)


class PretrainedFeatures(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Image embeddings from the pretrained network facebook/dinov2-small.

    Each embedding is the class token followed by the mean patch token, each with 384 values and unit norm. Nothing is
    learned, and the first use downloads 88 MB. `UncenteredPCA(128)` and `FSSC(tau=0.1, k=15)` work well on the output.

    The input is a `Dataset` of images, a list of Pillow images or arrays of any sizes, an array of shape
    (n_samples, height, width) or (n_samples, height, width, 3), or flattened grayscale images.

    Parameters
    ----------
    image_shape : tuple of (height, width), default=None
        The shape of flattened images, as in `GradientFeatures`.
    model_dir : str or path-like, default=None
        The directory that contains model.safetensors. By default FSSC_MODEL_DIR, or else the Hugging Face cache.

    Attributes
    ----------
    n_features_in_ : int
        The number of features seen during `fit`. Defined only for flattened images.

    Notes
    -----
    The network is DINOv2 (Oquab et al., 2023).
    """

    def __init__(
        self, image_shape: tuple[int, int] | None = None, model_dir: str | os.PathLike[str] | None = None
    ) -> None:
        self.image_shape = image_shape
        self.model_dir = model_dir

    def fit(self, X: Any, y: Any = None) -> Self:
        self._validate_images(X, reset=True)
        self._n_features_out = N_PRETRAINED_FEATURES
        return self

    def transform(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return compute_pretrained_features(self._validate_images(X, reset=False), self.model_dir).astype(float)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_n_features_out")

    def _validate_images(self, X: Any, reset: bool) -> Any:
        if isinstance(X, Dataset):
            return list_image_sources(X)
        if isinstance(X, list | tuple) or getattr(X, "ndim", 0) > 2:
            arrays = [
                _convert_to_rgb_array(image) if isinstance(image, Image.Image) else np.asarray(image) for image in X
            ]
            if arrays and all(array.ndim > 1 for array in arrays):
                return [_validate_image(array) for array in arrays]
        return _reshape_to_images(validate_data(self, X, reset=reset), self.image_shape)


def _convert_to_rgb_array(image: Image.Image) -> np.ndarray:
    """Convert as the file reader does: apply the orientation, flatten transparency and rescale 16-bit values."""
    from fssc.io.readers.images.decoding import decode_rgb_pixels

    # decode_rgb_pixels may downscale its argument in place.
    return decode_rgb_pixels(image.copy(), (INPUT_IMAGE_SIZE, INPUT_IMAGE_SIZE), high_quality=True)


def _validate_image(array: np.ndarray) -> np.ndarray:
    if array.shape[2:] not in ((), (1,), (3,), (4,)):
        raise FsscError(f"An image in X has shape {array.shape}; expected (height, width) or (height, width, 3).")
    array = check_array(array, allow_nd=True)
    if array.shape[2:] == (4,) and array.dtype == np.uint8:
        return _convert_to_rgb_array(Image.fromarray(array))
    if array.ndim == 2:
        return array
    return array[..., :3] if array.shape[2] > 1 else array[..., 0]


def _reshape_to_images(rows: np.ndarray, image_shape: tuple[int, int] | None) -> np.ndarray:
    n_values = rows.shape[1]
    side = round(n_values**0.5)
    is_single_row = side**2 != n_values and n_values < _MIN_IMAGE_PIXELS
    if image_shape is None:
        image_shape = (1, n_values) if is_single_row else (side, side)
    if np.shape(image_shape) != (2,) or np.asarray(image_shape).dtype.kind not in "iu" or image_shape[0] < 1:
        raise FsscError(f"image_shape must be two positive integers (height, width), got {image_shape!r}.")
    height, width = map(int, image_shape)
    if width == -1:
        width = n_values // height
    if height * width != n_values:
        raise FsscError(f"Rows of {n_values} values cannot be reshaped to {height}×{width} images. Set image_shape.")
    return rows.reshape(-1, height, width)


class LearnedMetric(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Unsupervised metric learning that down-weights the variation within small clusters of similar samples.

    Applied after `GradientFeatures`, it reproduces ``features="learned"`` and extends it to new samples.

    Attributes
    ----------
    metric_ : object
        The learned linear map, with a `transform` method.
    n_features_in_ : int
        The number of features seen during `fit`.
    """

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        self.metric_ = learn_metric(validate_data(self, X))
        self._n_features_out = len(self.metric_.whitening_matrix)
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        check_is_fitted(self)
        return self.metric_.transform(validate_data(self, X, reset=False))


class UncenteredPCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """PCA as the FSSC paper applies it: the axes are fitted on centered data, and uncentered data is projected.

    Images of shape (n_samples, height, width) are flattened.

    Parameters
    ----------
    n_components : int, default=100
        The maximum number of principal axes.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        The principal axes. There are fewer than `n_components` if the data has a lower rank.
    n_features_in_ : int
        The number of features seen during `fit`.
    """

    def __init__(self, n_components: int = 100) -> None:
        self.n_components = n_components

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        if not isinstance(self.n_components, int | np.integer) or self.n_components < 1:
            raise FsscError(f"n_components must be an integer of at least 1, got {self.n_components!r}.")
        self.components_ = compute_principal_axes(self._validate_rows(X, reset=True), self.n_components).T
        self._n_features_out = len(self.components_)
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        check_is_fitted(self)
        return project_onto_axes(self._validate_rows(X, reset=False), self.components_.T)

    def _validate_rows(self, X: Any, reset: bool) -> np.ndarray:
        is_image_stack = isinstance(X, np.ndarray) and X.ndim == 3 and X.size
        return validate_data(self, X.reshape(len(X), -1) if is_image_stack else X, reset=reset)
