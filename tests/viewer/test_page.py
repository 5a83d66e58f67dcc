"""The standalone page: its parameter grid, size limit and anonymization."""

import base64
import gzip
import json
import re
from dataclasses import replace
from html import unescape

import numpy as np
import pytest

import fssc
from fssc.cli import main
from fssc.utils.progress import use_progress_listener
from fssc.viewer import frame_grid, page
from fssc.viewer.frame_grid import coarsen_grid, select_parameter_values
from fssc.viewer.page import render_page_html
from tests.helpers.files import (
    TRUE_LABELS,
    encode_csv_rows,
    encode_image,
    load_dataset_from_files,
    make_clustered_vectors,
    make_track_array,
    write_directory,
)

FACES = fssc.load_sample("orl").take(range(30))


@pytest.fixture
def small_frame_limit(monkeypatch):
    monkeypatch.setattr(frame_grid, "_MAX_FRAMES", 8)


def decode_page_data(html):
    return json.loads(gzip.decompress(base64.b64decode(re.search(r'id="frames"[^>]*>([^<]*)', html)[1])))


def decode_base64_array(text, dtype="<i4"):
    return np.frombuffer(base64.b64decode(text), dtype)


def test_frames_equal_library_results_on_the_tau_k_grid():
    result = fssc.cluster(FACES, tau=4, k=6)
    html = render_page_html(result)
    data = decode_page_data(html)
    taus, ks = (slider["steps"] for slider in data["board"]["sliders"])
    frames = {tuple(frame["values"]): frame for frame in data["frames"]}
    assert (data["version"], len(taus), len(ks), "coarser" in html) == (1, 12, 12, False)
    assert frames.keys() == {(tau, k) for tau in taus for k in ks}
    np.testing.assert_array_equal(decode_base64_array(frames[4, 6]["labels"]), result.labels)
    for tau, k in list(frames)[::13]:
        frame = frames[tau, k]
        expected = fssc.cluster(FACES, tau=tau, k=k)
        assert fssc.score(decode_base64_array(frame["labels"]), expected.labels).accuracy == 1
        assert frame["scores"]["Accuracy"] == pytest.approx(expected.scores.accuracy, abs=6e-4)
        order = decode_base64_array(frame["matrix"]["strips"]["samples"])
        edge_weights = np.triu(expected.affinity.toarray()[np.ix_(order, order)])
        np.testing.assert_array_equal(np.cumsum(frame["matrix"]["gaps"]), np.flatnonzero(edge_weights))
        expected_levels = np.minimum(edge_weights[edge_weights > 0] / frame["matrix"]["cap"], 1)
        np.testing.assert_allclose(
            decode_base64_array(frame["matrix"]["levels"], "u1") / 255, expected_levels, atol=0.02
        )


@pytest.mark.parametrize("is_precorrupted", [False, True])
def test_corruption_adds_a_slider_with_images_and_baseline_per_amount(small_frame_limit, is_precorrupted):
    if is_precorrupted:
        result = fssc.cluster(fssc.damage(FACES, "light", 0.55), method="fssc")
    else:
        result = fssc.cluster(FACES, method="fssc", damage="light", amount=0.55)
    data = decode_page_data(render_page_html(result))
    assert [slider["name"] for slider in data["board"]["sliders"]] == ["tau", "k", "amount"]
    frame = next(frame for frame in data["frames"] if frame["values"][2] != 0.55)
    tau, k, amount = frame["values"]
    corrupted_dataset = fssc.damage(FACES, "light", amount)
    assert (
        fssc.score(decode_base64_array(frame["labels"]), fssc.cluster(corrupted_dataset, tau=tau, k=k).labels).accuracy
        == 1
    )
    baseline_accuracy = fssc.cluster(corrupted_dataset, method="spectral").scores.accuracy
    assert data["parts"][frame["rival"]]["accuracy"] == pytest.approx(baseline_accuracy, abs=6e-4)
    assert data["parts"][frame["look"]]["sheet"] != data["sections"][0]["drawings"][0]["data"]["sheet"]


def test_every_frame_has_the_constraints_and_escaped_cluster_names(small_frame_limit):
    name = "</script><b>Ann"
    html = render_page_html(
        fssc.cluster(replace(FACES, name=name), method="fssc", same=[(0, 29)], names=[(name, (10, 11, 12))])
    )
    assert name not in html
    assert "1 correction" in html
    data = decode_page_data(html)
    assert 0 in data["corrected"]
    for frame in data["frames"]:
        labels = decode_base64_array(frame["labels"])
        assert labels[0] == labels[29]
        assert name in frame["groupNames"]


def test_page_contains_no_local_directory(small_frame_limit, tmp_path):
    names = tuple(str(tmp_path / "my faces" / f"{index}.png") for index in range(30))
    html = render_page_html(
        fssc.cluster(replace(FACES, name=str(tmp_path / "faces"), sample_names=names), method="fssc"),
        include_sample_names=True,
    )
    text = get_page_text(html)
    assert tmp_path.name not in text
    assert "29.png, class 3" in text


