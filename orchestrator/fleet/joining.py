"""A node's whole life: connect, say who it is, and serve until the run ends."""

from collections.abc import Sequence

from orchestrator.fleet.names import NETEM, VEHICLE
from v2x.link.address import Address
from v2x.link.uplink import Uplink


def take_part(
    uplink: Uplink,
    role: str,
    number: int | None,
    controllers: Sequence[str] = (),
    listen: Address | None = None,
) -> None:
    """Each role imports only its own shell: netem needs no codec and no controller."""
    with uplink.forwarding_errors():
        uplink.greet(role, number)
        if role == NETEM:
            from netem.shell import serve_netem

            serve_netem(uplink, listen)
            return
        from agents.shell import serve_roadside_unit, serve_vehicle

        if role == VEHICLE:
            serve_vehicle(uplink, controllers)
        else:
            serve_roadside_unit(uplink)
