"""The Tune page's plots: scores over the parameter grid and along each parameter, graph scores, and eigenvalues."""

import math
import time
from collections.abc import Iterator, Sequence

import numpy as np
import streamlit as st

from fssc import metrics
from fssc.dashboard.state.session import Session
from fssc.dashboard.widgets.controls import show_chart
from fssc.dashboard.widgets.escaping import escape_markdown
from fssc.errors import FsscError
from fssc.io.writers.files import sanitize_stem
from fssc.io.writers.tables import encode_records_csv
from fssc.model_selection.grid import (
    GridResult,
    compute_grid_agreement,
    compute_grid_values,
    evaluate_grid_point,
    expand_parameter_grid,
)
from fssc.model_selection.sweep import build_score_row, summarize_sweep
from fssc.partitioning.spectral.embedding import compute_spectral_embedding
from fssc.pipeline.plan import Plan, describe_parameters
from fssc.plotting import curves
from fssc.plotting.grids import plot_parameter_heatmap
from fssc.solvers.base import Parameter
from fssc.utils.progress import report_as_single_step, report_progress
from fssc.utils.threads import limit_blas_threads

_GRAPH_SCORE_HELP = (
    "Subspace error is the share of the links' weight that goes to other true classes.  \n"
    "Connectivity is how firmly the weakest true class hangs together. It is 0 if one is in pieces.  \n"
    "Both score the graph W here. Compare scores the coefficients C before top-k, as papers do."
)
_SCORE_TITLES = {"accuracy": "Accuracy", "nmi": "NMI", "agreement": "Agreement"}
# Each redraw mounts a new chart, which takes the browser about 0.2 s.
_REDRAW_INTERVAL_SECONDS = 1.0
_MAX_CURVE_POINTS = 11
_MAX_EIGENVALUES = 400


def _compute_scores(session: Session, results: Sequence[GridResult], score_name: str) -> list[float]:
    if score_name == "agreement":
        return compute_grid_agreement(results).tolist()
    return [build_score_row(session.dataset, result)[score_name] for result in results]


def _list_score_names(session: Session) -> list[str]:
    return ["agreement"] if session.dataset.labels is None else list(_SCORE_TITLES)


def _evaluate_grid(session: Session, grid: Sequence[Plan], progress_text: str) -> Iterator[tuple[int, GridResult]]:
    """Yield the index and the result of each plan in `grid`, skipping plans that raise `FsscError`.

    A method can fail at extreme values. For example, LRSC retains no singular value if τ is too small.
    """
    stages = session.stages
    for index, plan in enumerate(grid):
        try:
            with report_as_single_step(progress_text, index / len(grid)):
                result = evaluate_grid_point(stages, plan)
        except FsscError:
            continue
        yield index, result


def _show_score_selector(session: Session) -> str:
    """Show the heatmap's score selector, or a caption if only one score is available, and return the score name."""
    score_names = _list_score_names(session)
    help_text = "Agreement is how much one setting's groups resemble those of the others. It needs no true labels."
    if len(score_names) == 1:
        st.caption(help_text)
        return score_names[0]
    return st.segmented_control(
        "Score, %",
        score_names,
        default=score_names[0],
        format_func=_SCORE_TITLES.__getitem__,
        required=True,
        help=help_text,
    )


def _show_axis_selector(parameters: Sequence[Parameter]) -> Sequence[Parameter]:
    """Return the heatmap's axis parameters. If there are more than two, show a selector for the first axis.

    The second axis is always the last of `parameters`.
    """
    if len(parameters) <= 2:
        return parameters
    by_symbol = {parameter.symbol: parameter for parameter in parameters[:-1]}
    help_text = "The other parameters stay where their sliders are."
    symbol = st.segmented_control("Across", by_symbol, default=parameters[0].symbol, required=True, help=help_text)
    return by_symbol[symbol], parameters[-1]


