"""Only the dashboard's own page and programs on this machine may talk to the run."""

import ipaddress
import re

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_HOST_HEADER = re.compile(r"(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9_.-]+))(?::[0-9]{1,5})?")
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "frame-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    """Any port passes, since Docker and ssh may publish the server at another one."""

    def __init__(self, app: ASGIApp, bound_host: str) -> None:
        self._app, self._bound_host = app, bound_host.lower()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        refusal = self._refusal(Headers(scope=scope))
        answer = JSONResponse({"error": refusal}, 403) if refusal else self._app
        await answer(scope, receive, send_with_headers)

    def _refusal(self, headers: Headers) -> str | None:
        host = headers.get("host", "").lower()
        if not self._is_ours(host):
            return "The dashboard does not answer to this name. Use 127.0.0.1 or localhost."
        from_another_page = headers.get("sec-fetch-site") in ("cross-site", "same-site")
        follows_a_link = headers.get("sec-fetch-dest") == "document"
        if headers.get("origin", f"http://{host}").lower() != f"http://{host}" or (
            from_another_page and not follows_a_link
        ):
            return "Other web pages may not use the dashboard."
        return None

    def _is_ours(self, host: str) -> bool:
        """Whoever owns a DNS name can point it here and pass as the same origin. Not so an address."""
        parts = _HOST_HEADER.fullmatch(host)
        if not parts:
            return False
        name = parts["v6"] or parts["name"]
        if name == self._bound_host or _is_loopback(name):
            return True
        return not _is_loopback(self._bound_host) and _address(name) is not None


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None


def _is_loopback(name: str) -> bool:
    address = _address(name)
    return address.is_loopback if address else name == "localhost"
