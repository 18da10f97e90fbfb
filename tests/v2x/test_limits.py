"""Every field of every message, at its limits and one step past them."""

import math

import pytest

from tests.v2x.samples import CODEC, MAP, MESSAGES, PAM, PCM, SPAT, frame_of, received
from v2x import codec
from v2x.codec import RangeError
from v2x.messages import MAX_PLATOON_SIZE, Colour, Lane, Phase, Sender, Split

STATION = (0, 2**32 - 1, 1)
SIXTEEN_BITS = (0, 65535, 1)
EIGHT_BITS = (0, 255, 1)
TIME = (-(2**31) / 1000, (2**31 - 1) / 1000, 0.001)
SPEED = (0, codec.MAX_SPEED_MPS, 0.01)
ACCEL = (-codec.MAX_ACCEL_MPS2, codec.MAX_ACCEL_MPS2, 0.001)

RED = Phase(Colour.RED, None, None)
LANE = MAP.lanes[0]


def field(message, name):
    return lambda value: message._replace(**{name: value})


def lane(**changes):
    return MAP._replace(lanes=(LANE._replace(**changes),))


# What to build from a value; the lowest and the highest value; the step between values.
LIMITS = {
    "pcm station": (field(PCM, "station_id"), *STATION),
    "pcm time": (field(PCM, "generated_s"), *TIME),
    "pcm leader": (field(PCM, "leader_id"), *STATION),
    "pcm revision": (field(PCM, "revision"), *SIXTEEN_BITS),
    "pcm place": (field(PCM, "place"), 0, MAX_PLATOON_SIZE - 1, 1),
    "pcm offset": (field(PCM, "route_offset_m"), -codec.MAX_ROUTE_OFFSET_M, codec.MAX_ROUTE_OFFSET_M, 0.01),
    "pcm length": (field(PCM, "length_m"), 0, codec.MAX_VEHICLE_LENGTH_M, 0.01),
    "pcm speed": (field(PCM, "speed_mps"), *SPEED),
    "pcm accel": (field(PCM, "accel_mps2"), *ACCEL),
    "pcm intended accel": (field(PCM, "intended_accel_mps2"), *ACCEL),
    "pcm gap": (field(PCM, "gap_m"), -codec.MAX_GAP_M, codec.MAX_GAP_M, 0.01),
    "pcm brake": (field(PCM, "max_brake_mps2"), 0.1, codec.MAX_BRAKE_MPS2, 0.1),
    **{f"pcm {name}": (field(PCM, name), 0, 63, 1) for name in ("lane", "from_lane", "wanted_lane")},
    "pam station": (field(PAM, "station_id"), *STATION),
    "pam time": (field(PAM._replace(arrival_s=None), "generated_s"), *TIME),
    "pam platoon": (field(PAM, "platoon_id"), *STATION),
    "pam revision": (field(PAM, "revision"), *SIXTEEN_BITS),
    "pam member": (lambda n: PAM._replace(members=(1, n)), *STATION),
    "pam size": (lambda n: PAM._replace(members=tuple(range(n))), 1, MAX_PLATOON_SIZE, 1),
    "pam length": (field(PAM, "length_m"), 0, codec.MAX_PLATOON_LENGTH_M, 0.01),
    "pam speed": (field(PAM, "speed_mps"), *SPEED),
    "pam arrival": (
        lambda s: PAM._replace(arrival_s=PAM.generated_s + s),
        -codec.MAX_ARRIVAL_AHEAD_S,
        codec.MAX_ARRIVAL_AHEAD_S,
        0.001,
    ),
    "pam intersection": (field(PAM, "arrival_intersection_id"), *SIXTEEN_BITS),
    "pam split number": (lambda n: PAM._replace(split=Split(n, (3,))), *SIXTEEN_BITS),
    "pam split member": (lambda n: PAM._replace(split=Split(1, (n,))), *STATION),
    "pam split size": (lambda n: PAM._replace(split=Split(1, tuple(range(n)))), 1, MAX_PLATOON_SIZE, 1),
    "pam merge": (field(PAM, "merge_into"), *STATION),
    "spat station": (field(SPAT, "station_id"), *STATION),
    "spat time": (field(SPAT._replace(groups={1: (RED,)}), "generated_s"), *TIME),
    "spat intersection": (field(SPAT, "intersection_id"), *SIXTEEN_BITS),
    "spat group": (lambda n: SPAT._replace(groups={n: (RED,)}), *EIGHT_BITS),
    "spat groups": (lambda n: SPAT._replace(groups=dict.fromkeys(range(n), (RED,))), 1, 255, 1),
    "spat phases": (lambda n: SPAT._replace(groups={1: (RED,) * n}), 1, codec.MAX_PHASES, 1),
    "map station": (field(MAP, "station_id"), *STATION),
    "map time": (field(MAP, "generated_s"), *TIME),
    "map intersection": (field(MAP, "intersection_id"), *SIXTEEN_BITS),
    "map lanes": (lambda n: MAP._replace(lanes=(LANE,) * n), 1, 255, 1),
    "map lane": (lambda n: lane(lane_id=n), *EIGHT_BITS),
    "map group": (lambda n: lane(signal_group=n), *EIGHT_BITS),
    "map nodes": (lambda n: lane(nodes_m=tuple((x, 0) for x in range(n))), 2, codec.MAX_LANE_NODES, 1),
}
limits = pytest.mark.parametrize(("build", "lowest", "highest", "step"), LIMITS.values(), ids=LIMITS)


