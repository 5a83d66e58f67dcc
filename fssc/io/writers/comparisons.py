"""The columns and the table layout of `fssc.compare`."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

ComparisonRow = dict[str, Any]


class Metric(NamedTuple):
    """The format of a metric. `sign` is 1 if higher is better, -1 if lower is better, and 0 if it is not ranked."""

    title: str
    noun: str
    scale: int
    decimals: int
    sign: int


METRICS = {
    "accuracy": Metric("Accuracy, %", "accuracy", 100, 1, 1),
    "nmi": Metric("NMI, %", "NMI", 100, 1, 1),
    "ari": Metric("ARI, %", "ARI", 100, 1, 1),
    "purity": Metric("Purity, %", "purity", 100, 1, 1),
    "pairwise_f1": Metric("Pairwise F1, %", "pairwise F1", 100, 1, 1),
    "error": Metric("Error, %", "error", 100, 2, -1),
    "median_error": Metric("Median error, %", "median error", 100, 2, -1),
    "subspace_error": Metric("Subspace error, %", "subspace error", 100, 1, 0),
    "connectivity": Metric("Connectivity", "connectivity", 1, 2, 0),
    "seconds": Metric("Seconds", "runtime", 1, 3, 0),
}
DEFAULT_METRICS = ("accuracy", "nmi", "subspace_error", "connectivity", "seconds")
TRIAL_METRICS = tuple(name for name in METRICS if name != "median_error")
ROW_COLUMNS = (
    *("method", "title", "n_classes", "damage", "amount", "trials"),
    *(column for name in DEFAULT_METRICS for column in (name, f"{name}_sd")),
    *("settings", "dataset"),
    *(column for name in TRIAL_METRICS if name not in DEFAULT_METRICS for column in (name, f"{name}_sd")),
    "median_error",
)
TRIAL_COLUMNS = (
    *("method", "title", "n_classes", "damage", "amount", "trial", "dataset", "sequence", "n_samples", "n_clusters"),
    *TRIAL_METRICS,
    *("parameters", "failure"),
)
SIGNIFICANCE_MARKS = {"worse": "†", "better": "‡"}


class Cell(NamedTuple):
    """A table cell. `mark` is one of `SIGNIFICANCE_MARKS`, or ""."""

    text: str
    is_best: bool = False
    mark: str = ""


@dataclass(frozen=True)
class Table:
    """A table whose first `label_count` columns identify a row. `groups` holds the rows of each condition."""

    header: list[str]
    label_count: int
    groups: list[list[list[Cell]]]
    caption: str
    notes: list[str]

    @property
    def rows(self) -> list[list[Cell]]:
        return list(itertools.chain.from_iterable(self.groups))


def build_table(
    rows: Sequence[ComparisonRow],
    metrics: Sequence[str],
    caption: str,
    notes: Sequence[str],
    tests: Sequence[dict[str, Any]],
    alpha: float,
) -> Table:
    """Lay out a comparison with one column per metric or, for several datasets, one column per method.

    Parameters
    ----------
    rows : sequence of dict
        At least one row. The rows of a condition are consecutive.
    metrics : sequence of str
        Keys of `METRICS`.
    caption : str
    notes : sequence of str
    tests : sequence of dict
        The result of `Comparison.test_significance`.
    alpha : float
        The significance level of `tests`.

    Returns
    -------
    Table
    """
    marks = {
        (_get_condition(test), test["title"], test["metric"]): SIGNIFICANCE_MARKS.get(test["outcome"], "")
        for test in tests
    }
    conditions = {key: list(group) for key, group in itertools.groupby(rows, key=_get_condition)}
    dataset_count = len({row["dataset"] for row in rows})
    label_columns = {
        "Dataset": dataset_count > 1,
        "Classes": dataset_count == 1 or len({key[:2] for key in conditions}) > dataset_count,
        "Amount": bool(rows[0]["damage"]),
    }
    metric_titles = [METRICS[metric].title for metric in metrics]
    method_titles = [row["title"] for row in next(iter(conditions.values()))]
    groups = []
    for (dataset, n_classes, amount), condition_rows in conditions.items():
        label_texts = (dataset, str(n_classes or "All"), f"{amount:g}")
        labels = [Cell(text) for text in itertools.compress(label_texts, label_columns.values())]
        cells = [_format_metric_cells(condition_rows, metric, marks) for metric in metrics]
        if dataset_count > 1:
            titled_cells = zip(metric_titles, cells, strict=True)
        else:
            titled_cells = zip(method_titles, zip(*cells, strict=True), strict=True)
        groups.append([[*labels, Cell(title), *row_cells] for title, row_cells in titled_cells])
    header = [*itertools.compress(label_columns, label_columns.values()), "Score" if dataset_count > 1 else "Method"]
    value_titles = method_titles if dataset_count > 1 else metric_titles
    return Table([*header, *value_titles], len(header), groups, caption, [*_describe_tests(tests, alpha), *notes])


def _get_condition(row: dict[str, Any]) -> tuple[Any, Any, Any]:
    return row["dataset"], row["n_classes"], row["amount"]


def _format_metric_cells(rows: Sequence[ComparisonRow], name: str, marks: dict[Any, str]) -> list[Cell]:
    """Format one metric of one condition's `rows`. Among two or more rows, the best rounded score gets `is_best`."""
    _, _, scale, decimals, sign = METRICS[name]
    scores = [None if row[name] is None else sign * round(scale * row[name], decimals) for row in rows]
    best_score = max((score for score in scores if score is not None), default=None)
    cells = []
    for row, score in zip(rows, scores, strict=True):
        if score is None:
            cells.append(Cell("–"))
            continue
        values = (row[name], row.get(f"{name}_sd") if row["trials"] > 1 else None)
        text = " ± ".join(f"{scale * value:z.{decimals}f}" for value in values if value is not None)
        is_best = bool(sign) and len(rows) > 1 and score == best_score
        cells.append(Cell(text, is_best, marks.get((_get_condition(row), row["title"], name), "")))
    return cells


def _describe_tests(tests: Sequence[dict[str, Any]], alpha: float) -> list[str]:
    """Return the footnotes that define the marks and report the tests across datasets."""
    if not tests:
        return []
    notes = [
        f"Significance: † worse and ‡ better than {tests[0]['reference']}, by a paired two-sided Wilcoxon test with "
        f"Holm's correction over the methods (p < {alpha:g})."
    ]
    per_dataset_tests = [test for test in tests if test["dataset"] is not None]
    family_size = len({test["title"] for test in tests})
    # The smallest two-sided p-value of n pairs is 2 ** (1 - n).
    min_pair_count = next(count for count in itertools.count(1) if family_size * 2 ** (1 - count) < alpha)
    if any(test["n_pairs"] < min_pair_count for test in per_dataset_tests):
        notes[0] += f" No difference can be significant with fewer than {min_pair_count} trials."
    pooled_tests = [test for test in tests if test["dataset"] is None and test["metric"] == tests[0]["metric"]]
    if pooled_tests and pooled_tests[0]["n_pairs"] >= min_pair_count:
        outcomes = "; ".join(f"{test['title']} {test['outcome']} (p = {test['p_holm']:.2g})" for test in pooled_tests)
        notes.append(f"Significance: {METRICS[tests[0]['metric']].noun} across the datasets: {outcomes}.")
    return notes
