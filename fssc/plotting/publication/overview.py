"""The two-panel figure that is saved as a file: the affinity matrix and the clusters."""

import textwrap

from matplotlib.figure import Figure

from fssc.plotting.publication import clusters, matrix
from fssc.plotting.publication.captions import build_result_caption
from fssc.plotting.publication.rendering import render_figure
from fssc.plotting.publication.style import COLUMN_WIDTH_INCHES, LITERAL_TEXT_OPTIONS, SMALL_FONT_SIZE
from fssc.plotting.result_matrix import DEFAULT_MATRIX_VIEW, MatrixView
from fssc.result import Result

_CAPTION_LINE_LENGTH = 112


def render_overview_figure(
    result: Result,
    file_format: str,
    dpi: int = 300,
    has_caption: bool = True,
    matrix_view: MatrixView = DEFAULT_MATRIX_VIEW,
) -> bytes:
    """Render the affinity matrix and the clusters, 7 inches wide, ignoring the user's Matplotlib style.

    Parameters
    ----------
    result : Result
        The clustering to draw.
    file_format : {"svg", "pdf", "png"}
        The output format.
    dpi : int
        The resolution of raster content.
    has_caption : bool
        Whether to describe the dataset, the settings and the scores below the panels.
    matrix_view : MatrixView
        The order and the content of the matrix.

    Returns
    -------
    bytes
        The file content.
    """

    def draw_panels(figure: Figure) -> None:
        matrix_axes, cluster_axes = figure.subplots(1, 2)
        matrix.draw_affinity_matrix(result, matrix_axes, matrix_view)
        clusters.draw_clusters(result, cluster_axes)
        if has_caption:
            sentences = build_result_caption(result)
            caption = "\n".join(textwrap.fill(sentence, _CAPTION_LINE_LENGTH) for sentence in sentences)
            figure.supxlabel(caption, x=0.01, ha="left", fontsize=SMALL_FONT_SIZE + 1, **LITERAL_TEXT_OPTIONS)

    return render_figure(draw_panels, 2 * COLUMN_WIDTH_INCHES, 4.3 if has_caption else 3.7, file_format, dpi)
