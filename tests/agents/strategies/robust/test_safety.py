"""One message, however plausible, gives a car no room and no time."""

from types import SimpleNamespace

import pytest

from agents.car import Car
from agents.receiver import Receiver
from agents.route import Pose
from agents.route_shape import MappedLane, Section
from agents.settings import DrivingSettings, VehicleSetup
from agents.strategies.robust.front import FrontEstimate
from agents.strategies.robust.manoeuvres import _CutIn
from agents.strategies.robust.motion import Motion
from agents.strategies.robust.safety import GuardedStrategy, SafetyLayer
from agents.types import Decision, Ego, LaneSight, Membership, Observation, RadarEcho, SideLane, SignalSight
from agents.vehicle import Vehicle
from benchmarks.batch import is_safe, run_case
from benchmarks.damage_sweep import damage_case
from tests.agents.scenes import CODEC, STRAIGHT, ego, frame, intersection, pcm, spat
from tests.runs import run_ring
from v2x.messages import Colour

QUEUE = {
    "signals": [],
    "max_time_s": 14,
    "fleet": {"size": 3, "radar": False, "spacing_m": 7},
    "script": [{"speed_kmh": 0}],
}


class Watch:
    """Car 2, which stands at 100 m, and what its safety layer makes of the frames that it is handed."""

    def __init__(self, radar=False, size=3):
        self.radio = Receiver(CODEC, STRAIGHT, set(range(size)) - {2})
        settings = DrivingSettings(fleet={"size": size, "radar": radar})
        self.safety = SafetyLayer(
            Car(2, settings, STRAIGHT, self.radio, False, grid_m=(110, 125)), Motion(settings)
        )

    def at(self, t_s, *messages, frames=(), **sensed):
        now: Ego = ego(t_s, 100.0, **{"speed_mps": 0.0} | sensed)
        self.radio.take([*map(frame, messages), *frames], t_s)
        front = self.safety.see_front(now)
        self.safety.see_signals(now, leads=True)
        return self.safety.tracker.hidden_m if front is None else front.room_m


def standing(t_s):
    """Their rears are at 110 and 125 m, so the room is 10 m less the margin of 1 m."""
    return pcm(1, t_s, 114.5, 0.0), pcm(0, t_s, 129.5, 0.0)


FALSE = {
    "further": {"route_offset_m": 150.0},
    "a little further": {"route_offset_m": 114.7},
    "behind": {"route_offset_m": 20.0},
    "faster": {"speed_mps": 12.0},
    "shorter": {"length_m": 1.0},
}


@pytest.mark.parametrize("false", FALSE.values(), ids=FALSE)
@pytest.mark.parametrize("true_ones", [0, 1, 5])
def test_a_false_pcm_adds_no_room_wherever_it_comes(false, true_ones):
    watch = Watch()
    rooms_m = [watch.at(tick / 10, *standing(tick / 10)) for tick in range(true_ones)]
    rooms_m += [watch.at(5, standing(5)[0]._replace(**false), standing(5)[1])]
    rooms_m += [watch.at(t_s, standing(t_s)[1]) for t_s in (5.1, 5.2, 5.3, 9)]
    rooms_m += [watch.at(t_s, *standing(t_s)) for t_s in (9.1, 9.2, 9.3, 9.4)]
    assert max(rooms_m) == pytest.approx(9, abs=0.02)


@pytest.mark.parametrize(("damaged", "needed"), [([], 2), ([b"noise"], 3)])
def test_room_comes_with_the_second_pcm_or_on_a_channel_that_damages_frames_with_the_third(damaged, needed):
    watch = Watch()
    for tick in range(4):
        watch.at(tick / 10, *standing(tick / 10), frames=damaged)
    rooms_m = [watch.at(t_s, pcm(1, t_s, 134.5, 0.0), pcm(0, t_s, 149.5, 0.0)) for t_s in (9, 9.1, 9.2)]
    assert rooms_m == pytest.approx([9] * (needed - 1) + [29] * (4 - needed), abs=0.02)


def test_a_nearer_claim_binds_though_it_is_not_believed():
    watch = Watch()
    for tick in range(4):
        watch.at(tick / 10, *standing(tick / 10))
    watch.radio.screen = SimpleNamespace(believes=lambda _: False)
    assert watch.at(0.4, pcm(1, 0.4, 108.5, 0.0)) == pytest.approx(3, abs=0.02)


def test_a_pcm_under_another_cars_number_is_dropped():
    watch, true = Watch(), frame(pcm(1, 0.0, 114.5))
    of_other = frame(pcm(0, 0.0, 114.5))
    watch.at(0.0, frames=[true[:12] + of_other[12:]])
    assert (watch.radio.pcms(), watch.radio.counters()["frames_undecodable"]) == ([], 1)


def test_with_radar_a_weaker_brake_counts_only_once_it_is_confirmed():
    watch, rooms_m = Watch(radar=True), []
    for tick, brake_mps2 in enumerate([8, 10, 10, 8, 10]):
        heard = pcm(1, tick / 10, 114.5 + 2 * tick, 20.0, max_brake_mps2=brake_mps2)
        rooms_m.append(watch.at(tick / 10, heard, radar=RadarEcho(10.0 + 2 * tick, -20.0)) - 9 - 2 * tick)
    stopping_m = [20**2 / (2 * brake_mps2) for brake_mps2 in (12, 10, 10, 10, 10)]
    assert rooms_m == pytest.approx(stopping_m, abs=0.7)  # the margin for the radar's noise


