"""The result of `fssc.compare`: its runs, tables, significance tests and plots."""

import os
from collections import defaultdict
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fssc.clustering import run_pipeline
from fssc.errors import FsscError
from fssc.evaluation.compared_methods import ComparedMethod, find_method_indices, register_estimators
from fssc.evaluation.design import Design
from fssc.evaluation.run_cache import Run
from fssc.evaluation.significance import compare_with_reference, compute_mean_ranks, find_indistinguishable_groups
from fssc.io.writers.comparisons import METRICS, TRIAL_COLUMNS, ComparisonRow, Table, build_table
from fssc.io.writers.files import check_output_is_not_input
from fssc.io.writers.latex import format_latex
from fssc.io.writers.markdown import format_markdown
from fssc.io.writers.provenance import write_output
from fssc.io.writers.tables import encode_records_csv
from fssc.pipeline.parameters import with_parameter_values
from fssc.pipeline.stages import PipelineStages
from fssc.plotting.publication.captions import format_corruption_caption
from fssc.result import Result
from fssc.settings import AUTO

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

COMPARISON_SUFFIXES = (".csv", ".md", ".tex")
FIGURE_SUFFIXES = (".pdf", ".svg")
PLOT_NAMES = ("accuracy", "matrices", "ranks", "runtime")
_DEFAULT_ALPHA = 0.05


