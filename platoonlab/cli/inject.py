"""The command `inject`, which sends a fault to a live run."""

from typing import Annotated

import typer

from platoonlab.cli import options
from platoonlab.cli.options import flag

_WHEN = {"paused": "when the run is resumed", "waiting": "once all nodes have joined"}


def inject(
    context: typer.Context,
    loss: options.Loss = None,
    burst: Annotated[str | None, flag("--burst", "N", "Mean frames lost in a row.")] = None,
    latency_ms: Annotated[str | None, flag("--latency", "TIME", "As 80ms or 0.5s.")] = None,
    jitter_ms: Annotated[str | None, flag("--jitter", "TIME", "As 20ms.")] = None,
    range_m: Annotated[str | None, flag("--range", "METRES", "As 50m.")] = None,
    duplicate: Annotated[str | None, flag("--duplicate", "P", "Share sent twice.")] = None,
    reorder: Annotated[str | None, flag("--reorder", "P", "Share delayed.")] = None,
    corrupt: Annotated[str | None, flag("--corrupt", "P", "Share with a bit flipped.")] = None,
    dead: Annotated[
        list[str] | None, flag("--dead", "STATION", "Kill a radio, as vehicle-3 or rsu-0.")
    ] = None,
    jam: Annotated[
        str | None,
        flag("--jam", "CENTRE:RADIUS", "Jam a zone: 220:50 along the route, or X,Y:50 on the map."),
    ] = None,
    lie: Annotated[
        list[str] | None,
        flag("--lie", "KEY=VALUE", "Make --sender lie, as accel_mps2=10 or ghost,position_offset_m=-8."),
    ] = None,
    clear: Annotated[bool, typer.Option("--clear", help="End every fault that has begun.")] = False,
    for_s: Annotated[
        str | None, flag("--for", "TIME", "Simulated time, as 10s or 2min; else until cleared.")
    ] = None,
    sender: Annotated[
        str | None,
        typer.Option("--sender", "--from", metavar="STATION", help="Only frames from this station."),
    ] = None,
    receiver: Annotated[
        str | None, typer.Option("--receiver", "--to", metavar="STATION", help="Only frames to this vehicle.")
    ] = None,
    link: Annotated[
        str | None, flag("--link", "A,B", "Only frames between two stations, either way.")
    ] = None,
    messages: Annotated[
        list[str] | None, flag("--messages", "TYPES", "Only these message types, such as PCM,SPaT.")
    ] = None,
    url: Annotated[
        str | None, flag("--url", "URL", "The run's dashboard; by default it is looked for.")
    ] = None,
) -> None:
    """Change the channel of a running fleet, from its next tick on."""
    from platoonlab.dashboard.client import fault_keys, send_fault
    from platoonlab.dashboard.discovery import as_published, find_dashboard

    # The parameters are named as the keys of a fault.
    fault = fault_keys({key: value for key, value in context.params.items() if key != "url"})
    url = find_dashboard() if url is None else url
    shown = as_published(url)
    answer = send_fault(url, fault)
    at = f"t = {answer['fault']['at_s']} s"
    if answer["begun"]:
        typer.echo(f"At {at} in {shown}: {answer['description']}.")
    else:
        when = _WHEN.get(answer["status"], "with the run's next tick")
        typer.echo(f"Queued for {at} in {shown}, {when}: {answer['description']}.")
