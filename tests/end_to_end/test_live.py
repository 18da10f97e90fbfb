"""`platoonlab run --live` and `platoonlab inject`, as a user types them."""

import contextlib
import os
import re
import signal
import subprocess

from tests.platoonlab.dashboard.served import DEADLINE_S, ask, state, wait_for
from tests.runs import COMMAND, platoonlab, read_rows, read_summary, run_scenario


@contextlib.contextmanager
def live_run(folder, environment):
    words = ["run", "--live", "--port", "0", "--set", "fleet.size=3", "--out", folder]
    with subprocess.Popen([COMMAND, *words], stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            announcement = re.fullmatch(r"Dashboard: (http://127\.0\.0\.1:\d+)\n", process.stdout.readline())
            yield process, announcement[1]
        finally:
            process.kill()


def test_loss_injected_into_a_fleet_of_processes_is_repeated_from_the_saved_scenario(tmp_path):
    environment = os.environ | {"XDG_RUNTIME_DIR": str(tmp_path)}
    live, again = tmp_path / "live", tmp_path / "again"
    with live_run(live, environment) as (process, url):
        wait_for(lambda: state(url)["tick"])
        assert state(url)["pace"] == {"paused": False, "speed": 1}
        assert state(url)["tick"]["channel"]["dropped"]["loss"] == 0
        assert [entry.read_text().strip() for entry in tmp_path.rglob("*.url")] == [url]

        told = platoonlab("inject", "--loss", "30%", "--for", "10s", env=environment).stdout
        at_s = float(re.search(rf"t = ([0-9.]+) s in {url}.*: loss 30% for 10 s\.", told)[1])
        wait_for(lambda: state(url)["tick"]["t_s"] > at_s + 2)
        assert state(url)["tick"]["channel"]["dropped"]["loss"] > 0

        # Ctrl-C must also end a run that is paused.
        ask(url, "/api/pace", {"paused": True})
        process.send_signal(signal.SIGINT)
        process.communicate(timeout=DEADLINE_S)
    assert (process.returncode, read_summary(live)["status"]) == (130, "interrupted")
    assert list(tmp_path.rglob("*.url")) == []

    run_scenario(str(live / "scenario.yaml"), {"max_time_s": read_rows(live)[-1]["t"]}, out=again)
    for name in ("trajectories.csv", "capture.pcap"):
        assert (again / name).read_bytes() == (live / name).read_bytes(), name
