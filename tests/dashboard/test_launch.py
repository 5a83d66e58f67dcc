"""Server start-up: the browser URL, allowed hosts and the purge of per-user storage."""

import http.client
import os
import queue
import sys

import pytest

from fssc.dashboard import launch
from tests.helpers.browser import run_server
from tests.helpers.coroutines import run_coroutine

DEFAULT_OPTIONS = {
    "address": "127.0.0.1",
    "port": 8502,
    "baseUrlPath": "",
    "sslCertFile": None,
    "headless": False,
    "allowedHosts": ["*"],
}


@pytest.mark.parametrize(
    ("options", "expected_url"),
    [
        ({}, "http://127.0.0.1:8502/"),
        ({"address": "0.0.0.0", "baseUrlPath": "/class/"}, "http://localhost:8502/class"),
        ({"address": "::1", "sslCertFile": "certificate.pem"}, "https://[::1]:8502/"),
        ({"headless": True}, None),
    ],
)
def test_startup_opens_the_server_url_in_a_browser_unless_headless(options, expected_url, monkeypatch):
    expected_calls = {"loaded", expected_url} - {None}
    calls = queue.SimpleQueue()
    monkeypatch.setattr(launch.st, "get_option", lambda name: (DEFAULT_OPTIONS | options)[name.removeprefix("server.")])
    monkeypatch.setattr(launch.webbrowser, "open", calls.put)
    monkeypatch.setattr(launch, "_preload_modules", lambda: calls.put("loaded"))

    async def start_server():
        async with launch.run_app_lifespan(None):
            return {calls.get(timeout=30) for _ in expected_calls}

    assert run_coroutine(start_server()) == expected_calls
    assert calls.empty()
    assert [launch.consume_cold_start_flag(), launch.consume_cold_start_flag()] == [True, False]


@pytest.mark.parametrize(
    ("address", "configured_hosts", "is_restricted"),
    [
        *((address, [], True) for address in ("127.0.0.1", "127.0.0.2", "::1", "localhost")),
        *((address, [], False) for address in ("0.0.0.0", "::", "192.0.2.1", None)),
        ("127.0.0.1", ["fssc.example"], False),
    ],
)
def test_allowed_hosts_default_applies_on_loopback_only(address, configured_hosts, is_restricted, monkeypatch):
    assigned = {}
    options = {"server.address": address, "server.allowedHosts": configured_hosts}
    monkeypatch.setattr(launch.st, "get_option", options.get)
    monkeypatch.setattr(launch, "set_server_option", assigned.__setitem__)
    launch.restrict_allowed_hosts()
    assert bool(assigned) == is_restricted
    assert not assigned or {address, "localhost"} <= set(assigned["allowedHosts"])


def get_websocket_status(server, host):
    connection = http.client.HTTPConnection(server.url.removeprefix("http://"), timeout=60)
    headers = {"Host": host, "Origin": f"http://{host}", "Connection": "Upgrade", "Upgrade": "websocket"}
    headers |= {"Sec-WebSocket-Version": "13", "Sec-WebSocket-Key": "A" * 22 + "=="}
    try:
        connection.request("GET", "/_stcore/stream", headers=headers)
        return connection.getresponse().status
    finally:
        connection.close()


@pytest.mark.parametrize(
    ("command", "variables", "expected_statuses"),
    [
        ((), {}, [101, 403]),
        ((sys.executable, "-m", "fssc", "app"), {}, [101, 403]),
        ((sys.executable, "-m", "fssc", "app"), {"STREAMLIT_SERVER_ALLOWED_HOSTS": "fssc.example"}, [403, 101]),
    ],
)
def test_server_checks_host_header_and_purges_storage_at_startup(command, variables, expected_statuses, tmp_path):
    user_directory = tmp_path / "visitors" / "user"
    user_directory.mkdir(parents=True)
    (user_directory / "upload-0.zip").write_bytes(b"PK")
    with run_server(
        command, extra_environment=variables | {"FSSC_CACHE_DIR": str(tmp_path), "FSSC_KEEP_MB": "0"}
    ) as server:
        assert not user_directory.exists()
        assert [get_websocket_status(server, host) for host in ("localhost:8501", "fssc.example")] == expected_statuses


@pytest.mark.parametrize(("size_limit", "expected"), [("0", []), ("", ["recent"]), ("2GB", ["recent"])])
def test_startup_applies_expiry_and_size_limit(size_limit, expected, tmp_path, monkeypatch):
    monkeypatch.setenv("FSSC_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("FSSC_KEEP_MB", size_limit)
    for name in ("recent", "expired"):
        (tmp_path / "visitors" / name).mkdir(parents=True)
        (tmp_path / "visitors" / name / "upload-0.zip").write_bytes(b"PK")
    os.utime(tmp_path / "visitors" / "expired", (0, 0))
    launch.purge_storage()
    assert [path.parent.name for path in tmp_path.glob("visitors/*/upload-0.zip")] == expected
