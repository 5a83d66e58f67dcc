"""The preprocessing control, and the restored images on Explore and Inspect."""

import numpy as np

from fssc.dashboard.widgets.restoration import describe_restoration
from fssc.preprocessing.restoration import RestoredImages
from tests.helpers.pages import find_widget, open_page, read_component_data, resolve_app_settings, run_app


def list_strip_rows(app):
    return [row for strips in read_component_data(app, "strips") for row in strips["rows"]]


def test_selecting_inpaint_shows_the_restoration_and_does_not_apply_to_vectors():
    app = open_page(data="orl", damage="block", amount="0.2")
    assert "Inpainted" not in [row["title"] for row in list_strip_rows(app)]
    find_widget(app.selectbox, "Preprocessing").select("inpaint")
    app = run_app(app)
    assert resolve_app_settings(app).preprocessing == "inpaint"
    assert [row["title"] for row in list_strip_rows(app)][-3:] == ["Input", "Inpainted", "Outlier mask"]
    find_widget(app.selectbox, "Dataset").select("subspaces")
    app = run_app(app)
    assert resolve_app_settings(app).preprocessing is None
    assert "Preprocessing" not in [selectbox.label for selectbox in app.selectbox]


def test_inspect_shows_the_aligned_image_even_without_neighbors():
    app = open_page("inspect", data="orl", damage="shift", amount="0.1", preprocessing="align", method="kmeans")
    assert [tile["caption"] for tile in list_strip_rows(app)[0]["items"]] == ["The sample", "Aligned"]


def test_description_names_the_motion_that_undoes_the_offset():
    restored = RestoredImages(np.zeros((1, 4, 4)), None, np.array([[0.1, -0.05, np.radians(3), np.log(1.25)]]), None)
    expected = "It was moved 5% right and 10% up, rotated 3° anticlockwise, and scaled to 80%."
    assert describe_restoration(restored, 0) == expected
