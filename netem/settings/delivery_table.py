"""A user's CSV of delivery against distance."""

from pathlib import Path

from platoonbase.errors import InputError
from platoonbase.inputs.table import read_columns

_LIMIT_BYTES = 2**20
_COLUMNS = {
    "distance_m": ("distance", "dist", "d", "range"),
    "delivery": (
        "delivery_ratio",
        "pdr",
        "pdr_simulated",
        "pdr_measured",
        "prr",
        "packet_delivery_ratio",
        "probability",
    ),
}


def read_delivery_table(path: Path) -> tuple[tuple[float, float], ...]:
    """(distance, delivery) by rising distance."""
    columns = read_columns(path, _COLUMNS, limit_bytes=_LIMIT_BYTES)
    curve: dict[float, float] = {}
    for distance_m, delivery in zip(columns["distance_m"], columns["delivery"], strict=True):
        if distance_m < 0:
            raise InputError(f"{path}: the distance {distance_m:g} m is negative. Give distances from 0 up.")
        if not 0 <= delivery <= 1:
            raise InputError(
                f"{path}: the delivery at {distance_m:g} m is {delivery:g}, not between 0 and 1. "
                "Write a share like 0.95 or 95%, or head the column `delivery (%)`."
            )
        if curve.setdefault(distance_m, delivery) != delivery:
            raise InputError(
                f"{path}: {distance_m:g} m is listed with both {curve[distance_m]:g} and {delivery:g}. "
                "Keep one curve in the file."
            )
    if len(curve) < 2:
        raise InputError(f"{path}: a curve needs at least two distances. Add a row.")
    return tuple(sorted(curve.items()))