@dataclass
class Comparison:
    """The result of `fssc.compare`.

    Attributes
    ----------
    rows : list of dict
        One row per method and condition. The keys are `method`, `title`, `dataset`, `n_classes`, `damage`, `amount` and
        `trials`; the mean of each metric, with a standard deviation such as `accuracy_sd`; and `settings`, which
        describes how the parameters were selected. A metric is None if it needs coefficients that the method does not
        compute, or if any trial failed. `n_classes` is None in the rows for all sequences of a collection.
    caption : str
        A description of the datasets and the protocol.
    notes : tuple of str
        How each method's parameters were selected, and the error message of each method that failed.
    metrics : tuple of str
        The metrics that the tables show.
    trials : list of dict
        One record per run, with its condition, `trial`, `sequence`, `n_samples`, `n_clusters` and metrics. `params`
        holds the selected parameter values, and `failure` the error message or None.
    significance : list of dict
        The result of the last call of `test_significance`.
    """

    rows: list[ComparisonRow] = field(repr=False)
    caption: str
    notes: tuple[str, ...]
    metrics: tuple[str, ...]
    trials: list[dict[str, Any]] = field(repr=False)
    _design: Design = field(repr=False, compare=False)
    _methods: list[ComparedMethod] = field(repr=False, compare=False)
    _first_runs: list[Run] = field(repr=False, compare=False)
    significance: list[dict[str, Any]] = field(default_factory=list, repr=False)
    _alpha: float = field(default=_DEFAULT_ALPHA, repr=False)

    def to_frame(self) -> DataFrame:
        """Return `trials` as a pandas DataFrame, with a column `param_<name>` for each parameter.

        Returns
        -------
        pandas.DataFrame
        """
        import pandas

        records = pandas.DataFrame(self.trials).drop(columns="params")
        return records.join(pandas.DataFrame([trial["params"] for trial in self.trials]).add_prefix("param_"))

    def test_significance(self, reference: str, alpha: float = _DEFAULT_ALPHA) -> list[dict[str, Any]]:
        """Test each method against `reference`, and mark the significant differences in the tables.

        Each clustering score of the table gets two-sided Wilcoxon signed-rank tests, paired by trial, with Holm's
        correction over the methods of one condition. Several datasets also get tests paired by dataset.

        Parameters
        ----------
        reference : str
            The label or the name of a method.
        alpha : float, default=0.05
            The family-wise significance level.

        Returns
        -------
        list of dict
            With the keys `title`, `reference`, `metric`, `dataset`, `n_classes`, `amount`, `n_pairs`, `difference` (the
            method's mean minus the reference's), `p_value`, `p_holm` and `outcome` ("better", "worse" or "not
            significant"). `dataset` is None for a test across the datasets. A method with a failed trial is not tested.
        """
        reference_index = find_reference_index(self._methods, reference)
        if not (isinstance(alpha, Real) and 0 < alpha < 1):
            raise FsscError(f"alpha is {alpha!r}; expected a number between 0 and 1.")
        tests = []
        for metric in self._list_tested_metrics():
            scores = self._get_scores(metric)
            families = [
                (condition._asdict(), scores[indices]) for condition, indices in self._design.conditions.items()
            ]
            if self._has_several_datasets:
                families.append((dict.fromkeys(("dataset", "n_classes", "amount")), self._compute_mean_scores(metric)))
            for condition, paired_scores in families:
                results = compare_with_reference(paired_scores, reference_index, METRICS[metric].sign > 0, alpha)
                shared_fields = {"reference": self._methods[reference_index].title, "metric": metric, **condition}
                tests += [{"title": self._methods[index].title, **shared_fields, **results[index]} for index in results]
        self.significance, self._alpha = tests, alpha
        return tests

    def build_table(self) -> Table:
        """Return the cells, caption and notes from which each format of the table is rendered."""
        return build_table(self.rows, self.metrics, self.caption, self.notes, self.significance, self._alpha)

    def to_markdown(self) -> str:
        """Format the table, with its caption and notes, as Markdown.

        Returns
        -------
        str
        """
        return format_markdown(self.build_table())

    def to_latex(self, label: str = "tab:comparison") -> str:
        """Format the table as LaTeX that needs no packages, and compiles alone or in a paper of one or two columns.

        Parameters
        ----------
        label : str
            The argument of the table's ``\\label``.

        Returns
        -------
        str
        """
        return format_latex(self.build_table(), label)

    _repr_markdown_ = __str__ = to_markdown

    def to_bytes(self, suffix: str, what: str = "table", label: str = "tab:comparison") -> bytes:
        """Return the content that `save` writes for `what` to a file with `suffix`. `label` is as in `to_latex`."""
        if what == "trials":
            return encode_records_csv([{name: trial[name] for name in TRIAL_COLUMNS} for trial in self.trials])
        if what != "table":
            from fssc.plotting.publication.comparisons import render_comparison_figure

            return render_comparison_figure(lambda ax: self.plot(what, ax), suffix.removeprefix("."))
        if suffix == ".csv":
            return encode_records_csv(self.rows)
        return (self.to_latex(label) if suffix == ".tex" else self.to_markdown()).encode(errors="replace")

    def save(self, path: str | os.PathLike[str], what: str = "table") -> None:
        """Write the table, the trials or a plot to a file.

        Parameters
        ----------
        path : str or path-like
            Its suffix selects the format. The LaTeX label of results.tex is tab:results.
        what : {"table", "trials", "accuracy", "matrices", "ranks", "runtime"}
            The table takes .csv, .md or .tex, and the trials .csv. A plot takes .pdf or .svg, and is one column wide.
        """
        suffix = validate_comparison_suffix(path, what)
        sources = {source for trial in self._design.trials for source in trial.sources}
        check_output_is_not_input(path, {input_path for source in sources for input_path in source.input_paths})
        write_output(path, self.to_bytes(suffix, what, f"tab:{Path(path).stem}"))

    def plot(self, what: str = "accuracy", ax: Axes | None = None) -> Axes:
        """Plot the comparison with Matplotlib.

        Parameters
        ----------
        what : {"accuracy", "matrices", "ranks", "runtime"}
            The accuracy against the corruption amount or the number of classes; each method's affinity matrix in the
            first trial, in class order; the mean ranks, with a bar that joins methods without a significant difference;
            or the runtime against the number of samples.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is created.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from fssc.plotting.publication import comparisons as plots

        if what == "accuracy":
            return plots.draw_accuracy(self.rows, ax, self._describe_caveats())
        if what == "runtime":
            return plots.draw_runtime(self.trials, ax)
        if what == "matrices":
            with register_estimators(self._methods):
                return plots.draw_matrices(self._refit_first_trial(), ax)
        if what != "ranks":
            raise FsscError(f"Unknown plot what={what!r}. Expected one of: {', '.join(PLOT_NAMES)}.")
        metric = self._list_tested_metrics()[0]
        scores = METRICS[metric].sign * self._compute_mean_scores(metric)
        ranks = compute_mean_ranks(scores)
        order = np.argsort(ranks, kind="stable")
        # The scores lie in [-1, 1], so a failed run gets a value below all others.
        groups = find_indistinguishable_groups(np.nan_to_num(scores[:, order], nan=-2), self._alpha)
        block_noun = "datasets" if self._has_several_datasets else "trials"
        title = f"Mean rank by {METRICS[metric].noun} over {len(scores):,} {block_noun if len(scores) > 1 else 'trial'}"
        ranks_by_title = {self._methods[index].title: float(ranks[index]) for index in order}
        return plots.draw_ranks(ranks_by_title, groups, self._alpha, ax, f"{title}\n{self._describe_caveats()}".strip())

    @property
    def _has_several_datasets(self) -> bool:
        return len({condition.dataset for condition in self._design.conditions}) > 1

    def _list_tested_metrics(self) -> list[str]:
        return [name for name in self.metrics if METRICS[name].sign and name in TRIAL_COLUMNS] or ["accuracy"]

    def _get_scores(self, metric: str) -> np.ndarray:
        """Return the values of `metric`, of shape (n_trials, n_methods), with NaN for a failed run."""
        return np.array([trial[metric] for trial in self.trials], dtype=float).reshape(-1, len(self._methods))

    def _compute_mean_scores(self, metric: str) -> np.ndarray:
        """Return one row of mean scores per dataset or, for one dataset, per subset over its corruption amounts."""
        blocks = defaultdict(list)
        has_several_datasets = self._has_several_datasets
        for index, fields in enumerate(self._design.trial_fields):
            blocks[fields["dataset"] if has_several_datasets else (fields["n_classes"], fields["trial"])].append(index)
        scores = self._get_scores(metric)
        return np.array([scores[indices].mean(axis=0) for indices in blocks.values()])

    def _refit_first_trial(self) -> dict[str, Result | None]:
        """Fit each method on the first trial with the parameters that were selected there. A failure gives None."""
        trial = self._design.trials[0]
        dataset = trial.build_dataset()
        stages = PipelineStages(dataset)
        results: dict[str, Result | None] = {}
        for method, run in zip(self._methods, self._first_runs, strict=True):
            settings = trial.apply_seed_offset(method.settings)
            if method.name != AUTO:
                settings = with_parameter_values(settings, run.get("values", {}))
            results[method.title] = None if "error" in run else run_pipeline(dataset, stages, settings)
        return results

    def _describe_caveats(self) -> str:
        notes = []
        if corruption_kind := self.rows[0]["damage"]:
            amounts = {row["amount"] for row in self.rows}
            notes.append(format_corruption_caption(corruption_kind, amounts.pop() if len(amounts) == 1 else None))
        if any(method.basis == "best" and method.method.parameters for method in self._methods):
            notes.append("Settings picked with the true labels")
        return "; ".join(notes)


def find_reference_index(methods: list[ComparedMethod], reference: str) -> int:
    """Return the index of the only method that `reference` names, or raise `FsscError`."""
    index, *other_indices = find_method_indices(methods, reference, "reference")
    if other_indices:
        titles = ", ".join(methods[index].title for index in (index, *other_indices))
        raise FsscError(f"reference is {reference!r}, which names several compared methods. Use one of: {titles}.")
    return index


def validate_comparison_suffix(path: str | os.PathLike[str], what: str = "table") -> str:
    """Return the lowercase suffix of `path`, or raise `FsscError` if `Comparison.save` cannot write `what` there."""
    suffixes = {"table": COMPARISON_SUFFIXES, "trials": (".csv",), **dict.fromkeys(PLOT_NAMES, FIGURE_SUFFIXES)}
    if what not in suffixes:
        raise FsscError(f"A comparison has no output named {what!r}. Use one of: {', '.join(suffixes)}.")
    suffix = Path(path).suffix.lower()
    if suffix not in suffixes[what]:
        raise FsscError(
            f"The {what} output cannot be written to {path}. End the name in one of: {', '.join(suffixes[what])}."
        )
    return suffix
