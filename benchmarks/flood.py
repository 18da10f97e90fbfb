"""The memory and the pace of a bridged `ring` under 10,000 frames a second: a table of docs/bridge.md."""

import argparse
import contextlib
import json
import math
import random
import re
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path

import psutil

from v2x.codec import Codec
from v2x.messages import Cam, Sender
from v2x.reference import Reference

_BATCH_S = 0.01
_WARM_S = 20.0
_CODEC = Codec(Reference())


def cams(stations: int) -> Callable[[int], bytes]:
    """Return what makes the nth frame. The senders stand beside the ring, and no two frames are alike."""

    def make(n: int) -> bytes:
        x_m = 2.0 * (n % 100)
        return _CODEC.encode(Cam(200_000 + n % stations, n / 1000, x_m, -9.0), Sender(x_m, -9.0))

    return make


_FLOODS: dict[str, tuple[str, int, Callable[[int], bytes]]] = {
    "None: one station at an ordinary rate": ("tcp", 10, cams(1)),
    "One station, over TCP": ("tcp", 10_000, cams(1)),
    "Random bytes, over UDP": ("udp", 10_000, lambda n: random.Random(n).randbytes(n % 3000)),
    "64 stations, over TCP": ("tcp", 10_000, cams(64)),
    "A new station in each frame, over UDP": ("udp", 10_000, cams(10**9)),
}


def memory_mb(run: psutil.Process) -> float:
    return float(sum(each.memory_full_info().pss for each in (run, *run.children(recursive=True)))) / 1e6


def flood(scheme: str, rate_hz: int, make: Callable[[int], bytes], seconds: float, folder: Path) -> str:
    """Flood a fleet of processes, and return the table's cells."""
    words = ["run", f"--bridge={scheme}://127.0.0.1:0", f"--set=max_time_s={seconds}", "--out", str(folder)]
    command = [sys.executable, "-m", "platoonlab", *words]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as run:
        assert run.stdout is not None
        port = int(re.findall(r"\d+", run.stdout.readline())[-1])
        # It prints each station that joins, and would wait for a pipe that is full.
        threading.Thread(target=run.stdout.read, daemon=True).start()
        with socket.socket(type=socket.SOCK_STREAM if scheme == "tcp" else socket.SOCK_DGRAM) as peer:
            peer.connect(("127.0.0.1", port))
            began_s, sent, memories_mb = time.monotonic(), 0, list[float]()
            for until_s in (_WARM_S, seconds):
                while (elapsed_s := time.monotonic() - began_s) < until_s:
                    time.sleep(max(0.0, sent / rate_hz - elapsed_s))
                    for frame in map(make, range(sent, sent := sent + math.ceil(rate_hz * _BATCH_S))):
                        peer.sendall(len(frame).to_bytes(2) + frame if scheme == "tcp" else frame)
                    with contextlib.suppress(BlockingIOError):
                        peer.recv(2**20, socket.MSG_DONTWAIT)
                memories_mb.append(memory_mb(psutil.Process(run.pid)))
        run.wait()
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["status"] == "timeout", summary["error"]
    outside = summary["outside"]
    cells = f"{sent / seconds:,.0f} | {sum(outside['dropped'].values()) / sent:.0%}"
    return f"{cells} | {memories_mb[0]:.0f} | {memories_mb[1]:.0f} | {outside['behind_s']:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=100.0)
    seconds = parser.parse_args().seconds
    print(f"| Flood | Frames a second | Dropped | MB at {_WARM_S:g} s | MB at {seconds:g} s | Behind (s) |")
    print("|---" * 6 + "|")
    for label, case in _FLOODS.items():
        with tempfile.TemporaryDirectory() as folder:
            print(f"| {label} | {flood(*case, seconds, Path(folder))} |", flush=True)


if __name__ == "__main__":
    main()
