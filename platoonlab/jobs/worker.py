"""A worker process, which performs jobs one after another: a JSON line comes in, and a JSON line goes out."""

import base64
import contextlib
import json
import os
import pkgutil
import queue
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from orchestrator.record.files import mode_of, with_mode, write_whole
from orchestrator.record.folder import SCENARIO
from platoonbase.errors import InputError, RunError
from platoonbase.garbage import collect_seldom
from platoonbase.plugins import usage
from platoonbase.plugins.deadline import Deadline

PLUGIN_INPUTS = "plugins"
"""The key of a result that tells which files its plug-ins opened, and which libraries they import."""

_GRACE_S = 5.0

JobResult = dict[str, Any]
"""What a worker answers: `status`, `error` and more. It holds nothing that depends on machine or clock."""
JobFunction = Callable[[Path, Mapping[str, Any]], JobResult]
"""Performs one run, given its scenario.yaml and its job's arguments."""


class Job(NamedTuple):
    """One run, with all that it needs, so that it can be sent to another machine."""

    function: JobFunction
    """It must stand at the top of a module, since the worker imports it by name."""
    files: Mapping[str, bytes]
    """scenario.yaml and the files that it names."""
    arguments: Mapping[str, Any]
    """Of JSON's types."""

    def as_line(self) -> bytes:
        function = f"{self.function.__module__}:{self.function.__name__}"
        files = {name: (base64.b64encode(each).decode(), mode_of(each)) for name, each in self.files.items()}
        return json.dumps([function, files, self.arguments]).encode() + b"\n"


def failure(error: str) -> JobResult:
    """Return the result of a run that left nothing to score."""
    return {"status": "failed", "error": error}


def _serve() -> None:
    # A user's controller may print, and must not write into our answers.
    requests, answers = os.dup(sys.stdin.fileno()), os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
    signal.signal(signal.SIGINT, signal.default_int_handler)
    collect_seldom()
    Deadline.ends_stuck_process = True
    jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    with contextlib.suppress(KeyboardInterrupt, BrokenPipeError), os.fdopen(answers, "w") as replies:
        threading.Thread(target=_listen, args=(jobs, requests), daemon=True).start()
        while True:
            print(_answer(jobs.get()), file=replies, flush=True)


def _answer(line: bytes) -> str:
    """Perform a job in a temporary folder, and return its result as JSON."""
    function_name, files, arguments = json.loads(line)
    function: JobFunction = pkgutil.resolve_name(function_name)
    with tempfile.TemporaryDirectory(prefix="platoonlab-") as folder, usage.recording() as used:
        try:
            for name, (content, mode) in files.items():
                write_whole(Path(folder) / name, with_mode(base64.b64decode(content), mode))
            result = function(Path(folder) / SCENARIO, arguments)
        except (InputError, RunError) as error:
            result = failure(str(error))
        except Exception as error:  # one run's fault must not end the others
            result = failure(f"{type(error).__name__}: {error}")
        if report := used.report():
            result[PLUGIN_INPUTS] = report
    if result["status"] == "interrupted":
        raise KeyboardInterrupt
    # Our folder's name differs from run to run, and means nothing to the user.
    return json.dumps(result).replace(json.dumps(f"{folder}{os.sep}")[1:-1], "")


def _listen(jobs: "queue.SimpleQueue[bytes]", requests: int) -> None:
    """Queue the jobs. When our parent ends or is killed, the pipe closes, and the current run cleans up."""
    with os.fdopen(requests, "rb") as lines:
        for line in lines:
            jobs.put(line)
    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    time.sleep(_GRACE_S)
    os._exit(1)


if __name__ == "__main__":
    _serve()
