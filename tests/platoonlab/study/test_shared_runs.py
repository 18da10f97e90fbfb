from pathlib import Path

from orchestrator.planning import plan_run
from orchestrator.runner import Destination, choose_fleet, execute
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.model import Scenario
from platoonlab.study.planning import UNREAD_BY_BASELINE, baseline_of
from platoonlab.study.results import result_of

SHORT = {"route.ring_m": 150, "laps": 1, "fleet.size": 3, "signals": [{"at_m": 60, "first_green_s": 12}]}
TRUCK = {"car": {"length_m": 9, "max_accel_mps2": 1}}


def unusual(key):
    """Every number in a section, moved as far as the scenario allows."""
    for name, value in Scenario.model_fields[key].default:
        for factor in (0.5, 1.5) if isinstance(value, float) else ():
            try:
                load_scenario("ring", {f"{key}.{name}": value * factor})
            except ValueError:
                continue
            yield f"{key}.{name}", value * factor
            break


def test_what_is_left_out_of_a_baseline_changes_neither_its_trajectories_nor_its_score(tmp_path):
    changes = {
        **{name: value for key in ("mpc", "cacc", "advice", "robust") for name, value in unusual(key)},
        "channel": {"model": "80211p", "loss": 0.9, "latency_ms": 400, "range_m": 20},
        "faults": [{"at_s": 1, "dead": ["vehicle-1", "rsu-0"]}],
        "follower.law": "path",
        "spat_horizon_s": 0,
        "roadside": {"neighbours": 1, "relay": True},
        "custom": {"module": "mine"},
        "external": {"command": "mine", "safety_layer": True},
        "messages": {"pcm_hz": 2, "spat_hz": 1},
        "fleet.cars": {
            1: {"strategy": "custom", "follower": {"law": "acc"}},
            2: {"strategy": "paper", **TRUCK},
        },
        "fleet.radar": False,
    }
    assert {key.partition(".")[0] for key in changes} == {*UNREAD_BY_BASELINE, "fleet"}
    full = load_scenario("ring", {**SHORT, **changes, "strategy": "baseline"})
    assert baseline_of(full) == load_scenario(
        "ring", {**SHORT, "strategy": "baseline", "fleet.cars": {2: TRUCK}}
    )
    scores = [
        result_of(execute(plan_run(scenario), Destination(tmp_path / name), choose_fleet(True)).summary)
        for name, scenario in (("full", full), ("bare", baseline_of(full)))
    ]
    # A relay listens, and so measures a busy ratio that no car of the baseline hears.
    aside = dict.fromkeys(("warnings", "busy_ratio", "max_busy_ratio"))
    assert scores[0] | aside == scores[1] | aside
    assert scores[0]["status"] == "completed"
    assert len({Path(tmp_path, name, "trajectories.csv").read_bytes() for name in ("full", "bare")}) == 1
