"""One car with wrong sensors, on a made-up road."""

import pytest

from agents.receiver import Receiver
from agents.settings import Tolerances
from agents.types import RadarEcho, SignalSight
from agents.vehicle import Vehicle
from tests.agents.scenes import CODEC, STRAIGHT, frame, intersection, lined_up, on_straight, pcm, setup, spat
from v2x.codec import Codec
from v2x.messages import Colour, Pcm
from v2x.reference import Reference

TWO_METRES = Tolerances(own_place_m=8, place_m=11.3)


def test_a_car_sends_its_clock_s_time_and_its_gnss_place_and_steers_by_the_lane():
    vehicle = Vehicle(setup(0).model_copy(update={"clock_offset_ms": 37}))
    control, outbox = vehicle.step(on_straight(5.0, 100.0, 10.0, gnss_m=(97.75 + 3, -4.0)), [])
    (sent,) = (message for message in map(CODEC.decode, outbox) if isinstance(message, Pcm))
    assert (sent.generated_s, sent.route_offset_m, control.steer_rad) == (5.037, 103.0, 0)


def test_a_slow_clock_reads_stamps_and_phases_as_later_and_keeps_them_within_its_tolerance():
    receiver = Receiver(Codec(Reference(), clock_offset_ms=-40), STRAIGHT, tolerances=Tolerances(time_s=0.1))
    heard = [pcm(1, 9.0), pcm(2, 9.2), intersection(9.0, (220.0, 0.0), (200.0, 0.0)), spat(9.0, (20.0, 30.0))]
    receiver.take([*map(frame, heard)], 9.0)
    assert (receiver.pcm(1).generated_s, receiver.pcm(2)) == (9.04, None)
    assert [phase.min_end_s for phase in receiver.signals_ahead(0)[0].spat.groups[1]] == [20.04, 30.04]


def approach(mapped_m, real_m, gnss_ahead_m):
    """What a receiver makes of the signals, at 0 m and after driving on to 190 m."""
    receiver, found = Receiver(CODEC, STRAIGHT, tolerances=TWO_METRES, camera_m=100), []
    heard = [intersection(1.0, (at_m, 0.0), (150.0, 0.0), signal=n) for n, at_m in enumerate(mapped_m)]
    heard += [spat(1.0, (20.0, 30.0), signal=n) for n in range(len(mapped_m))]
    for s_m in range(191):
        receiver.take([*map(frame, heard)] if s_m == 0 else [], 1.0, gnss_ahead_m)
        receiver.see(s_m, [SignalSight(at_m - s_m, Colour.RED) for at_m in real_m if at_m - s_m <= 100])
        found.append(
            [(round(s_m + each.distance_m, 1), bool(each.spat)) for each in receiver.signals_ahead(s_m)]
        )
    return found[0], found[-1]


def test_one_stop_line_in_sight_puts_all_of_the_maps_lines_right():
    before, after = approach([220.0, 420.0], [220.0, 420.0], gnss_ahead_m=5)
    assert (before, after) == ([(215, True), (415, True)], [(220, True), (420, True)])


def test_a_line_that_gnss_puts_on_its_neighbour_lends_that_one_no_timing():
    assert approach([225.0], [220.0, 225.0], gnss_ahead_m=5)[1] == [(220, False)]


@pytest.mark.parametrize("strategy", ["paper", "robust"])
def test_a_dropout_changes_nothing_and_a_longer_silence_is_a_free_road(strategy):
    def controls(missed_ticks):
        vehicle = lined_up(1, 10.0, size=2, strategy=strategy, sensors={"radar_dropout": 0.1})
        for tick in range(8):
            echo = None if tick < missed_ticks else RadarEcho(6.8, 0.0)
            seen = on_straight(10 + tick / 10, tick - 11.3, 10.0, radar=echo)
            yield vehicle.step(seen, [frame(pcm(0, 10 + tick / 10, tick))])[0]

    for held, seen in zip(controls(5), controls(0), strict=True):
        assert held.decision.members == (0, 1)
        assert held.accel_mps2 <= seen.accel_mps2 + 1e-6
    if strategy == "robust":
        assert [control.decision.platoon for control in controls(8)] == [0] * 5 + [1] * 3


def test_the_car_ahead_is_found_although_the_next_fits_the_echo_better():
    vehicle = Vehicle(setup(2, fleet={"size": 3}).model_copy(update={"tolerances": TWO_METRES}))
    for tick in range(30):  # bumpers are 7 m apart, and both cars seem 4 m further back than they are
        heard = [pcm(0, tick / 10, 110.0, 0.0), pcm(1, tick / 10, 103.0, 0.0)][: 1 + (tick > 4)]
        seen = on_straight(tick / 10, 100.0, 0.0, radar=RadarEcho(2.5, 0.0))
        control = vehicle.step(seen, [*map(frame, heard)])[0]
    assert control.decision.members == (0, 1, 2)


@pytest.mark.parametrize(
    ("other_m", "sets_off"),
    [
        pytest.param(115.0, False, id="ahead, within the tolerance"),
        pytest.param(130.0, True, id="ahead, beyond it"),
        pytest.param(96.0, False, id="behind, unless GNSS is wrong"),
        pytest.param(90.0, True, id="surely behind"),
    ],
)
def test_without_radar_a_car_moves_only_where_no_error_could_hide_the_other(other_m, sets_off):
    own = setup(0, fleet={"size": 2, "radar": False})
    vehicle = Vehicle(own.model_copy(update={"tolerances": TWO_METRES}))
    for tick in range(30):
        heard = pcm(1, tick / 10, other_m, 0.0, leader_id=1, place=0)
        control = vehicle.step(on_straight(tick / 10, 100.0, 0.0), [frame(heard)])[0]
    assert (control.accel_mps2 > 0) == sets_off