def show_parameter_heatmap(session: Session, plan: Plan) -> None:
    """Show the scores over the method's default grid, redrawn as results arrive. A click applies a cell's values."""
    dataset, stages = session.dataset, session.stages
    score_name = _show_score_selector(session)
    parameters = _show_axis_selector(plan.method.parameters)
    grid_values = {parameter.key: compute_grid_values(parameter, stages, plan) for parameter in parameters}
    grid = expand_parameter_grid(plan, grid_values)
    results: dict[int, GridResult] = {}
    placeholder = st.empty()
    # With one parameter, a dummy y axis gives a heatmap of one row.
    axes = [*((parameter.symbol, grid_values[parameter.key]) for parameter in parameters), ("", (1,))][:2]
    n_columns, n_rows = (len(values) for _, values in axes)

    def get_coordinates(grid_plan: Plan) -> list[float]:
        return [*(grid_plan.parameters[key] for key in grid_values), 1][:2]

    def build_figure(marked_plan: Plan | None) -> object:
        scores = np.full(len(grid), np.nan)
        scores[list(results)] = _compute_scores(session, list(results.values()), score_name)
        marker = get_coordinates(marked_plan) if marked_plan else None
        return plot_parameter_heatmap(scores.reshape(n_columns, -1), axes, get_coordinates(plan), marker)

    def apply_parameters(grid_plan: Plan) -> None:
        values = {key: grid_plan.parameters[key] for key in grid_values}
        session.settings.set_method_parameters(plan.method.name, **values)

    def handle_click(cell_index: int) -> None:
        row, column = divmod(cell_index, n_columns)
        apply_parameters(grid[column * n_rows + row])

    last_draw_time = time.monotonic()
    for index, result in _evaluate_grid(session, grid, "Trying settings"):
        results[index] = result
        if time.monotonic() - last_draw_time > _REDRAW_INTERVAL_SECONDS:
            with placeholder:
                show_chart(build_figure(None), f"map-{len(results)}", "The map, still being computed")
            last_draw_time = time.monotonic()
    if not results:
        placeholder.info("The method fails at every setting of its usual grid.")
        return
    sweep = summarize_sweep(dataset, stages, list(results.values()))
    suggested_plan = next(result.plan for result in results.values() if result.plan.settings == sweep.suggested)
    with placeholder:
        show_chart(build_figure(suggested_plan), "map", "The score at each setting", handle_click)
    is_same_partition = metrics.score(stages.compute_labels(plan), stages.compute_labels(suggested_plan)).accuracy == 1
    caption = f"Without the true labels, the best guess here is {describe_parameters(suggested_plan)}."
    if is_same_partition:
        caption += " Your sliders already give the same groups."
    st.caption(escape_markdown(caption), help=sweep.reason)
    with st.container(horizontal=True):
        st.button("Use that guess", on_click=apply_parameters, args=(suggested_plan,), disabled=is_same_partition)
        st.download_button(
            "All these scores (CSV)",
            encode_records_csv(sweep.rows),
            f"{sanitize_stem(dataset.name)}_sweep.csv",
            "text/csv",
            on_click="ignore",
            icon=":material/download:",
        )


def _compute_curve_values(parameter: Parameter, plan: Plan) -> list[float]:
    """Return up to `_MAX_CURVE_POINTS` values across the slider's range, and the current value, in ascending order."""
    values = parameter.compute_slider_values()
    if parameter.choices:
        return values
    if parameter.is_integer and parameter.min_value == 1:
        values = np.unique(np.geomspace(2, parameter.max_value, _MAX_CURVE_POINTS).round().astype(int)).tolist()
    stride = math.ceil(len(values) / _MAX_CURVE_POINTS)
    return sorted({*values[::stride], plan.parameters[parameter.key]})


