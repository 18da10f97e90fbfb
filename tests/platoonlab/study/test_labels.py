import re

import pytest

from orchestrator.scenario.key_table import key_reference
from platoonlab.study.axes import axis_label, quantity, setting_words, value_texts
from platoonlab.study.design import Axis


@pytest.mark.parametrize(
    ("key", "value", "label", "legend"),
    [
        ("channel.loss", 0.07, "Packet loss (%)", "packet loss 7%"),
        ("channel.loss", 1 / 3, "Packet loss (%)", "packet loss 33.33%"),
        ("channel.burst", 1.0, "Mean burst length (frames)", "mean burst length 1 frame"),
        ("fleet.radar", False, "Radar", "radar off"),
        ("messages.spat_hz", 2, "SPaT rate (Hz)", "SPaT rate 2 Hz"),
        ("fleet.cars.2.car.mass_kg", 9000, "Car 2 mass (kg)", "car 2 mass 9000 kg"),
        ("faults.0.for_s", "null", "Fault 0 duration", "fault 0 duration: none"),
        ("follower.custom.parameters.time_gap_s", -0.5, "Time gap (s)", "time gap −0.5 s"),
        ("custom.parameters.loss", 3, "Loss", "loss 3"),
        ("follower", '{"law": "acc"}', "Follower", "acc"),
        ("faults", '[{"at_s": 4, "loss": 1}]', "Faults", "faults: start 4 s, packet loss 100%"),
    ],
)
def test_a_key_reads_as_words_with_a_unit(key, value, label, legend):
    axis = Axis(key=key, values=[value])
    assert (axis_label(axis), setting_words({key: value}, [axis])) == (label, legend)


def test_every_scenario_key_has_words_and_every_share_is_in_per_cent():
    rows = re.findall(r"^\| `([^`]+)` \|.*\| (.*) \|$", key_reference(), re.MULTILINE)
    assert len(rows) > 100
    for key, meaning in rows:
        words, unit = quantity(key.replace(".N", ".0"))
        assert not re.search(r"[._]|\b(m|s|ms|hz|kmh|mps\d?|db|per)$", words), key
        assert unit == "%" or not meaning.startswith("Share"), key


def test_long_labels_that_differ_only_in_the_middle_stay_apart():
    texts = value_texts(Axis(key="faults", values=[f"{'a' * 45}{middle}{'z' * 45}" for middle in "12"]))
    assert len(set(texts.values())) == 2
