import pytest
from pydantic import ValidationError

from agents.control import ScriptedPedals
from agents.settings import DrivingSettings


def test_a_step_lasts_until_the_next_or_until_it_hands_back():
    steps = [{"at_s": 2, "speed_kmh": 36}, {"at_s": 10, "brake_mps2": 8, "for_s": 5}]
    pedals = ScriptedPedals(DrivingSettings(script=steps), {})
    asked = [pedals.accel_mps2(t_s, 9.0, 0.0) for t_s in (1.9, 2.0, 9.9, 10.0, 14.9, 15.0)]
    assert asked == [None, 1.0, 1.0, -8.0, -8.0, None]


@pytest.mark.parametrize(
    ("steps", "cure"),
    [
        ([{"at_s": 1}], "either"),
        ([{"speed_kmh": 50, "brake_mps2": 3}], "either"),
        ([{"speed_kmh": 5, "sine_kmh": 10}], "cannot reverse"),
        ([{"at_s": 5, "speed_kmh": 50}, {"at_s": 5, "brake_mps2": 3}], "order of time"),
    ],
)
def test_a_script_without_one_meaning_is_refused(steps, cure):
    with pytest.raises(ValidationError, match=cure):
        DrivingSettings(script=steps)
