"""The cookie that holds a user's storage token. It is loaded at server start-up, so it imports nothing slow."""

import re
import secrets

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from fssc.dashboard.state.retention import RETENTION_SECONDS, get_size_limit

STORAGE_COOKIE_NAME = "fssc-locker"


def resolve_token(cookie_value: object) -> str:
    """Return `cookie_value` if it is a string of 64 hexadecimal digits, and otherwise a new random token."""
    if isinstance(cookie_value, str) and re.fullmatch("[0-9a-f]{64}", cookie_value):
        return cookie_value
    return secrets.token_hex(32)


class StorageCookieMiddleware:
    """Sets or renews the cookie as HttpOnly, since Safari deletes a cookie that a script wrote after seven days.

    The cookie is set by the health check, which Streamlit's frontend fetches before it opens the WebSocket. A page
    request cannot set it: after a link from another site, the browser withholds the existing token, which would then be
    overwritten.
    """

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not scope["path"].endswith("/_stcore/health") or not get_size_limit():
            return await self.app(scope, receive, send)
        request = HTTPConnection(scope)
        is_navigation = "text/html" in request.headers.get("accept", "")
        token = resolve_token(request.cookies.get(STORAGE_COOKIE_NAME))
        cookie = f"{STORAGE_COOKIE_NAME}={token}; Path=/; Max-Age={RETENTION_SECONDS}; SameSite=Strict; HttpOnly"
        if "https" in (scope["scheme"], request.headers.get("x-forwarded-proto")):
            cookie += "; Secure"

        async def send_with_cookie(message: Message) -> None:
            if message["type"] == "http.response.start" and message["status"] == 200 and not is_navigation:
                MutableHeaders(scope=message).append("set-cookie", cookie)
            await send(message)

        return await self.app(scope, receive, send_with_cookie)
