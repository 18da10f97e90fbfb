"""The dashboard's HTTP server, in a thread beside the run."""

import asyncio
import contextlib
import errno
import ipaddress
import json
import re
import socket
import threading
import time
from collections.abc import AsyncIterator, Iterator
from pathlib import Path
from typing import Any

import typer
import uvicorn
from starlette.applications import Starlette
from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, Response, StreamingResponse
from starlette.routing import Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from orchestrator.plan import RunPlan
from orchestrator.scenario.keys import validated
from platoonbase.errors import InputError, RunError
from platoonlab.dashboard import discovery, views
from platoonlab.dashboard.controls import REAL_TIME_ONLY, RUN_IS_OVER, Pace
from platoonlab.dashboard.live_run import REPORT_POLICY, FinalReport, LiveRun
from platoonlab.road_view.script import road_view_script

MOST_BODY_BYTES = 8192
_UPDATE_INTERVAL_S = 0.04
_TICK_WAIT_S = 5.0
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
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
_FAREWELL_S = 1
"""How long browsers get to take the last frame once the run is over."""
_MOST_CONNECTIONS = 200
_LOOPBACK_OF_WILDCARD = {"0.0.0.0": "127.0.0.1", "::": "::1"}


@contextlib.contextmanager
def serve_live(
    plan: RunPlan,
    *,
    host: str = "127.0.0.1",
    port: int | None = None,
    speed: float | None = 1.0,
    published_port: int | None = None,
    waits_for_browser: bool = False,
    is_bridged: bool = False,
) -> Iterator[LiveRun]:
    """Serve the dashboard and print its address. Yield the `LiveRun`, whose `drive` steps a simulation.

    With no `port` it takes 8050, or a free one if that is taken. With no `speed` the run is not paced. The
    page is told of the run's end when the block ends, so set `folder` and write the report first.
    """
    pace = validated(Pace, {"speed": speed}, lambda _: "the dashboard")
    if is_bridged and (waits_for_browser or speed != 1):
        raise InputError(f"{REAL_TIME_ONLY} Leave out --speed and --wait-for-browser, or their variables.")
    with _listen(host, port) as listener:
        shown_host = _LOOPBACK_OF_WILDCARD.get(host, host)
        shown_host = f"[{shown_host}]" if ":" in shown_host else shown_host
        run = LiveRun(plan, pace, f"http://{shown_host}:{listener.getsockname()[1]}", is_bridged)
        server = _Server(
            uvicorn.Config(
                OriginGuard(dashboard_app(run), host),
                lifespan="off",
                ws="none",
                log_config=None,
                access_log=False,
                proxy_headers=False,
                server_header=False,
                limit_concurrency=_MOST_CONNECTIONS,
            )
        )
        thread = threading.Thread(target=server.run, args=([listener],), name="dashboard", daemon=True)
        if waits_for_browser:
            run.hold_for_browser()
        thread.start()
        error = None
        try:
            with discovery.announced(run.url, published_port):
                typer.echo(f"Dashboard: {_as_published(run.url, published_port)}")
                if waits_for_browser:
                    typer.echo("The run starts when a browser opens it.")
                yield run
        except (InputError, RunError) as failure:
            error = str(failure)
            raise
        finally:
            run.end()
            browsers = run.browsers
            run.ending = FinalReport(run.folder, error)
            with contextlib.suppress(KeyboardInterrupt):
                run.ending.await_fetches(browsers)
            server.should_exit = True
            thread.join(5 * _FAREWELL_S)


def _as_published(url: str, published_port: int | None) -> str:
    if published_port == 0:
        return "at a free port, which `docker compose ps` shows"
    return url if published_port is None else f"http://127.0.0.1:{published_port}"


class _Server(uvicorn.Server):
    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        asyncio.get_running_loop().call_later(_FAREWELL_S, self._hang_up)
        await super().shutdown(sockets)

    def _hang_up(self) -> None:
        """Disconnect browsers that have stopped reading, for which uvicorn would wait for ever."""
        for connection in list(self.server_state.connections):
            connection.transport.abort()


