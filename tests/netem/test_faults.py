import pytest
from pydantic import ValidationError

from netem.faults import Fault
from netem.interface import checked_fault
from platoonbase.errors import InputError
from tests.netem.rig import Rig, label
from v2x.messages import MAP, SPAT

ALL_LINKS = {(sender, receiver) for sender in range(4) for receiver in range(3) if sender != receiver}


def rig_with(*faults, **settings):
    return Rig([0, 100, 200], [150], faults=faults, **settings)


def ticks_heard(rig):
    return sorted({each.sent_tick for each in rig.heard()})


@pytest.mark.parametrize(
    ("fault", "cause", "cut"),
    [
        ({"loss": "100%"}, "loss", ALL_LINKS),
        ({"loss": 1, "sender": 1}, "loss", {(1, 0), (1, 2)}),
        ({"loss": 1, "receiver": "Vehicle-1"}, "loss", {(0, 1), (2, 1), (3, 1)}),
        ({"loss": 1, "sender": "rsu-0", "receiver": 2}, "loss", {(3, 2)}),
        ({"loss": 1, "link": [2, 0]}, "loss", {(0, 2), (2, 0)}),
        ({"loss": 1, "messages": ["spat"]}, "loss", {(3, 0), (3, 1), (3, 2)}),
        ({"range_m": 100}, "range", {(0, 2), (2, 0), (3, 0)}),
        ({"range_m": 100, "sender": 0}, "range", {(0, 2)}),
        ({"dead": 0}, "dead_radio", {(0, 1), (0, 2), (1, 0), (2, 0), (3, 0)}),
        ({"dead": ["rsu-0"]}, "dead_radio", {(3, 0), (3, 1), (3, 2)}),
        ({"jam": {"x_m": 0, "y_m": 30, "radius_m": 30}}, "jammed", {(0, 1), (0, 2), (1, 0), (2, 0), (3, 0)}),
        ({"jam": {"at_m": 210, "radius_m": 20}, "messages": "SPaT"}, "jammed", {(3, 2)}),
    ],
)
def test_a_fault_cuts_just_the_links_it_names(fault, cause, cut):
    rig = rig_with(fault).run(5).drain()
    assert ALL_LINKS - rig.links() == cut
    assert rig.drops() == {cause: 5 * len(cut)}


def test_a_zone_on_a_closed_route_is_jammed_on_every_lap():
    rig = Rig([1590, 1700], lap_m=800, faults=[{"jam": {"at_m": 5, "radius_m": 20}}])
    assert rig.run(1).drops() == {"jammed": 2}


def test_a_fault_can_lengthen_the_range_of_one_sender():
    assert Rig([0, 500], faults=[{"range_m": 600, "sender": 0}]).run(3).links() == {(0, 1)}


def test_a_fault_can_delay_one_message_type():
    rig = Rig([0], [10], faults=[{"latency_ms": 400, "jitter_ms": 0, "messages": "map"}])
    rig.sends[1] = [SPAT, MAP]
    by_type = rig.run(10).summary()["by_type"]
    assert by_type["MAP"]["latency_ms"]["p50"] == 400
    assert 3 <= by_type["SPaT"]["latency_ms"]["max"] <= 7


def test_a_fault_lasts_from_its_start_up_to_its_end():
    assert ticks_heard(rig_with({"at_s": 0.3, "for_s": 0.4, "loss": 1}).run(9).drain()) == [0, 1, 2, 7, 8]


def test_the_latest_fault_decides_and_the_earlier_one_then_returns():
    rig = rig_with({"at_s": 0.4, "for_s": 0.2, "loss": 0}, {"at_s": 0.2, "loss": 1})
    assert ticks_heard(rig.run(9).drain()) == [0, 1, 4, 5]


def test_a_fault_replaces_the_channels_own_value():
    assert ticks_heard(rig_with({"at_s": 0.2, "for_s": 0.1, "loss": 0}, loss=1).run(5).drain()) == [2]


def test_clear_ends_what_has_begun_and_spares_what_is_to_come():
    rig = rig_with({"loss": 1}, {"dead": [0, 1, 2]}, {"at_s": 0.6, "loss": 1}, {"at_s": 0.3, "clear": True})
    assert rig.run(2).channel.live()["faults"][0] == "loss 100%"
    assert rig.run(2).channel.live()["faults"] == []
    assert ticks_heard(rig.run(5).drain()) == [3, 4, 5]


