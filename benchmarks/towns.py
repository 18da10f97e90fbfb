"""The fleet on real roads: the tables of docs/results.md on towns.

`routes` drives each route of a routes.csv from three starting times, under `baseline`, under `robust`, and
with SUMO's own cars in the fleet's place. `random` does so for random trips through an OpenStreetMap extract.
"""

import argparse
import csv
import json
import os
import random
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock
from xml.etree import ElementTree

from orchestrator.extras import find_netconvert
from orchestrator.plan import RunPlan
from orchestrator.planning import plan_run
from orchestrator.runner import choose_fleet, execute
from orchestrator.scenario.loading import load_scenario
from orchestrator.worlds.sumo import world
from orchestrator.worlds.sumo.messages import ROUTER_TYPE, LineUpRequest, LoadRequest
from orchestrator.worlds.sumo.work_folder import WorkFolder
from platoonbase.errors import InputError
from platoonlab.study.intervals import mean_interval

Run = dict[str, Any]

SUMOS_OWN = "sumo"
_CARS = 4
_WARM_UPS_S = (120, 233, 347)
_LEAST_TRIP_M = 300.0
_HARMS = ("collisions", "red_violations", "collisions_suffered")
_OSM_OPTIONS = (
    "--geometry.remove --junctions.join --tls.guess-signals --tls.discard-simple --tls.join "
    "--keep-edges.by-vclass passenger"
)


class _SumoHere:
    """Stands in for SUMO's process, so that the line-up is a run's, and libsumo is then ours to step."""

    def __init__(self) -> None:
        self.folder = WorkFolder()

    def ask(self, request: Any, *kinds: type) -> Any:
        from orchestrator.worlds.sumo.server.simulation import SumoServer

        if isinstance(request, LoadRequest):
            self._server = SumoServer(request)
            return self._server.survey
        return (self._server.line_up if isinstance(request, LineUpRequest) else self._server.step)(request)


def drive_by_sumo(plan: RunPlan) -> Run:
    """Line the fleet up, and let SUMO's default drivers, with no spread in speed, drive the same trips."""
    import libsumo

    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # a configuration may make SUMO verbose
    sumo = _SumoHere()
    with mock.patch.object(world, "SumoProcess", return_value=sumo):
        world.SumoWorld(plan).start()
    cars, scenario = libsumo.vehicle, plan.scenario
    starts_m = {name: cars.getDistance(name) for name in cars.getIDList() if name.startswith("platoonlab.")}
    for name in starts_m:
        cars.setType(name, ROUTER_TYPE)
        cars.setLength(name, scenario.car.length_m)
        cars.setSpeedMode(name, 0b0011111)
        cars.setLaneChangeMode(name, 0b011001010101)
        cars.updateBestLanes(name)
    trips_s, contacts = dict[str, float](), set[frozenset[str]]()
    for tick in range(1, round(plan.limit_s / scenario.step_s)):
        libsumo.simulationStep()
        pairs = (frozenset((hit.collider, hit.victim)) for hit in libsumo.simulation.getCollisions())
        contacts.update(pair for pair in pairs if not pair.isdisjoint(starts_m))
        arrived = libsumo.simulation.getArrivedIDList()
        for name in starts_m.keys() - trips_s.keys():
            if name in arrived or cars.getDistance(name) - starts_m[name] >= plan.trip_m:
                trips_s[name] = tick * scenario.step_s
        if len(trips_s) == len(starts_m):
            break
    libsumo.close()
    sumo.folder.remove()
    status = "completed" if len(trips_s) == len(starts_m) else "timeout"
    harms = {"collisions": 0, "red_violations": 0, "collisions_suffered": len(contacts)}
    return {"status": status, "mean_trip_s": statistics.fmean(trips_s.values() or [0.0]), **harms}


def drive(keys: dict[str, Any]) -> Run:
    by_sumo = keys["strategy"] == SUMOS_OWN
    try:
        plan = plan_run(load_scenario("ring", keys | {"strategy": "baseline"} if by_sumo else keys))
        if by_sumo:
            return drive_by_sumo(plan)
        summary = execute(plan, None, choose_fleet(in_process=True)).summary
    except InputError as error:
        return {"status": "refused", "why": str(error), **dict.fromkeys(_HARMS, 0)}
    return {
        "status": summary["status"],
        "why": summary["error"] or summary.get("held_by"),
        **summary["fleet"],
    }


def trip_keys(config: Path, edges: str, seed: int, warm_up_s: float) -> dict[str, Any]:
    place = {"kind": "sumo", "config": str(config.absolute()), "warm_up_s": warm_up_s, "scored_s": 1}
    return {"world": place, "route": {"edges": edges}, "signals": [], "fleet.size": _CARS, "seed": seed}


