"""Generate points on a union of linear subspaces with a specified angle between them."""

from collections.abc import Sequence
from numbers import Real

import numpy as np

from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.samples.generators.validation import validate_integer

# Every subspace passes through the origin, so points near it would be ambiguous. Norms are uniform in this range,
# which gives an RMS norm of 1.
NORM_RANGE = (0.35, 1.52)
# The largest possible pairwise angle, in degrees, for two lines and a plane or two planes and a line in 3-D.
MAX_MIXED_ANGLE = 60.0


def make_subspaces(
    n_subspaces: int = 5,
    dimension: int | Sequence[int] = 4,
    *,
    n_features: int = 30,
    n_per_subspace: int = 50,
    noise: float = 0.05,
    angle: float = 90.0,
    seed: int = 0,
) -> Dataset:
    """Generate shuffled, labeled points on a union of linear subspaces.

    Parameters
    ----------
    n_subspaces : int, default=5
    dimension : int or sequence of int, default=4
        The dimension of all subspaces, or of each.
    n_features : int, default=30
        The dimension of the ambient space.
    n_per_subspace : int, default=50
        The number of points on each subspace.
    noise : float, default=0.05
        The RMS norm of the Gaussian noise, relative to the RMS norm of the points.
    angle : float, default=90.0
        The angle between subspaces in degrees, in (0, 90]. If the dimensions sum to at most `n_features`, it is every
        principal angle of every pair. Otherwise, in 2-D or 3-D, it is the angle between adjacent subspaces, limited
        to 60° for a mix of three lines and planes and to 180°/n for more. In all other cases the subspaces are in
        general position at 90, and converge as it decreases.
    seed : int, default=0
        For a fixed seed the random draws are the same, so the points vary continuously with `noise` and `angle`.

    Returns
    -------
    Dataset
        Vectors of shape (n_subspaces * n_per_subspace, n_features), with one class per subspace.

    Examples
    --------
    >>> make_subspaces(3, (1, 1, 2), n_features=3, angle=45).describe()
    '150 vectors of 3 features, 3 classes'
    """
    n_features = validate_integer("n_features", n_features, 2)
    dimensions = _validate_dimensions(validate_integer("n_subspaces", n_subspaces, 1), dimension, n_features)
    validate_integer("n_per_subspace", n_per_subspace, 1)
    if not isinstance(noise, Real) or not 0 <= noise < np.inf:
        raise FsscError(f"noise is {noise!r}. Give a finite number of at least 0; 0.05 is 5% of a sample's norm.")
    if not isinstance(angle, Real) or not 0 < angle <= 90:
        raise FsscError(f"angle is {angle!r}. Give an angle in degrees, above 0 and at most 90.")

    rng = np.random.default_rng(validate_integer("seed", seed, 0))
    blocks = []
    for basis in _generate_bases(dimensions, n_features, angle, rng):
        directions = rng.standard_normal((n_per_subspace, basis.shape[1]))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        blocks.append(rng.uniform(*NORM_RANGE, (n_per_subspace, 1)) * directions @ basis.T)
    order = rng.permutation(n_subspaces * n_per_subspace)
    points = np.vstack(blocks)[order]
    points += rng.standard_normal(points.shape) * (noise / np.sqrt(n_features))
    return Dataset.from_array(points, order // n_per_subspace + 1, name="Simulated subspaces")


def _validate_dimensions(n_subspaces: int, dimension: int | Sequence[int], n_features: int) -> list[int]:
    requested = list(dimension) if isinstance(dimension, Sequence | np.ndarray) else [dimension] * n_subspaces
    dimensions = [validate_integer("dimension", value, 1) for value in requested]
    if len(dimensions) != n_subspaces:
        raise FsscError(
            f"There are {len(dimensions)} dimensions for {n_subspaces} subspaces. "
            "Give one dimension per subspace, or a single integer."
        )
    if max(dimensions) >= n_features:
        raise FsscError(
            f"A subspace of dimension {max(dimensions)} fills a space of {n_features} features. "
            "Lower dimension or raise n_features."
        )
    return dimensions


def _generate_bases(dimensions: list[int], n_features: int, angle: float, rng: np.random.Generator) -> list[np.ndarray]:
    """Return an orthonormal basis of shape (n_features, dimension) for each subspace."""
    total_dimension = sum(dimensions)
    if n_features <= 3 and total_dimension > n_features:
        rotation = _compute_polar_factor(rng.standard_normal((n_features, n_features)))
        build_bases = _build_equiangular_bases if n_features == 3 and len(dimensions) <= 3 else _build_rotated_bases
        return [rotation @ basis[:n_features] for basis in build_bases(dimensions, angle)]

    # The j-th axes of all subspaces form `angle` with one another, and are orthogonal to all other axes.
    axes = _compute_polar_factor(rng.standard_normal((n_features, total_dimension)))
    axis_indices = np.concatenate([np.arange(dimension) for dimension in dimensions])
    cosine = np.cos(np.radians(angle))
    for axis_index in range(max(dimensions)):
        matching_axes = axes[:, axis_indices == axis_index]
        mean_axis = matching_axes.mean(axis=1, keepdims=True)
        mean_scale = np.sqrt(1 + (matching_axes.shape[1] - 1) * cosine)
        residual_scale = np.sqrt(1 - cosine)
        axes[:, axis_indices == axis_index] = mean_scale * mean_axis + residual_scale * (matching_axes - mean_axis)
    return [_compute_polar_factor(block) for block in np.split(axes, np.cumsum(dimensions)[:-1], axis=1)]


def _build_equiangular_bases(dimensions: list[int], angle: float) -> list[np.ndarray]:
    """Return bases of up to three equiangular lines and planes in 3-D.

    The line directions and plane normals are the rows of the square root of their Gram matrix.
    """
    is_same_dimension = np.equal.outer(dimensions, dimensions)
    radians = np.radians(angle if is_same_dimension.all() else min(angle, MAX_MIXED_ANGLE))
    count = len(dimensions)
    gram_matrix = np.eye(3)
    gram_matrix[:count, :count] = np.where(is_same_dimension, np.cos(radians), np.sin(radians))
    np.fill_diagonal(gram_matrix, 1)
    eigenvalues, eigenvectors = np.linalg.eigh(gram_matrix)
    directions = eigenvectors * np.sqrt(eigenvalues.clip(0)) @ eigenvectors.T
    bases = []
    for dimension, direction in zip(dimensions, directions, strict=False):
        in_plane = np.cross(direction, [1.0, -1.0, 0.0])
        columns = [direction] if dimension == 1 else [in_plane, np.cross(direction, in_plane)]
        bases.append(_compute_polar_factor(np.column_stack(columns)))
    return bases


def _build_rotated_bases(dimensions: list[int], angle: float) -> list[np.ndarray]:
    """Return bases of lines and planes, rotated about the z axis in steps of min(`angle`, 180 / n) degrees."""
    azimuths = np.radians(min(angle, 180 / len(dimensions))) * np.arange(len(dimensions))
    planes = [np.array([[np.cos(azimuth), 0], [np.sin(azimuth), 0], [0, 1]]) for azimuth in azimuths]
    return [plane[:, :dimension] for plane, dimension in zip(planes, dimensions, strict=True)]


def _compute_polar_factor(matrix: np.ndarray) -> np.ndarray:
    """Return the orthogonal polar factor U Vᵀ of `matrix`, which unlike the Q of QR is continuous in `matrix`."""
    left_vectors, _, right_vectors = np.linalg.svd(matrix, full_matrices=False)
    return left_vectors @ right_vectors
