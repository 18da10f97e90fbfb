"""Only lower bounds on time are asserted: a busy machine makes things later, never sooner."""

import threading
import time

from platoonlab.dashboard.controls import Pace, Pacer
from tests.platoonlab.dashboard.served import DEADLINE_S


def seconds_for(pacer, ticks):
    began_s = time.monotonic()
    for _ in range(ticks):
        pacer.wait_for_tick()
    return time.monotonic() - began_s


def waiting_thread(pacer):
    thread = threading.Thread(target=pacer.wait_for_tick, daemon=True)
    thread.start()
    thread.join(0.3)
    assert thread.is_alive()
    return thread


def test_ticks_come_no_faster_than_the_speed_allows():
    assert seconds_for(Pacer(Pace(speed=5), step_s=0.1), ticks=11) >= 10 * 0.1 / 5


def test_a_run_that_fell_behind_does_not_sprint():
    pacer = Pacer(Pace(speed=5), step_s=0.1)
    pacer.wait_for_tick()
    time.sleep(0.5)
    assert seconds_for(pacer, ticks=11) >= 10 * 0.1 / 5


def test_a_pause_holds_the_tick_until_the_run_is_resumed():
    pacer = Pacer(Pace(paused=True, speed=None), step_s=0.1)
    thread = waiting_thread(pacer)
    pacer.change(Pace(paused=False))
    thread.join(DEADLINE_S)
    assert not thread.is_alive()


def test_a_new_speed_cuts_a_long_wait_short():
    pacer = Pacer(Pace(speed=0.01), step_s=1000)
    pacer.wait_for_tick()
    thread = waiting_thread(pacer)
    pacer.change(Pace(speed=None))
    thread.join(DEADLINE_S)
    assert not thread.is_alive()


def test_a_change_keeps_what_it_does_not_name():
    pacer = Pacer(Pace(speed=5), step_s=0.1)
    assert pacer.change(Pace(paused=True)) == Pace(paused=True, speed=5)
    assert pacer.change(Pace(speed=None)) == Pace(paused=True, speed=None)
