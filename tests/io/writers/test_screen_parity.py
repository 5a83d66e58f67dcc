"""Exported figures and pages have the order and the content of the matrix on the screen, and a slider that moves."""

import io
import re

import numpy as np
import pytest

import fssc
from fssc.cli import main
from fssc.io.writers.registry import EXPORT_FORMATS, configure_export
from fssc.plotting.publication.matrix import draw_affinity_matrix
from fssc.plotting.publication.style import create_standalone_figure
from fssc.plotting.result_matrix import MatrixView
from fssc.viewer import frame_grid, page
from tests.helpers.browser import read_svg_texts
from tests.viewer.test_page import decode_base64_array, decode_page_data

FACES = fssc.load_sample("orl").take(np.random.default_rng(0).permutation(30))
RESULT = fssc.cluster(FACES, tau=3, k=4, n_clusters=2)
ORDERS = {"input": np.arange(30), "class": np.argsort(FACES.labels, kind="stable")}


@pytest.fixture(autouse=True)
def small_frame_limit(monkeypatch):
    monkeypatch.setattr(frame_grid, "_MAX_FRAMES", 4)


@pytest.mark.parametrize("order_by", ORDERS)
@pytest.mark.parametrize("show_coefficients", [False, True])
def test_figure_and_page_follow_the_matrix_view(order_by, show_coefficients):
    view, order = MatrixView(order_by, show_coefficients), ORDERS[order_by]
    matrix = np.abs(RESULT.coefficients()) if show_coefficients else RESULT.affinity.toarray()
    expected = matrix[np.ix_(order, order)]
    image = draw_affinity_matrix(RESULT, create_standalone_figure(3, 3).subplots(), view).images[0]
    saturation = image.norm.vmax
    is_dark = expected > 0.3 * saturation  # Lighter edges are darkened for print.
    np.testing.assert_allclose(image.cells[is_dark], np.minimum(expected[is_dark], saturation), atol=saturation / 200)
    assert not image.cells[expected == 0].any()

    data = decode_page_data(configure_export(EXPORT_FORMATS[".html"], False, view).serializer(RESULT).decode())
    page_image = next(frame for frame in data["frames"] if frame["values"] == [3, 4])["matrix"]
    np.testing.assert_array_equal(decode_base64_array(page_image["strips"]["samples"]), order)
    assert ("gaps" not in page_image) == show_coefficients


def test_svg_names_its_view():
    svg = configure_export(EXPORT_FORMATS[".svg"], False, MatrixView("class", True)).serializer(RESULT)
    assert {"All weights (coefficient matrix)", "30 samples, by true class"} <= read_svg_texts(io.BytesIO(svg))


@pytest.mark.parametrize("method", ["kmeans", "fssc"])
@pytest.mark.parametrize("max_bytes", [page.MAX_PAGE_BYTES, 0])
def test_every_slider_of_a_page_moves_and_there_is_at_least_one(monkeypatch, method, max_bytes):
    monkeypatch.setattr(page, "MAX_PAGE_BYTES", max_bytes)
    data = decode_page_data(page.render_page_html(fssc.cluster(FACES, method=method)))
    sliders = data["board"]["sliders"]
    assert min(len(slider["steps"]) for slider in sliders) > 1
    assert len({tuple(frame["values"]) for frame in data["frames"]}) == np.prod([len(s["steps"]) for s in sliders])
    if method == "kmeans":
        assert all([len(set(decode_base64_array(frame["labels"])))] == frame["values"] for frame in data["frames"])


def test_notebook_view_has_a_summary_outside_the_iframe():
    static_html = re.sub("<iframe.*</iframe>", "", RESULT.view()._repr_html_(), flags=re.DOTALL)
    assert "FSSC with τ = 3, k = 4" in static_html
    assert f"Accuracy {RESULT.scores.accuracy:.1%}" in static_html
    assert '<img src="data:image/png' in static_html


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--out", "sorted"], "sorted/ for a directory"),
        (["--method", "rsim", "--power", "1e9"], "at most 1e+06"),
        (["--method", "lrr", "--power", "1e30"], "at most 1e+06"),
    ],
)
def test_ambiguous_or_absurd_flags_get_a_message(tmp_path, monkeypatch, capsys, flags, message):
    monkeypatch.chdir(tmp_path)
    np.save("faces.npy", FACES.images)
    assert main(["cluster", "faces.npy", "--kind", "images", *flags]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["faces.npy"]
