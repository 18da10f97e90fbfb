"""The platoon's radio in Bologna, against the share of SUMO's cars that send: a table of docs/results.md."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import platoonlab
from benchmarks.batch import has_arrived
from benchmarks.sumo_traffic import bologna_keys
from orchestrator.planning import plan_run
from orchestrator.runner import choose_fleet, execute
from platoonlab.study.intervals import mean_interval

_SHARES = (0.0, 0.25, 0.5, 1.0)
_RADIOS = ("80211p", "cv2x")
_CHANNEL = {"channel.measure": "straight", "channel.signed": True, "channel.radio.antenna_height_m": 1.5}
_COLUMNS = {
    "Cars on the air": ("equipped.mean_on_air", 1, 0),
    "Busy ratio (%)": ("channel.busy_ratio.mean", 100, 1),
    "PCM delivery (%)": ("channel.by_type.PCM.delivery_ratio", 100, 1),
    "SPaT delivery (%)": ("channel.by_type.SPaT.delivery_ratio", 100, 1),
    "Age from the car ahead (ms)": ("fleet.front_age_ms.mean", 1, 1),
    "Age from the leader (ms)": ("fleet.leader_age_ms.mean", 1, 1),
}
"""Each has its place in summary.json, a factor and its digits."""


def drive(keys: dict[str, Any], in_process: bool = True) -> dict[str, Any]:
    return execute(plan_run(platoonlab.load_scenario("ring", keys)), None, choose_fleet(in_process)).summary


def cell(runs: list[dict[str, Any]], place: str, factor: int, digits: int) -> str:
    values = []
    for value in runs:
        for part in place.split("."):
            value = value.get(part, {})
        values.append(factor * value if isinstance(value, int | float) else 0.0)
    found = mean_interval(values)
    return f"{found.mean:.{digits}f} ± {(found.high or found.mean) - found.mean:.{digits}f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path, help="the run.sumocfg of Bologna's Andrea Costa district")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument(
        "--speed", action="store_true", help="in place of the table, time fleets of processes"
    )
    arguments = parser.parse_args()

    def cases(radio: str, share: float) -> list[dict[str, Any]]:
        keys = bologna_keys(arguments.config, 0.3) | _CHANNEL | {"channel.model": radio}
        return [keys | {"world.equipped_share": share, "seed": n + 1} for n in range(arguments.seeds)]

    if arguments.speed:
        for radio in _RADIOS:
            timings = [drive(keys, in_process=False)["timing"] for keys in cases(radio, 1.0)]
            speeds = [each["sim_s"] / each["wall_s"] for each in timings]
            print(f"{radio}: {min(speeds):.1f} to {max(speeds):.1f} times real time", flush=True)
        return
    print("| Radio | Equipped |", " | ".join(_COLUMNS), "| Finished safely |")
    print("|---" * (len(_COLUMNS) + 3) + "|")
    with ProcessPoolExecutor() as pool:
        for radio in _RADIOS:
            for share in _SHARES:
                runs = list(pool.map(drive, cases(radio, share)))
                safe = sum(has_arrived(run["fleet"] | {"status": run["status"]}) for run in runs)
                cells = " | ".join(cell(runs, *column) for column in _COLUMNS.values())
                print(f"| `{radio}` | {share:.0%} | {cells} | {safe}/{len(runs)} |", flush=True)


if __name__ == "__main__":
    main()
