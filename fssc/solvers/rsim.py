"""RSIM (Ji, Salzmann and Li): the robust shape-interaction matrix.

Take the first r columns of U, scale their rows to unit length, and let W = |U Uᵀ|^γ.
"""

from fssc.graph.affinity import build_angular_affinity
from fssc.graph.coefficients import LowRankCoefficients
from fssc.settings import AUTO
from fssc.solvers.base import MAX_DENSE_AFFINITY_SAMPLES, Method, Parameter

RANK_PARAMETER = Parameter(
    "rank",
    "r",
    "directions kept",
    "How many of the data's strongest directions count: about the sum of the subspaces' dimensions. "
    "Rigid motions need 1 to 4 each.",
    min_value=1,
    max_value=300,
    is_integer=True,
    defaults={"images": AUTO},
    grids={"images": ()},  # Built from n_clusters once that is known: 1 to 4 dimensions per cluster.
)
POWER_PARAMETER = Parameter(
    "power",
    "γ",
    "sharpness",
    "Each link is raised to this power. A larger γ fades the weak links and leaves the strong ones.",
    min_value=1,
    max_value=20,
    stage="graph",
    defaults={"images": 3.5},
    grids={"images": (2, 3.5, 6)},
)
METHOD = Method(
    "rsim",
    "RSIM",
    "Links samples that point the same way among the data's r strongest directions. Made for motion.",
    (RANK_PARAMETER, POWER_PARAMETER),
    solve=lambda svd, rank: LowRankCoefficients(svd.left_vectors[:, :rank]),
    build_affinity=lambda coefficients, power: build_angular_affinity(coefficients.left, power),
    max_samples=MAX_DENSE_AFFINITY_SAMPLES,
    runtime_rank=3,
)
