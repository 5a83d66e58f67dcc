"""The preview of an uploaded dataset, the loader's notices, and the widgets that override its load options."""

from dataclasses import fields
from functools import partial
from pathlib import PurePath
from typing import Any

import streamlit as st

from fssc.dashboard.state.session import Session
from fssc.dashboard.state.source import DataSource
from fssc.dashboard.state.view_state import LOAD_WIDGET_PREFIX
from fssc.dashboard.streamlit_internals import Container
from fssc.dashboard.widgets import components
from fssc.dashboard.widgets.controls import bind_widget
from fssc.dashboard.widgets.escaping import escape_markdown, format_loader_message, format_option_label
from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.io import LoadOptions, LoadResult
from fssc.io.options import INFERRED_LABELS_NOTE_PREFIX, NO_LABELS, UNCERTAIN_ORIENTATION_NOTE_PREFIX
from fssc.io.readers.video.clip import MAX_POINTS, MAX_TRACKED_FRAMES
from fssc.plotting.montages import get_display_images
from fssc.plotting.palette import ACCENT_COLOR
from fssc.plotting.subsampling import subsample_indices
from fssc.viewer.component_data import build_player_data, build_track_panel

_OPTION_FIELDS = {option.name: option for option in fields(LoadOptions)}
_FREE_TEXT_OPTIONS = ("image_shape", "encoding")
_MULTISELECT_OPTIONS = ("leave_out", "keep")
# Option: (minimum, maximum, step).
_VIDEO_OPTION_LIMITS = {
    "start": (0.0, None, 1.0),
    "frames": (2, MAX_TRACKED_FRAMES, 5),
    "points": (8, MAX_POINTS, 100),
}
_MAX_PREVIEW_IMAGES = 5
_MAX_PREVIEW_TRACKS = 300
_MAX_PREVIEW_ROWS = 2
_MAX_PREVIEW_COLUMNS = 8
_PREVIEW_HEIGHT = 42
_PREVIEW_WIDTH = 240
_PREVIEW_GAP = 2
_MAX_CHOICE_BUTTONS = 6
_MAX_RESTORE_BUTTONS = 3


def show_session_notices(session: Session) -> None:
    """Show the warnings, the error message and the load option prompt of `session.notices`."""
    notices = session.notices
    if notices.warnings or notices.error_message:
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            if notices.warnings:
                st.warning("  \n".join(map(escape_markdown, notices.warnings)), icon=":material/link_off:")
            if notices.error_message:
                message = f"{format_loader_message(notices.error_message)} The current data and settings stay."
                st.error(message, icon=":material/error:")
            st.button("Dismiss", on_click=notices.clear_messages)
    if notices.pending_ambiguity:
        source, ambiguity = notices.pending_ambiguity
        question = format_loader_message(str(ambiguity))
        st.warning(f"**{_format_source_name(source)} needs a choice.** {question}", icon=":material/help:")
        with st.container(horizontal=True, vertical_alignment="bottom"):
            if len(ambiguity.choices) > _MAX_CHOICE_BUTTONS or ambiguity.option in _FREE_TEXT_OPTIONS:
                _show_option_selector(session, source, ambiguity.option, None, ambiguity.choices, "answer")
            else:
                for choice in ambiguity.choices:
                    label = f"{format_option_label(ambiguity.option)}: {escape_markdown(choice)}"
                    _show_option_button(session, source, ambiguity.option, choice, label, type="primary")
            st.button("Cancel", on_click=notices.clear_ambiguity)


def _format_source_name(source: DataSource) -> str:
    """Return the escaped name of the file or directory of `source`, or "Your upload" if it has several."""
    names = {PurePath(source.path).name} if source.path else {file.name.partition("/")[0] for file in source.files}
    return escape_markdown(names.pop()) if len(names) == 1 else "Your upload"


