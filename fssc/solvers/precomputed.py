"""The method for a precomputed matrix, which is used as C and then sparsified and partitioned like any other."""

from dataclasses import replace

import numpy as np

from fssc.datasets.affinity import DenseOrSparseMatrix
from fssc.graph.coefficients import as_coefficients
from fssc.solvers.base import Method
from fssc.solvers.fssc import K_PARAMETER

PRECOMPUTED_METHOD = Method(
    "affinity",
    "Your matrix",
    "Takes the matrix as it was given, and keeps each sample's k strongest links.",
    (replace(K_PARAMETER, help="How many of its strongest links each sample keeps.", defaults={"images": 10}),),
    solve=as_coefficients,
    input_kind="matrix",
)


def choose_default_k(matrix: DenseOrSparseMatrix) -> int:
    """Return the maximum nonzero count of a column, at most 4 × `K_PARAMETER.max_value`, for a sparse `matrix`.

    `matrix` counts as sparse if its mean nonzero count per column is at most `K_PARAMETER.max_value` and n_samples / 2.
    Otherwise return the default k of `PRECOMPUTED_METHOD`.
    """
    nonzero_counts = np.asarray((matrix != 0).sum(axis=0))
    if nonzero_counts.mean() <= min(K_PARAMETER.max_value, len(nonzero_counts) / 2):
        return int(np.clip(nonzero_counts.max(), 1, 4 * K_PARAMETER.max_value))
    return PRECOMPUTED_METHOD.parameters[0].get_default(())
