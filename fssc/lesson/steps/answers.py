"""The step in which the user answers queries about an oversegmented clustering.

The state is the number of correct answers, and at most one incorrect answer after them, which must be undone. Every
state is therefore a combination of two slider values, and can be precomputed.
"""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from fssc.lesson import panels
from fssc.lesson.definition import ACCURACY_HELP, Frame, Slider, Step, Task
from fssc.lesson.experiments import Experiment, get_true_labels
from fssc.lesson.formulas import Formula, highlight_value
from fssc.lesson.panels import Panel, Series, Thumbnail
from fssc.plotting.montages import get_grayscale_images
from fssc.result import Result
from fssc.viewer.messages import format_count

N_QUERIES = 10
_EXPERIMENT = Experiment("orl", settings_overrides={"n_clusters": 20})
# The reply "None of these". Replies 1 to 6 choose an option.
_NO_MATCH_REPLY = 7


@cache
def _grade_replies(answer_count: int) -> dict[int, bool]:
    """Return whether each reply to the query after `answer_count` correct answers is correct, by reply number."""
    result = compute_result(answer_count)
    query, true_labels = result.next_question(), get_true_labels(result.dataset)
    assert query
    matches = (true_labels[list(query.options)] == true_labels[query.sample]).tolist()
    return {**dict(enumerate(matches, start=1)), _NO_MATCH_REPLY: not any(matches)}


def _apply_reply(result: Result, reply: int) -> Result:
    query = result.next_question()
    assert query
    return result.answered(query, None if reply == _NO_MATCH_REPLY else query.options[reply - 1])


@cache
def compute_result(answer_count: int) -> Result:
    """Return the result after `answer_count` correct answers. Of several correct replies, the first is taken."""
    if not answer_count:
        return _EXPERIMENT.compute_result()
    reply = next(reply for reply, is_correct in _grade_replies(answer_count - 1).items() if is_correct)
    return _apply_reply(compute_result(answer_count - 1), reply)


def _compute_scores(result: Result) -> dict[str, float]:
    assert result.scores
    return {"Accuracy": result.scores.accuracy, "Purity": result.scores.purity}


def _get_reply_values(answer_count: int, reply: int) -> dict[str, float]:
    """Return the slider values after `reply` to the query that follows `answer_count` correct answers."""
    return {"answers": answer_count + 1} if _grade_replies(answer_count)[reply] else {"mistake": reply}


def _build_query_panel(answer_count: int, mistake: int) -> Panel:
    """Build the pending query. After a `mistake` or the last answer, build the answered query without click actions."""
    query_index = min(answer_count, N_QUERIES - 1)
    query = compute_result(query_index).next_question()
    assert query
    is_pending = answer_count < N_QUERIES and not mistake
    # The options are sorted by likelihood, so their order would reveal the correct reply.
    numbered_options = list(enumerate(query.options, start=1))
    np.random.default_rng(query_index).shuffle(numbered_options)
    options = [
        Thumbnail(
            option,
            f"Option {position}",
            is_wrong=reply == mistake,
            slider_values=_get_reply_values(answer_count, reply) if is_pending else None,
        )
        for position, (reply, option) in enumerate(numbered_options, start=1)
    ]
    title = "That was the last question"
    if is_pending:
        title = f"Question {answer_count + 1}: which matches?"
    elif mistake:
        title = "One of them does match" if mistake == _NO_MATCH_REPLY else "That is someone else"
    return panels.build_strips_panel(
        title, [[Thumbnail(query.sample, "The face in question")], options], 3, lineCount=3
    )


def _build_cluster_panel(result: Result) -> Panel:
    clusters = [np.flatnonzero(result.labels == label) for label in np.unique(result.labels)]
    rows = [[Thumbnail(index, "A face") for index in members] for members in sorted(clusters, key=min)]
    return panels.build_strips_panel(format_count(len(rows), "cluster"), rows, 12, 1.6, lineCount=11, isPacked=True)


def _compute_frame(answer_count: int, mistake: int) -> Frame:
    results = [compute_result(count) for count in range(answer_count + 1)]
    if answer_count == N_QUERIES or _grade_replies(answer_count).get(mistake, True):
        mistake = 0
    buttons: dict[str, dict[str, float]] = {}
    if mistake:
        results.append(_apply_reply(results[-1], mistake))
        buttons["Undo the wrong answer"] = {"mistake": 0}
    else:
        if answer_count < N_QUERIES:
            buttons["None of these"] = _get_reply_values(answer_count, _NO_MATCH_REPLY)
        if answer_count:
            buttons["Undo"] = {"answers": answer_count - 1, "mistake": 0}
    scores = [_compute_scores(result) for result in results]
    series = [Series([score[name] for score in scores], name=name) for name in scores[0]]
    figure_panels = [
        _build_query_panel(answer_count, mistake),
        _build_cluster_panel(results[-1]),
        panels.build_chart_panel(
            "After each answer",
            range(len(results)),
            series,
            "Answers",
            range(0, N_QUERIES + 1, 2),
            {0.5: "50%", 0.75: "75%", 1.0: "100%"},
        ),
    ]
    formula = Formula(
        [
            r"\text{same}(i, j) \Rightarrow z_i = z_j",
            r"\text{different}(i, j) \Rightarrow z_i \ne z_j",
            rf"\text{{answers: }} {highlight_value(len(results) - 1)}",
        ],
        "Each answer constrains the cluster labels z. The true labels give only the scores.",
    )
    task = Task("answer until the accuracy is above 85%.", scores[-1]["Accuracy"] > 0.85)
    constraints = {name: getattr(results[-1].settings, name) for name in ("same", "different")}
    experiment = replace(_EXPERIMENT, settings_overrides=_EXPERIMENT.settings_overrides | constraints)
    return Frame(figure_panels, scores[-1], formula, experiment, task, buttons)


def _build_static_data() -> dict[int, Any]:
    dataset = _EXPERIMENT.load_dataset()
    return dict.fromkeys((0, 1), panels.build_sheet_data(get_grayscale_images(dataset, np.arange(dataset.n_samples))))


STEP = Step(
    key="10",
    tab_label="Your answers (optional)",
    title="A few answers repair the clusters",
    introduction="These ten people were split into twenty clusters, as can happen when nobody knows how many there "
    "are. You can see what the method cannot. Look at the face on top, and click the same person below it. "
    "Try a wrong match too, and watch the **purity**.",
    observation="One answer moves a whole cluster, so ten answers lift the accuracy from about 60% to over 85%. "
    "A wrong match puts two people in one cluster, which lowers the purity.",
    sliders=[
        Slider("answers", "Right answers", "", range(N_QUERIES + 1), 0, widget="hidden"),
        Slider("mistake", "Wrong answer", "", range(_NO_MATCH_REPLY + 1), 0, widget="hidden"),
    ],
    compute_frame=_compute_frame,
    score_help={"Accuracy": ACCURACY_HELP, "Purity": "The share of faces that show the main person of their cluster."},
    build_static_data=_build_static_data,
)
