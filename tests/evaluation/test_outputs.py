"""The LaTeX tables and the plots of a comparison."""

import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import fssc
from fssc.cli.output_formats import matches_output_format
from fssc.io.writers.comparisons import METRICS
from fssc.io.writers.latex import escape_latex
from fssc.solvers import METHODS
from tests.helpers.latex import compile_latex, requires_latex

DATA = fssc.make_subspaces(5, n_per_subspace=12, noise=0.3)
SPECIAL_TEXT = r"[a_b] & 5% #1 $x^2$ ~\end{table} é ß λ Ω 日本 <|> \fi"


@pytest.fixture(scope="module")
def comparison():
    methods = {"Наш метод": "fssc", SPECIAL_TEXT: "kmeans"}
    dataset = replace(DATA, name="Лица їжака")
    comparison = fssc.compare(dataset, methods, [2, 4], "noise", [0, 0.3], trials=2, metrics=METRICS, cache=False)
    comparison.test_significance("fssc")
    return comparison


def create_axes():
    return Figure().subplots()


def test_latex_has_a_label_keeps_all_text_and_spans_the_columns_if_wide(comparison, tmp_path):
    comparison.save(tmp_path / "my results.tex")
    text = (tmp_path / "my results.tex").read_text("utf-8")
    assert all(part in text for part in (r"\label{tab:my-results}", r"\begin{table*}", "{Лица}", "{日}"))
    assert "?" not in text
    assert text.count(r"\end{table") == 1
    assert matches_output_format(tmp_path / "my results.tex")
    narrow_table = fssc.compare(DATA, ["fssc"], trials=2, metrics=["accuracy", "nmi", "ari"]).to_latex()
    assert r"\begin{table}" in narrow_table
    assert narrow_table.isascii()
    assert escape_latex("Щ").endswith(r"{\char87{}}")


@requires_latex
@pytest.mark.parametrize("filename", ["table.tex", "paper.tex"])
def test_wide_and_long_latex_compiles_within_the_margins(comparison, tmp_path, filename):
    rows = [row | {"amount": row["amount"] + copy} for copy in range(4) for row in comparison.rows]
    replace(comparison, rows=rows).save(tmp_path / "table.tex")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass[twocolumn]{article}\begin{document}\input{table}Text\end{document}"
    )
    log = compile_latex(tmp_path / filename)
    assert not re.search("Overfull|Float too large|Missing character", log)
    assert "wncyr10" in log


def test_accuracy_plot_uses_the_varying_column_as_x_axis(comparison):
    def extract_curves(rows):
        containers = replace(comparison, rows=rows).plot(ax=create_axes()).containers
        return [container[0].get_xydata().tolist() for container in containers]

    def list_points(rows, x_key):
        return [[[row[x_key], 100 * row["accuracy"]] for row in rows[start::2]] for start in range(2)]

    rows = comparison.rows
    assert extract_curves(rows) == list_points(rows[4:], "amount")
    assert extract_curves(rows[:2] + rows[4:6]) == list_points(rows[:2] + rows[4:6], "n_classes")
    bars = replace(comparison, rows=rows[:2]).plot(ax=create_axes()).patches
    assert [bar.get_width() for bar in bars] == [100 * row["accuracy"] for row in rows[:2]]


def test_rank_and_runtime_plots_show_the_trials(comparison):
    frame = comparison.to_frame()
    means = frame.pivot_table(index=["n_classes", "trial"], columns="title", values="accuracy")
    expected_ranks = sorted(means.rank(axis=1, ascending=False).mean())
    assert comparison.plot("ranks", create_axes()).collections[1].get_offsets()[:, 0].tolist() == expected_ranks
    medians = frame[frame["method"] == "kmeans"].groupby("n_samples")["seconds"].median()
    line = comparison.plot("runtime", create_axes()).lines[1]
    np.testing.assert_allclose(line.get_xydata(), medians.reset_index())


def test_matrices_are_in_class_order_at_the_selected_parameters(add_method, tmp_path):
    add_method("broken", lambda X: 1 / 0)
    clean_data = fssc.make_subspaces(3, n_per_subspace=12, noise=0)
    grids = {"fssc": {"k": [2, 4]}}
    comparison = fssc.compare(clean_data, ["fssc", "broken"], trials=1, grids=grids, basis="best")
    fssc_axes, broken_axes = comparison.plot("matrices", create_axes()).child_axes
    rows, columns = np.nonzero(fssc_axes.images[0].cells)
    assert (rows // 12 == columns // 12).all()
    assert len(rows) <= 2 * 36 * comparison.trials[0]["params"]["k"]
    assert broken_axes.get_title() == "broken\nfailed"
    for what, filename in (("matrices", "a.pdf"), ("ranks", "b.svg"), ("runtime", "c.pdf"), ("trials", "d.csv")):
        comparison.save(tmp_path / filename, what)
        assert matches_output_format(tmp_path / filename)
    with pytest.raises(fssc.FsscError, match="ranks, runtime"):
        comparison.plot("rank")


def test_symbols_of_built_in_methods_need_no_unicode_font():
    texts = [text for method in METHODS.values() for text in (method.title, *(p.symbol for p in method.parameters))]
    assert "U+" not in escape_latex(" ".join(texts))


@requires_latex
def test_scripts_and_math_symbols_compile(comparison, tmp_path):
    latex = replace(comparison, notes=("η₁ ℓ₂ S³C Xᵀ µ · ≤ ≥ ≈ ≠ ∞ → ‖ √ −",)).to_latex()
    assert r"$\eta$\textsubscript{1} $\ell$\textsubscript{2} S\textsuperscript{3}C X\textsuperscript{T}" in latex
    (tmp_path / "table.tex").write_text(latex, encoding="utf-8")
    assert "Missing character" not in compile_latex(tmp_path / "table.tex")