def _sweep_parameter(session: Session, plan: Plan, parameter: Parameter) -> dict[float, GridResult]:
    """Return the results by value of `parameter`, with the other parameters fixed as in `plan`."""
    values = _compute_curve_values(parameter, plan)
    grid = expand_parameter_grid(plan, {parameter.key: values})
    indexed_results = _evaluate_grid(session, grid, f"Moving along {parameter.symbol}")
    return {values[index]: result for index, result in indexed_results}


def _plot_curves(
    plan: Plan, parameter: Parameter, values: Sequence[float], series: dict[str, list[float]], height: int
) -> object:
    current_value = plan.parameters[parameter.key]
    if parameter.choices:
        return curves.plot_choice_scores(values, series, parameter.symbol, current_value, height)
    return curves.plot_score_curves(values, series, parameter.symbol, current_value, parameter.is_logarithmic, height)


def show_score_curves(session: Session, plan: Plan) -> None:
    """Plot accuracy and NMI against each parameter, or agreement if the dataset has no labels."""
    score_names = _list_score_names(session)[:2]
    for parameter in plan.method.parameters:
        results = _sweep_parameter(session, plan, parameter)
        series = {_SCORE_TITLES[name]: _compute_scores(session, list(results.values()), name) for name in score_names}
        figure = _plot_curves(plan, parameter, list(results), series, height=245)
        show_chart(figure, f"curve-{parameter.key}", f"Scores along {parameter.symbol}")


def show_graph_tradeoff_plot(session: Session, plan: Plan) -> None:
    """Plot subspace error and connectivity against the last parameter (k for most methods). Requires true labels."""
    parameter = plan.method.parameters[-1]
    true_labels = session.dataset.labels
    stages = session.stages
    assert true_labels is not None

    def get_graph_scores(graph_plan: Plan) -> metrics.GraphScores:
        def compute_graph_scores() -> metrics.GraphScores:
            report_progress("Scoring the graphs")
            with limit_blas_threads():
                return metrics.graph_scores(true_labels, stages.compute_affinity(graph_plan).value)

        cache_key = ("graph scores", stages.digest, graph_plan.graph_spec)
        return session.selection.working_set.view_cache.get_or_compute(cache_key, compute_graph_scores)

    current_scores = get_graph_scores(plan)
    results = _sweep_parameter(session, plan, parameter)
    curve_scores = [get_graph_scores(result.plan) for result in results.values()]
    st.subheader(f"What {escape_markdown(parameter.symbol)} trades", anchor=False, help=_GRAPH_SCORE_HELP)
    st.caption(
        f"In the graph W, the subspace error is {current_scores.subspace_error:.1%} (lower is better), "
        f"and the connectivity {current_scores.connectivity:.2f} (higher is better)."
    )
    series = {
        "Subspace error of W": [scores.subspace_error for scores in curve_scores],
        "Connectivity of W × 100": [scores.connectivity for scores in curve_scores],
    }
    figure = _plot_curves(plan, parameter, list(results), series, height=300)
    show_chart(figure, "trade", "Subspace error and connectivity")


def show_eigenvalue_plot(session: Session, plan: Plan, estimated_n_clusters: int) -> None:
    """Plot the smallest Laplacian eigenvalues, extending beyond both `estimated_n_clusters` and `plan.n_clusters`."""
    stages = session.stages
    n_clusters = max(estimated_n_clusters, plan.n_clusters)
    n_eigenvalues = min(max(n_clusters + 8, n_clusters * 3 // 2), _MAX_EIGENVALUES, stages.dataset.n_samples - 1)
    with limit_blas_threads():
        eigenvalues = stages.get_or_compute(
            ("eigenvalues", plan.graph_spec, n_eigenvalues),
            lambda: compute_spectral_embedding(stages.compute_affinity(plan).value, max(n_eigenvalues, 1)).eigenvalues,
        )
    figure = curves.plot_eigenvalues(eigenvalues, estimated_n_clusters, 300)
    show_chart(figure, "eigenvalues", "The graph's smallest eigenvalues")
