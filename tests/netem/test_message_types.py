"""A user's own messages, and the rates of ours."""

import math

import pytest

from netem.faults import Fault
from platoonbase.errors import InputError
from platoonlab.report.drawing import TimeAxis
from platoonlab.report.radio import radio_section
from tests.netem.rig import OWN, Rig
from tests.platoonlab.report.charts import DrawnChart
from tests.v2x.samples import WARNING_ASN
from v2x.messages import DENM, PCM

CUSTOM = {"custom": [{"file": WARNING_ASN, "type": "BrakeWarning"}]}


def rig_with_warnings(**keys):
    rig = Rig([0, 20], messages=CUSTOM, **keys)
    rig.sends = [[OWN, PCM], [PCM]]
    return rig


def test_it_is_counted_and_faulted_under_its_own_name_in_any_case():
    rig = rig_with_warnings(faults=[{"loss": 1, "for_s": 1, "messages": ["BRAKEWARNING"]}]).run(15)
    rig.channel.add_fault(Fault(loss=1, messages="brakewarning"))
    summary = rig.run(5).summary()
    own, pcm = summary["by_type"]["BrakeWarning"], summary["by_type"]["PCM"]
    assert (own["sent"], own["dropped"]["loss"], pcm["dropped"]["loss"]) == (20, 15, 0)
    assert "BrakeWarning" in {link["type"] for link in summary["by_link"]}
    assert rig.channel.live()["faults"] == ["loss 100% on BrakeWarning"]


def test_an_unknown_name_is_refused_with_the_list():
    with pytest.raises(
        InputError,
        match=r"faults.0.messages: there is no CPM.*PAM, PCM, SPaT, MAP, LHM, CAM, DENM, BrakeWarning",
    ):
        rig_with_warnings(faults=[{"loss": 1, "messages": ["CPM"]}])


def test_it_has_draws_of_its_own_and_changes_no_others():
    def heard(rig, kind):
        return [(each.tick, each.sent_tick) for each in rig.heard() if (each.kind, each.sender) == (kind, 0)]

    with_it, without = rig_with_warnings(loss=0.5).run(60), Rig([0, 20], loss=0.5).run(60)
    assert heard(without, PCM) == heard(with_it, PCM) != heard(with_it, OWN)


def test_one_that_nobody_sent_is_noted():
    (note,) = Rig([0, 20], messages=CUSTOM).run(2).summary()["notes"]
    assert "No BrakeWarning" in note


def test_age_is_watched_for_the_whole_of_a_set_interval():
    rig = Rig([0, 20], messages={"pcm_hz": 2}, latency_ms=0, jitter_ms=0)
    for _ in range(4):
        rig.sends = [[PCM], [PCM]]
        rig.run(1).drain(4)
    assert rig.summary()["age_ms"]["max"] == 500


def test_the_report_gives_it_a_row_and_a_curve():
    section = radio_section({"channel": rig_with_warnings().run(20).summary()}, TimeAxis(2, []))
    for table in section.tables:
        assert [row[0] for row in table.rows] == ["PCM", "BrakeWarning", "All"]
    assert [DrawnChart(chart.source).legend[0] for chart in section.charts] == ["BrakeWarning"] * 2


@pytest.mark.parametrize(("kind", "with_certificate"), [(PCM, 0.1), (DENM, 1.0)])
def test_a_signed_frame_takes_the_airtime_of_93_more_bytes_and_254_with_the_certificate(
    kind, with_certificate
):
    def airtime_ms(signed, added_bytes=0):
        """By the mean latency on a free medium."""
        rig = Rig([0, 20], model="80211p", signed=signed, latency_ms=0, jitter_ms=0)
        rig.sends = [[kind], []]
        size_bytes = len(rig.run(200).sent[0].data) - 6 + 30 + added_bytes
        return rig.summary()["latency_ms"]["mean"], (40 + 8 * math.ceil((22 + 8 * size_bytes) / 48)) / 1000

    (unsigned_ms, plain_ms), (signed_ms, digest_ms) = airtime_ms(False), airtime_ms(True, 93)
    assert unsigned_ms == plain_ms
    assert signed_ms == pytest.approx(
        digest_ms + with_certificate * (airtime_ms(True, 254)[1] - digest_ms), abs=0.002
    )
