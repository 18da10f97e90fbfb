"""pycrate, which shares no code with asn1tools and has the standard's own modules, decodes what we encode."""

import runpy
from datetime import UTC, datetime, timedelta
from itertools import accumulate

import pytest
from hypothesis import given, settings, strategies as st
from pycrate_asn1c import asnproc
from pycrate_asn1dir import ITS_IS

from tests.v2x.samples import SENDER, pdu_of, received
from v2x.codec import Codec
from v2x.frame import HEADER_BYTES
from v2x.messages import Colour, IntersectionMap, KnownSignal, Lane, Lengths, Pam, Pcm, Phase, Spat, Split
from v2x.reference import Reference
from v2x.wire import modules

seeded = settings(derandomize=True, max_examples=80, deadline=None, database=None)

STATIONS = st.integers(0, 2**32 - 1)
SIXTEEN_BITS = st.integers(0, 65535)
BYTES = st.integers(0, 255)
STATES = {
    Colour.GREEN: "protected-Movement-Allowed",
    Colour.AMBER: "protected-clearance",
    Colour.RED: "stop-And-Remain",
    Colour.UNKNOWN: "unavailable",
}
START_ITS_MS = 675_950_405_000  # 7,823.5 days after 2004 began, and five leap seconds


def read(asn1_type, pdu):
    asn1_type.from_uper(pdu)
    value = asn1_type.get_val()
    assert asn1_type.to_uper() == pdu
    return value


@pytest.fixture(scope="module")
def platooning(tmp_path_factory):
    """Our own module, compiled by pycrate."""
    generated = tmp_path_factory.mktemp("pycrate") / "platooning.py"
    asnproc.compile_text([(modules.FOLDER / name).read_text() for name in ("elements.asn", "platooning.asn")])
    asnproc.generate_modules(asnproc.PycrateGenerator, str(generated))
    return runpy.run_path(str(generated))["Platooning"]


EVENTS = st.lists(
    st.tuples(st.sampled_from(Colour), st.integers(1, 17_000), st.integers(0, 300)), min_size=1, max_size=16
)


@seeded
@given(
    STATIONS,
    SIXTEEN_BITS,
    st.integers(0, 10**9),
    st.integers(0, 10**8),
    st.dictionaries(BYTES, EVENTS, min_size=1, max_size=3),
)
def test_pycrate_reads_our_spatem(station_id, intersection_id, start_s, generated_ms, groups):
    start = datetime(2020, 1, 1, tzinfo=UTC) + timedelta(seconds=start_s)
    now = start + timedelta(milliseconds=generated_ms)
    now_tenths = generated_ms // 100
    phases = {
        group: tuple(
            Phase(colour, (now_tenths + end) / 10, (now_tenths + end + slack) / 10)
            for colour, end, slack in events
        )
        for group, events in groups.items()
    }
    spat = Spat(station_id, generated_ms / 1000, intersection_id, phases)
    codec = Codec(Reference(start_time=start))
    frame = codec.encode(spat, SENDER)
    assert codec.decode(frame) == spat

    def mark(tenths_ahead):
        time = now + timedelta(milliseconds=100 * tenths_ahead)
        return 600 * time.minute + 10 * time.second + time.microsecond // 100_000

    value = read(ITS_IS.SPATEM_PDU_Descriptions.SPATEM, frame[HEADER_BYTES:])
    (intersection,) = value["spat"]["intersections"]
    assert value["header"] == {"protocolVersion": 2, "messageID": 4, "stationID": station_id}
    assert intersection["id"] == {"id": intersection_id}
    assert intersection["moy"] == (now.timetuple().tm_yday - 1) * 1440 + now.hour * 60 + now.minute
    assert intersection["timeStamp"] == now.second * 1000 + now.microsecond // 1000
    assert {state["signalGroup"]: state["state-time-speed"] for state in intersection["states"]} == {
        group: [
            {
                "eventState": STATES[colour],
                "timing": {"minEndTime": mark(end), "maxEndTime": mark(end + slack)},
            }
            for colour, end, slack in events
        ]
        for group, events in groups.items()
    }


OFFSETS_CM = st.lists(
    st.tuples(st.integers(-32768, 32767), st.integers(-32768, 32767)), min_size=2, max_size=12
)


@seeded
@given(STATIONS, SIXTEEN_BITS, st.lists(st.tuples(BYTES, BYTES, OFFSETS_CM), min_size=1, max_size=3))
def test_pycrate_reads_our_mapem(station_id, intersection_id, lanes):
    def points_m(offsets_cm):
        points_cm = accumulate(offsets_cm, lambda a, b: (a[0] + b[0], a[1] + b[1]))
        return tuple((x / 100, y / 100) for x, y in points_cm)

    sent = tuple(Lane(lane_id, group, points_m(offsets_cm)) for lane_id, group, offsets_cm in lanes)
    pdu = pdu_of(IntersectionMap(station_id, 0.0, intersection_id, 0.0, 0.0, sent))
    value = read(ITS_IS.MAPEM_PDU_Descriptions.MAPEM, pdu)
    (intersection,) = value["map"]["intersections"]
    assert value["header"] == {"protocolVersion": 2, "messageID": 5, "stationID": station_id}
    assert intersection["id"] == {"id": intersection_id}
    assert intersection["refPoint"] == {"lat": 490_000_000, "long": 84_000_000}
    assert lanes == [
        (
            lane["laneID"],
            lane["connectsTo"][0]["signalGroup"],
            [(node["delta"][1]["x"], node["delta"][1]["y"]) for node in lane["nodeList"][1]],
        )
        for lane in intersection["laneSet"]
    ]


