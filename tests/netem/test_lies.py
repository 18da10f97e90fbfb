"""Car 0 speeds up along the x axis, car 1 listens, and a roadside unit counts a green down."""

import pytest

from netem.channel import Channel
from netem.faults import Fault
from netem.interface import Antenna, channel_setup
from netem.settings import ChannelSettings
from orchestrator.scenario.loading import load_scenario
from platoonbase.errors import InputError
from tests.agents.scenes import CODEC, frame, pam, pcm, spat
from tests.netem.rig import stations
from v2x.frame import HEAVY_TRUCK
from v2x.messages import Colour, Sender


def true_pcm(t_s):
    return pcm(0, t_s, 100 + 10 * t_s + t_s**2 / 2, 10 + t_s, accel_mps2=1.0, intended_accel_mps2=2.0)


def outboxes(t_s):
    own = true_pcm(t_s)
    of_car = [CODEC.encode(own, Sender(own.route_offset_m, 0.0, own.speed_mps)), frame(pam([0], t_s))]
    return [of_car, [], [frame(spat(t_s, (0, 10), (30, 40)))]]


def drive(*faults, ticks=41, seed=1, lap_m=None, live=None):
    """What went on the air at each tick, and the channel."""
    setup = channel_setup(
        ChannelSettings(),
        [Fault(**each) for each in faults],
        seed=seed,
        step_s=0.1,
        stations=stations(2, 1),
        lap_m=lap_m,
    )
    channel, aired = Channel(setup), []
    for tick in range(ticks):
        if live and live["at_s"] == tick / 10:
            channel.add_fault(Fault(**live))
        inbox = channel.deliver(tick / 10)[1]
        assert not aired or set(inbox) <= {*aired[-1], *aired[-2:][0]}
        sent = channel.transmit(tick / 10, [Antenna(0, 0, 0)] * 3, outboxes(tick / 10))
        aired.append([each.data for each in sent])
    return aired, channel


def said(frames, kind="PCM"):
    return [CODEC.decode(data) for data in frames if CODEC.label(data)[0].name == kind]


@pytest.mark.parametrize(
    ("lie", "changes"),
    [
        ({"accel_mps2": 0}, {"accel_mps2": 0, "intended_accel_mps2": 0}),
        ({"accel_factor": -3}, {"accel_mps2": -3, "intended_accel_mps2": -6}),
        ({"accel_offset_mps2": 14.5}, {"accel_mps2": 15.5, "intended_accel_mps2": 16}),
        ({"speed_kmh": 36}, {"speed_mps": 10}),
        ({"speed_offset_kmh": -100}, {"speed_mps": 0}),
        ({"position_m": 5}, {"route_offset_m": 5}),
        ({"position_offset_m": 60, "speed_offset_kmh": 18}, {"route_offset_m": 8, "speed_mps": 19}),
        ({"replay_s": 2}, {"route_offset_m": 122, "speed_mps": 12}),
        ({"replay_s": 9}, {"route_offset_m": 100, "speed_mps": 10}),
    ],
)
def test_a_lie_changes_what_it_names_and_nothing_else_for_as_long_as_it_lasts(lie, changes):
    aired, _ = drive({"at_s": 4, "for_s": 0.1, "sender": 0, "lie": lie}, ticks=42, lap_m=200)
    honest, _ = drive(ticks=42, lap_m=200)
    assert said(aired[40]) == [true_pcm(4.0)._replace(**changes)]
    assert len(set(aired.pop(40)) - set(honest.pop(40))) == 1
    assert aired == honest


def test_the_header_of_the_frame_tells_the_same_lie():
    aired, _ = drive({"sender": 0, "lie": {"position_offset_m": 30, "speed_kmh": 72}})
    (data,) = (data for data in aired[40] if CODEC.label(data)[0].name == "PCM")
    assert CODEC.sender(data)[:4] == pytest.approx((178, 0, 20, 0), abs=0.02)