def listed_trips(table: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    with table.open(newline="") as file:
        rows = list(csv.DictReader(file))
    for start, warm_up_s in enumerate(_WARM_UPS_S):
        for number, row in enumerate(rows):
            seed = 1 + start * len(rows) + number
            yield row["town"], trip_keys(table.parent / row["config"], row["edges"], seed, warm_up_s)


def random_trips(osm: Path, folder: Path, count: int) -> Iterator[tuple[str, dict[str, Any]]]:
    """Build a town by the manual's recipe, and take some of its own trips."""
    import sumo

    random_trips_py = Path(sumo.SUMO_HOME, "tools", "randomTrips.py")
    demand = "-n town.net.xml -r town.rou.xml --end 900 --period 2 --fringe-factor 10"
    for words in (
        [find_netconvert(), "--osm-files", osm.absolute(), "-o", "town.net.xml", *_OSM_OPTIONS.split()],
        [sys.executable, random_trips_py, *demand.split()],
    ):
        subprocess.run(list(map(str, words)), cwd=folder, check=True, capture_output=True)
    config = folder / "town.sumocfg"
    config.write_text('<configuration><n v="town.net.xml"/><r v="town.rou.xml"/></configuration>')
    lanes = ElementTree.parse(folder / "town.net.xml").iter("lane")
    lengths_m = {lane.attrib["id"].rpartition("_")[0]: float(lane.attrib["length"]) for lane in lanes}
    routes = [route.attrib["edges"] for route in ElementTree.parse(folder / "town.rou.xml").iter("route")]
    routes = [edges for edges in routes if sum(lengths_m[edge] for edge in edges.split()) >= _LEAST_TRIP_M]
    for number, edges in enumerate(random.Random(1).sample(routes, count)):
        yield osm.parent.name, trip_keys(config, edges, number + 1, _WARM_UPS_S[number % len(_WARM_UPS_S)])


def is_clean(run: Run) -> bool:
    return bool(run["status"] == "completed" and not (run["collisions"] or run["red_violations"]))


def change(key: str, runs: Sequence[Run], others: Sequence[Run]) -> str:
    """Compare the totals of the pairs that both finished cleanly, with a 95% interval."""
    pairs = [
        (run[key], other[key])
        for run, other in zip(runs, others, strict=True)
        if is_clean(run) and is_clean(other)
    ]
    if len(pairs) < 2:
        return "–"
    mean = statistics.fmean(other for _, other in pairs)
    found = mean_interval([100 * (own - other) / mean for own, other in pairs])
    return f"{found.mean:+z.1f} ± {(found.high or found.mean) - found.mean:.1f}%"


def report(towns: Sequence[str], runs: dict[str, list[Run]]) -> None:
    print("| Driven by | Finished | Caused | Reds | Suffered |\n|---|---|---|---|---|")
    for name, own in runs.items():
        finished = sum(run["status"] == "completed" for run in own)
        print(f"| {name} | {finished}/{len(own)} |", *(f"{sum(run[key] for run in own)} |" for key in _HARMS))
    columns = [
        (f"{name}'s {words} against {other}", key, name, other)
        for words, key, name, other in (
            ("trip", "mean_trip_s", "baseline", SUMOS_OWN),
            ("corrected fuel", "corrected_fuel_ml", "robust", "baseline"),
            ("wheel energy", "wheel_energy_kj", "robust", "baseline"),
            ("trip", "mean_trip_s", "robust", "baseline"),
        )
        if name in runs and other in runs
    ]
    print("\n| Town |", *(f"{title} |" for title, *_ in columns))
    print("|---" * (len(columns) + 1) + "|")
    for town in dict.fromkeys((*towns, "all")):
        there = {
            name: [run for at, run in zip(towns, own, strict=True) if town in (at, "all")]
            for name, own in runs.items()
        }
        print(
            f"| {town} |", *(f"{change(key, there[name], there[other])} |" for _, key, name, other in columns)
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=("routes", "random"))
    parser.add_argument("file", type=Path, help="a routes.csv, or an .osm file")
    parser.add_argument("--trips", type=int, default=60, help="how many random trips")
    parser.add_argument("--drivers", nargs="+", default=[SUMOS_OWN, "baseline", "robust"])
    parser.add_argument("--set", type=json.loads, default={}, help="more scenario keys, as JSON")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(max_tasks_per_child=1) as pool:
        is_listed = arguments.kind == "routes"
        trips = list(
            listed_trips(arguments.file)
            if is_listed
            else random_trips(arguments.file, Path(folder), arguments.trips)
        )
        runs = {
            name: list(pool.map(drive, [keys | arguments.set | {"strategy": name} for _, keys in trips]))
            for name in arguments.drivers
        }
    for name, own in runs.items():
        for (town, keys), run in zip(trips, own, strict=True):
            if not is_clean(run):
                print(f"{name} in {town}, seed {keys['seed']}: {run['status']}. {run.get('why') or ''}")
    report([town for town, _ in trips], runs)


if __name__ == "__main__":
    main()
