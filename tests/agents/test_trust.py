"""Car 1 drives at 10 m/s, 20 m behind car 0. Each test changes what it hears or senses."""

import pytest

from agents import plausibility
from agents.settings import EXACT, SensorSettings, tolerances
from agents.types import RadarEcho, SignalSight
from agents.vehicle import Vehicle
from tests.agents.scenes import frame, intersection, on_straight, pcm, setup, spat
from v2x.messages import Colour, Phase

ERRORS = tolerances(SensorSettings(gnss_error_m=2, clock_error_ms=30), 2, 30)
AHEAD = RadarEcho(20.0, 0.0)


def honest(t_s):
    return pcm(0, t_s, 10 * t_s + 24.5)


def drive(
    heard=lambda t_s: [honest(t_s)],
    radar=lambda _: AHEAD,
    sight=lambda _: None,
    errors=EXACT,
    until_s=20,
    **settings,
):
    """The time, type, station and any reason of each event about trust; and every control."""
    car = Vehicle(setup(1, **{"fleet": {"size": 2}} | settings).model_copy(update={"tolerances": errors}))
    events, controls = [], []
    for tick in range(1, round(until_s * 10)):
        t_s = tick / 10
        seen = on_straight(t_s, 10 * t_s, 10.0, radar=radar(t_s), signals=tuple(filter(None, [sight(t_s)])))
        controls.append(car.step(seen, [frame(message) for message in heard((tick - 1) / 10)])[0])
        events += [(t_s, *event.values()) for event in controls[-1].decision.events if "station" in event]
    return events, controls


def lying(change, *spans_s):
    def heard(t_s):
        is_lying = any(from_s <= t_s < until_s for from_s, until_s in spans_s or [(5, 8)])
        return [honest(t_s)._replace(**change(honest(t_s))) if is_lying else honest(t_s)]

    return heard


def speeding_up(_):
    return {"accel_mps2": 2.0, "intended_accel_mps2": 2.0}


@pytest.mark.parametrize("errors", [EXACT, ERRORS], ids=["exact", "errors"])
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (speeding_up, plausibility.FALSE_ACCEL),
        (lambda _: {"speed_mps": 11.5}, plausibility.OTHER_SPEED),
        (lambda true: {"route_offset_m": true.route_offset_m + 30}, plausibility.JUMPED),
    ],
    ids=["acceleration", "speed", "position"],
)
def test_a_liar_is_distrusted_while_it_lies_and_for_five_seconds_more(change, reason, errors):
    (distrust, trust), controls = drive(lying(change), errors=errors)
    assert distrust == (5.3, "distrust", 0, reason)
    assert trust[1:] == ("trust", 0)
    assert 13 <= trust[0] <= 13.3
    assert [controls[tick].decision.in_fallback for tick in (50, 53, 125, 190)] == [False, True, True, False]


def test_a_false_command_is_not_fed_forward_as_it_is_without_a_detector():
    def commands(heard, detector="default"):
        _, controls = drive(
            heard, lambda _: RadarEcho(8.5, 0.0), until_s=6, robust={"trust": {"detector": detector}}
        )
        return [control.accel_mps2 for control in controls[50:]]

    def near(t_s):
        return [each._replace(route_offset_m=each.route_offset_m - 11.5) for each in lying(speeding_up)(t_s)]

    assert max(commands(near)) <= 0 < 0.5 < max(commands(near, "none"))


def test_each_relapse_doubles_the_wait():
    events, _ = drive(lying(speeding_up, (1, 2), (8, 9)), until_s=21)
    assert [event[:2] for event in events] == [
        (1.3, "distrust"),
        (7, "trust"),
        (8.3, "distrust"),
        (19, "trust"),
    ]


def test_without_radar_a_false_speed_shows_against_the_positions():
    events, _ = drive(lying(lambda _: {"speed_mps": 12.0}), lambda _: None, fleet={"size": 2, "radar": False})
    assert events[0][1:] == ("distrust", 0, plausibility.FALSE_SPEED)
    assert events[0][0] < 6.5


@pytest.mark.parametrize("damage", [{"speed_mps": 50.0}, {"route_offset_m": 900.0}, {"accel_mps2": -8.0}])
def test_one_damaged_message_a_second_is_no_lie(damage):
    events, _ = drive(lying(lambda _: damage, *((t_s, t_s + 0.05) for t_s in range(2, 20))))
    assert events == []


@pytest.mark.parametrize("errors", [EXACT, ERRORS], ids=["exact", "errors"])
@pytest.mark.parametrize("blind_s", [0, 0.5, 2])
@pytest.mark.parametrize("nearer_m", [3, 6, 15])
def test_a_car_without_a_radio_that_cuts_in_and_leaves_is_no_lie(nearer_m, blind_s, errors):
    """It first keeps pace, as if it were the member, and then drops back."""

    def radar(t_s):
        if 5 - blind_s <= t_s < 5 or 12 <= t_s < 12 + blind_s:
            return None
        return RadarEcho(20 - nearer_m - 1.5 * max(0, t_s - 10), 1.5 * (t_s > 10)) if 5 <= t_s < 12 else AHEAD

    assert drive(radar=radar, errors=errors, sensors={"radar_dropout": 0.1, "radar_dropout_s": 2})[0] == []


@pytest.mark.parametrize(("ahead_m", "is_caught"), [(12, True), (40, False), (-12, False)])
def test_a_ghost_is_caught_only_where_the_radar_sees_through_it(ahead_m, is_caught):
    events, _ = drive(lambda t_s: [honest(t_s), pcm(10_000, t_s, 10 * t_s + ahead_m, place=0)], until_s=3)
    assert [event[1:] for event in events] == [("distrust", 10_000, plausibility.SEEN_THROUGH)] * is_caught


def at_signal(timing, colour):
    line = intersection(0.0, (95.0, 0.0), (50.0, 0.0))
    return drive(
        lambda t_s: [line._replace(generated_s=t_s), timing(t_s)],
        lambda _: None,
        lambda t_s: SignalSight(95 - 10 * t_s, colour(t_s)),
        until_s=8,
    )


def plan(t_s, amber_s, red_s):
    phases = [
        Phase(Colour.GREEN, amber_s, amber_s),
        Phase(Colour.AMBER, red_s, red_s),
        Phase(Colour.RED, 60, 60),
    ]
    return spat(t_s)._replace(groups={1: tuple(phase for phase in phases if phase.min_end_s > t_s)})


def test_an_amber_that_was_not_announced_ends_trust_at_once_and_the_car_stops():
    def amber_at_5(t_s):
        return Colour.GREEN if t_s < 5.2 else Colour.AMBER

    events, controls = at_signal(lambda t_s: plan(t_s, 15, 18), amber_at_5)
    assert events == [(5.2, "distrust", 1000, plausibility.OTHER_COLOUR)]
    assert controls[-1].accel_mps2 < -1
    assert at_signal(lambda t_s: plan(t_s, 5.2, 8.2), amber_at_5)[0] == []


def test_a_red_that_is_put_off_during_the_amber_is_not_believed():
    events, _ = at_signal(
        lambda t_s: plan(t_s, 3, 8 if t_s < 4 else 12), lambda t_s: Colour.GREEN if t_s < 3 else Colour.AMBER
    )
    assert [event[1:] for event in events] == [("distrust", 1000, plausibility.BROKEN_PROMISE)]
