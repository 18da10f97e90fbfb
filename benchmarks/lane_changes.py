"""A platoon that must change lanes in traffic, against loss: the table of docs/results.md.

On odd seeds its route turns left from a two-lane road, and on even seeds a van is parked in its lane.
"""

import argparse
import random
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.batch import Case, is_safe, run_cases
from orchestrator.extras import find_netconvert

_LOSSES = (0.0, 0.3, 0.5, 0.7, 0.8, 0.9, 1.0)
_CARS, _TRAFFIC_VPH = (4, 6), (300, 1200)
_NETWORK = {
    "-n": """<nodes><node id="w" x="0" y="0"/><node id="a" x="150" y="0"/><node id="b" x="650" y="0"/>
        <node id="n" x="650" y="60"/><node id="e" x="710" y="0"/></nodes>""",
    "-e": """<edges><edge id="in" from="w" to="a" numLanes="2"/><edge id="on" from="a" to="b" numLanes="2"/>
        <edge id="left" from="b" to="n"/><edge id="out" from="b" to="e" numLanes="2"/></edges>""",
}
_VAN = """<vehicle id="van" depart="0" departPos="340"><route edges="on"/>
    <stop lane="on_0" endPos="350" duration="9999"/></vehicle>"""


def build_network(folder: Path) -> None:
    words = [str(find_netconvert()), "-o", "net.xml"]
    for option, text in _NETWORK.items():
        (folder / f"plain{option}.xml").write_text(text)
        words += option, f"plain{option}.xml"
    subprocess.run(words, cwd=folder, check=True, capture_output=True)


def keys_of(seed: int, folder: Path) -> dict[str, Any]:
    """Draw the fleet's size and the traffic of one seed."""
    draw, turns = random.Random(seed), seed % 2 == 1
    cars, rate_hz = draw.randint(*_CARS), draw.uniform(*_TRAFFIC_VPH) / 3600
    flow = f"""<flow id="f" begin="0" end="900" period="exp({rate_hz})" departLane="random" departSpeed="max">
        <route edges="in on out"/></flow>"""
    (folder / f"{seed}.rou.xml").write_text(f"<routes>{'' if turns else _VAN}{flow}</routes>")
    config = folder / f"{seed}.sumocfg"
    config.write_text(f'<configuration><n v="net.xml"/><r v="{seed}.rou.xml"/></configuration>')
    return {
        "world": {"kind": "sumo", "config": str(config), "warm_up_s": 40, "scored_s": 1},
        "route": {"edges": "in left" if turns else "in out", "lane": 0},
        "fleet": {"size": cars, "start_speed_kmh": 40, "spacing_m": 16},
        "signals": [],
        "seed": seed,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    seeds = range(1, parser.parse_args().seeds + 1)
    print("| Loss | Finished | Caused, suffered | Lane changes | Made together | Splits | Mean trip |")
    print("|---" * 7 + "|")
    failed = 0
    with tempfile.TemporaryDirectory() as folder:
        build_network(Path(folder))
        by_seed = [keys_of(seed, Path(folder)) for seed in seeds]
        for loss in _LOSSES:
            runs = list(run_cases([Case("ring", keys | {"channel.loss": loss}) for keys in by_seed]))
            finished = [run for run in runs if run["status"] == "completed"]
            caused, suffered, changes, splits = (
                sum(run[key] for run in runs)
                for key in ("collisions", "collisions_suffered", "lane_changes", "splits")
            )
            together = sum(run["lane_changes"] * (run["changed_together_share"] or 0) for run in runs)
            trip_s = sum(run["mean_trip_s"] for run in finished) / len(finished)
            print(
                f"| {loss:.0%} | {len(finished)}/{len(runs)} | {caused}, {suffered} | {changes} | "
                f"{together / changes:.0%} | {splits / len(runs):.1f} | {trip_s:.1f} s |",
                flush=True,
            )
            for seed, run in zip(seeds, runs, strict=True):
                if run["status"] != "completed" or not is_safe(run):
                    failed += 1
                    print(f"Seed {seed} at a loss of {loss} failed.", file=sys.stderr)
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
