"""Shows whether a change to the source alters any byte of a run.

    python -m benchmarks.digests save FILE [PATTERN]     before the change
    python -m benchmarks.digests check FILE [PATTERN]    after it

It drives every ready scenario under every strategy, and a short run of each channel model, fault and world.
PATTERN picks cases by name, as in `ring-*` or `short-*`. Digests hold only on the machine that saved them.
"""

import fnmatch
import hashlib
import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from orchestrator.planning import plan_run
from orchestrator.runner import Destination, choose_fleet, execute
from orchestrator.scenario.loading import load_scenario

_CHECKOUT = Path(__file__).resolve().parent.parent
_SHORT = {"laps": 1, "fleet.size": 5, "max_time_s": 45}
_FAULTS = [
    {"at_s": 5, "for_s": 10, "loss": 0.5, "burst": 3, "latency_ms": 150, "jitter_ms": 40},
    {"at_s": 16, "for_s": 8, "duplicate": 0.2, "reorder": 0.2, "corrupt": 0.3},
    {"at_s": 25, "for_s": 10, "sender": 2, "lie": {"accel_mps2": 5}},
]
_TRAFFIC = {"world.kind": "sumo", "world.lanes": 2, "world.traffic_vph": 1500, "world.pushy_share": 0.8}
_VARIANTS: dict[str, dict[str, Any]] = {
    **{name: {"strategy": name, "faults": _FAULTS} for name in ("baseline", "paper", "robust")},
    **{
        name: {"channel.model": name, "faults": _FAULTS} for name in ("shadowing", "fading", "80211p", "cv2x")
    },
    **{law: {"strategy": "paper", "follower.law": law} for law in ("acc", "path", "ploeg")},
    "dcc": {"channel.model": "80211p", "channel.dcc": "adaptive", "channel.background.vehicles_per_km": 60},
    "no-radar": {"fleet.radar": False, "channel.loss": 0.4, "roadside.relay": True},
    "sensors": {"sensors.gnss_error_m": 1.5, "sensors.radar_dropout": 0.1},
    "crash": {
        "strategy": "paper",
        "fleet.radar": False,
        "faults": [{"at_s": 8, "loss": 1}],
        "max_time_s": 80,
    },
    "sumo": _TRAFFIC | {"world.cross_traffic_vph": 200, "world.warm_up_s": 40, "world.scored_s": 45},
    "own-strategy": {"strategy": "custom", "custom.file": str(_CHECKOUT / "examples/event_triggered.py")},
}


def cases() -> dict[str, tuple[str, dict[str, Any]]]:
    """Return a scenario and its overrides, by the name of each case."""
    short = {f"short-{name}": ("ring", _SHORT | keys) for name, keys in _VARIANTS.items()}
    return short | {
        f"{path.stem}-{strategy}": (path.stem, {"strategy": strategy})
        for path in sorted(_CHECKOUT.glob("configs/*.yaml"))
        for strategy in ("baseline", "paper", "robust")
    }


def digests(scenario: str, overrides: dict[str, Any]) -> dict[str, str]:
    """Drive one case. Returns a digest of each file, and of each part of the summary that can repeat."""
    with tempfile.TemporaryDirectory() as folder:
        plan = plan_run(load_scenario(scenario, overrides))
        summary = execute(plan, Destination(Path(folder)), choose_fleet(in_process=True)).summary
        streams = (
            path for path in Path(folder).glob("[!.]*") if path.suffix in (".csv", ".jsonl", ".pcap", ".bin")
        )
        contents = {path.name: path.read_bytes() for path in streams}
    for key in summary.keys() - {"timing", "versions"}:
        contents[f"summary.{key}"] = json.dumps(summary[key], sort_keys=True).encode()
    return {name: hashlib.sha256(content).hexdigest()[:16] for name, content in contents.items()}


def main(verb: str, file: str, pattern: str = "*") -> int:
    path, changed = Path(file), 0
    saved = json.loads(path.read_text()) if path.exists() else {}
    for name, case in cases().items():
        if not fnmatch.fnmatch(name, pattern):
            continue
        found = digests(*case)
        if verb == "save":
            saved[name] = found
            path.write_text(json.dumps(saved, indent=1))
        differing = sorted(part for part in found | saved[name] if found.get(part) != saved[name].get(part))
        print(f"{name}: {'DIFFERS in ' + ', '.join(differing) if differing else 'ok'}", flush=True)
        changed += bool(differing)
    return int(changed > 0)


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4) or sys.argv[1] not in ("save", "check"):
        sys.exit(__doc__)
    sys.exit(main(*sys.argv[1:]))