def _listen(host: str, port: int | None) -> socket.socket:
    wanted = discovery.DEFAULT_PORT if port is None else port
    try:
        return socket.create_server((host, wanted), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        if error.errno != errno.EADDRINUSE:
            raise InputError(
                f"The dashboard cannot listen on {host}, port {wanted}: {error.strerror}. "
                "Give an address of this machine, and a port above 1023."
            ) from None
        if port is None:
            return _listen(host, 0)
        raise InputError(f"Port {port} is taken. Give the dashboard another, or 0 for a free one.") from None


def dashboard_app(run: LiveRun) -> Starlette:
    async def get_setup(_: Request) -> Response:
        return JSONResponse(run.setup)

    async def get_state(_: Request) -> Response:
        return JSONResponse(run.state())

    async def get_stream(_: Request) -> Response:
        run.greet_browser()
        return StreamingResponse(_stream(run), media_type="text/event-stream")

    async def get_report(_: Request) -> Response:
        if not (run.ending and run.ending.report):
            raise HTTPException(404, "There is no report before the run has ended.")
        run.ending.note_fetched()
        return HTMLResponse(run.ending.report, headers={"Content-Security-Policy": REPORT_POLICY})

    async def post_pace(request: Request) -> Response:
        wanted = validated(Pace, await _json_body(request), lambda _: "the pace")
        if run.is_bridged:
            raise InputError(REAL_TIME_ONLY)
        return JSONResponse(run.pacer.change(wanted).model_dump())

    async def post_fault(request: Request) -> Response:
        fault, recorded = run.injections.submit(await _json_body(request))
        if run.status == "running":
            await asyncio.wait([asyncio.wrap_future(recorded)], timeout=_TICK_WAIT_S)
        begun = recorded.done()
        if begun and not recorded.result():
            raise RunError(RUN_IS_OVER)
        return JSONResponse({**views.fault_view(fault), "begun": begun, "status": run.status})

    return Starlette(
        routes=[
            Route("/api/setup", get_setup),
            Route("/api/state", get_state),
            Route("/api/stream", get_stream),
            Route("/api/pace", post_pace, methods=["POST"]),
            Route("/api/faults", post_fault, methods=["POST"]),
            Route("/report.html", get_report),
            Route(
                "/road_view.js", Response(road_view_script(), media_type=_MEDIA_TYPES[".js"]), methods=["GET"]
            ),
            *_page_routes(),
        ],
        exception_handlers=dict.fromkeys((InputError, RunError, HTTPException, ClientDisconnect), _refuse),
    )


def _page_routes() -> list[Route]:
    """Serve the page's files from memory, so that no request names a file, and with fixed media types."""
    return [
        Route(
            "/" if file.name == "index.html" else f"/{file.name}",
            Response(file.read_bytes(), media_type=_MEDIA_TYPES[file.suffix]),
            methods=["GET"],
        )
        for file in Path(__file__).with_name("static").iterdir()
        if file.suffix in _MEDIA_TYPES
    ]


async def _stream(run: LiveRun) -> AsyncIterator[str]:
    run.browsers += 1
    try:
        setup = run.setup
        yield _server_sent("setup", setup)
        async for update in _updates(run, setup):
            yield _server_sent("update", update)
    finally:
        run.browsers -= 1


async def _updates(run: LiveRun, setup: views.Json) -> AsyncIterator[views.Json]:
    samples_seen = events_seen = 0
    sent = None
    while True:
        ending = run.ending
        # An update at least every second also shows when a browser has gone.
        queued = len(run.injections.waiting())
        news = (run.ticks, run.over, ending, run.pacer.pace, queued, int(time.monotonic()))
        if news != sent:
            sent = news
            state = run.state()
            samples, samples_seen = run.samples.since(samples_seen)
            events, events_seen = run.events.since(events_seen)
            told = [event._asdict() for event in events]
            # Read last, so that no tick is sent ahead of its setup.
            known, setup = setup, run.setup
            yield {
                **state,
                "samples": samples,
                "events": told,
                **({} if setup is known else {"setup": setup}),
            }
        if ending:
            return
        await asyncio.sleep(_UPDATE_INTERVAL_S)


def _server_sent(event: str, data: views.Json) -> str:
    return f"event: {event}\ndata: {json.dumps(data, separators=(',', ':'))}\n\n"


async def _json_body(request: Request) -> Any:
    # A browser sends this type across origins only with our consent, which we never give.
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise HTTPException(415, "Send JSON, with the header Content-Type: application/json.")
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > MOST_BODY_BYTES:
            raise HTTPException(413, f"A request may hold at most {MOST_BODY_BYTES} bytes.")
    try:
        return json.loads(body)
    except (ValueError, RecursionError):
        raise InputError('The request is not JSON. Send an object such as {"loss": 0.3}.') from None


async def _refuse(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return JSONResponse({"error": error.detail}, error.status_code, error.headers)
    return JSONResponse({"error": str(error)}, 409 if isinstance(error, RunError) else 400)


class OriginGuard:
    """Lets only the dashboard's own page and programs on this machine talk to the run.

    Any port passes, since Docker and ssh may publish the server at another one.
    """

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
        """Whether a Host header is acceptable.

        A foreign DNS name is not: its owner could point it here and pass as the same origin. An address is
        safe.
        """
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
