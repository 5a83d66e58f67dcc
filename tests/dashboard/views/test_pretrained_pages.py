"""Tests of the pages with pretrained features, using a mock of the network."""

import io
from unittest.mock import Mock

import numpy as np
import pytest
from PIL import Image

import fssc
from fssc.dashboard.state import settings_state
from fssc.dashboard.state.session import Session
from fssc.dashboard.state.source import DataSource
from fssc.dashboard.widgets import progress
from fssc.io import Upload
from fssc.preprocessing.pretrained import N_PRETRAINED_FEATURES, inference
from fssc.preprocessing.pretrained.embedding_cache import MemoryEmbeddingCache
from tests.helpers.pages import (
    find_widget,
    move_sliders,
    open_page,
    read_component_data,
    read_initial_frame,
    resolve_app_settings,
    run_app,
)

TRUE_LABELS = np.arange(45) % 3


def make_image_uploads():
    """Return PNG uploads of random noise whose top-left pixel encodes the label for the mock network."""
    rng = np.random.default_rng(0)
    uploads = []
    for index, label in enumerate(TRUE_LABELS):
        pixels = rng.integers(0, 256, (24, 32, 3), np.uint8)
        pixels[0, 0] = label
        file = io.BytesIO()
        Image.fromarray(pixels).save(file, "PNG")
        uploads.append(Upload(f"{index:02}.png", file.getvalue()))
    return uploads


@pytest.fixture
def embedded_image_keys(monkeypatch):
    """Mock the network, and return the list of the keys of the images that it embeds."""
    embedded_keys = []
    rng = np.random.default_rng(1)
    centers = rng.normal(size=(3, N_PRETRAINED_FEATURES))

    def embed_batch(images, _model_directory):
        embedded_keys.extend(images)
        embeddings = {}
        for key, source in images.items():
            label = np.asarray(Image.open(io.BytesIO(source.read())))[0, 0, 0]
            embeddings[key] = (centers[label] + rng.normal(size=N_PRETRAINED_FEATURES)).astype("<f2").tobytes()
        return embeddings

    monkeypatch.setattr(inference, "_memory_cache", MemoryEmbeddingCache())
    monkeypatch.setattr(inference, "_get_or_load_model", lambda _: None)
    monkeypatch.setattr(inference, "_embed_batch", embed_batch)
    return embedded_keys


def test_slow_inference_runs_on_request_and_embeddings_are_reused_on_every_page(monkeypatch, embedded_image_keys):
    monkeypatch.setattr(settings_state, "_INFERENCE_TIMEOUT_SECONDS", 0)
    session = Session()
    session.open_source(DataSource(make_image_uploads()))
    app = open_page(session=session)
    assert embedded_image_keys == []
    assert "trained network" not in read_initial_frame(app)["line"]
    assert any("It takes about" in text.value for text in app.markdown)
    run_app(find_widget(app.button, "Use the network").click())
    assert resolve_app_settings(app).features == "pretrained"
    assert fssc.score(TRUE_LABELS, session.compute_displayed_result().result.labels).accuracy == 1
    assert "cannot tell people apart" in read_initial_frame(move_sliders(app, tau=1, k=9))["line"]
    assert "Use the network" not in [button.label for button in app.button]
    for page in ("tune", "compare", "inspect"):
        assert open_page(page, session).subheader
    assert len(embedded_image_keys) == len(TRUE_LABELS)


def test_inspect_shows_images_attached_to_vectors():
    file = io.BytesIO()
    session = Session()
    np.save(file, np.eye(3, 20)[TRUE_LABELS] + np.random.default_rng(0).normal(0, 0.01, (len(TRUE_LABELS), 20)))
    session.open_source(DataSource([Upload("vectors.npy", file.getvalue()), *make_image_uploads()]))
    session.settings.apply_settings(fssc.Settings(n_clusters=3))
    session.view.select_sample(7)
    sample_tiles, neighbor_tiles = (
        component_data["rows"][0]["items"]
        for component_data in read_component_data(open_page("inspect", session), "strips")
    )
    assert session.selection.full_dataset.kind == "vectors"
    assert "07.png" in sample_tiles[0]["hint"]
    assert {TRUE_LABELS[tile["sample"]] for tile in neighbor_tiles[:3]} == {TRUE_LABELS[7]}


def test_progress_bar_estimates_remaining_time_from_current_task_only(monkeypatch):
    container = Mock()
    clock = iter([0, 1, 30, 40])
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock))
    progress_bar = progress.ProgressBar(container)
    for task, fraction in ("Downloading", 0.5), ("Looking", 0), ("Looking", 0.05):
        progress_bar(task, fraction)
    messages = [call.args[1] for call in container.progress.call_args_list]
    assert messages == ["Downloading…", "Looking…", "Looking… about 3 minutes left"]
