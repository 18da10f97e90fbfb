"""What one car has learnt of a signal, and what another makes of it."""

import pytest

from agents.car import Car
from agents.receiver import Receiver, SignalAhead
from agents.settings import DrivingSettings
from agents.signals import SignalMemory
from agents.types import SignalSight
from tests.agents.scenes import CODEC, STRAIGHT, ego, frame, pam, spat
from tests.agents.test_signals import FIXED, phases
from v2x.messages import Colour, Spat


def memory_and_radio():
    radio = Receiver(CODEC, STRAIGHT)
    return SignalMemory(Car(1, DrivingSettings(), STRAIGHT, radio, True)), radio


def learnt(until_s):
    memory, _ = memory_and_radio()
    for t_s, phase in phases(until_s, **FIXED):
        memory.hear(ego(t_s), [SignalAhead(7, 1, 900.0, Spat(1000, t_s, 7, {1: (phase,)}))])
    return memory


def test_a_car_that_never_heard_a_signal_learns_its_place_and_cycle_from_a_pam():
    told = learnt(40).worth_telling(ego(60))
    memory, radio = memory_and_radio()
    radio.take([frame(pam([0], 60.0, signals=told))], 60.0)
    memory.hear(ego(60), [])
    ((distance_m, signal),) = memory.ahead(100.0)
    assert distance_m == 800
    assert signal.windows(70)[0].start == pytest.approx((89, 89), abs=0.2)


def test_a_signal_that_lists_its_coming_phases_is_not_passed_on():
    memory, _ = memory_and_radio()
    memory.hear(ego(10), [SignalAhead(1, 1, 200.0, spat(10, (20, 30), (50, 60)))])
    assert memory.worth_telling(ego(10)) == ()


def test_once_spat_is_silent_the_camera_corrects_the_forecast():
    memory = learnt(40)
    memory.hear(ego(50, 850, signals=(SignalSight(50.0, Colour.RED),)), [SignalAhead(7, 1, 50.0, None)])
    assert memory.ahead(850.0)[0][1].windows(50)[0].start.earliest_s >= 50
