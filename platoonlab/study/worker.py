"""A process that performs runs one after another: a JSON line in, a JSON line out."""

import base64
import contextlib
import json
import os
import queue
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from orchestrator.planning import plan_run
from orchestrator.record.files import with_mode, write_whole
from orchestrator.record.folder import SCENARIO
from orchestrator.runner import choose_fleet, execute, open_run
from orchestrator.scenario.loading import load_scenario
from platoonbase.errors import InputError, RunError
from platoonbase.plugins import usage
from platoonbase.plugins.deadline import Deadline
from platoonlab.study.scores import JobResult, failure, result_of
from platoonlab.study.software import USED

_GRACE_S = 5.0

Scoring = Callable[[Path, dict[str, Any]], JobResult]
"""Performs one run, given its scenario.yaml and its job's arguments."""


def _perform(job: dict[str, Any], scoring: Scoring) -> JobResult:
    with tempfile.TemporaryDirectory(prefix="platoonlab-") as folder, usage.recording() as used:
        try:
            for name, (content, mode) in job["files"].items():
                write_whole(Path(folder) / name, with_mode(base64.b64decode(content), mode))
            score = scoring(Path(folder) / SCENARIO, job)
        except (InputError, RunError) as error:
            score = failure(str(error))
        except Exception as error:  # one run's fault must not end the others
            score = failure(f"{type(error).__name__}: {error}")
        if report := used.report():
            score[USED] = report
    if score["status"] == "interrupted":
        raise KeyboardInterrupt
    # Our folder's name differs from run to run, and means nothing to the user.
    portable: JobResult = json.loads(json.dumps(score).replace(json.dumps(f"{folder}{os.sep}")[1:-1], ""))
    return portable


def _score(scenario: Path, job: dict[str, Any]) -> JobResult:
    plan = plan_run(load_scenario(scenario, {"seed": job["seed"]}))
    make_fleet = choose_fleet(in_process=not job["sockets"])
    if not job["energy"]:
        return result_of(execute(plan, None, make_fleet).summary)
    from orchestrator.energy import EnergyMeter

    with open_run(plan, None, make_fleet) as run:
        meter = EnergyMeter(run.plan)
        for snapshot in run.ticks():
            meter.add(snapshot)
    summary = run.summary
    if summary["status"] != "completed":
        return result_of(summary)
    energy = meter.score(summary)
    megajoules = {f"{name}_mj": used_mj for name, used_mj in energy.megajoules.items()}
    megajoules |= {f"corrected_{name}_mj": used_mj for name, used_mj in energy.corrected_megajoules.items()}
    return result_of(summary) | megajoules | {"energy_warnings": energy.warnings}


def _listen(jobs: "queue.SimpleQueue[bytes]", requests: int) -> None:
    """The pipe closes when the study ends, also when it is killed. The run in hand then cleans up."""
    with os.fdopen(requests, "rb") as lines:
        for line in lines:
            jobs.put(line)
    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    time.sleep(_GRACE_S)
    os._exit(1)


def serve(scoring: Scoring) -> None:
    # A user's controller may print, and must not write into our answers.
    requests, answers = os.dup(sys.stdin.fileno()), os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
    signal.signal(signal.SIGINT, signal.default_int_handler)
    Deadline.ends_stuck_process = True
    jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    with contextlib.suppress(KeyboardInterrupt, BrokenPipeError), os.fdopen(answers, "w") as replies:
        threading.Thread(target=_listen, args=(jobs, requests), daemon=True).start()
        while True:
            print(json.dumps(_perform(json.loads(jobs.get()), scoring)), file=replies, flush=True)


if __name__ == "__main__":
    serve(_score)