ACCELS = st.integers(-16000, 16000)
SPEEDS = st.integers(0, 16382)
VEHICLES = st.lists(STATIONS, min_size=1, max_size=64)
PCM_VALUES = st.fixed_dictionaries(
    {
        "generationTime": st.integers(START_ITS_MS, START_ITS_MS + 10**9),
        "leaderID": STATIONS,
        "revision": SIXTEEN_BITS,
        "place": st.integers(0, 63),
        "routeOffset": st.integers(-(2 * 10**8), 2 * 10**8),
        "length": st.integers(0, 10_000),
        "speed": SPEEDS,
        "acceleration": ACCELS,
        "intendedAcceleration": ACCELS,
    },
    optional={
        "gap": st.integers(-200_000, 200_000),
        "maxBrake": st.integers(1, 255).filter(lambda n: n != 80),
        "lanes": st.fixed_dictionaries(
            {"lane": st.integers(0, 63)},
            optional=dict.fromkeys(("fromLane", "wantedLane"), st.integers(0, 63)),
        ).filter(lambda lanes: lanes != {"lane": 0}),
    },
)
MOMENTS = st.integers(-32_768, 32_767)
LENGTHS = st.fixed_dictionaries(
    {"least": st.integers(0, 32_767), "most": st.integers(0, 32_767), "count": st.integers(1, 16)}
)
KNOWN_SIGNALS = st.fixed_dictionaries(
    {
        "intersectionID": SIXTEEN_BITS,
        "signalGroup": st.integers(0, 255),
        "routeOffset": st.integers(-20_000_000, 20_000_000),
        "heard": MOMENTS,
        "colour": st.sampled_from(["green", "amber", "red"]),
    },
    optional={"minEnd": MOMENTS, "maxEnd": MOMENTS, "green": LENGTHS, "wait": LENGTHS},
)
PAM_VALUES = st.fixed_dictionaries(
    {
        "generationTime": st.just(START_ITS_MS),
        "platoonID": STATIONS,
        "revision": SIXTEEN_BITS,
        "members": VEHICLES,
        "length": st.integers(0, 10**6),
        "speed": SPEEDS,
    },
    optional={
        "arrivalTime": st.integers(0, 86_400_000),
        "arrivalIntersectionID": SIXTEEN_BITS,
        "split": st.fixed_dictionaries({"number": SIXTEEN_BITS, "rear": VEHICLES}),
        "mergeInto": STATIONS,
        "signals": st.lists(KNOWN_SIGNALS, min_size=1, max_size=3),
    },
)


def known_signal(raw):
    ends_s = (raw[name] / 10 if name in raw else None for name in ("minEnd", "maxEnd"))
    lengths = (
        each and Lengths(each["least"] / 10, each["most"] / 10, each["count"])
        for each in (raw.get("green"), raw.get("wait"))
    )
    place = raw["intersectionID"], raw["signalGroup"], raw["routeOffset"] / 10
    return KnownSignal(*place, raw["heard"] / 10, Phase(Colour(raw["colour"]), *ends_s), *lengths)


@seeded
@given(station_id=STATIONS, raw=PCM_VALUES)
def test_pycrate_reads_our_pcm(platooning, station_id, raw):
    lanes = raw.get("lanes", {})
    pcm = Pcm(
        station_id,
        generated_s=(raw["generationTime"] - START_ITS_MS) / 1000,
        leader_id=raw["leaderID"],
        revision=raw["revision"],
        place=raw["place"],
        route_offset_m=raw["routeOffset"] / 100,
        length_m=raw["length"] / 100,
        speed_mps=raw["speed"] / 100,
        accel_mps2=raw["acceleration"] / 1000,
        intended_accel_mps2=raw["intendedAcceleration"] / 1000,
        gap_m=raw["gap"] / 100 if "gap" in raw else None,
        max_brake_mps2=raw.get("maxBrake", 80) / 10,
        lane=lanes.get("lane", 0),
        from_lane=lanes.get("fromLane"),
        wanted_lane=lanes.get("wantedLane"),
    )
    header = {"protocolVersion": 2, "messageID": 241, "stationID": station_id}
    assert read(platooning.PCM, pdu_of(pcm)) == {"header": header, "pcm": raw}


@seeded
@given(station_id=STATIONS, raw=PAM_VALUES)
def test_pycrate_reads_our_pam(platooning, station_id, raw):
    pam = Pam(
        station_id,
        generated_s=0.0,
        platoon_id=raw["platoonID"],
        revision=raw["revision"],
        members=tuple(raw["members"]),
        length_m=raw["length"] / 100,
        speed_mps=raw["speed"] / 100,
        arrival_s=raw["arrivalTime"] / 1000 if "arrivalTime" in raw else None,
        arrival_intersection_id=raw.get("arrivalIntersectionID"),
        split=Split(**raw["split"]) if "split" in raw else None,
        merge_into=raw.get("mergeInto"),
        signals=tuple(map(known_signal, raw.get("signals", ()))),
    )
    assert received(pam).signals == pam.signals
    header = {"protocolVersion": 2, "messageID": 240, "stationID": station_id}
    assert read(platooning.PAM, pdu_of(pam)) == {"header": header, "pam": raw}
