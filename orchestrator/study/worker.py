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
from pathlib import Path
from typing import Any

from orchestrator.plan import plan_run
from orchestrator.record.folder import SCENARIO
from orchestrator.runner import choose_fleet, execute
from orchestrator.scenario.loading import load_scenario
from orchestrator.study.scores import Score, failure, score_of
from v2x.errors import InputError, RunError

_GRACE_S = 5.0


def _perform(job: dict[str, Any]) -> Score:
    with tempfile.TemporaryDirectory(prefix="platoonlab-") as folder:
        try:
            for name, content in job["files"].items():
                (Path(folder) / name).parent.mkdir(parents=True, exist_ok=True)
                (Path(folder) / name).write_bytes(base64.b64decode(content))
            plan = plan_run(load_scenario(Path(folder) / SCENARIO, {"seed": job["seed"]}))
            score = score_of(execute(plan, None, choose_fleet(in_process=not job["sockets"])).summary)
        except (InputError, RunError) as error:
            score = failure(str(error))
        except Exception as error:  # one run's fault must not end the others
            score = failure(f"{type(error).__name__}: {error}")
    if score["status"] == "interrupted":
        raise KeyboardInterrupt
    return score | {"error": score["error"] and score["error"].replace(f"{folder}{os.sep}", "")}


def _listen(jobs: "queue.SimpleQueue[bytes]", requests: int) -> None:
    """The pipe closes when the study ends, also when it is killed. The run in hand then cleans up."""
    with os.fdopen(requests, "rb") as lines:
        for line in lines:
            jobs.put(line)
    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    time.sleep(_GRACE_S)
    os._exit(1)


def _serve() -> None:
    # A user's controller may print, and must not write into our answers.
    requests, answers = os.dup(sys.stdin.fileno()), os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
    signal.signal(signal.SIGINT, signal.default_int_handler)
    jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    with contextlib.suppress(KeyboardInterrupt, BrokenPipeError), os.fdopen(answers, "w") as replies:
        threading.Thread(target=_listen, args=(jobs, requests), daemon=True).start()
        while True:
            print(json.dumps(_perform(json.loads(jobs.get()))), file=replies, flush=True)


if __name__ == "__main__":
    _serve()
