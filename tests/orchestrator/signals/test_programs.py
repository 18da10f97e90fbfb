import random

import pytest

from orchestrator.scenario.sections import SignalSettings
from orchestrator.signals.programs import SignalController
from v2x.messages import Colour, Phase

GREEN, AMBER, RED = Colour.GREEN, Colour.AMBER, Colour.RED
ACTUATED = {"green_s": 5, "max_green_s": 12, "red_s": 6, "max_red_s": 15}


def timeline(seconds, busy=lambda t_s: False, horizon_s=90, seed=0, **settings):
    signal = SignalController(SignalSettings(at_m=0, **settings), horizon_s, random.Random(seed))
    ticks = {}
    for tick in range(seconds * 10):
        signal.advance(tick / 10, busy(tick / 10))
        ticks[tick] = signal.colour, signal.phases()
    return ticks


@pytest.mark.parametrize("first_green_s", [0, 20, 100, -12])
def test_a_fixed_plan_is_red_until_its_first_green_and_periodic_after(first_green_s):
    for tick, (colour, _) in timeline(200, first_green_s=first_green_s).items():
        into_cycle = (tick - first_green_s * 10) % 300
        periodic = GREEN if into_cycle < 100 else AMBER if into_cycle < 130 else RED
        assert colour is (RED if tick < first_green_s * 10 else periodic)


def test_the_coming_phases_are_announced_up_to_the_horizon():
    assert timeline(1, horizon_s=12, first_green_s=20)[5][1] == (
        Phase(RED, 20, 20),
        Phase(GREEN, 30, 30),
        Phase(AMBER, 33, 33),
    )


@pytest.mark.parametrize(
    ("busy", "green_ticks"), [(lambda t_s: False, 50), (lambda t_s: t_s < 8, 80), (lambda t_s: True, 120)]
)
def test_an_actuated_green_lasts_while_the_detector_is_busy_within_its_limits(busy, green_ticks):
    assert sum(colour is GREEN for colour, _ in timeline(14, busy, **ACTUATED).values()) == green_ticks


@pytest.mark.parametrize("seed", range(3))
def test_actuated_phases_end_within_the_bounds_announced(seed):
    rng = random.Random(seed)
    ticks = timeline(300, lambda t_s: rng.random() < 0.97, seed=seed, **ACTUATED)
    changes_s = [tick / 10 for tick in ticks if tick and ticks[tick][0] is not ticks[tick - 1][0]]
    for tick, (_, phases) in ticks.items():
        for phase, end_s in zip(phases, (t_s for t_s in changes_s if t_s > tick / 10), strict=False):
            assert phase.min_end_s <= end_s <= phase.max_end_s


def test_a_late_green_shows_red_while_spat_says_green():
    colour, phases = timeline(5, late_green_s=4)[39]
    assert (colour, phases[0].colour) == (RED, GREEN)
    assert timeline(5, late_green_s=4)[40][0] is GREEN


def test_a_signal_without_amber_goes_straight_to_red():
    assert [timeline(11, amber_s=0)[tick][0] for tick in (99, 100)] == [GREEN, RED]
