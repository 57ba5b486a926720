"""What holds for every request, signed in or not: the Host check, the origin check and the security headers."""

import asyncio

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from dptost.web.exposure import Exposure
from dptost.web.face import Face

_HEADERS = {
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "x-content-type-options": "nosniff",
    "x-frame-options": "DENY",
    "referrer-policy": "same-origin",  # with no-referrer, browsers would send "Origin: null" on our own forms
    "cross-origin-opener-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "cache-control": "no-store",
}


class Perimeter:
    def __init__(self, app: ASGIApp, exposure: Exposure, face: Face) -> None:
        self._app, self._exposure, self._face = app, exposure, face

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        try:
            await (self._refusal(scope) or self._app)(scope, receive, send_with_headers)
        except asyncio.CancelledError:  # the server is stopping, and uvicorn would log this as a crash
            await PlainTextResponse(f"The {self._face.server} is stopping.", 503)(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> ASGIApp | None:
        headers, exposure, name = Headers(scope=scope), self._exposure, self._face.name
        host = headers.get("host", "")
        if not exposure.answers_to(host):
            advice = f"Its operator can declare the name in settings.toml, as docs/{name}.md describes."
            return PlainTextResponse(f"The {name} does not answer to this host name. {advice}", 400)
        if scope["method"] in ("GET", "HEAD"):
            return None
        # Cookies ignore ports, so SameSite alone would trust every other server on this machine.
        if headers.get("origin") not in (None, f"{exposure.scheme}://{host.lower()}", exposure.proxy_url):
            advice = f"If a reverse proxy is in front of the {name}, set its address as `proxy_url`."
            return PlainTextResponse(f"This form came from another site, so nothing was done. {advice}", 403)
        if "transfer-encoding" in headers:  # the size of a form is checked before it is read
            return PlainTextResponse("A form must be sent with its length.", 411)
        return None
