"""The Learn page shows the steps of `fssc.lesson`, and keeps their state in the URL."""

import pytest
from sklearn.metrics import adjusted_rand_score

from fssc.dashboard.state.session import Session
from fssc.lesson.steps import STEPS
from tests.helpers.pages import find_widget, open_page, read_component_data, read_initial_frame, run_app


@pytest.mark.parametrize("key", STEPS)
def test_url_sets_the_sliders_and_explore_reproduces_the_result(key):
    step = STEPS[key]
    values = [slider.values[len(slider.values) // 2] for slider in step.sliders]
    url_parameters = {
        f"step{key}.{slider.name}": f"{value:g}" for slider, value in zip(step.sliders, values, strict=True)
    }
    app = open_page("learn", step=key, **url_parameters)
    assert not app.warning
    assert app.subheader[0].value == step.title
    assert read_initial_frame(app)["values"] == values
    assert url_parameters.items() <= read_component_data(app, "address")[0]["parameters"].items()
    if experiment := step.compute_frame(*values).experiment:
        session = Session()
        session.open_sample_with_settings("orl", {}, STEPS["10"].compute_frame(3, 0).experiment.settings)
        session.open_sample_with_settings(experiment.sample_key, experiment.generator_parameters, experiment.settings)
        displayed, expected = session.compute_displayed_result().result, experiment.compute_result()
        assert (displayed.dataset.digest, displayed.plan) == (expected.dataset.digest, expected.plan)
        assert adjusted_rand_score(displayed.labels, expected.labels) == 1


@pytest.mark.parametrize(
    ("parameters", "expected_stamp"),
    [
        ({"step": "noise"}, "step4 2 0.3 10"),
        ({"step": "noise", "stepnoise.amount": "0.4", "stepnoise.tau": "1"}, "step4 2 0.4 1"),
        ({"step": "9", "step9.features": "3"}, "stepinpaint 1 0.15 1"),
        ({"step": "6", "step6.noise": "1.5", "step6.groups": "5"}, "step6 1.2 2"),
    ],
)
def test_link_to_a_merged_step_opens_the_step_that_covers_it(parameters, expected_stamp):
    app = open_page("learn", **parameters)
    assert not app.warning
    assert read_initial_frame(app)["stamp"] == expected_stamp


def test_invalid_url_values_fall_back_and_next_button_advances():
    app = open_page("learn", step="4", **{"step4.amount": "nan", "step4.tau": "9.9"})
    assert read_initial_frame(app)["values"] == [1, 0.6, 10]
    assert read_initial_frame(run_app(find_widget(app.button, "Next").click()))["dataset"] == "step5"
