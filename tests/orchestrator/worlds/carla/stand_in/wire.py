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


def actor_state(id_, transform, velocity, details, is_dormant):
    (x, y, z), (pitch, yaw, roll) = transform
    head = struct.pack("<IB15f", id_, 1 + is_dormant, x, y, z, pitch, yaw, roll, *velocity, *[0.0] * 6)
    return (head + details).ljust(_ACTOR_BYTES, b"\0")


def light_details(opendrive_id, frozen, state):
    return struct.pack("<32s4fIBB", opendrive_id.encode(), 10, 3, 2, 0, 0, frozen, state)


def physics_control(build):
    radius_cm = build.wheel_radius_m * 100
    wheels = [
        [3.5, 0.25, lock_deg, radius_cm, build.brake_nm, 3000.0, 2.0, 17.0, 1000.0, [0.0, 0.0, 0.0]]
        for lock_deg in (build.lock_deg, build.lock_deg, 0.0, 0.0)
    ]
    engine = [build.torque_curve, build.top_rpm, build.engine_kgm2, *build.damping_nms]
    gears = [[ratio, *build.shift_revs] for ratio in build.gears]
    box = [True, build.shift_s, build.clutch_nms, build.final_drive, gears]
    return [*engine, *box, build.mass_kg, 0.3, [0.0, 0.0, 0.0], [[0.0, 1.0], [54.0, 0.75]], wheels, False]


def frame_message(frame, elapsed_s, episode, delta_s, actors):
    body = struct.pack(
        "<QQd6fQdf3iI", _EPISODE_STATE, frame, elapsed_s, *[0] * 6, episode, 0, delta_s, 0, 0, 0, 0
    )
    body += b"".join(actors)
    return struct.pack("<I", len(body)) + body
