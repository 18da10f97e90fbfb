import gc
import json
import math
import random
import tracemalloc

import msgpack
import pytest

from netem.channel import Channel
from netem.interface import ChannelSetup
from tests.netem.rig import Rig, label
from v2x.messages import MAP, PAM, PCM, SPAT

ROUGH = {"loss": 0.3, "burst": 3, "latency_ms": 150, "jitter_ms": 120, "duplicate": 0.1, "reorder": 0.1}
SHARED_RADIOS = [
    {"background": {"vehicles_per_km": 10}, **radio}
    for radio in ({"model": "80211p"}, {"model": "80211p", "dcc": "adaptive"}, {"model": "cv2x"})
]


def test_frames_are_offered_to_every_other_listener_and_reach_those_in_range():
    rig = Rig([0, 300, 300.01], [600]).run(10).drain()
    assert rig.links() == {(0, 1), (1, 0), (1, 2), (2, 1), (3, 1), (3, 2)}
    assert (rig.summary()["offered"], rig.drops()) == (10 * (3 * 2 + 3), {"range": 30})


@pytest.mark.parametrize(
    ("measure", "lap_m", "linked"), [("route", 800, True), ("route", None, False), ("straight", 800, False)]
)
def test_a_closed_route_is_measured_the_shorter_way_round(measure, lap_m, linked):
    assert bool(Rig([-10, 2350], measure=measure, lap_m=lap_m).run(3).links()) == linked


@pytest.mark.parametrize("step_s", [0.1, 0.03])
@pytest.mark.parametrize("latency_ms", [0, 5, 80, 100, 500])
def test_a_frame_is_readable_at_the_first_tick_after_it_arrives(latency_ms, step_s):
    rig = Rig(range(12), latency_ms=latency_ms, jitter_ms=0, step_s=step_s).run(3).drain(20)
    sent_s = {label(each.data)[:2]: each.sent_s for each in rig.sent}
    heard = rig.heard()
    assert len(heard) == 3 * 12 * 11
    for each in heard:
        arrival_s = sent_s[each.sender, each.sent_tick] + latency_ms / 1000
        assert each.tick == max(math.ceil(arrival_s / step_s - 1e-9), each.sent_tick + 1)


def test_a_frame_that_arrives_exactly_at_a_tick_is_readable_at_that_tick():
    offset_ms = next(each.sent_s for each in Rig([0]).run(1).sent) * 1000
    for extra_ms, tick in ((0, 2), (0.001, 3)):
        rig = Rig([0, 1], latency_ms=200 - offset_ms + extra_ms, jitter_ms=0).run(1).drain(4)
        assert [each.tick for each in rig.heard() if each.sender == 0] == [tick]


def test_stations_send_at_their_own_offsets_and_the_capture_is_in_time_order():
    rig = Rig(range(40)).run(2)
    times_s = [each.sent_s for each in rig.sent]
    assert times_s == sorted(times_s)
    assert len(set(times_s)) == 80
    assert 0 <= times_s[0] < 0.02 < 0.08 < times_s[39] < 0.1 <= times_s[40]


def test_an_inbox_is_ordered_by_arrival_and_then_as_sent():
    rig = Rig(range(8), latency_ms=50, jitter_ms=0)
    rig.sends = [[PCM, PAM, PCM]] * 8
    order_sent = [each.data for each in rig.run(5).drain().sent]
    assert [data for inboxes in rig.inboxes for data in inboxes[0]] == [
        data for data in order_sent if label(data)[0] != 0
    ]


@pytest.mark.parametrize("radio", [{"model": "disc"}, {"model": "fading"}, *SHARED_RADIOS], ids=str)
def test_the_same_seed_gives_the_same_run_also_from_a_setup_that_crossed_the_wire(radio):
    def rig(seed):
        faults = [{"at_s": 1, "for_s": 1, "loss": 1, "messages": ["spat"]}]
        return Rig([0, 100, 200], [50], seed=seed, faults=faults, corrupt=0.1, **radio, **ROUGH)

    here, there = rig(1), rig(1)
    packed = msgpack.packb(here.setup.model_dump(mode="json"))
    there.channel = Channel(ChannelSetup.model_validate(msgpack.unpackb(packed)))
    assert here.run(30).inboxes == there.run(30).inboxes != rig(2).run(30).inboxes
    assert here.summary() == there.summary()


def test_a_link_is_not_disturbed_by_other_stations_or_other_messages():
    def pcms_from_0_to_1(rig):
        return [
            (each.tick, each.sent_tick)
            for each in rig.run(100).heard()
            if (each.sender, each.receiver, each.kind) == (0, 1, PCM)
        ]

    settings = {**ROUGH, "burst": 1}
    crowded = Rig([0, 10, 20, 30], [40], **settings)
    crowded.sends[0] = [PAM, PCM]
    assert pcms_from_0_to_1(crowded) == pcms_from_0_to_1(Rig([0, 10], **settings))


@pytest.mark.parametrize("step_s", [0.1, 0.03])
def test_looking_at_the_figures_changes_nothing(step_s):
    watched, left_alone = (Rig([0, 100, 350], [50], step_s=step_s, **ROUGH) for _ in range(2))
    watched.sends[3] = left_alone.sends[3] = [SPAT, MAP]
    deliver = watched.channel.deliver
    watched.channel.deliver = lambda t_s: (deliver(t_s), watched.channel.live())[0]
    for _ in range(130):
        watched.run(1).channel.live()
    assert watched.inboxes == left_alone.run(130).inboxes
    assert watched.summary() == left_alone.summary()


@pytest.mark.parametrize(
    "radio",
    [{"model": "disc"}, {"model": "shadowing"}, {"model": "80211p"}, {"model": "cv2x"}, *SHARED_RADIOS],
    ids=str,
)
@pytest.mark.parametrize(("cars_m", "roadside_m"), [([], []), ([], [0]), ([0], []), ([0, 5000], [])])
def test_a_channel_with_nobody_to_hear_still_gives_plain_figures(cars_m, roadside_m, radio):
    rig = Rig(cars_m, roadside_m, loss=0.5, burst=2, **radio)
    for figures in (rig.summary(), rig.channel.live(), rig.run(3).drain().summary(), rig.channel.live()):
        assert json.loads(json.dumps(figures, allow_nan=False)) == msgpack.unpackb(msgpack.packb(figures))
        assert figures["delivery_ratio"] is None


@pytest.mark.parametrize("model", ["disc", "80211p"])
def test_any_bytes_pass_through_and_are_counted(model):
    rig, chance = Rig([0, 10], model=model, corrupt=0.5), random.Random(1)
    for tick in range(20):
        rig.channel.deliver(tick / 10)
        rig.channel.transmit(tick / 10, rig.antennas, [[b"", chance.randbytes(tick * 9)], []])
    summary = rig.channel.summary()
    assert list(summary["by_type"]) == ["other"]
    assert (
        summary["offered"]
        == 40
        == summary["delivered"] + summary["in_flight"] + summary["dropped"]["collision"]
    )


def test_a_longer_run_keeps_no_more_memory():
    rig = Rig([0, 10, 20], **ROUGH)

    def kept_bytes_after(ticks):
        rig.run(ticks)
        rig.inboxes.clear()
        rig.sent.clear()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    rig.run(100)
    tracemalloc.start()
    try:
        assert -kept_bytes_after(100) + kept_bytes_after(400) < 20_000
    finally:
        tracemalloc.stop()
