"""The command `inject`, which sends a fault to a live run."""

from typing import Annotated, Any

import typer

from platoonlab.cli import options

_WHEN = {
    "paused": "when the run is resumed",
    "waiting": "once all nodes have joined",
}


def _flag(*names: str, metavar: str, says: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=says)


def inject(
    loss: options.Loss = None,
    burst: Annotated[str | None, _flag("--burst", metavar="N", says="Mean frames lost in a row.")] = None,
    latency: Annotated[str | None, _flag("--latency", metavar="TIME", says="As 80ms or 0.5s.")] = None,
    jitter: Annotated[str | None, _flag("--jitter", metavar="TIME", says="As 20ms.")] = None,
    reach: Annotated[str | None, _flag("--range", metavar="METRES", says="As 50m.")] = None,
    duplicate: Annotated[str | None, _flag("--duplicate", metavar="P", says="Share sent twice.")] = None,
    reorder: Annotated[str | None, _flag("--reorder", metavar="P", says="Share delayed.")] = None,
    corrupt: Annotated[str | None, _flag("--corrupt", metavar="P", says="Share with a bit flipped.")] = None,
    dead: Annotated[
        list[str] | None, _flag("--dead", metavar="STATION", says="Kill a radio, as vehicle-3 or rsu-0.")
    ] = None,
    jam: Annotated[
        str | None,
        _flag(
            "--jam", metavar="CENTRE:RADIUS", says="Jam a zone: 220:50 along the route, or X,Y:50 on the map."
        ),
    ] = None,
    lie: Annotated[
        list[str] | None,
        _flag(
            "--lie",
            metavar="KEY=VALUE",
            says="Make --sender lie, as accel_mps2=10 or ghost,position_offset_m=-8.",
        ),
    ] = None,
    clear: Annotated[bool, typer.Option("--clear", help="End every fault that has begun.")] = False,
    duration: Annotated[
        str | None, _flag("--for", metavar="TIME", says="Simulated time, as 10s or 2min; else until cleared.")
    ] = None,
    sender: Annotated[
        str | None, _flag("--sender", "--from", metavar="STATION", says="Only frames from this station.")
    ] = None,
    receiver: Annotated[
        str | None, _flag("--receiver", "--to", metavar="STATION", says="Only frames to this vehicle.")
    ] = None,
    link: Annotated[
        str | None, _flag("--link", metavar="A,B", says="Only frames between two stations, either way.")
    ] = None,
    messages: Annotated[
        list[str] | None,
        _flag("--messages", metavar="TYPES", says="Only these message types, such as PCM,SPaT."),
    ] = None,
    url: Annotated[
        str | None, _flag("--url", metavar="URL", says="The run's dashboard; by default it is looked for.")
    ] = None,
) -> None:
    """Change the channel of a running fleet, from its next tick on."""
    from platoonlab.dashboard.client import fault_keys, send_fault
    from platoonlab.dashboard.discovery import as_published, find_dashboard

    fault = fault_keys(
        {
            "loss": loss,
            "burst": burst,
            "latency_ms": latency,
            "jitter_ms": jitter,
            "range_m": reach,
            "duplicate": duplicate,
            "reorder": reorder,
            "corrupt": corrupt,
            "dead": dead,
            "jam": jam,
            "lie": lie,
            "clear": clear,
            "for_s": duration,
            "sender": sender,
            "receiver": receiver,
            "link": link,
            "messages": messages,
        }
    )
    url = find_dashboard() if url is None else url
    shown = as_published(url)
    answer = send_fault(url, fault)
    at = f"t = {answer['fault']['at_s']} s"
    if answer["begun"]:
        typer.echo(f"At {at} in {shown}: {answer['description']}.")
    else:
        when = _WHEN.get(answer["status"], "with the run's next tick")
        typer.echo(f"Queued for {at} in {shown}, {when}: {answer['description']}.")
