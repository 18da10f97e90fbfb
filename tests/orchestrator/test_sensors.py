"""What each car senses, and the errors against their closed forms."""

import math
import random
from itertools import groupby

import numpy as np
import pytest

from agents.settings import SensorSettings
from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario
from orchestrator.sensors import Dropouts, GnssErrors, Sensors, StopLines
from orchestrator.worlds.builtin import BuiltinWorld
from platoonbase.errors import InputError
from v2x.messages import Colour


def test_gnss_error_has_its_size_from_the_start_drifts_and_is_half_shared():
    runs = [GnssErrors(seed, [2.0, 2.0], 0.5) for seed in range(400)]
    errors_m = np.array([[list(run.next_m().values()) for _ in range(61)] for run in runs])
    first, last = errors_m[:, 0], errors_m[:, -1]  # by seed, car and axis

    def correlation(one, other):
        return np.corrcoef(one.ravel(), other.ravel())[0, 1]

    assert (first.std(), last.std()) == pytest.approx((2, 2), rel=0.08)
    assert correlation(first, last) == pytest.approx((1 + 30 / 15) * math.exp(-30 / 15), abs=0.08)
    assert correlation(last[:, 0], last[:, 1]) == pytest.approx(0.5, abs=0.08)
    assert correlation(last[..., 0], last[..., 1]) == pytest.approx(0, abs=0.1)


def test_a_car_s_gnss_error_does_not_depend_on_who_else_has_one():
    alone, among = GnssErrors(3, [0, 1.5], 0.1).next_m(), GnssErrors(3, [4, 1.5, 2], 0.1).next_m()
    assert alone == {1: among[1]}


@pytest.mark.parametrize(
    ("share", "step_s", "longest_ticks"), [(0.05, 0.1, 5), (0.3, 0.02, 25), (0.875, 0.1, 13)]
)
def test_dropouts_have_their_share_and_come_in_runs_no_longer_than_the_car_expects(
    share, step_s, longest_ticks
):
    settings = SensorSettings(radar_dropout=share)
    dropouts = Dropouts(settings, step_s, random.Random(1))
    missed = [dropouts.next_is_missed() for _ in range(100_000)]
    runs = [len(list(run)) for is_missed, run in groupby(missed) if is_missed]
    assert np.mean(missed) == pytest.approx(share, rel=0.06)
    assert max(runs) == longest_ticks == settings.longest_dropout_ticks(step_s)
    assert np.mean(runs) == pytest.approx((1 + longest_ticks) / 2, rel=0.05)


def test_each_car_has_its_own_clock_and_allows_for_the_worst():
    fleet = {"size": 200, "spacing_m": 6, "cars": {0: {"sensors": {"clock_error_ms": 0}}}}
    keys = {"route.ring_m": 2000, "signals": [], "sensors.clock_error_ms": 30, "fleet": fleet}
    exact, *others = plan_run(load_scenario("ring", keys)).setups
    assert np.std([car.clock_offset_ms for car in others]) == pytest.approx(30, rel=0.15)
    assert (exact.clock_offset_ms, exact.tolerances.own_time_s, exact.tolerances.time_s) == (0, 0, 0.12)
    assert others[0].tolerances.time_s == pytest.approx(0.12 * math.sqrt(2))


@pytest.mark.parametrize(
    ("key", "value"), [("gnss_error_m", -1), ("clock_error_ms", 900), ("radar_dropout", 10)]
)
def test_an_impossible_error_is_refused_by_its_key(key, value):
    with pytest.raises(InputError, match=f"sensors.{key}"):
        load_scenario("ring", {f"sensors.{key}": value})


def test_each_car_sees_as_far_and_as_sharply_as_its_own_sensors_do():
    cars = {1: {"sensors": {"radar_gap_noise_m": 0, "camera_range_m": 300}}, 2: {"sensors.radar_range_m": 20}}
    plan = plan_run(load_scenario("ring", {"fleet": {"size": 4, "spacing_m": 34.5, "cars": cars}}))
    road = BuiltinWorld(plan).start()
    seen = Sensors(plan, StopLines(plan)).observe(0, road, [Colour.RED] * 3)
    seen = [observation.ego for observation in seen]
    assert (seen[1].radar.gap_m, seen[2].radar) == (30, None)
    assert 0 < abs(seen[3].radar.gap_m - 30) < 0.5
    assert [[sight.distance_m for sight in each.signals[:1]] for each in seen] == [[], [220 + 34.5], [], []]
