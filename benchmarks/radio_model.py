"""The 80211p model against an independent simulation: `python -m benchmarks.radio_model CSV [PNG]`.

CSV has the columns config, distance_m and pdr_simulated, from Sepulcre et al., IEEE TVT 2021,
doi 10.1109/TVT.2021.3124708.
"""

import argparse
import csv
import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

from netem.channel import Channel
from netem.interface import Antenna, Station, channel_setup
from netem.links import ETHERNET_EXTRA_BYTES
from netem.settings import ChannelSettings, RadioSettings
from platoonbase.seeds import stream

_ROAD_M = 2000.0
"""A closed road, so that no car is at an edge. It is over twice as long as interference reaches."""
_RANGE_M = 512.5
_FRAMES = 25_000

Curve = dict[float, float]


class Load(NamedTuple):
    vehicles_per_km: int
    rate_hz: int
    size_bytes: int = 190
    power_dbm: int = 23
    rate_mbps: int = 6

    @classmethod
    def of(cls, config: str) -> "Load":
        density, rate_mbps, rate_hz, power_dbm, size_bytes = map(float, re.findall(r"[0-9.]+", config))
        return cls(round(density * 1000), int(rate_hz), int(size_bytes), int(power_dbm), int(rate_mbps))

    @property
    def config(self) -> str:
        density = f"{self.vehicles_per_km / 1000:g}vehm"
        return f"{density}_{self.rate_mbps}Mbps_{self.rate_hz}Hz_Pt{self.power_dbm}_{self.size_bytes}Bytes"


LOADS = (Load(60, 10), Load(120, 10), Load(120, 25))


def read_reference(path: Path) -> dict[str, Curve]:
    curves: dict[str, Curve] = defaultdict(dict)
    with path.open(newline="") as file:
        for row in csv.DictReader(file):
            curves[row["config"]][float(row["distance_m"])] = float(row["pdr_simulated"])
    return dict(curves)


def simulate(load: Load, frames: int) -> Curve:
    """Delivery by distance among cars that all send through the channel, once a tick."""
    count = round(load.vehicles_per_km * _ROAD_M / 1000)
    stations = [Station(number, f"vehicle-{number}", listens=True) for number in range(count)]
    radio = RadioSettings(power_dbm=load.power_dbm, rate_mbps=load.rate_mbps)
    settings = ChannelSettings(model="80211p", range_m=_RANGE_M, radio=radio)
    outboxes = [[bytes(ETHERNET_EXTRA_BYTES + load.size_bytes)]] * count
    in_range: Counter[float] = Counter()
    passed: dict[float, float] = defaultdict(float)
    # A station keeps its moment within the tick, so new seeds tell more than further ticks would.
    for seed in range(frames // count):
        places = stream(seed, "places")
        antennas = [Antenna(0, 0, places.uniform(0, _ROAD_M)) for _ in stations]
        setup = channel_setup(
            settings, [], seed=seed, step_s=1 / load.rate_hz, stations=stations, lap_m=_ROAD_M
        )
        channel = Channel(setup)
        channel.transmit(0, antennas, outboxes)
        for distance_m, offered, ratio in zip(*channel.summary()["by_distance"].values(), strict=True):
            in_range[distance_m] += offered
            passed[distance_m] += offered * ratio
    return {distance_m: passed[distance_m] / offered for distance_m, offered in sorted(in_range.items())}


def largest_gap(ours: Curve, reference: Curve) -> float:
    return max(abs(ours[distance_m] - delivery) for distance_m, delivery in reference.items())


def draw(curves: dict[str, tuple[Curve, Curve]], title: str, source: str, path: Path) -> None:
    """Plot our curve and the published one for each label."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for (label, (ours, theirs)), colour in zip(
        curves.items(), ("#0072b2", "#009e73", "#d55e00"), strict=True
    ):
        axes.plot(list(ours), list(ours.values()), color=colour, label=label)
        axes.plot(list(theirs), list(theirs.values()), "o", color=colour, fillstyle="none")
    axes.set(xlabel="Distance (m)", ylabel="Delivery ratio", ylim=(-0.02, 1.02))
    axes.set_title(title)
    axes.legend(title=f"Lines: platoonlab\nCircles: {source}", frameon=False, alignment="left")
    axes.grid(alpha=0.3)
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path, metavar="CSV")
    parser.add_argument("plot", type=Path, nargs="?", metavar="PNG")
    parser.add_argument("--others", action="store_true", help="also the other loads in the file")
    arguments = parser.parse_args()
    reference = read_reference(arguments.reference)
    curves = {load: simulate(load, _FRAMES) for load in LOADS}
    others = [load for load in map(Load.of, reference) if arguments.others and load not in LOADS]
    for load in (*LOADS, *others):
        ours = curves.get(load) or simulate(load, _FRAMES // 5)
        print(f"{load.config}: largest gap {largest_gap(ours, reference[load.config]):.3f}")
    if arguments.plot:
        pairs = {
            f"{load.vehicles_per_km} vehicles/km at {load.rate_hz} Hz": (ours, reference[load.config])
            for load, ours in curves.items()
        }
        draw(pairs, "802.11p at 6 Mbit/s, 23 dBm, 190 bytes", "Sepulcre et al. 2021", arguments.plot)


if __name__ == "__main__":
    main()
