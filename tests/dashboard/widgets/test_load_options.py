"""The widgets that override inferred load options."""

import numpy as np
import pytest

from fssc.dashboard.state.source import DataSource
from fssc.io import Upload
from tests.helpers.files import TRUE_LABELS, encode_csv_rows, encode_npz
from tests.helpers.pages import find_widget, open_page, read_component_data, read_initial_frame, run_app

ROWS = np.eye(3, 8)[TRUE_LABELS] + np.random.default_rng(0).normal(0, 0.01, (30, 8))


def open_upload(filename, content):
    app = open_page()
    app.session_state["session"].open_source(DataSource([Upload(filename, content)]))
    return run_app(app)


def test_shortcut_button_removes_inferred_labels():
    app = open_upload("a.npz", encode_npz(X=ROWS, sex=np.arange(30) % 2))
    session = app.session_state["session"]
    assert session.dataset.n_classes == 2
    app = run_app(find_widget(app.button, "Drop guessed classes").click())
    assert session.dataset.labels is None
    assert not [button for button in app.button if "guessed" in button.label]


@pytest.mark.parametrize(("classes", "has_hint"), [(np.arange(30) % 2, True), (TRUE_LABELS, False)])
def test_summary_reports_inferred_classes_that_clusters_do_not_follow(classes, has_hint):
    app = open_upload("a.npz", encode_npz(X=ROWS, region=classes))
    assert app.session_state["session"].dataset.guessed_from
    assert ("Drop guessed classes" in read_initial_frame(app)["line"]) == has_hint
    # The initial view's order by class does not carry over to the upload.
    assert find_widget(app.segmented_control, "Order by").value == "cluster"


def test_prompt_names_the_file_and_preview_names_the_columns():
    rows = ROWS[:, :4].round(2).tolist()
    rows[5][1] = ""
    app = open_upload("sales.csv", encode_csv_rows([["price", "area", "age", "rooms"], *rows]))
    assert app.warning[0].value.startswith("**sales.csv needs a choice.** Line 7")
    app = run_app(find_widget(app.button, "Missing: fill").click())
    assert any(f"price {rows[0][0]:g}, area {rows[0][1]:g}" in caption.value for caption in app.caption)


def test_preview_has_only_the_images_that_fit():
    images = np.random.default_rng(0).integers(0, 256, (12, 10, 20), dtype=np.uint8)
    (preview,) = read_component_data(open_upload("a.npz", encode_npz(images=images)), "strips")
    assert len(preview["rows"][0]["items"]) == 2
