"""Made-up SPaT in the manner of a US roadside unit."""

import struct

from tests.v2x.captures.framings import ethernet, unsecured, wsmp
from v2x.wire import uper

GREEN, AMBER, RED = "permissive-Movement-Allowed", "permissive-clearance", "stop-And-Remain"
NEW_YEAR_MS = 365 * 86_400_000
START_MS = NEW_YEAR_MS - 12_353
"""Of the year. So the hour and the year turn within the first cycle."""


def cycle(t_s):
    """The state, and when it ends: 8 s of green, 4 s of amber, 8 s of red."""
    began_s = t_s // 20 * 20
    phases = ((GREEN, began_s + 8), (AMBER, began_s + 12), (RED, began_s + 20))
    return next(phase for phase in phases if t_s < phase[1])


def mark(t_s):
    return round(START_MS / 100 + t_s * 10) % 36_000


def spat(t_s, event=None, number=464, groups=(2, 6), status=0, without=(), **changes):
    state, end_s = cycle(t_s)
    event = event or {"eventState": state, "timing": {"minEndTime": mark(end_s), "maxEndTime": mark(end_s)}}
    minute, ms = divmod((START_MS + round(t_s * 1000)) % NEW_YEAR_MS, 60_000)
    others = [{"eventState": RED, "timing": {"minEndTime": mark(t_s), "maxEndTime": 36_111}}]
    intersection = {
        "id": {"id": number},
        "revision": round(t_s * 10) % 128,
        "status": (status.to_bytes(2), 16),
        "moy": minute,
        "timeStamp": ms,
        "states": [{"signalGroup": n, "state-time-speed": [event] if n == 2 else others} for n in groups],
    } | changes
    body = uper.encode(
        "SPAT", {"intersections": [{k: v for k, v in intersection.items() if k not in without}]}
    )
    return uper.encode("MessageFrame", {"messageId": 19, "value": body})


def as_hex(timed):
    return "".join(f"{message.hex()}\n" for _, message in timed).encode()


def as_pcap(timed, clock_error_s=0):
    records = [struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 65_535, 1)]
    for t_s, message in timed:
        frame = ethernet(b"\x88\xdc", wsmp(unsecured(message)))
        stamp = divmod(START_MS * 1000 + round((t_s + clock_error_s) * 1e6), 10**6)
        records.append(struct.pack("<IIII", *stamp, len(frame), len(frame)) + frame)
    return b"".join(records)
