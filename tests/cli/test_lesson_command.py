"""`fssc lesson` writes every frame of every step into one file."""

import base64
import gzip
import itertools
import json
import re

import pytest

from fssc.cli import main
from fssc.cli.output_formats import matches_output_format
from fssc.lesson.steps import STEPS


def decompress_json(text):
    return json.loads(gzip.decompress(base64.b64decode(text)))


def test_file_has_the_frames_of_the_learn_page_and_is_under_15_megabytes(tmp_path):
    path = tmp_path / "lesson.html"
    assert main(["lesson", "--out", str(path)]) == 0
    assert path.stat().st_size < 15_000_000
    assert matches_output_format(path)
    lesson = decompress_json(re.search(r'id="frames"[^>]*>([^<]*)', path.read_text(encoding="utf-8"))[1])
    for step, saved_step in zip(STEPS.values(), lesson["steps"], strict=True):
        content = decompress_json(saved_step["content"])
        expected_values = itertools.product(*(slider.values for slider in step.sliders))
        assert [tuple(frame["values"]) for frame in content["frames"]] == list(expected_values)
        frame = content["frames"][len(content["frames"]) // 2]
        for panel in frame["panels"]:
            references = {
                key: value["$ref"] for key, value in panel.items() if isinstance(value, dict) and "$ref" in value
            }
            panel |= {key: content["sharedValues"][index] for key, index in references.items()}
        assert frame == json.loads(json.dumps(step.serialize_frame(frame["values"])))
        assert "slider-value" in "".join(frame["equations"])
        assert not any("\\" in equation for frame in content["frames"] for equation in frame["equations"])


@pytest.mark.parametrize(
    ("name", "expected_message"),
    [("lesson.pdf", "one HTML file"), ("missing/lesson.html", "does not exist"), ("notes.html", "--force")],
)
def test_unsuitable_output_path_is_rejected(name, expected_message, tmp_path, capsys):
    (tmp_path / "notes.html").write_text("<p>My notes</p>")
    assert main(["lesson", "--out", str(tmp_path / name)]) == 2
    assert expected_message in capsys.readouterr().err
    assert (tmp_path / "notes.html").read_text() == "<p>My notes</p>"
