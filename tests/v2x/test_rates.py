import pytest

from agents.roadside import RoadsideUnit
from agents.settings import RoadsideSetup
from agents.types import SignalReading
from tests.v2x.samples import CODEC
from v2x.messages import MAP, SPAT, Colour, Phase
from v2x.reference import Reference
from v2x.settings import MessageSettings


@pytest.mark.parametrize(("rate_hz", "step_s"), [(10, 0.1), (20, 0.05), (3.33333, 0.1), (100, 0.01)])
def test_a_rate_of_whole_ticks_is_fine(rate_hz, step_s):
    messages = MessageSettings(pcm_hz=rate_hz)
    assert (messages.rate_problem(step_s), messages.rate_cautions(step_s)) == (None, [])


def test_a_tick_that_is_too_long_is_told_for_the_fastest_rate():
    problem = MessageSettings(pcm_hz=20, spat_hz=25).rate_problem(0.1)
    assert "messages.spat_hz is 25" in problem
    assert "Set step_s to 0.04 or less" in problem


def test_an_uneven_rate_gets_a_caution_with_the_even_ones():
    (caution,) = MessageSettings(pam_hz=4).rate_cautions(0.1)
    assert "0.2 or 0.3 s apart" in caution
    assert "5 or 3.33333" in caution


def test_a_roadside_unit_sends_at_the_set_rates():
    messages = MessageSettings(spat_hz=4, map_hz=0.5)
    unit = RoadsideUnit(
        RoadsideSetup(signal=0, approach_m=((0, 0), (-50, 0)), reference=Reference(), messages=messages)
    )
    readings = [SignalReading(tick / 10, (Phase(Colour.RED, 20, 20),)) for tick in range(100)]
    kinds = [CODEC.label(frame)[0] for reading in readings for frame in unit.step(reading, [])[1]]
    assert (kinds.count(SPAT), kinds.count(MAP)) == (40, 5)
