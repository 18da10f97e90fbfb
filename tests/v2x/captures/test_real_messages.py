"""Public recordings, and each oddity of real SPaT on its way from bits to green windows."""

import json

import pytest

from tests.v2x.captures.framings import only_record, short_length
from tests.v2x.samples import MAP, message_frame, pdu_of
from v2x.messages import Lane
from v2x.wire import uper

GREEN, RED = "protected-Movement-Allowed", "stop-And-Remain"
NOON = 720


def same_keys(found, expected):
    """`found`, cut down to the keys that `expected` has."""
    if isinstance(expected, dict):
        return {key: same_keys(found[key], expected[key]) for key in expected}
    if isinstance(expected, list):
        return [same_keys(*pair) for pair in zip(found, expected, strict=True)]
    return found


def test_all_the_public_recordings_decode_to_their_expected_values(shared_data):
    vectors = [json.loads(line) for line in (shared_data / "spat-map-vectors.jsonl").read_text().splitlines()]
    assert len(vectors) >= 40
    for vector in vectors:
        record, expected = only_record(bytes.fromhex(vector["hex"])), vector["expect"]
        for intersection in expected["intersections"]:
            intersection.pop("long_with_etsi_schema", None)
        assert (record["type"].lower(), record["framing"]) == (vector["kind"], vector["framing"])
        assert same_keys(record, expected) == expected, vector["id"]


def test_the_same_bits_are_one_unit_further_east_in_j2735():
    far_node = MAP._replace(lanes=(Lane(1, 1, ((0, 0), (0, 1000))),))
    for data, longitude in ((pdu_of(far_node), 84_000_000), (message_frame(far_node), 84_000_001)):
        (intersection,) = only_record(data)["message"]["intersections"]
        assert intersection["refPoint"] == {"lat": 490_000_000, "long": longitude}
        assert intersection["laneSet"][0]["nodeList"]["nodes"][1]["delta"]["node-LatLon"]["lon"] == longitude


def event(state, min_end=None, max_end=None, **others):
    timing = {"minEndTime": min_end, "maxEndTime": max_end} | others
    timing = {name: mark for name, mark in timing.items() if mark is not None}
    return {"eventState": state} | ({"timing": timing} if timing else {})


def signal_group(*events, moy=NOON, ms=10_000, outer_minute=None, status=0):
    intersection = {
        "id": {"id": 1},
        "revision": 0,
        "status": (status.to_bytes(2), 16),
        "states": [{"signalGroup": 1, "state-time-speed": list(events)}],
    }
    intersection |= {name: time for name, time in (("moy", moy), ("timeStamp", ms)) if time is not None}
    spat = {"intersections": [intersection]} | ({} if outer_minute is None else {"timeStamp": outer_minute})
    body = uper.encode("SPAT", spat)
    return only_record(b"\x00\x13" + short_length(body) + body)["intersections"][0]["states"][0]


LAST_TENTH = {"moy": NOON - 1, "ms": 59_900}
ON = event(GREEN, 250, 300)

# The events; when and how they are sent (by default at 12:00:10); the windows, or None for unknown.
ODDITIES = {
    "a plain green": ([ON], {}, [(0, 15)]),
    "an end in the next hour": ([event(GREEN, 50, 50)], LAST_TENTH, [(0, 5.1)]),
    "a red ending on the hour": ([event(RED, 0, 0), event(GREEN, 100, 100)], LAST_TENTH, [(0.1, 10.1)]),
    "an end in the hour before": ([event(GREEN, 35_990, 35_990)], {"ms": 500}, None),
    "a leap second": ([event(GREEN, 50)], {"moy": NOON - 1, "ms": 60_500}, [(0, 4.5)]),
    "36000": ([event(GREEN, 36_000)], LAST_TENTH, None),
    "36001": ([event(GREEN, 36_001)], LAST_TENTH, None),
    "36111": ([event(GREEN, 36_111)], LAST_TENTH, None),
    "an unknown latest end of green": ([event(GREEN, 250, 36_111)], {}, [(0, 15)]),
    "an unknown latest end of red": ([event(RED, 200, 36_001), event(GREEN, 400)], {}, None),
    "a latest end just past": ([event(GREEN, 250, 99)], {}, None),
    "a latest end just past, in the hour before": (
        [event(RED, 50, 35_999), event(GREEN, 400)],
        {"ms": 0},
        None,
    ),
    "no latest end of red": ([event(RED, 200), event(GREEN, 400)], {}, None),
    "a likely end is no promise": ([event(RED, 200, likelyTime=200), event(GREEN, 400)], {}, None),
    "no timing": ([event(GREEN)], {}, None),
    "zeros as fillers": ([event(GREEN, 250, 0, startTime=0, likelyTime=0)], {}, [(0, 15)]),
    "a filler is not the next full hour": (
        [event(RED, 35_500, 0, startTime=0), event(GREEN, 300)],
        {"moy": NOON - 1},
        None,
    ),
    "the minute outside the intersection": ([ON], {"moy": None, "outer_minute": NOON}, [(0, 15)]),
    "an invalid minute beside a good one": ([ON], {"moy": 527_040, "outer_minute": NOON}, [(0, 15)]),
    "two minutes that disagree": ([ON], {"outer_minute": NOON + 20}, None),
    "no minute": ([ON], {"moy": None}, None),
    "no second": ([ON], {"ms": None}, None),
    "an unavailable second": ([ON], {"ms": 65_535}, None),
    "red and amber before the green": (
        [event(RED, 200, 200), event("pre-Movement", 210, 210), event(GREEN, 400, 450)],
        {},
        [(11, 30)],
    ),
    "a list of greens alone": ([ON, event(GREEN, 900, 900, startTime=700)], {}, [(0, 15), (60, 80)]),
    "a controller in failure mode": ([ON], {"status": 0x0080}, None),
    "a controller with no valid SPaT": ([ON], {"status": 0x0004}, None),
}


@pytest.mark.parametrize(("events", "sending", "windows"), ODDITIES.values(), ids=ODDITIES)
def test_an_oddity_gives_the_right_windows_or_says_unknown(events, sending, windows):
    group = signal_group(*events, **sending)
    assert [(window["start_s"], window["end_s"]) for window in group["green_windows"]] == (windows or [])
    assert (group["unknown"] is not None) == (windows is None)


def test_a_latest_end_just_past_is_not_read_as_an_hour_ahead():
    assert signal_group(event(RED, 250, 99))["events"][0]["max_end_s"] == -0.1
