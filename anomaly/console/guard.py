"""Host, origin and token checks on every request, and security headers on every response."""

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from anomaly.console.access import Access
from anomaly.console.rendering import EMPTY_STYLE, render

LARGEST_BODY = 1 << 20
HEADERS = {
    "Content-Security-Policy": (
        f"default-src 'none'; script-src 'self'; style-src 'self' {EMPTY_STYLE}; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
}


class Guard:
    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(HEADERS)
                headers.setdefault("Cache-Control", "no-cache" if _is_static(scope) else "no-store")
            await send(message)

        await (self._refusal(Request(scope)) or self._app)(scope, receive, send_with_headers)

    def _refusal(self, request: Request) -> Response | None:
        headers, path = request.headers, request.scope["path"]
        if not self._access.answers_to(headers.get("host", "")):
            return _error(400, "the console does not answer to this name; start it with --allow-host NAME")
        writes = request.method not in ("GET", "HEAD")
        followed_link = headers.get("sec-fetch-dest") == "document" and not path.startswith("/api/")
        if _is_cross_site(request) and (writes or not followed_link):
            return _error(403, "requests from other sites are refused")
        is_public = _is_static(request.scope) or path == "/sign-in"
        user = request.state.user = self._access.user_of(
            request.client.host if request.client else "", headers
        )
        request.state.read_only = bool(user and not self._access.may_write(user))
        if writes and request.state.read_only:
            return _error(403, f"{user} may only read")
        if not (is_public or user) and not self._access.admits(
            headers.get("authorization", ""), request.cookies
        ):
            if self._access.token is None:
                return _error(401, "come through the proxy, which says who you are")
            if path.startswith("/api/") or writes:
                return _error(401, "send the token as `Authorization: Bearer TOKEN`")
            return HTMLResponse(render("pages/sign_in.html"), 401, {"WWW-Authenticate": "Bearer"})
        return _unacceptable_body(request) if writes else None


def _is_static(scope: Scope) -> bool:
    return bool(scope["path"].startswith("/static/"))


def _is_cross_site(request: Request) -> bool:
    """Another port of the same host is another site here."""
    headers = request.headers
    if "sec-fetch-site" in headers and headers["sec-fetch-site"] not in ("same-origin", "none"):
        return True
    return "origin" in headers and headers["origin"].partition("://")[2].lower() != headers["host"].lower()


def _unacceptable_body(request: Request) -> Response | None:
    """No form can send JSON, and no other site's script may without a permission that is never given."""
    headers = request.headers
    if headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        return _error(415, "send `Content-Type: application/json`")
    length = headers.get("content-length", "0")
    if "transfer-encoding" in headers or not length.isdecimal():
        return _error(411, "send a Content-Length")
    if int(length) > LARGEST_BODY:
        return _error(413, "the request is larger than 1 MiB; use a filter in place of so many ids")
    return None


def _error(status: int, detail: str) -> Response:
    return JSONResponse({"detail": detail}, status, {"WWW-Authenticate": "Bearer"} if status == 401 else None)
