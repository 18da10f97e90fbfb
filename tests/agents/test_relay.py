"""Roadside units that speak for other signals and for cars, and what a car makes of that."""

import pytest

from agents.car import Car
from agents.receiver import Receiver
from agents.roadside import RoadsideUnit
from agents.settings import DrivingSettings, RelaySetup, RoadsideSetup, Tolerances
from agents.tracking import RelayedPlace
from agents.types import SignalReading
from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario
from tests.agents.scenes import CODEC, SQUARE, STRAIGHT, frame, intersection, pcm, spat
from v2x.messages import Colour, LastHeard, Lhm, Phase
from v2x.reference import Reference


def last_lhms(inboxes, fleet_size=8):
    relay = RelaySetup(route=SQUARE.shape, fleet_size=fleet_size)
    unit = RoadsideUnit(
        RoadsideSetup(signal=0, approach_m=((50, 0), (30, 0)), reference=Reference(), relay=relay)
    )
    sent = []
    for tick, heard in enumerate([*inboxes, *[[]] * 10]):
        sent += unit.step(SignalReading(tick / 10, (Phase(Colour.RED, 9, 9),)), [*map(frame, heard)])[1]
    return [message for message in map(CODEC.decode, sent) if isinstance(message, Lhm)][-2:]


@pytest.mark.parametrize("damage", [{"route_offset_m": 300.0}, {"length_m": 0.5}, {"station_id": 2}])
def test_a_unit_repeats_the_last_place_that_a_later_pcm_confirms(damage):
    inboxes = [[pcm(3, 0.0, 100.0)], [pcm(3, 0.1, 101.0)], [pcm(3, 0.2, 102.0)._replace(**damage)]]
    assert last_lhms(inboxes)[-1].cars == (LastHeard(3, 0.0, 95.5),)


def test_more_cars_than_one_message_holds_take_turns():
    inboxes = [[pcm(car, t_s, 7.0 * car, 0.0, place=0) for car in range(100)] for t_s in (0.0, 0.1)]
    assert {car.station_id for lhm in last_lhms(inboxes, 100) for car in lhm.cars} == set(range(100))


def test_relayed_places_count_on_from_lap_to_lap_and_neither_old_news_nor_drift_adds_one():
    receiver = Receiver(CODEC, SQUARE)
    relayed = RelayedPlace(Car(0, DrivingSettings(), SQUARE, receiver, True, Tolerances(place_m=5)))
    places_m = []
    news = [(1000, 5, 600), (1000, 20, 750), (1001, 30, 100), (1000, 25, 20), (1001, 31, 97), (1001, 90, 790)]
    for t_s, (unit, heard_s, offset_m) in enumerate(news, start=100):
        receiver.take([frame(Lhm(unit, t_s, (LastHeard(1, heard_s, offset_m),)))], t_s)
        relayed.update(t_s, pcm(1, 10.0, 704.5), 700.0)
        places_m.append(relayed.rear_m)
    assert places_m == pytest.approx([float("-inf"), 750, 900, 900, 897, 1590])


def test_the_newest_spat_of_an_intersection_wins_whoever_sent_it():
    receiver = Receiver(CODEC, STRAIGHT)
    maps = [intersection(1.0, (200.0 * n + 200, 0.0), (200.0 * n + 180, 0.0), signal=n) for n in (0, 1)]
    heard = [each._replace(station_id=unit) for each in maps for unit in (1000, 1001)]
    for unit, signal, t_s in [(1000, 0, 2.0), (1000, 1, 2.0), (1001, 0, 3.0), (1001, 1, 1.0)]:
        heard.append(spat(t_s, (20.0, 30.0), signal=signal)._replace(station_id=unit))
    receiver.take([*map(frame, heard)], 3.0)
    found = [
        (each.intersection_id, each.spat.station_id, each.spat.generated_s)
        for each in receiver.signals_ahead(0)
    ]
    assert found == [(1, 1001, 3.0), (2, 1000, 2.0)]


def test_neighbours_are_those_along_the_road_and_round_the_ring():
    signals = [{"at_m": at_m} for at_m in (500, 100, 700, 300)]
    plan = plan_run(load_scenario("ring", {"signals": signals, "roadside.neighbours": 1}))
    assert [unit.neighbours for unit in plan.setups[-4:]] == [(2, 3), (2, 3), (0, 1), (0, 1)]
