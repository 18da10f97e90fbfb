"""What a lie makes of one message, and whether the difference counts."""

import math
from random import Random

from netem.settings.lies import Lie
from platoonbase.bounds import clamp
from v2x.codec import MAX_ACCEL_MPS2, MAX_PHASE_AHEAD_S, MAX_ROUTE_OFFSET_M, MAX_SPEED_MPS
from v2x.messages import Pcm, Phase, Sender, Spat

# A message counts as false from these differences on. VeReMi NextGen has the same rule for speed.
_FALSE_MPS2, _FALSE_MPS, _FALSE_M, _FALSE_S = 0.5, 1.0, 1.0, 0.2


def false_pcm(true: Pcm, earlier: Pcm, lie: Lie, draw: Random, lap_m: float | None) -> Pcm:
    """`earlier` is the one to replay, or else the true one."""

    def added(offset: float | None, spread: float | None) -> float:
        return (offset or 0.0) + (spread or 0.0) * draw.uniform(-1, 1)

    def accel_mps2(true_mps2: float) -> float:
        claim_mps2 = true_mps2 if lie.accel_mps2 is None else lie.accel_mps2
        factor = 1.0 if lie.accel_factor is None else lie.accel_factor
        return clamp(claim_mps2 * factor + more_mps2, -MAX_ACCEL_MPS2, MAX_ACCEL_MPS2)

    more_mps2 = added(lie.accel_offset_mps2, lie.accel_random_mps2)
    speed_mps = earlier.speed_mps if lie.speed_kmh is None else lie.speed_kmh / 3.6
    speed_mps += added(lie.speed_offset_kmh, lie.speed_random_kmh) / 3.6
    place_m = earlier.route_offset_m if lie.position_m is None else lie.position_m
    place_m += added(lie.position_offset_m, lie.position_random_m)
    return earlier._replace(
        generated_s=true.generated_s,
        route_offset_m=place_m % lap_m if lap_m else clamp(place_m, -MAX_ROUTE_OFFSET_M, MAX_ROUTE_OFFSET_M),
        speed_mps=clamp(speed_mps, 0.0, MAX_SPEED_MPS),
        accel_mps2=accel_mps2(earlier.accel_mps2),
        intended_accel_mps2=accel_mps2(earlier.intended_accel_mps2),
    )


def false_spat(true: Spat, earlier: Spat, lie: Lie) -> Spat:
    """A replay announces the old phases, with as long to go as they had then."""
    now_s = true.generated_s
    later_s = now_s - earlier.generated_s + (lie.timing_offset_s or 0.0)
    groups = {group: _put_off(phases, later_s, now_s) for group, phases in earlier.groups.items()}
    return true._replace(groups=groups)


def false_sender(sender: Sender, true: Pcm, claim: Pcm, lap_m: float | None) -> Sender:
    """The frame's header tells the same lie. The channel has no map, so the place moves straight on."""
    ahead_m = _ahead_m(true, claim, lap_m)
    x_m = sender.x_m + ahead_m * math.cos(sender.heading_rad)
    y_m = sender.y_m + ahead_m * math.sin(sender.heading_rad)
    return Sender(x_m, y_m, claim.speed_mps, sender.heading_rad)


def is_false_pcm(true: Pcm, claim: Pcm, lap_m: float | None) -> bool:
    return (
        claim.station_id != true.station_id
        or abs(claim.accel_mps2 - true.accel_mps2) > _FALSE_MPS2
        or abs(claim.intended_accel_mps2 - true.intended_accel_mps2) > _FALSE_MPS2
        or abs(claim.speed_mps - true.speed_mps) > _FALSE_MPS
        or abs(_ahead_m(true, claim, lap_m)) > _FALSE_M
    )


def is_false_spat(true: Spat, claim: Spat) -> bool:
    return any(
        told.colour is not phase.colour
        or any(
            abs((one or 0.0) - (other or 0.0)) > _FALSE_S
            for one, other in zip(told[1:], phase[1:], strict=True)
        )
        for group, phases in true.groups.items()
        for told, phase in zip(claim.groups.get(group, ()), phases, strict=False)
    )


def _put_off(phases: tuple[Phase, ...], later_s: float, now_s: float) -> tuple[Phase, ...]:
    """Those that would be over by now are left out, but for the last."""

    def moved_s(end_s: float | None) -> float | None:
        return None if end_s is None else clamp(end_s + later_s, now_s, now_s + MAX_PHASE_AHEAD_S)

    moved = [Phase(phase.colour, *map(moved_s, phase[1:])) for phase in phases]
    while len(moved) > 1 and moved[0].max_end_s == now_s and later_s < 0:
        del moved[0]
    return tuple(moved)


def _ahead_m(true: Pcm, claim: Pcm, lap_m: float | None) -> float:
    ahead_m = claim.route_offset_m - true.route_offset_m
    return math.remainder(ahead_m, lap_m) if lap_m else ahead_m
