"""The dashboard's server, in a thread beside the run."""

import asyncio
import contextlib
import errno
import socket
import threading
from collections.abc import Iterator

import typer
import uvicorn
from starlette.applications import Starlette
from starlette.responses import Response
from starlette.routing import Route

from orchestrator.planning.plan import RunPlan
from orchestrator.scenario.validation import validated
from platoonbase.errors import InputError, RunError
from platoonlab.dashboard import discovery
from platoonlab.dashboard.ending import Ending
from platoonlab.dashboard.endpoints import dashboard_app
from platoonlab.dashboard.guard import Guard
from platoonlab.dashboard.live_run import LiveRun
from platoonlab.dashboard.pacing import Pace
from platoonlab.road_view.script import road_view_script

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
) -> Iterator[LiveRun]:
    """Prints the dashboard's address, and yields the watcher that paces the run and injects its faults.

    With no `port` it takes 8050, or a free one if that is taken. With no `speed` the run is not paced.
    The page is told of the run's end on leaving, so set the watcher's `folder` and write the report first.
    """
    pace = validated(Pace, {"speed": speed}, lambda _: "the dashboard")
    with _listen(host, port) as listener:
        shown_host = _LOOPBACK_OF_WILDCARD.get(host, host)
        shown_host = f"[{shown_host}]" if ":" in shown_host else shown_host
        run = LiveRun(plan, pace, f"http://{shown_host}:{listener.getsockname()[1]}")
        server = _Server(
            uvicorn.Config(
                Guard(_with_road_view(dashboard_app(run)), host),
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
            run.after_last_tick()
            browsers = run.browsers
            run.ending = Ending(run.folder, error)
            with contextlib.suppress(KeyboardInterrupt):
                run.ending.await_fetches(browsers)
            server.should_exit = True
            thread.join(5 * _FAREWELL_S)


def _with_road_view(app: Starlette) -> Starlette:
    script = Response(road_view_script(), media_type="text/javascript")
    app.routes.append(Route("/road_view.js", script, methods=["GET"]))
    return app


def _as_published(url: str, published_port: int | None) -> str:
    if published_port == 0:
        return "at a free port, which `docker compose ps` shows"
    return url if published_port is None else f"http://127.0.0.1:{published_port}"


class _Server(uvicorn.Server):
    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        asyncio.get_running_loop().call_later(_FAREWELL_S, self._hang_up)
        await super().shutdown(sockets)

    def _hang_up(self) -> None:
        """On browsers that have stopped reading, for which uvicorn would wait for ever."""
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