@limits
def test_a_field_carries_its_limits_and_disturbs_no_neighbour(build, lowest, highest, step):
    for value in (lowest, highest):
        assert received(build(value)) == build(value)


@limits
def test_a_field_refuses_one_step_past_its_limits(build, lowest, highest, step):
    for value in (lowest - step, highest + step):
        with pytest.raises(RangeError):
            frame_of(build(value))


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf])
@pytest.mark.parametrize("message", MESSAGES)
def test_no_field_carries_what_is_not_a_number(message, value):
    for name in (name for name, sent in message._asdict().items() if isinstance(sent, float)):
        with pytest.raises(RangeError):
            frame_of(message._replace(**{name: value}))


def test_the_error_names_the_station_and_the_field():
    with pytest.raises(RangeError, match=r"station 3 .*speed.*16382"):
        frame_of(PCM._replace(speed_mps=200))


@pytest.mark.parametrize("generated_s", [0.0, 59.9])
def test_an_end_up_to_the_horizon_is_carried_at_any_moment_of_a_minute(generated_s):
    end_s = round(generated_s + codec.MAX_PHASE_AHEAD_S, 1)
    spat = SPAT._replace(generated_s=generated_s, groups={1: (Phase(Colour.RED, end_s, end_s, end_s),)})
    assert received(spat) == spat


@pytest.mark.parametrize(
    ("end_s", "carried_s"),
    [
        (1799.9, (1799.9, 1799.9, 1799.9)),
        (1800.0, (1799.9, None, None)),
        (-1740.0, (-1740.0, -1740.0, -1740.0)),
        (-1740.1, (None, None, None)),
    ],
)
def test_an_end_past_the_horizon_never_wraps_into_another_time(end_s, carried_s):
    spat = SPAT._replace(groups={1: (Phase(Colour.RED, end_s, end_s, end_s),)})
    assert received(spat).groups[1] == (Phase(Colour.RED, *carried_s),)


@pytest.mark.parametrize("limit_cm", [512, 1024, 2048, 4096, 8192, 32768])
def test_a_node_is_carried_on_both_sides_of_each_offset_size(limit_cm):
    for offset_cm in (-limit_cm - 1, -limit_cm, limit_cm - 1, limit_cm):
        for node_m in ((offset_cm / 100, 0), (0, offset_cm / 100)):
            sent = MAP._replace(lanes=(Lane(1, 1, ((0, 0), node_m)),))
            assert math.dist(received(sent).lanes[0].nodes_m[1], node_m) < 0.007


@pytest.mark.parametrize(("inside_m", "beyond_m"), [(4_559_500, 4_559_700), (-15_458_000, -15_458_300)])
def test_positions_reach_the_poles_and_no_further(inside_m, beyond_m):
    assert received(MAP._replace(y_m=inside_m)).y_m == pytest.approx(inside_m, abs=0.01)
    assert CODEC.decode(CODEC.encode(PCM, Sender(0, inside_m))) == PCM
    with pytest.raises(RangeError):
        frame_of(MAP._replace(y_m=beyond_m))
    with pytest.raises(RangeError):
        CODEC.encode(PCM, Sender(0, beyond_m))


@pytest.mark.parametrize(("sign", "bits"), [(1, "3fff"), (-1, "4001")])
def test_the_senders_speed_fills_its_15_bits_and_no_more(sign, bits):
    assert CODEC.encode(PCM, Sender(0, 0, sign * 163.83))[46:48].hex() == bits
    with pytest.raises(RangeError):
        CODEC.encode(PCM, Sender(0, 0, sign * 163.84))


@pytest.mark.parametrize(
    ("from_east_deg", "tenths"), [(90, 0), (90.1, 3599), (90.01, 0), (-630, 0), (0, 900)]
)
def test_the_senders_heading_wraps_at_north(from_east_deg, tenths):
    assert int.from_bytes(CODEC.encode(PCM, Sender(0, 0, 0, math.radians(from_east_deg)))[48:50]) == tenths


def test_a_brake_is_rounded_up_and_the_usual_one_takes_no_room():
    truck = PCM._replace(max_brake_mps2=5.01)
    assert received(truck).max_brake_mps2 == 5.1
    assert len(frame_of(PCM._replace(max_brake_mps2=8.0))) < len(frame_of(truck))
