"""Serializes the pending query and the list of corrections for viewer/static/corrections/card.js."""

from typing import Any

import numpy as np

from fssc import edits
from fssc.constraints.active_queries import Query
from fssc.constraints.pairwise import CANNOT_LINK_FIELDS, MUST_LINK_FIELDS
from fssc.dashboard.corrections.actions import get_pending_query, get_sample_noun
from fssc.dashboard.state.edit_history import EditHistory
from fssc.dashboard.widgets import components
from fssc.dashboard.widgets.samples import list_cluster_titles
from fssc.plotting.thumbnails import render_group_thumbnails, render_thumbnail_url, select_discriminative_columns
from fssc.result import Result
from fssc.viewer.messages import format_count

# Size of the excerpt that is shown for each option of a query on tabular data.
_TABLE_ROW_COUNT = 2
_TABLE_COLUMN_COUNT = 3
_MAX_PREVIEW_SAMPLES = 2
_THUMBNAIL_PIXELS = 64
# By `Edit.relation`: the verb with an object, and without one.
_VERBS = {
    "merge": ("joined to", ""),
    "split": ("split from", ""),
    "move": ("moved to", "moved to a new group"),
    "group": ("kept apart from", "kept together"),
    **dict.fromkeys(MUST_LINK_FIELDS, ("belongs with", "")),
    **dict.fromkeys(CANNOT_LINK_FIELDS, ("is not with", "")),
}


def build_query_data(history: EditHistory, result: Result) -> dict[str, Any] | None:
    """Serialize the pending query, or return None if there is none.

    "groups" lists the exemplars of the queried sample, followed by those of each option.
    """
    query = get_pending_query(history, result)
    if query is None:
        return None
    dataset = result.dataset
    exemplar_groups = (query.sample_exemplars, *query.option_exemplars)
    if get_sample_noun(dataset) == "sample":
        columns = select_discriminative_columns(dataset, exemplar_groups, _TABLE_COLUMN_COUNT)
    else:
        columns = np.zeros(0, int)
    thumbnail_groups = render_group_thumbnails(dataset, result.labels, exemplar_groups)
    groups = [
        {
            "label": int(result.labels[exemplars[0]]),
            "title": _format_option_title(result, query, exemplars[0]),
            "pictures": thumbnails,
            "names": [dataset.get_sample_name(sample) for sample in exemplars],
            "rows": [
                [_format_cell(value) for value in dataset.data[sample, columns]]
                for sample in exemplars[:_TABLE_ROW_COUNT]
            ],
        }
        for exemplars, thumbnails in zip(exemplar_groups, thumbnail_groups, strict=True)
    ]
    feature_names = dataset.feature_names
    return {
        "sample": query.sample,
        "options": query.options,
        "groups": groups,
        "columns": [feature_names[column] if feature_names else f"Column {column + 1}" for column in columns],
        "isCheck": _is_confirmation_query(history, result, query),
        "isMinor": bool(query.is_minor)
        and not (history.is_reviewing_unstable_clusters and edits.find_unstable_clusters(result)),
    }


def _format_cell(value: float) -> str:
    return f"{value:.3g}" if abs(value) < 100 else f"{value:.6g}"


def _is_confirmation_query(history: EditHistory, result: Result, query: Query) -> bool:
    """Return whether `query` concerns an entire cluster that a correction separated.

    The card labels such a query, which would otherwise suggest that the correction was lost.
    """
    separated_samples = [
        edit.operands[0][0]
        for edit in history.annotations.corrections
        if edit.relation in ("different", "split") or (edit.kind == "move" and not edit.anchors)
    ]
    separated_labels = result.labels[separated_samples]
    return query.current_cluster_option is None and result.labels[query.sample] in separated_labels


def _format_option_title(result: Result, query: Query, sample: int) -> str:
    title = list_cluster_titles(result)[result.labels[sample]]
    if sample == query.sample:
        return f"{format_count(query.member_count, get_sample_noun(result.dataset))}, now in {title}"
    if sample == query.current_cluster_option:
        return f"The rest of {title}"
    is_singleton = np.count_nonzero(result.labels == result.labels[sample]) == 1
    return f"{title} (alone)" if is_singleton else title


def show_query_card(history: EditHistory, result: Result, is_open: bool) -> None:
    """Show the query card, which lists the corrections only if `is_open`.

    The query itself is sent by `EditController`.
    """
    entries = build_answer_list(history, result) if is_open else []
    components.show_component("card", "card", {"answers": entries})


def build_answer_list(history: EditHistory, result: Result) -> list[dict[str, Any]]:
    annotations = history.annotations

    def build_previews(samples: tuple[int, ...]) -> list[dict[str, str]]:
        return [
            {"name": result.dataset.get_sample_name(sample), "picture": get_thumbnail_url(result, sample)}
            for sample in samples[:_MAX_PREVIEW_SAMPLES]
        ]

    entries = []
    for operation in annotations.correction_operations:
        entry = {"id": operation.id, "samples": [], "verb": "about samples that this data lacks", "others": []}
        if edit := next((edit for edit in annotations.edits_by_id[operation.id] if edit.is_correction), None):
            subject, others = map(build_previews, edit.operands)
            entry |= {"samples": subject, "verb": _VERBS[edit.relation][not others], "others": others}
        remark = "⚠ hardly linked" if operation.is_implausible else ""
        entries.append(entry | {"remark": "partly overruled" if operation.id in annotations.overridden_ids else remark})
    return entries


def get_thumbnail_url(result: Result, sample: int) -> str:
    """Return the URL of the sample's thumbnail, or "" if the dataset has no images."""
    if not result.dataset.has_pictures:
        return ""
    return result.get_or_compute(
        ("thumbnail", sample), lambda: render_thumbnail_url(result.dataset, sample, _THUMBNAIL_PIXELS)
    )
