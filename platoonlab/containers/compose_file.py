"""The text of a compose file, for docker-compose 1.29 and Compose v2 alike."""

import json
from pathlib import Path
from typing import NamedTuple

import jinja2

from orchestrator.node_names import DEFAULT_PORT, NETEM, VEHICLE, node_names, split_name
from orchestrator.scenario.model import Scenario
from platoonlab.containers import layout
from platoonlab.dashboard.discovery import DEFAULT_PORT as DASHBOARD_PORT

_TEMPLATE = Path(__file__).with_name("compose.yml.jinja")
_LEAST_WAIT_S, _WAIT_S_A_NODE = 60, 5


class Sources(NamedTuple):
    """Where the containers find things. Paths on the host are absolute, or start from the compose file."""

    scenario: str
    """A ready one's name, or a path in the container."""
    build_context: str
    image: str
    bundle: str | None = None
    """The host's folder with the scenario and its inputs."""


def compose_text(scenario: Scenario, sources: Sources) -> str:
    environment = jinja2.Environment(
        trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["quoted"] = _quoted
    vehicles, roadside_units = scenario.fleet.size, len(scenario.signals)
    names = node_names(vehicles, roadside_units)
    is_carla = scenario.world.kind == "carla"
    is_own_server = is_carla and _is_plain_host(scenario.world.host)
    return environment.from_string(_TEMPLATE.read_text()).render(
        sources=sources,
        layout=layout,
        vehicles=vehicles,
        roadside_units=roadside_units,
        stations=[(name, split_name(name)[0] == VEHICLE) for name in names if name != NETEM],
        wait_s=_LEAST_WAIT_S + _WAIT_S_A_NODE * len(names),
        control_port=DEFAULT_PORT,
        dashboard_port=DASHBOARD_PORT,
        world=scenario.world.kind,
        carla_host=scenario.world.host if is_own_server else "carla",
        carla_port=scenario.world.port,
    )


def _quoted(text: str) -> str:
    """So that neither YAML nor Compose's variables read anything into it."""
    return json.dumps(text.replace("$", "$$"), ensure_ascii=False)


def _is_plain_host(host: str) -> bool:
    """Loopback would be the container itself, so there the profile's server is meant."""
    is_name = host.isascii() and host.translate(dict.fromkeys(b".-_")).isalnum()
    return is_name and host != "localhost" and not host.startswith("127.")