def test_a_dead_radio_is_not_in_the_capture_and_misses_what_was_in_flight():
    rig = rig_with({"at_s": 1, "dead": 0}, latency_ms=500).run(20)
    assert max(tick for sender, tick, _ in (label(each.data) for each in rig.sent) if sender == 0) == 9
    assert max(each.tick for each in rig.heard() if each.receiver == 0) == 10
    assert set(rig.drops()) == {"dead_radio"}


def test_live_faults_replay_exactly_from_their_saved_form():
    scripted = {"at_s": 1.2, "for_s": 2, "loss": 0.2, "burst": 3}
    live, saved = rig_with(scripted), [scripted]
    for keys in ({"loss": 0.6}, {"dead": 1, "for_s": 0.5}, {"clear": True}, {"latency_ms": 300, "burst": 2}):
        fault = Fault(at_s=live.run(12).tick * 0.1, **keys)
        live.channel.add_fault(fault)
        saved.append(fault.model_dump(mode="json", exclude_none=True))
    replay = rig_with(*saved).run(60)
    assert live.run(12).inboxes == replay.inboxes
    assert live.summary() == replay.summary()


def test_an_inbox_does_not_depend_on_a_fault_added_at_its_tick():
    early, late = rig_with().run(5), rig_with().run(5)
    late.channel.add_fault(Fault(at_s=0.5, dead=[0, 1, 2]))
    inboxes = early.channel.deliver(0.5)
    assert all(inboxes[:3])
    assert inboxes == late.channel.deliver(0.5)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"at_s": 40, "for_s": 10, "loss": 1, "messages": ["SPAT"]}, "loss 100% on SPaT for 10 s"),
        ({"loss": "7%", "burst": 5, "link": "0, rsu-1"}, "loss 7%, bursts of 5 between vehicle-0 and rsu-1"),
        ({"latency_ms": 0, "sender": 0, "receiver": "3"}, "latency 0 ms from vehicle-0 to vehicle-3"),
        ({"dead": "RSU-0"}, "dead radio at rsu-0"),
        ({"jam": {"x_m": 1, "y_m": 0, "radius_m": 50}}, "jamming within 50 m of (1, 0)"),
        ({"clear": True}, "all faults cleared"),
    ],
)
def test_a_fault_describes_itself_and_survives_saving(keys, words):
    fault = Fault(**keys)
    assert fault.describe() == words
    assert Fault(**fault.model_dump(mode="json", exclude_none=True)) == fault


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"at_s": 3}, "changes nothing"),
        ({"clear": False}, "changes nothing"),
        ({"clear": True, "loss": 0}, "takes only at_s"),
        ({"loss": 1.5}, "between 0 and 1"),
        ({"loss": 1, "messages": [5]}, "PAM, PCM, SPaT, MAP"),
        ({"loss": 1, "messages": []}, "at least 1"),
        ({"loss": 1, "sender": "car"}, "vehicle-3 or rsu-0"),
        ({"loss": 1, "sender": -1}, "vehicle-3 or rsu-0"),
        ({"dead": [True]}, "vehicle-3 or rsu-0"),
        ({"loss": 1, "link": [1, 1]}, "two different"),
        ({"loss": 1, "link": [0, 1], "sender": 0}, "either link"),
        ({"dead": 1, "messages": "PCM"}, "use loss: 1"),
        ({"jam": {"radius_m": 5, "x_m": 0}}, "centre"),
    ],
)
def test_a_senseless_fault_is_refused_with_the_cure(keys, words):
    with pytest.raises(ValidationError, match=words):
        Fault(**keys)


def test_a_fault_must_name_stations_of_this_run():
    with pytest.raises(
        InputError, match=r"faults.1.link: there is no rsu-1.*vehicle-0 to vehicle-2 and rsu-0"
    ):
        rig_with({"loss": 1}, {"loss": 1, "link": [0, "rsu-1"]})
    with pytest.raises(InputError, match="roadside units only send"):
        checked_fault(Fault(loss=1, receiver="rsu-0"), rig_with().setup)