def test_a_truck_that_lies_is_still_a_truck():
    lie = Fault(sender=0, lie={"accel_mps2": 3})
    setup = channel_setup(ChannelSettings(), [lie], seed=1, step_s=0.1, stations=stations(2), lap_m=None)
    true = CODEC.encode(pcm(0, 0.0), Sender(0, 0, 10, 0, HEAVY_TRUCK))
    (sent,) = Channel(setup).transmit(0, [Antenna(0, 0, 0)] * 2, [[true], []])
    assert (CODEC.decode(sent.data).accel_mps2, CODEC.sender(sent.data).station_type) == (3, HEAVY_TRUCK)


def test_a_random_lie_fills_its_range_and_repeats_with_the_seed():
    fault = {"sender": 0, "lie": {"position_random_m": 20}}
    aired, _ = drive(fault)
    errors_m = [
        said(each)[0].route_offset_m - true_pcm(tick / 10).route_offset_m for tick, each in enumerate(aired)
    ]
    assert -20 <= min(errors_m) < -10
    assert 10 < max(errors_m) <= 20
    assert drive(fault)[0] == aired != drive(fault, seed=2)[0]


def test_a_replay_that_is_injected_repeats_what_was_said_before_it():
    fault = {"at_s": 4.0, "sender": 0, "lie": {"replay_s": 3}}
    assert drive(live=fault)[0] == drive(fault)[0] != drive()[0]


def test_a_ghost_is_a_further_car_and_its_maker_stays_honest():
    ghost = {"sender": 0, "lie": {"ghost": True, "position_offset_m": -8, "accel_mps2": -5}}
    aired, _ = drive({"loss": 0}, ghost)
    own, made_up = said(aired[40])
    assert own == true_pcm(4.0)
    assert (made_up.station_id, made_up.leader_id, made_up.route_offset_m, made_up.accel_mps2) == (
        10_001,
        10_001,
        140,
        -5,
    )


@pytest.mark.parametrize(
    ("lie", "phases"),
    [
        ({"timing_offset_s": 5}, [(Colour.GREEN, 15), (Colour.RED, 35), (Colour.GREEN, 45)]),
        ({"timing_offset_s": -7}, [(Colour.RED, 23), (Colour.GREEN, 33)]),
        ({"replay_s": 2}, [(Colour.GREEN, 12), (Colour.RED, 32), (Colour.GREEN, 42)]),
    ],
)
def test_a_roadside_unit_lies_about_timing(lie, phases):
    aired, _ = drive({"sender": "rsu-0", "lie": lie})
    (told,) = said(aired[40], "SPaT")
    assert (told.generated_s, [(phase.colour, phase.min_end_s) for phase in told.groups[1]]) == (4.0, phases)


def test_only_a_frame_that_changes_by_enough_counts_as_false():
    _, channel = drive({"sender": 0, "lie": {"speed_kmh": 12.05 * 3.6}}, {"at_s": 3.6, "clear": True})
    (told,) = channel.summary()["lies"]
    assert (told["false_s"], told["false_frames"], told["until_s"]) == ([[0.0, 1.0], [3.1, 3.5]], 16, 3.5)


@pytest.mark.parametrize(
    ("fault", "cure"),
    [
        ({"lie": {"accel_mps2": 1}}, "give its sender"),
        ({"sender": 0, "lie": {"accel_factor": 1, "speed_offset_kmh": 0}}, "changes nothing"),
        ({"sender": 0, "lie": {"accel_mps2": 30}}, "accel_mps2.*16"),
        ({"sender": 0, "lie": {"ghost": True}}, "say where the ghost is"),
        ({"sender": 0, "lie": {"timing_offset_s": 1}}, "vehicle-0 cannot lie with timing_offset_s"),
        ({"sender": "rsu-0", "lie": {"speed_kmh": 1}}, "rsu-0 cannot lie with speed_kmh"),
        ({"sender": 0, "receiver": 1, "lie": {"speed_kmh": 1}}, "a lie is broadcast"),
    ],
)
def test_a_lie_that_makes_no_sense_is_refused(fault, cure):
    with pytest.raises(InputError, match=f"faults.0.*{cure}"):
        load_scenario("ring", {"faults": [fault]})
