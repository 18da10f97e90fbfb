"""The dashboard's HTTP routes."""

import asyncio
import json
import time
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, Response, StreamingResponse
from starlette.routing import Route

from orchestrator.scenario.validation import validated
from platoonbase.errors import InputError, RunError
from platoonlab.dashboard import views
from platoonlab.dashboard.ending import REPORT_POLICY
from platoonlab.dashboard.injections import RUN_IS_OVER
from platoonlab.dashboard.live_run import LiveRun
from platoonlab.dashboard.pacing import Pace

MOST_BODY_BYTES = 8192
_UPDATE_INTERVAL_S = 0.04
_TICK_WAIT_S = 5.0
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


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
            *_page_routes(),
        ],
        exception_handlers=dict.fromkeys((InputError, RunError, HTTPException, ClientDisconnect), _refuse),
    )


def _page_routes() -> list[Route]:
    """From memory, so that no request names a file, and with types that do not depend on the machine."""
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