def show_load_options(session: Session, header_container: Container, notes_container: Container) -> None:
    """Show a preview of the user's dataset, and a widget for each inferred load option. Skip built-in datasets."""
    user_data = session.selection.user_data
    if not user_data:
        return
    source, load_result = user_data.source, user_data.load_result
    dataset, choices = load_result.dataset, load_result.choices

    def show_selector(option: str) -> None:
        value = getattr(load_result.resolved_options, option)
        _show_option_selector(session, source, option, value, choices[option], "read")

    # Embeddings with their images are one dataset, although either could be loaded as a separate sequence.
    is_paired = dataset.kind != "images" and dataset.has_pictures
    has_sequence_selector = len(choices.get("sequence", ())) > 1 and not is_paired
    has_start_slider = dataset.footage is not None and dataset.footage.duration_seconds > 0
    header_options = set()
    with header_container:
        _show_preview(dataset)
        if has_sequence_selector:
            header_options.add("sequence")
            with st.container(width=_PREVIEW_WIDTH):
                show_selector("sequence")
        if has_start_slider:
            header_options.add("start")
            _show_start_slider(session, source, dataset)
        _show_shortcut_buttons(session, source, load_result)
        with st.popover("Read wrongly?", icon=":material/edit:", key="corrections"):
            for option in _OPTION_FIELDS:
                if option in choices and option not in header_options and option not in _VIDEO_OPTION_LIMITS:
                    show_selector(option)
            for option in _VIDEO_OPTION_LIMITS:
                value = getattr(load_result.resolved_options, option)
                if value is not None and option not in header_options:
                    _show_video_option_input(session, source, option, value)
    if dataset.traits.is_tabular and not (dataset.scene_shape or dataset.has_pictures or dataset.polylines):
        notes_container.caption("  \n".join(map(escape_markdown, _format_preview_rows(dataset))))
    # Inferred labels are already reported by the heading and by their shortcut button.
    if notes := [note for note in dataset.notes if not note.startswith(INFERRED_LABELS_NOTE_PREFIX)]:
        notes_container.caption(format_loader_message(" ".join(notes)))


def _reload_source_with_option(session: Session, source: DataSource, option: str, value: Any) -> None:
    is_current = session.user_data is not None and session.user_data.source is source
    try:
        session.open_source(source.with_option(option, value), is_same_source=is_current)
    except FsscError as error:
        session.notices.error_message = str(error)


def _show_option_selector(
    session: Session, source: DataSource, option: str, current_value: Any, choices: tuple[str, ...], key_prefix: str
) -> None:
    widget: Any
    value: Any
    if option in _MULTISELECT_OPTIONS:
        widget = st.multiselect
        value = list(current_value or ())
        all_choices = [*choices, *value]
    else:
        widget = st.selectbox
        value = "{}x{}".format(*current_value) if isinstance(current_value, tuple) else current_value
        all_choices = [*choices, value] if value else choices
    bind_widget(
        session,
        f"{LOAD_WIDGET_PREFIX}{key_prefix}-{option}",
        widget,
        value,
        partial(_reload_source_with_option, session, source, option),
        format_option_label(option),
        list(dict.fromkeys(all_choices)),
        help=_OPTION_FIELDS[option].metadata["help"],
        accept_new_options=option in _FREE_TEXT_OPTIONS,
    )


def _show_option_button(
    session: Session, source: DataSource, option: str, value: Any, label: str, **button_options: Any
) -> None:
    # The reload runs in the script and not in a callback, so that it can report progress.
    if st.button(label, key=f"answer-{option}-{value}", **button_options):
        with st.spinner("Reading…"):
            _reload_source_with_option(session, source, option, value)
        st.rerun()


def _show_shortcut_buttons(session: Session, source: DataSource, load_result: LoadResult) -> None:
    """Show buttons that transpose the images, drop inferred labels, or restore a column excluded as metadata."""
    dataset, resolved_options = load_result.dataset, load_result.resolved_options
    show_button = partial(_show_option_button, session, source)
    if any(note.startswith(UNCERTAIN_ORIENTATION_NOTE_PREFIX) for note in dataset.notes):
        pixel_order = "columns" if resolved_options.pixel_order == "rows" else "rows"
        show_button("pixel_order", pixel_order, "Turn the images", icon=":material/rotate_right:")
    if dataset.guessed_from:
        tooltip = escape_markdown(
            f"{INFERRED_LABELS_NOTE_PREFIX}, from {dataset.guessed_from}. Without them nothing is scored."
        )
        show_button("label_column", NO_LABELS, "Drop guessed classes", icon=":material/label_off:", help=tooltip)
    metadata_names = [column.name for column in dataset.table.metadata_columns] if dataset.table else []
    restorable_names = [name for name in metadata_names if name in load_result.choices.get("keep", ())]
    for name in restorable_names[:_MAX_RESTORE_BUTTONS]:
        column_names = (*(resolved_options.keep or ()), name)
        show_button("keep", column_names, f"Bring back {escape_markdown(name)}", icon=":material/undo:")