def get_page_text(html):
    return html + json.dumps(decode_page_data(html))


def make_named_dataset(kind):
    names = tuple(f"Secret{index:02}" for index in range(30))
    if kind == "table":  # The manager column refers to samples by name.
        rows = [
            (name, *row, names[label])
            for name, row, label in zip(names, make_clustered_vectors(), TRUE_LABELS, strict=True)
        ]
        return load_dataset_from_files({"staff.csv": encode_csv_rows([("name", "a", "b", "c", "d", "manager"), *rows])})
    if kind == "files":
        return load_dataset_from_files(
            {f"{name}.png": encode_image(face) for name, face in zip(names, FACES.images, strict=True)}
        )
    if kind == "classes":
        return replace(FACES, sample_names=names, class_names=names[::10])
    data = {
        "vectors": make_clustered_vectors(),
        "trajectories": make_track_array(),
        "affinity": np.abs(make_clustered_vectors() @ make_clustered_vectors().T),
    }[kind]
    return replace(fssc.Dataset.from_array(data, TRUE_LABELS, kind=kind), sample_names=names)


@pytest.mark.parametrize("kind", ["table", "files", "classes", "vectors", "trajectories", "affinity"])
def test_page_omits_sample_names_by_default(small_frame_limit, tmp_path, kind):
    dataset = make_named_dataset(kind)
    assert dataset.sample_names[0].startswith("Secret")
    result = fssc.cluster(dataset, method="auto", n_clusters=3, same=[(0, 29)], names=[("Mine", (10, 11))])
    fssc.save(result, tmp_path / "view.html")
    text = get_page_text((tmp_path / "view.html").read_text("utf-8"))
    assert "Secret" not in text
    assert "Mine" in text


def test_page_and_view_include_sample_names_on_request(small_frame_limit, tmp_path):
    result = fssc.cluster(make_named_dataset("files"), method="fssc", n_clusters=3, damage="light")
    fssc.save(result, tmp_path / "view.html", include_sample_names=True)
    assert "Secret29.png" in get_page_text((tmp_path / "view.html").read_text("utf-8"))
    assert "Secret29.png" in get_page_text(unescape(result.view(include_sample_names=True)._repr_html_()))
    text = get_page_text(unescape(result.view()._repr_html_()))
    assert "Secret" not in text
    assert "Sample 30" in text


@pytest.mark.parametrize("flags", [[], ["--include-sample-names"]])
def test_command_includes_sample_names_only_with_flag(small_frame_limit, tmp_path, flags):
    write_directory(
        tmp_path / "faces", {f"Secret{index}.png": encode_image(face) for index, face in enumerate(FACES.images)}
    )
    assert main(["cluster", str(tmp_path / "faces"), "--clusters=3", f"--out={tmp_path / 'view.html'}", *flags]) == 0
    assert ("Secret" in get_page_text((tmp_path / "view.html").read_text("utf-8"))) == bool(flags)


def test_grid_is_coarsened_with_a_note_when_page_exceeds_size_limit(monkeypatch):
    monkeypatch.setattr(page, "MAX_PAGE_BYTES", 250_000)
    html = render_page_html(fssc.cluster(FACES, tau=3, k=6))
    assert len(html) < 260_000
    assert "coarser" in html
    positions = [frame["values"] for frame in decode_page_data(html)["frames"]]
    assert [3, 6] in positions
    assert len(positions) >= 9


def test_frame_holds_the_error_message_when_clustering_fails():
    small_scale_dataset = fssc.Dataset.from_array(FACES.data * 1e-4, FACES.labels)
    frames = decode_page_data(
        render_page_html(fssc.cluster(small_scale_dataset, method="lrsc", tau=1000, unit_length=False))
    )["frames"]
    assert "τ" in frames[0]["failure"]
    assert "labels" in frames[-1]


def test_save_reports_progress_and_leaves_no_file_when_interrupted(tmp_path):
    fractions = []

    def cancel_after_5_percent(_task, fraction):
        fractions.append(fraction)
        if fraction and fraction > 0.05:
            raise KeyboardInterrupt

    result = fssc.cluster(FACES, method="fssc")
    with pytest.raises(KeyboardInterrupt), use_progress_listener(cancel_after_5_percent):
        fssc.save(result, tmp_path / "view.html")
    assert fractions == sorted(fractions)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("saved_value", [1, 2, 20, 40])
@pytest.mark.parametrize("max_points", [0, 5, 50, 144])
def test_coarsened_grid_contains_saved_value_and_respects_max_points(saved_value, max_points):
    values = select_parameter_values(range(1, 41), saved_value)
    axes = coarsen_grid({"a": values, "b": values}, {"a": saved_value, "b": saved_value}, max_points)
    assert len(values) == 12
    assert saved_value in axes["a"]
    assert max_points / 2 < len(axes["a"]) * len(axes["b"]) <= max(max_points, 1)
