"""What an equipped vehicle sends: its PCM, and whatever else its strategy hands over."""

from agents.route import Route
from agents.settings import VehicleSetup
from agents.timers import Periodic
from agents.types import Decision, Ego, Membership, Observation
from platoonbase.bounds import clamp
from platoonbase.errors import RunError
from v2x.codec import MAX_ACCEL_MPS2, MAX_GAP_M, MAX_PLATOON_LENGTH_M, MAX_SPEED_MPS, Codec, RangeError
from v2x.messages import PCM, CustomMessage, Message, Pcm, Sender


class Transmitter:
    """Values are clamped to their fields: a crash can exceed them, and must not also silence the car."""

    def __init__(self, setup: VehicleSetup, route: Route, codec: Codec) -> None:
        self._vehicle = setup.vehicle
        self._car = setup.settings.car
        self._route = route
        self._codec = codec
        self._pcm_timer = Periodic(setup.settings.messages.interval_s(PCM))
        self._frames_sent = 0

    def frames(
        self, observation: Observation, gnss_ahead_m: float, decision: Decision, commanded_mps2: float
    ) -> list[bytes]:
        ego, (x_m, y_m, heading_rad) = observation.ego, observation.pose
        if gnss_ahead_m:
            ego = ego._replace(s_m=ego.s_m + gnss_ahead_m)
        messages: list[Message] = []
        is_due = self._pcm_timer.due(ego.t_s)
        if is_due if decision.send_pcm is None else decision.send_pcm:
            membership = decision.membership or Membership((self._vehicle,), revision=0)
            messages.append(self._pcm(ego, membership, decision.gap_m, commanded_mps2))
        if (pam := decision.pam) is not None:
            length_m = clamp(pam.length_m, 0.0, MAX_PLATOON_LENGTH_M)
            messages.append(
                pam._replace(length_m=length_m, speed_mps=clamp(pam.speed_mps, 0.0, MAX_SPEED_MPS))
            )
        for name, value in decision.messages.items():
            messages.append(CustomMessage(self._vehicle, ego.t_s, name, value))
        self._frames_sent += len(messages)
        x_m, y_m = observation.gnss_m or (x_m, y_m)
        sender = Sender(x_m, y_m, clamp(ego.speed_mps, 0.0, MAX_SPEED_MPS), heading_rad)
        try:
            return [self._codec.encode(message, sender) for message in messages]
        except RangeError as error:
            raise RunError(f"At {ego.t_s:g} s, {error}") from None

    def counters(self) -> dict[str, int]:
        return {"frames_sent": self._frames_sent}

    def _pcm(self, ego: Ego, membership: Membership, gap_m: float | None, commanded_mps2: float) -> Pcm:
        # A car held at rest will not slow down, and those who feed its command forward must not either.
        intended_mps2 = commanded_mps2 if ego.speed_mps > 0 else max(commanded_mps2, 0.0)
        return Pcm(
            station_id=self._vehicle,
            generated_s=ego.t_s,
            leader_id=membership.members[0],
            revision=membership.revision,
            place=membership.members.index(self._vehicle),
            route_offset_m=self._route.wrap(ego.s_m),
            length_m=self._car.length_m,
            speed_mps=clamp(ego.speed_mps, 0.0, MAX_SPEED_MPS),
            accel_mps2=clamp(ego.accel_mps2, -MAX_ACCEL_MPS2, MAX_ACCEL_MPS2),
            intended_accel_mps2=clamp(intended_mps2, -MAX_ACCEL_MPS2, MAX_ACCEL_MPS2),
            gap_m=None if gap_m is None else clamp(gap_m, -MAX_GAP_M, MAX_GAP_M),
            max_brake_mps2=self._car.max_brake_mps2,
        )