def _show_start_slider(session: Session, source: DataSource, dataset: Dataset) -> None:
    """Show a slider for the clip's start time, unless 0 is the only value. Releasing the slider reloads the video."""
    footage = dataset.footage
    assert footage is not None
    start_seconds = round(footage.start_seconds, 1)
    max_start_seconds = max(
        round(footage.duration_seconds - len(footage.frames) / footage.fps, 1),
        start_seconds,
        round(source.default_start_seconds or 0, 1),
    )
    if max_start_seconds > 0:
        bind_widget(
            session,
            f"{LOAD_WIDGET_PREFIX}scrubber",
            st.slider,
            start_seconds,
            partial(_reload_source_with_option, session, source, "start"),
            "Start",
            0.0,
            max_start_seconds,
            step=0.1,
            format="%.1f s",
            width=_PREVIEW_WIDTH,
            help=_OPTION_FIELDS["start"].metadata["help"],
        )


def _show_video_option_input(session: Session, source: DataSource, option: str, value: float) -> None:
    min_value, max_value, step = _VIDEO_OPTION_LIMITS[option]
    bind_widget(
        session,
        f"{LOAD_WIDGET_PREFIX}{option}",
        st.number_input,
        value,
        partial(_reload_source_with_option, session, source, option),
        format_option_label(option),
        min_value=min(min_value, value),
        max_value=None if max_value is None else max(max_value, value),
        step=step,
        help=_OPTION_FIELDS[option].metadata["help"],
    )


def _show_preview(dataset: Dataset) -> None:
    if dataset.has_pictures:
        _show_image_preview(dataset)
    elif dataset.kind == "trajectories" and not dataset.footage:
        _show_path_preview(dataset, "The tracks as read")
    elif dataset.polylines:
        _show_path_preview(dataset, "The paths as read")


def _show_image_preview(dataset: Dataset) -> None:
    indices = subsample_indices(dataset.n_samples, _MAX_PREVIEW_IMAGES)
    images = get_display_images(dataset, indices)
    tile_width = round(_PREVIEW_HEIGHT * images.shape[2] / images.shape[1]) + _PREVIEW_GAP
    tile_count = min(len(images), max(_PREVIEW_WIDTH // tile_width, 1))
    tiles = [components.Tile(dataset.get_sample_name(index)) for index in indices[:tile_count]]
    strip = components.ImageStrip(images[:tile_count], tiles)
    with st.container(width=min(tile_count * tile_width, _PREVIEW_WIDTH), key="glimpse"):
        components.show_image_strips("preview", [strip], _PREVIEW_HEIGHT, wrap=False)


def _show_path_preview(dataset: Dataset, alt_text: str) -> None:
    """Show up to `_MAX_PREVIEW_TRACKS` tracks or polylines in a player without playback controls."""
    data = build_player_data(dataset, subsample_indices(dataset.n_samples, _MAX_PREVIEW_TRACKS))
    *_, width, height = data["bounds"]
    aspect_ratio = min(max(width / height, 1), 3)
    panels = [build_track_panel("Preview", None)]
    with st.container(width=round(_PREVIEW_HEIGHT * aspect_ratio), key="glimpse"):
        components.show_track_player(
            "path-preview", data, panels, _PREVIEW_HEIGHT, lines=alt_text, neutral=ACCENT_COLOR
        )


def _format_preview_rows(dataset: Dataset) -> list[str]:
    lines = []
    for index, row in enumerate(dataset.data[:_MAX_PREVIEW_ROWS]):
        if dataset.table and dataset.table.categorical_columns:
            cells = dataset.table.format_row(dataset.table.sample_keys[index])
            values = [f"{name[:20]} {text[:20]}" for name, text in cells.items()]
        else:
            values = [f"{float(value):.{4 if abs(value) < 1000 else 7}g}" for value in row[: _MAX_PREVIEW_COLUMNS + 1]]
            if dataset.feature_names:
                values = [f"{name[:20]} {text}" for name, text in zip(dataset.feature_names, values, strict=False)]
        if len(values) > _MAX_PREVIEW_COLUMNS:
            values[_MAX_PREVIEW_COLUMNS:] = ["…"]
        class_name = dataset.get_class_name(index)
        class_note = f" (class {class_name[:30]})" if class_name else ""
        lines.append(f"Sample {dataset.get_sample_name(index)[:30]}{class_note}: {', '.join(values)}")
    return lines
