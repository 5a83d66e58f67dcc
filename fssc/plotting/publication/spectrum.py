"""The figure of the smallest eigenvalues of the normalized Laplacian. A gap after the k-th suggests k clusters."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fssc.errors import FsscError
from fssc.partitioning.spectral.embedding import approximate_spectral_embedding, compute_spectral_embedding
from fssc.plotting.palette import ACCENT_COLOR
from fssc.plotting.publication.captions import append_corruption_caption
from fssc.plotting.publication.style import add_legend, ensure_axes, label_axes
from fssc.result import Result
from fssc.utils.threads import limit_blas_threads

_MAX_EXACT_SAMPLES = 30_000


def draw_spectrum(result: Result, ax: Axes | None) -> Axes:
    """Draw the smallest eigenvalues of the normalized Laplacian, with one filled marker per cluster.

    Above 30,000 samples the eigenvalues are approximate. Raise `FsscError` if `result` has no affinity matrix.
    """
    affinity = result.affinity
    if affinity is None:
        raise FsscError(
            f"Cannot plot what='spectrum': method {result.plan.method.name!r} builds no graph. "
            "Use what='groups', or another method."
        )
    n_samples = len(result.labels)
    n_clusters = len(np.unique(result.labels))
    n_eigenvalues = max(min(max(n_clusters + 8, n_clusters * 3 // 2), n_samples - 1), 1)
    is_exact = n_samples <= _MAX_EXACT_SAMPLES
    compute_embedding = compute_spectral_embedding if is_exact else approximate_spectral_embedding
    with limit_blas_threads():
        # The solver returns one more eigenvalue than requested, which is only an estimate.
        eigenvalues = compute_embedding(affinity, n_eigenvalues).eigenvalues[:n_eigenvalues]

    ax = ensure_axes(ax, 3.2)
    ranks = np.arange(1, len(eigenvalues) + 1)
    marker_size = 4 if n_eigenvalues < 80 else 2
    style: dict[str, Any] = {"linestyle": "", "marker": "o", "markersize": marker_size, "color": ACCENT_COLOR}
    ax.plot(ranks[:n_clusters], eigenvalues[:n_clusters], **style)
    ax.plot(ranks[n_clusters:], eigenvalues[n_clusters:], markerfacecolor="none", **style)
    line = ax.axvline(n_clusters + 0.5, color="0.3", linestyle=":", linewidth=0.9)
    add_legend(ax, [line], [f"{n_clusters:,} found"], loc="upper left")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    title = "The graph's smallest eigenvalues"
    if not is_exact:
        title += ", estimated"
    title = append_corruption_caption(title, result.dataset)
    label_axes(ax, title, "Eigenvalue number", "Eigenvalue of the normalised Laplacian")
    return ax
