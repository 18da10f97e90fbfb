"""How nodes are named: `netem`, `vehicle-3`, `rsu-0`."""

ORCHESTRATOR, NETEM, VEHICLE, RSU = "orchestrator", "netem", "vehicle", "rsu"
SPARE = "spare"
"""The role of a helper process that starts the nodes which the scenario needs and nobody else has started."""
DEFAULT_PORT = 5800


def node_names(vehicles: int, roadside_units: int) -> list[str]:
    """Name the stations in their usual order, then netem."""
    return [
        *(f"{VEHICLE}-{number}" for number in range(vehicles)),
        *(f"{RSU}-{number}" for number in range(roadside_units)),
        NETEM,
    ]


def split_name(name: str) -> tuple[str, int | None]:
    """Return a node's role, and its number if it has one."""
    role, _, number = name.rpartition("-")
    return (role, int(number)) if number.isdecimal() and len(number) < 10 else (name, None)


def listed(names: list[str]) -> str:
    """Join the first few names for a message, and count the rest."""
    shown = 6
    return ", ".join(names[:shown]) + (f" and {len(names) - shown} more" if len(names) > shown else "")
