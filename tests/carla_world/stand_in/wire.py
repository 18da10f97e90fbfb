"""The bytes that CARLA 0.9.16's client expects: RPC results, the stream token and the state of a frame."""

import struct

_EPISODE_STATE = 17
_ACTOR_BYTES = 119
VOID = object()


class RefusalError(Exception):
    """The client raises it as a RuntimeError."""


def result(value):
    return [[False]] if value is VOID else [[1, value]]


def refusal(text, is_void=False):
    return [[True if is_void else 0, [text]]]


def token(stream_port):
    return [struct.pack("<IHBB16s", 1, stream_port, 1, 1, bytes([127, 0, 0, 1]))]


def actor_state(id_, transform, velocity, details):
    (x, y, z), (pitch, yaw, roll) = transform
    head = struct.pack("<IB15f", id_, 1, x, y, z, pitch, yaw, roll, *velocity, *[0.0] * 6)
    return (head + details).ljust(_ACTOR_BYTES, b"\0")


def light_details(opendrive_id, frozen, state):
    return struct.pack("<32s4fIBB", opendrive_id.encode(), 10, 3, 2, 0, 0, frozen, state)


def frame_message(frame, elapsed_s, episode, delta_s, actors):
    body = struct.pack(
        "<QQd6fQdf3iI", _EPISODE_STATE, frame, elapsed_s, *[0] * 6, episode, 0, delta_s, 0, 0, 0, 0
    )
    body += b"".join(actors)
    return struct.pack("<I", len(body)) + body
