"""The order and the content of a result's matrix, shared by the screen and the exported figures."""

from typing import Any, NamedTuple

import numpy as np

from fssc.plotting.matrix import render_affinity_image, render_comembership_image, render_dense_matrix_image
from fssc.result import Result

ORDER_DESCRIPTIONS = {"cluster": "by found group", "class": "by true class", "input": "as they were read"}
AFFINITY_TITLE = "Who is linked to whom (affinity matrix)"
COEFFICIENTS_TITLE = "All weights (coefficient matrix)"


class MatrixView(NamedTuple):
    """The sample order and the content of a displayed or exported matrix.

    Attributes
    ----------
    order_by : {"cluster", "class", "input"}
    show_coefficients : bool
        Whether the matrix is |C| before sparsification instead of the affinity W.
    """

    order_by: str = "cluster"
    show_coefficients: bool = False

    @property
    def title(self) -> str:
        return COEFFICIENTS_TITLE if self.show_coefficients else AFFINITY_TITLE


DEFAULT_MATRIX_VIEW = MatrixView()


def compute_sample_order(result: Result, order_by: str) -> np.ndarray:
    """Return a stable order of the samples by "cluster", "class" or "input".

    Within a cluster, samples are sorted by true class, so that misplaced samples are contiguous.
    """
    true_labels = result.dataset.labels
    if order_by == "input":
        return np.arange(len(result.labels))
    if true_labels is None:
        return np.argsort(result.labels, kind="stable")
    if order_by == "cluster":
        return np.lexsort((true_labels, result.labels))
    return np.argsort(true_labels, kind="stable")


def render_result_matrix(
    result: Result, order: np.ndarray, show_coefficients: bool, max_dense_side: int
) -> dict[str, Any]:
    """Render the matrix of `result` as an image of `fssc.plotting.matrix`, with rows and columns in `order`.

    The image shows cluster co-membership if `result` has no affinity matrix, else |C| before sparsification if
    `show_coefficients` is true and C exists, else the affinity W.
    """
    affinity = result.affinity
    if affinity is None:
        return render_comembership_image(result.labels, order, max_dense_side)
    if show_coefficients and result.plan.method.has_coefficients:
        coefficients = result.coefficient_matrix.as_float32()
        return render_dense_matrix_image(coefficients.compute_abs_columns, order, max_dense_side)
    return render_affinity_image(affinity, order, max_dense_side)
