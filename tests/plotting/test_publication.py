"""Matplotlib figures and notebook summaries."""

import base64
import io
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image
from scipy import sparse
from scipy.sparse.csgraph import laplacian

import fssc
from fssc.datasets.corruption import damage
from fssc.datasets.polylines import Polylines
from fssc.plotting.publication import plot_result
from fssc.plotting.publication.style import SEQUENTIAL_COLORMAP
from tests.helpers.files import make_incomplete_tracks

SPECIAL_CHARACTER_NAME = "$a$ <b>&\x01"
POINTS = fssc.make_subspaces(3, n_per_subspace=20, noise=0.4)


def create_axes(inches=4):
    return FigureCanvasAgg(Figure((inches, inches))).figure.add_subplot()


def read_svg_texts(svg):
    return ["".join(element.itertext()) for element in ElementTree.parse(svg).iter("{http://www.w3.org/2000/svg}text")]


def replace_affinity(result, affinity, labels):
    """Return a copy of `result` with the given `affinity` and `labels`, without fitting."""
    dataset = fssc.Dataset.from_array(np.random.default_rng(0).random((len(labels), 2)))
    result_class = type("PrecomputedResult", (fssc.Result,), {"affinity": affinity})
    field_values = {name: getattr(result, name) for name in result.__dataclass_fields__}
    return result_class(**field_values | {"dataset": dataset, "labels": labels})


@pytest.fixture(scope="module")
def result():
    return fssc.cluster(POINTS, tau=10, k=6, names={SPECIAL_CHARACTER_NAME: 0})


@pytest.mark.parametrize(
    "dataset",
    [
        fssc.Dataset.from_array(POINTS.data.reshape(-1, 5, 6), POINTS.labels),
        fssc.Dataset.from_array(make_incomplete_tracks()),
        replace(POINTS, scene_shape=(6, 10), positions=np.argwhere(np.ones((6, 10)))),
        replace(POINTS, polylines=Polylines(POINTS.data.reshape(60, -1, 2))),
        fssc.Dataset.from_array(np.abs(POINTS.data @ POINTS.data.T), kind="affinity"),
    ],
    ids=["images", "tracks", "scene", "polylines", "affinity"],
)
def test_cluster_figure_has_text_labels_for_every_data_kind(dataset):
    result = fssc.cluster(dataset, method="fssc", n_clusters=3)
    ax = plot_result(replace(result, labels=np.where(result.labels == 1, 3, result.labels)), "groups", create_axes())
    ax.figure.canvas.draw()
    texts = [text.get_text() for text in (*ax.texts, *(ax.get_legend().texts if ax.get_legend() else ()))]
    assert set(texts) - {"misplaced"} == {"0", "2", "3"}


def test_profile_heatmap_shows_means_in_original_units():
    rows = np.array([[5100, 2, 7], [5100, 2, 7.2], [3700, 9, 7], [3700, 9, 7.2]])
    table = fssc.Dataset.from_array(rows, feature_names=("mass", "age", "size"))
    ax = plot_result(fssc.cluster(table, method="kmeans", n_clusters=2), "groups", create_axes())
    assert [text.get_text() for text in ax.texts] == ["5,100 ↑", "3,700 ↓", "2 ↓", "9 ↑", "7.1", "7.1"]
    assert [text.get_text() for text in ax.get_yticklabels()] == ["mass", "age", "size"]


def test_saved_figure_stores_caption_and_names_as_text(result, tmp_path):
    fssc.save(result, tmp_path / "a.svg")
    texts = read_svg_texts(tmp_path / "a.svg")
    assert "$a$ <b>&" in texts
    assert "FSSC with τ = 10, k = 6: 3 groups." in texts
    assert any(f"Accuracy {100 * result.scores.accuracy:.1f}%" in text for text in texts)
    fssc.save(result, tmp_path / "a.pdf")
    assert re.match(rb"%PDF.*/FontFile2", (tmp_path / "a.pdf").read_bytes(), re.DOTALL)


@pytest.mark.parametrize("plot_name", ["matrix", "groups", "spectrum"])
def test_result_figure_title_reports_corruption(plot_name):
    result = fssc.cluster(damage(POINTS, "noise", 0.1), method="fssc")
    assert "Simulated damage: noise, 0.1" in result.plot(plot_name, ax=create_axes()).get_title()


