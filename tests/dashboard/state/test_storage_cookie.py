"""The server sets and renews the storage cookie."""

import re

import pytest
from starlette.responses import PlainTextResponse

from fssc.dashboard.state.storage_cookie import StorageCookieMiddleware
from tests.helpers.coroutines import run_coroutine

TOKEN = "ab" * 32


def get_response_cookie(path="/_stcore/health", **headers):
    """Return the Set-Cookie header of the response to a request with `headers`, or ""."""
    messages = []

    async def send(message):
        messages.append(message)

    encoded_headers = [(name.replace("_", "-").encode(), value.encode()) for name, value in headers.items()]
    scope = {"type": "http", "scheme": "http", "path": path, "headers": encoded_headers}
    run_coroutine(StorageCookieMiddleware(PlainTextResponse("ok"))(scope, None, send))
    return dict(messages[0]["headers"]).get(b"set-cookie", b"").decode()


def test_existing_token_is_renewed_as_http_only():
    expected = f"fssc-locker={TOKEN}; Path=/; Max-Age=2592000; SameSite=Strict; HttpOnly"
    assert get_response_cookie(cookie=f"other=1; fssc-locker={TOKEN}") == expected
    assert get_response_cookie(cookie=f"fssc-locker={TOKEN}", x_forwarded_proto="https") == f"{expected}; Secure"


@pytest.mark.parametrize("headers", [{}, {"cookie": "fssc-locker=invalid"}])
def test_missing_or_invalid_token_is_replaced(headers):
    assert re.match("fssc-locker=[0-9a-f]{64};", get_response_cookie("/class/_stcore/health", **headers))


def test_no_cookie_is_set_by_a_navigation_or_without_storage(monkeypatch):
    assert get_response_cookie("/") == get_response_cookie(accept="text/html") == ""
    monkeypatch.setenv("FSSC_KEEP_MB", "0")
    assert get_response_cookie() == ""
