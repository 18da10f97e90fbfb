"""A scenario that takes a moment, and searches in which a rule stands in for the runs."""

import platoonlab
from platoonlab.falsification.goals import read_goals
from platoonlab.falsification.planning import plan_search
from platoonlab.falsification.running import SearchJobs
from platoonlab.falsification.search import Search
from platoonlab.falsification.space import FaultSpace, read_bounds
from platoonlab.falsification.trials import Trial
from platoonlab.jobs import journal

STOP = {
    "strategy": "paper",
    "follower.law": "ploeg",
    "signals": [],
    "max_time_s": 4,
    "fleet": {"size": 2, "start_speed_kmh": 50, "spacing_m": 13.5},
    "script": [{"at_s": 0, "speed_kmh": 50}, {"at_s": 1, "brake_mps2": 8}],
}
BRAKE_TICK = 300
_SURVEY = {
    "status": "completed",
    "end_s": 60.0,
    "messages": ["MAP", "PAM", "PCM", "SPaT"],
    "moments": [(30.0, "braking", 0, 9.0, 400), (12.0, "split", 0, 5.0, 150)],
    "margins": {"gap_m/2": (10.0, 0.0)},
}


def plan(overrides=None, bounds=None, goals=None, runs=200, keeps_faults=False, scenario="ring"):
    chosen = platoonlab.load_scenario(scenario, overrides)
    return plan_search(chosen, read_bounds(bounds), read_goals(goals), runs, None, keeps_faults)


def claim(out, search_plan, overwrite):
    return journal.claim(out, SearchJobs(search_plan), overwrite)


def search(gap_m, bounds=None, runs=200, seed=1):
    """`gap_m` is given a run's faults as a scenario has them, and says how near car 2 of four came."""
    planned = plan({"fleet.size": 4}, bounds)

    def perform(_, batch):
        gaps_m = [gap_m([fault.as_setting(0.1) for fault in faults]) for faults in batch]
        crash = {"type": "collision", "vehicle": 2, "other": 1}
        outcomes = [
            {"failure": crash} if each <= 0 else {"margins": {"gap_m/2": (each, 60.0)}} for each in gaps_m
        ]
        return list(map(Trial, batch, outcomes))

    space = FaultSpace(planned.bounds, planned.run, _SURVEY)
    return Search(space, planned.goals, Trial((), _SURVEY), runs, perform).run(seed)


def settings(trial):
    return [fault.as_setting(0.1) for fault in trial.faults]


def covers(fault, sender, receiver, message):
    return (
        fault.get("sender", sender) == sender
        and fault.get("receiver", receiver) == receiver
        and message in fault.get("messages", [message])
    )


def silent_ticks(faults, sender="vehicle-1", receiver="vehicle-2", message="PCM"):
    return {
        round(fault["at_s"] * 10) + tick
        for fault in faults
        if fault.get("loss") == 1 and covers(fault, sender, receiver, message)
        for tick in range(round(fault["for_s"] * 10))
    }
