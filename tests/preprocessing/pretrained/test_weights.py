"""Tests against a mock Hugging Face Hub on the loopback address, which serves a small file as the weights."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from huggingface_hub import close_session, constants

from fssc.preprocessing.pretrained import ModelUnavailableError, weights
from fssc.utils.progress import use_progress_listener

CONTENT = bytes(range(256)) * 16


class MockHubHandler(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.server.requests.append((self.command, self.path))
        self.server.tokens.append(self.headers["Authorization"])
        self.send_response(self.server.statuses.pop(0) if self.server.statuses else self.server.status)
        self.send_header("X-Repo-Commit", weights.REVISION)
        self.send_header("ETag", f'"{weights.SHA256}"')
        self.send_header("Content-Length", str(len(self.server.content)))
        self.end_headers()

    def do_GET(self):
        self.do_HEAD()
        self.wfile.write(self.server.content[:2048])
        self.server.may_finish.wait(20)
        self.wfile.write(self.server.content[2048:])

    def do_CONNECT(self):
        self.send_error(407)

    def log_message(self, *_):
        pass


@pytest.fixture
def hub(monkeypatch, tmp_path):
    server = ThreadingHTTPServer(("127.0.0.1", 0), MockHubHandler)
    vars(server).update(requests=[], tokens=[], statuses=[], status=200, content=CONTENT, may_finish=threading.Event())
    server.may_finish.set()
    address = f"http://127.0.0.1:{server.server_port}"
    for name, value in {
        "ENDPOINT": address,
        "HUGGINGFACE_CO_URL_TEMPLATE": address + "/{repo_id}/resolve/{revision}/{filename}",
        "HF_HUB_CACHE": str(tmp_path / "hub"),
        "HF_HUB_OFFLINE": False,
        "HF_HUB_DISABLE_TELEMETRY": True,
        "HF_HUB_DISABLE_IMPLICIT_TOKEN": False,
        "DOWNLOAD_CHUNK_SIZE": 1024,
    }.items():
        monkeypatch.setattr(constants, name, value)
    monkeypatch.setattr(weights, "SHA256", hashlib.sha256(CONTENT).hexdigest())
    monkeypatch.setattr(weights, "WEIGHTS_SIZE_BYTES", len(CONTENT))
    monkeypatch.setattr(weights, "_RETRY_DELAYS_SECONDS", (0, 0))
    monkeypatch.delenv(weights.MODEL_DIRECTORY_ENV_VAR, raising=False)
    monkeypatch.setenv("HF_TOKEN", "expired")
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def test_download_is_logged_and_runs_once_when_caller_is_interrupted(hub, caplog):
    def stop_caller_at_50_percent(_task, fraction):
        assert "(88 MB)" in caplog.text
        if fraction == 0.5:
            raise KeyboardInterrupt

    hub.may_finish.clear()
    assert weights.needs_download()
    with pytest.raises(KeyboardInterrupt), use_progress_listener(stop_caller_at_50_percent):
        weights.ensure_weights_file()
    with use_progress_listener(lambda *_: hub.may_finish.set()):
        assert weights.ensure_weights_file().read_bytes() == CONTENT
    assert [path for method, path in hub.requests if method == "GET"] == [
        f"/facebook/dinov2-small/resolve/{weights.REVISION}/model.safetensors"
    ]
    hub.requests.clear()
    weights.ensure_weights_file()
    assert (hub.requests, weights.needs_download()) == ([], False)


def test_truncated_cached_file_is_downloaded_again_or_reported_when_offline(hub, monkeypatch):
    weights.ensure_weights_file().write_bytes(CONTENT[:100])
    assert weights.ensure_weights_file().read_bytes() == CONTENT
    weights.ensure_weights_file().write_bytes(CONTENT[:100])
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    with pytest.raises(ModelUnavailableError, match=r"is truncated.*HF_HUB_OFFLINE is set"):
        weights.ensure_weights_file()


@pytest.mark.parametrize("has_snapshot_copy", [True, False])
def test_corrupt_blob_is_replaced_with_or_without_a_snapshot_copy(hub, has_snapshot_copy):
    snapshot_path = weights.ensure_weights_file()
    snapshot_path.write_bytes(CONTENT[::-1])
    snapshot_path.unlink()
    if has_snapshot_copy:
        snapshot_path.write_bytes(CONTENT[::-1])
    assert weights.ensure_weights_file().read_bytes() == CONTENT


@pytest.mark.parametrize("statuses", [[503, 503], [200, 503]])
def test_transient_http_errors_are_retried_without_a_token(hub, statuses):
    hub.statuses += statuses
    assert weights.ensure_weights_file().read_bytes() == CONTENT
    assert set(hub.tokens) == {None}


def test_proxy_error_is_reported_without_the_password(hub, monkeypatch):
    address = f"127.0.0.1:{hub.server_port}"
    monkeypatch.setattr(constants, "HUGGINGFACE_CO_URL_TEMPLATE", f"https://{address}/{{repo_id}}")
    monkeypatch.setenv("https_proxy", f"http://me:secret@{address}")
    monkeypatch.setenv("no_proxy", "")
    close_session()
    try:
        with pytest.raises(ModelUnavailableError, match=r"through your proxy \(407 Proxy Authentication") as error_info:
            weights.ensure_weights_file()
    finally:
        close_session()
    assert "secret" not in str(error_info.value)


@pytest.mark.parametrize(
    ("server_overrides", "cause"),
    [
        ({"content": CONTENT[::-1]}, "the downloaded file is corrupt"),
        ({"status": 403}, "error 403"),
        ({"status": 503}, "error 503"),
    ],
)
def test_failed_download_reports_the_cause_and_a_hint(hub, server_overrides, cause):
    vars(hub).update(server_overrides)
    with pytest.raises(ModelUnavailableError, match=f"{cause}.*FSSC_MODEL_DIR"):
        weights.ensure_weights_file()


def test_download_fails_without_retries_when_hub_is_unreachable(hub, caplog):
    hub.shutdown()
    hub.server_close()
    with pytest.raises(ModelUnavailableError, match="Hugging Face cannot be reached"):
        weights.ensure_weights_file()
    assert "Retrying" not in caplog.text


def test_local_model_directory_is_verified_without_contacting_the_hub(hub, tmp_path, monkeypatch):
    monkeypatch.setenv(weights.MODEL_DIRECTORY_ENV_VAR, str(tmp_path))
    for content, expected_error in (
        (CONTENT[:-1], "is missing"),
        (CONTENT[::-1], "is truncated"),
        (CONTENT, "is corrupt"),
    ):
        with pytest.raises(ModelUnavailableError, match=f"{expected_error}.*Save https://huggingface.co/facebook/"):
            weights.ensure_weights_file()
        (tmp_path / weights.WEIGHTS_FILENAME).write_bytes(content)
    assert (weights.ensure_weights_file(), hub.requests) == (tmp_path / weights.WEIGHTS_FILENAME, [])
