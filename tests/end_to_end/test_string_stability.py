"""Speed gains from car to car, measured through the codec, the channel, the sensors and the world."""

import math

import numpy as np
import pytest

from tests.runs import run_scenario

SETTLING_S = 10
SPEED_MPS = 100 / 3.6


def acc(headway_s):
    spacing_m = 4.5 + 2 + headway_s * SPEED_MPS
    return {"follower.law": "acc", "follower.acc.headway_s": headway_s, "fleet.spacing_m": spacing_m}


class Speeds:
    def __init__(self):
        self.rows = []

    def __call__(self, snapshot):
        self.rows.append([snapshot.t_s, *(car.speed_mps for car in snapshot.cars)])


def swings_kmh(overrides, hz, cars=2):
    """The amplitude of each car's speed at that frequency, over one period."""
    script = [{"speed_kmh": 100, "sine_kmh": 5, "sine_hz": hz}]
    short = {"fleet.size": cars, "script": script, "max_time_s": SETTLING_S + 1 / hz}
    run_scenario("string-stability", short | overrides, observers=[speeds := Speeds()])
    rows = np.array([row for row in speeds.rows if row[0] >= SETTLING_S])
    phase = math.tau * hz * rows[:, 0]
    terms = np.column_stack([np.sin(phase), np.cos(phase), np.ones_like(phase)])
    sine, cosine, _ = np.linalg.lstsq(terms, rows[:, 1:])[0]
    return 3.6 * np.hypot(sine, cosine)


# The gains are those of each law's transfer function with a lag of 0.5 s: at 0.2 Hz, and at its peak.
@pytest.mark.parametrize(
    ("overrides", "hz", "gain"),
    [
        pytest.param(acc(1.2), 0.2, 0.697, id="ACC 1.2 s"),
        pytest.param(acc(1.2), 0.05, 1.0, id="ACC 1.2 s, slow"),
        pytest.param(acc(0.3), 0.2, 1.184, id="ACC 0.3 s"),
        pytest.param(acc(0.3), 0.35, 1.460, id="ACC 0.3 s, peak"),
        pytest.param({}, 0.2, 0.847, id="Ploeg"),
        pytest.param({}, 0.05, 1.0, id="Ploeg, slow"),
        pytest.param({"channel.latency_ms": 200}, 0.2, 0.983, id="Ploeg 200 ms"),
        pytest.param({"channel.latency_ms": 200}, 0.116, 1.088, id="Ploeg 200 ms, peak"),
        pytest.param({"channel.loss": 1}, 0.2, 0.552, id="Ploeg without radio"),
        pytest.param({"channel.loss": 1}, 0.07, 1.351, id="Ploeg without radio, peak"),
    ],
)
def test_the_measured_gain_matches_the_derived_one(overrides, hz, gain):
    leader_kmh, follower_kmh = swings_kmh(overrides, hz)
    assert leader_kmh == pytest.approx(5, abs=0.1)
    assert follower_kmh / leader_kmh == pytest.approx(gain, abs=0.05)


def test_the_gain_is_the_same_from_each_car_to_the_next():
    swings = swings_kmh({}, 0.2, cars=4)
    assert swings[1:] / swings[:-1] == pytest.approx([0.847] * 3, abs=0.05)