def test_sweep_figure_title_reports_corruption():
    sweep = fssc.sweep(damage(POINTS, "noise", 0.1), tau=1, k=5, n_jobs=1)
    assert "Simulated damage: noise, 0.1" in sweep.plot(create_axes()).get_title()


@pytest.mark.parametrize(("inches", "dpi"), [(1, 50), (3, 100), (3, 300)])
def test_isolated_edges_are_visible_at_every_figure_size(result, inches, dpi):
    n = 20_000
    rows = np.arange(1000, 9000, 1111)
    weights = np.r_[1e-4, np.ones(len(rows) - 1)]
    affinity = sparse.csr_array((weights, (rows, 2 * rows + 2000)), shape=(n, n))
    ax = plot_result(replace_affinity(result, affinity + affinity.T, np.zeros(n, int)), "matrix", create_axes(inches))
    ax.figure.set_dpi(dpi)
    ax.figure.canvas.draw()
    gray_levels = np.asarray(Image.fromarray(np.asarray(ax.figure.canvas.buffer_rgba())).convert("L"))[::-1]
    for x, y in ax.transData.transform(np.c_[rows, 2 * rows + 2000]).astype(int):
        assert gray_levels[y - 1 : y + 2, x - 1 : x + 2].min() < 215


def test_svg_of_100_000_samples_is_under_2_mb(result, tmp_path):
    n = 100_000
    rng = np.random.default_rng(0)
    affinity = sparse.csr_array((rng.random(n), (np.arange(n), rng.integers(n, size=n))), shape=(n, n))
    large_result = replace_affinity(result, affinity + affinity.T, np.arange(n) % 3)
    fssc.save(large_result, tmp_path / "a.svg")
    assert (tmp_path / "a.svg").stat().st_size < 2e6


def test_sequential_colormap_luminance_decreases_monotonically():
    assert (np.diff(SEQUENTIAL_COLORMAP(np.linspace(0, 1, 30))[:, :3] @ [0.299, 0.587, 0.114]) < 0).all()


def test_spectrum_equals_normalized_laplacian_eigenvalues(result):
    plotted_eigenvalues = np.concatenate(
        [line.get_ydata() for line in plot_result(result, "spectrum", create_axes()).lines[:2]]
    )
    affinity = result.affinity.toarray()
    scale = affinity.sum(axis=1) ** -0.5
    assert plotted_eigenvalues == pytest.approx(
        np.linalg.eigvalsh(laplacian(affinity) * scale * scale[:, None])[:11], abs=1e-3
    )


def test_plot_raises_for_unknown_name_or_missing_graph(result):
    with pytest.raises(fssc.FsscError, match="matrix, groups, spectrum"):
        plot_result(result, "style", None)
    with pytest.raises(fssc.FsscError, match="builds no graph"):
        plot_result(fssc.cluster(POINTS, method="kmeans"), "spectrum", None)


def test_sweep_plot_is_a_heatmap_for_two_parameters_and_a_curve_for_one():
    grid_sweep = fssc.sweep(POINTS, grid={"tau": [0.01, 10], "k": [2, 4, 8]}, n_jobs=1)
    text_by_position = {text.get_position(): text.get_text() for text in grid_sweep.plot(create_axes()).texts}
    for row in grid_sweep.rows:
        assert (
            text_by_position[[0.01, 10].index(row["tau"]) + 0.5, [2, 4, 8].index(row["k"]) + 0.5]
            == f"{100 * row['accuracy']:.1f}"
        )
    line_sweep = fssc.sweep(fssc.Dataset.from_array(POINTS.data), grid={"k": [8, 2, 4]}, tau=1, n_clusters=3, n_jobs=1)
    expected = sorted([row["k"], 100 * row["agreement"]] for row in line_sweep.rows)
    assert line_sweep.plot(create_axes()).lines[0].get_xydata().tolist() == expected


def test_html_summary_embeds_its_image_and_escapes_names(result):
    html = result._repr_html_()
    assert "$a$ &lt;b&gt;&amp; (" in html
    assert Image.open(io.BytesIO(base64.b64decode(re.search('base64,(.*?)"', html)[1]))).width > 700
    dataset_html = replace(POINTS, name="<i>", feature_names=tuple(f"<{index}>" for index in range(30)))._repr_html_()
    assert all(
        part in dataset_html for part in ("&lt;i&gt;: 60 vectors", "<th>&lt;0&gt;</th>", f"{POINTS.data[0, 0]:.5g}")
    )
