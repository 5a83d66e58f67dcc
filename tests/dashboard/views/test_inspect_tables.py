"""Tests of the Inspect page on CSV files of records and of polylines."""

import numpy as np

from fssc.dashboard.state.session import Session
from fssc.dashboard.state.source import DataSource
from fssc.io import Upload
from tests.helpers.files import encode_csv_rows
from tests.helpers.pages import open_page

TRUE_LABELS = np.arange(30) % 2
MASSES = 3700 + 1400 * TRUE_LABELS + np.arange(30) - 15


def open_inspect_page(rows):
    session = Session()
    session.open_source(DataSource([Upload("table.csv", encode_csv_rows(rows))]))
    session.view.select_sample(3)
    return open_page("inspect", session)


def test_inspect_shows_row_values_and_cluster_summaries():
    rows = [[mass, mass % 7 / 9, "AB"[label], "xy"[label]] for mass, label in zip(MASSES, TRUE_LABELS, strict=True)]
    app = open_inspect_page([["mass", "depth", "island", "species"], *rows])
    row_values = app.dataframe[0].value.set_index("Column")["This row"]
    assert (row_values["mass"], row_values["island"]) == (str(MASSES[3]), "B")
    assert any("mass high" in text.value and "island always B" in text.value for text in app.markdown)


def test_inspect_plots_polyline_in_source_coordinates():
    points = ([trip, step * (1 + trip / 99), TRUE_LABELS[trip] * step + 0.5] for trip, step in np.ndindex(30, 9))
    app = open_inspect_page([["trip", "easting", "northing"], *points])
    assert any("northing" in chart.proto.spec for chart in app.get("plotly_chart"))
