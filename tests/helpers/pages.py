"""Runs dashboard pages with Streamlit's AppTest, without a browser."""

import json

from streamlit.testing.v1 import AppTest

from fssc.utils.paths import APP_DIR


def open_page(page="explore", session=None, **parameters):
    app = AppTest.from_file(str(APP_DIR / "pages" / f"{page}.py"), default_timeout=180)
    app.query_params.update(parameters)
    if session:
        app.session_state["session"] = session
    return run_app(app)


def run_app(app):
    """Rerun the page, and assert that it shows no exception and no error."""
    app = app.run()
    assert not app.exception
    assert not app.error
    return app


def find_widget(elements, label):
    """Return the first element whose label starts with `label`."""
    return next(element for element in elements if element.label.startswith(label))


def read_component_data(app, name):
    """Return the data that was sent to each JavaScript component of type `name`."""
    protos = [element.proto for element in app.get("bidi_component")]
    return [json.loads(proto.json)["all"][0] for proto in protos if proto.component_name == f"fssc_{name}"]


def read_initial_frame(app):
    return read_component_data(app, "feed")[0]["frames"][0]


def move_sliders(app, **values):
    app.session_state["session"].settings.apply_slider_values(values)
    return run_app(app)


def resolve_app_settings(app):
    return app.session_state["session"].settings.resolve_settings()
