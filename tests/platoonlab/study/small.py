"""Studies that take a moment, and a controller through which tests watch and hold their runs."""

import time

from platoonlab.jobs import journal
from platoonlab.jobs.execution import Execution
from platoonlab.study.definition import load_study
from platoonlab.study.planning import plan_study
from platoonlab.study.running import StudyJobs, execute_study
from tests.runs import read_rows

SHORT = {"route.ring_m": 100, "laps": 1, "signals": [], "fleet.size": 2, "max_time_s": 30}

CONTROLLER = """
import itertools, os, pathlib, time
from gains import GAP_GAIN

class Law:
    def __init__(self, folder, act):
        self.folder, self.act, self.begun = pathlib.Path(folder), act, False

    def accel_mps2(self, view):
        if view.t_s > 1 and not self.begun:
            self.begun = True
            print("a controller may print")
            with (self.folder / "begun").open("a") as log:
                log.write(f"{self.act} {os.getpid()} {os.getppid()}\\n")
            while self.act == "wait" and (self.folder / "hold").exists():
                time.sleep(0.05)
            if self.act == "raise" and not (self.folder / "mended").exists():
                raise ValueError("=1+1 <b>")
            if self.act == "kill":
                os.kill(os.getppid(), 9)
                os._exit(9)
            if self.act == "crash":
                os._exit(9)
            while self.act == "loop":
                pass
            if self.act == "stick":
                sum(itertools.repeat(0))
        if self.act == "floor":
            return 99
        return GAP_GAIN * (view.gap_m - 3 - view.speed_mps) + view.front_speed_mps - view.speed_mps
"""


def short_study(vary, fixed=None, **keys):
    return {"set": SHORT | (fixed or {}), "vary": vary, **keys}


def acting_study(folder, acts, **keys):
    (folder / "law.py").write_text(CONTROLLER)
    (folder / "gains.py").write_text("GAP_GAIN = 0.3")
    law = {
        "follower.law": "custom",
        "follower.custom.file": str(folder / "law.py"),
        "follower.custom.parameters.folder": str(folder),
        "channel.loss": 0.3,
    }
    return short_study({"follower.custom.parameters.act": acts}, law, **keys)


def begun(folder):
    """The act, the process and its parent, for each run that the controller has taken part in."""
    lines = (folder / "begun").read_text().splitlines() if (folder / "begun").exists() else []
    return [(act, int(pid), int(parent)) for act, pid, parent in map(str.split, lines)]


def plan(study, **options):
    return plan_study(load_study(study), **options)


def claim(out, study_plan, overwrite):
    return journal.claim(out, StudyJobs(study_plan), overwrite)


def perform(study_plan, out, sockets=False, retry_failed=False, **how):
    """The rows of results.csv."""
    execution = Execution(**{"jobs": 1, "quiet": True, **how})
    folder = execute_study(study_plan, out, execution, sockets=sockets, retry_failed=retry_failed)
    return read_rows(folder, "results.csv")


def wait_until(condition, deadline_s=240):
    give_up_s = time.monotonic() + deadline_s
    while not (found := condition()):
        assert time.monotonic() < give_up_s, "the condition never came true"
        time.sleep(0.05)
    return found