def _is_let_through(maps, reds_s):
    """At 30 m/s the car is about to lose the chance to stop, and would cross 2.5 s later."""
    watch, sight = Watch(radar=True), SignalSight(75.0, Colour.GREEN)
    for step, (signal, red_s) in enumerate(zip(maps, reds_s, strict=True)):
        heard = intersection(step, (175.0, 0.0), (150.0, 0.0), signal=signal)
        plans = (spat(step, (-9, red_s), (60, 70), signal=each) for each in set(maps))
        watch.at(step, heard, *plans, speed_mps=30.0, signals=(sight,))
    return watch.safety.guard.room_m > 75


@pytest.mark.parametrize(
    ("maps", "reds_s", "may_go"),
    [
        ([0, 0, 0], [30, 30, 30], True),
        ([0, 0, 0], [4, 4, 30], False),
        ([0, 0, 0], [30, 30, 4], False),
        ([0], [30], False),
        ([0, 0, 1], [30, 30, 30], False),
    ],
    ids=["agreed", "put off once", "brought forward once", "heard once", "one MAP names another signal"],
)
def test_the_time_of_red_counts_only_when_spats_and_maps_agree(maps, reds_s, may_go):
    assert _is_let_through(maps, reds_s) == may_go


def test_one_false_place_between_two_silences_causes_no_collision():
    cut = {"loss": 1, "sender": 0}
    lie = {"at_s": 6, "for_s": 0.1, "sender": 0, "lie": {"position_offset_m": 40}}
    summary = run_ring(QUEUE | {"faults": [{"at_s": 1, "for_s": 5} | cut, lie, {"at_s": 6.1} | cut]})
    assert summary["fleet"]["min_gap_m"] >= 1


def test_a_false_near_place_does_not_brake_a_car_over_the_red():
    keys = {
        "fleet": {"size": 2, "radar": False, "start_speed_kmh": 50, "spacing_m": 30},
        "script": [{"speed_kmh": 50}],
        "signals": [{"at_m": 40, "green_s": 10, "amber_s": 2, "red_s": 20, "first_green_s": -6.5}],
        "max_time_s": 7,
    }
    lie = {"at_s": 3.8, "for_s": 0.1, "sender": 0, "lie": {"position_offset_m": -24}}
    summary = run_ring(keys | {"faults": [lie, {"at_s": 3.9, "loss": 1, "sender": 0}]})
    assert summary["fleet"]["red_violations"] == 0
    assert summary["vehicles"][1]["distance_m"] > 70


@pytest.mark.parametrize(
    "keys",
    [
        {"fleet.size": 4, "fleet.platoon_size": 2, "faults": [{"dead": [1]}]},
        {"route.ring_m": 100, "script": [], "max_time_s": 25, "faults": [{"dead": [2]}]},
        {
            "fleet.start_speed_kmh": 50,
            "fleet.spacing_m": 20,
            "script": [{"brake_mps2": 8}],
            "faults": [{"loss": 1}],
        },
    ],
    ids=["ahead of a platoon's leader", "a lap ahead", "at a flying start"],
)
def test_without_radar_a_car_that_was_never_heard_is_not_hit(keys):
    assert run_ring(QUEUE | keys)["fleet"]["min_gap_m"] >= 0.9


@pytest.mark.parametrize("number", range(6))
def test_a_sample_of_the_damage_sweep_is_safe(number):
    assert is_safe(run_case(damage_case(number)))


def test_the_layer_checks_the_lane_that_a_follower_really_wants():
    """Behind a standing car, a lone car would pass on the left. A follower still wants its route's."""

    class Eager:
        def drive(self, _):
            return Decision(0.0, membership=Membership((0, 1), 0), may_change=True)

    def lane(number, neighbours, changes):
        return MappedLane(number, number, (3.2 * number,) * 2, neighbours, changes)

    three = Section(0.0, (lane(0, (1,), 0.0), lane(1, (0, 2), 1.0), lane(2, (1,), 1.0)))
    shape = STRAIGHT.shape._replace(sections=(three, Section(200.0, (lane(0, (), 0.0),))), start_chain=1)
    setup = VehicleSetup(vehicle=1, route=shape, settings=DrivingSettings())
    vehicle = Vehicle(setup, build=lambda car: GuardedStrategy(Eager(), car))
    alongside = LaneSight(1, None, SideLane(RadarEcho(-2.0, 0.0)), SideLane(), "standing")
    for t_s in (1.0, 9.0):
        held_up = Ego(t_s, 50.0, 0.0, 0.0, 0.0, 0.0, RadarEcho(3.0, 0.0), lanes=alongside)
        assert vehicle.step(Observation(held_up, Pose(50, 0, 0)), [])[0].to_lane is None


@pytest.mark.parametrize(("pcm_hz", "stays"), [(10, False), (0.5, True)])
def test_a_member_that_is_cut_off_allows_for_the_time_between_pcms(pcm_hz, stays):
    radio = Receiver(CODEC, STRAIGHT)
    radio.take([frame(pcm(0, 8.5, 60.0))], 10.0)
    cut_in = _CutIn(Car(1, DrivingSettings(messages={"pcm_hz": pcm_hz}), STRAIGHT, radio, False))
    assert cut_in.tolerates(ego(), FrontEstimate(15, 10, 0, 0, 0, 0, 8), 0) is stays
