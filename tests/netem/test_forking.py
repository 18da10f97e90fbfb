"""A deep copy of a channel has its parent's future, and a fault added to it is that fault in the scenario."""

import copy
import json
from pathlib import Path

import pytest

from netem.channel import Channel
from netem.faults import Fault
from netem.interface import Antenna, channel_setup
from netem.settings import ChannelSettings
from tests.agents.scenes import frame, pam, pcm, spat
from tests.netem.rig import stations

CARS = 4
FORK_TICK, LAST_TICK = 7, 24
BACKGROUND = {"background": {"vehicles_per_km": 8}}
OWN_MODEL = """
import math
from platoonlab import Fate
class Mine:
    def __init__(self, channel):
        self.ours, self.draw, self.math = channel.model("80211p"), channel.random("mine").random, math
        self.calls, self.is_odd = 0, lambda: self.calls % 2 == 1
    def departures(self, frames):
        return [frames.t_s + 0.15 * self.draw() for _ in frames]
    def fates(self, links):
        self.calls += 1
        cause = f"fade_{self.calls // 5}"
        return [Fate(False, cause) if self.is_odd() and self.draw() < 0.3 else each
                for each in self.ours.fates(links)]
"""
MODELS = {
    "disc": {},
    "table": {"model": "table", "table": "curve.csv"},
    "shadowing": {"model": "shadowing"},
    "fading": {"model": "fading"},
    "80211p": {"model": "80211p"},
    "80211p-background": {"model": "80211p", **BACKGROUND},
    "80211p-reactive": {"model": "80211p", "dcc": "reactive"},
    "80211p-adaptive-background": {"model": "80211p", "dcc": "adaptive", **BACKGROUND},
    "cv2x": {"model": "cv2x"},
    "cv2x-background": {"model": "cv2x", "background": {"vehicles_per_km": 2}},
    "custom": {"model": "custom", "dcc": "reactive", "custom": {"file": "mine.py"}},
}
FAULTS = {
    "loss": {"loss": 0.7},
    "burst": {"loss": 0.4, "burst": 5, "messages": "PCM"},
    "latency": {"latency_ms": 320, "sender": 1},
    "jitter": {"jitter_ms": 180},
    "range": {"range_m": 70},
    "duplicate": {"duplicate": 0.5},
    "reorder": {"reorder": 0.5},
    "corrupt": {"corrupt": 0.5},
    "jam": {"jam": {"at_m": 0, "radius_m": 30}},
    "dead": {"dead": 2},
    "clear": {"clear": True, "for_s": None},
    "lie": {"sender": 1, "lie": {"accel_random_mps2": 5}},
    "replay": {"sender": 2, "lie": {"replay_s": 0.5}},
    "ghost": {"sender": 3, "lie": {"ghost": True, "position_offset_m": -8}},
    "false timing": {"sender": "rsu-0", "lie": {"timing_offset_s": 4}},
}
EARLIER = [
    {"at_s": 0.2, "loss": 0.2, "burst": 3, "latency_ms": 150, "jitter_ms": 40},
    {"at_s": 0.3, "for_s": 1.5, "sender": 0, "lie": {"replay_s": 0.2, "speed_random_kmh": 20}},
    {"at_s": 2.0, "for_s": 0.2, "dead": 1},
]


@pytest.fixture(autouse=True)
def _with_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("curve.csv").write_text("distance_m,delivery\n0,1\n300,0.2\n")
    Path("mine.py").write_text(OWN_MODEL)


def new_channel(model, *faults):
    setup = channel_setup(
        ChannelSettings(**MODELS[model]),
        [Fault(**each) for each in faults],
        seed=3,
        step_s=0.1,
        stations=stations(CARS, 1),
        lap_m=2000,
    )
    return Channel(setup, is_recorded=True)


def step(channel, tick):
    """All that the channel gives out at one tick."""
    t_s = round(tick * 0.1, 6)
    places_m = [60 * car + 10 * t_s for car in range(CARS + 1)]
    outboxes = [[frame(pcm(car, t_s, places_m[car], 10 + t_s))] for car in range(CARS)]
    outboxes[0].append(frame(pam([0], t_s)))
    outboxes.append([frame(spat(t_s, (0, 10), (30, 40)))])
    inboxes = channel.deliver(t_s)
    sent = channel.transmit(t_s, [Antenna(at_m, 0, at_m) for at_m in places_m], outboxes)
    return inboxes, sent, channel.fate_pages()


def run(channel, first, end):
    return [step(channel, tick) for tick in range(first, end)]


def future(channel):
    ticks = run(channel, FORK_TICK, LAST_TICK)
    return ticks, channel.fate_pages(is_over=True), channel.live(), json.dumps(channel.summary())


def at_the_fork(model, *faults):
    channel = new_channel(model, *faults)
    run(channel, 0, FORK_TICK)
    return channel


@pytest.mark.parametrize("model", MODELS)
def test_a_copy_and_its_parent_both_have_the_future_of_a_channel_that_was_never_copied(model):
    faults = [*EARLIER, *({"at_s": 0.5, "for_s": 0.6} | FAULTS[name] for name in ("ghost", "jam", "corrupt"))]
    expected, parent = future(at_the_fork(model, *faults)), at_the_fork(model, *faults)
    twin, disturbed = copy.deepcopy(parent), copy.deepcopy(parent)
    disturbed.add_fault(Fault(dead=[0, 3]))
    assert future(disturbed) != expected
    grandchild = copy.deepcopy(twin)
    assert future(twin) == expected
    assert future(parent) == expected
    assert future(grandchild) == expected


@pytest.mark.parametrize("model", MODELS)
def test_a_fault_added_to_a_copy_gives_the_run_of_that_fault_in_the_scenario(model):
    parent = at_the_fork(model, *EARLIER)
    unfaulted = future(copy.deepcopy(parent))
    for name, keys in FAULTS.items():
        twin, fault = copy.deepcopy(parent), {"for_s": 1} | keys
        twin.add_fault(Fault(**fault))
        found = future(twin)
        assert found == future(at_the_fork(model, *EARLIER, {"at_s": FORK_TICK / 10} | fault)), name
        assert found[0] != unfaulted[0], name


def test_a_fault_may_be_added_ahead_of_its_time():
    early, fault = at_the_fork("disc"), {"at_s": 1.5, "for_s": 0.3, "loss": 1}
    early.add_fault(Fault(**fault))
    assert future(early) == future(at_the_fork("disc", fault))


def test_a_lost_node_returns_in_a_copy_and_stays_lost_in_its_parent():
    parent = at_the_fork("disc")
    parent.set_absent([1])
    step(parent, FORK_TICK)
    twin = copy.deepcopy(parent)
    twin.set_absent([])
    heard = [run(each, FORK_TICK + 1, LAST_TICK)[-1][0][1] for each in (twin, parent)]
    assert [bool(inbox) for inbox in heard] == [True, False]
