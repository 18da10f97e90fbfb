"""A vehicle: it joins the radio, a strategy and the car's own controls, and does no I/O."""

import math
from collections.abc import Callable, Sequence

from agents.answers import AnswerCheck
from agents.car import Car
from agents.control import LaneKeeper, ScriptedPedals, give_way_mps2
from agents.physics import CAR_WIDTH_M
from agents.receiver import Receiver
from agents.route import Route
from agents.settings import VehicleSetup
from agents.timers import Periodic
from agents.trust import make_trust
from agents.types import (
    SCRIPT_MODE,
    Belief,
    Control,
    Counting,
    Decision,
    Ego,
    Insight,
    Observation,
    Strategy,
)
from platoonbase.bounds import clamp
from platoonbase.compiled import Copyable
from platoonbase.errors import RunError
from v2x.codec import MAX_ACCEL_MPS2, MAX_GAP_M, MAX_PLATOON_LENGTH_M, MAX_SPEED_MPS, Codec, RangeError
from v2x.frame import HEAVY_TRUCK, PASSENGER_CAR
from v2x.messages import CAM, DENM, PCM, CustomMessage, Message, Pcm, Sender
from v2x.messages.cam import VehicleState
from v2x.messages.services import VehicleServices

_COMMAND, _BEND, _GIVE_WAY, _LANE = "command", "bend", "give_way", "lane"
"""The layers that come after the strategy's."""
_LONGEST_CAR_M = 7.0
"""A longer vehicle calls itself a truck."""


class Vehicle(Copyable):
    """One car's node. At each tick it reads its frames, asks its strategy, applies its limits, and sends."""

    def __init__(
        self, setup: VehicleSetup, is_recorded: bool = False, build: Callable[[Car], Strategy] | None = None
    ) -> None:
        """Build the car. `build` makes a strategy in place of the one that its settings name."""
        settings, route = setup.settings, Route(setup.route)
        self._lag_s, self._is_recorded = settings.car.lag_s, is_recorded
        self._max_steer_rad = math.radians(settings.car.max_steer_deg)
        self._least_mps2, self._most_mps2 = -settings.car.max_brake_mps2, settings.car.max_accel_mps2
        self._script = ScriptedPedals(settings, setup.traces) if settings.script else None
        self._lane_keeper = LaneKeeper(settings.car, route, settings.step_s)
        self._commands = AnswerCheck(setup.vehicle, settings.fleet.size)
        codec = Codec(settings.reference, setup.custom_types, setup.clock_offset_ms)
        other_cars, camera_m = (
            set(range(settings.fleet.size)) - {setup.vehicle},
            settings.sensors.camera_range_m,
        )
        self._receiver = Receiver(codec, route, other_cars, setup.tolerances, camera_m, is_recorded)
        self._transmitter = _Transmitter(setup, route, codec) if settings.strategy_kind.has_radio else None
        heads_line = setup.vehicle % settings.fleet.platoon_size == 0 or setup.is_restarted
        grid_m = None if setup.is_restarted else setup.grid_m
        car = Car(
            setup.vehicle,
            settings,
            route,
            self._receiver,
            heads_line,
            setup.tolerances,
            grid_m,
            setup.deadline_s,
        )
        self._road, self._at_end = car.road, car.at_end
        self._lanes = car.lanes if route.lanes.has_choice else None
        self._strategy = (build or settings.strategy_kind.load())(car)
        self._trust = make_trust(car)

    def step(self, observation: Observation, inbox: Sequence[bytes]) -> tuple[Control, list[bytes]]:
        """Drive for one tick. Return the control, and the frames to send."""
        self.sense(observation, inbox)
        decision, control = self.act(observation.ego, self.decide(observation.ego))
        return control, self.send(observation, decision, control)

    def sense(self, observation: Observation, inbox: Sequence[bytes]) -> None:
        """Do the first stage of a step: take in all that the strategy will know."""
        ego = observation.ego
        if self._transmitter:
            self._receiver.take(inbox, ego.t_s, _gnss_ahead_m(observation))
            self._receiver.see(ego.s_m, ego.signals)
        if self._trust:
            self._trust.update(ego)
        if self._lanes:
            self._lanes.update(ego)

    def decide(self, ego: Ego) -> Decision:
        """Do the second stage of a step: ask the strategy."""
        return self._strategy.drive(ego)

    def act(
        self, ego: Ego, decision: Decision, command: float | Decision | None = None
    ) -> tuple[Decision, Control]:
        """Do the third stage of a step: apply the car's own layers to the decision.

        A `checked` command takes the place of the decision, or of its acceleration alone, and of the car's
        script. The strategy has still been asked, so that it keeps up with its platoon.
        """
        if command is not None:
            decision = command if isinstance(command, Decision) else decision.overruled(_COMMAND, command)
        scripted_mps2 = (
            self._script.accel_mps2(ego.t_s, ego.speed_mps, ego.accel_mps2)
            if self._script and command is None
            else None
        )
        to_lane = None
        if self._lanes:
            if scripted_mps2 is not None and decision.lane != self._lanes.for_route:
                # A script passes nobody: its car leaves a lane only where the route needs that.
                needed = ego.lanes.lane if self._lanes.for_route is None else self._lanes.for_route
                decision = decision._replace(lane=needed, may_change=None)
            wanted_lane, to_lane = self._lanes.choose(ego, decision)
            decision = decision._replace(lane=wanted_lane)
        return decision, self._control(ego, decision, scripted_mps2, to_lane)

    def send(self, observation: Observation, decision: Decision, control: Control) -> list[bytes]:
        """Do the last stage of a step: make the frames that tell of what `act` returned."""
        return (
            self._transmitter.frames(observation, decision, control.accel_mps2) if self._transmitter else []
        )

    def checked(self, command: object) -> float | Decision:
        """Return a command in plain values. Raises AnswerError, an InputError, if it cannot be obeyed."""
        return self._commands.command(command)

    def counters(self) -> dict[str, int]:
        radio = (self._receiver, self._transmitter) if self._transmitter else ()
        counting = (part for part in (*radio, self._strategy) if isinstance(part, Counting))
        return {name: count for part in counting for name, count in part.counters().items()}

    def close(self) -> None:
        """End what its strategy has started."""
        self._at_end.close()

    def _control(
        self, ego: Ego, decision: Decision, scripted_mps2: float | None, to_lane: int | None
    ) -> Control:
        """Apply the car's own layers and limits to a decision."""
        asks_mps2 = self._own_asks_mps2(ego, decision, scripted_mps2)
        is_scripted = scripted_mps2 is not None
        winner = min(asks_mps2, key=asks_mps2.__getitem__) if asks_mps2 else None
        if winner and not (is_scripted or asks_mps2[winner] < decision.accel_mps2):
            winner = None
        accel_mps2 = asks_mps2[winner] if winner else decision.accel_mps2
        steer_rad = self._lane_keeper.steer_rad(ego) if decision.steer_rad is None else decision.steer_rad
        insight = self._insight(ego, decision, asks_mps2, winner) if self._is_recorded else None
        if is_scripted:
            decision = decision._replace(mode=SCRIPT_MODE)
        if self._trust and (events := self._trust.take_events()):
            decision = decision._replace(events=(*events, *decision.events))
        return Control(
            clamp(accel_mps2, self._least_mps2, self._most_mps2),
            clamp(steer_rad, -self._max_steer_rad, self._max_steer_rad),
            decision,
            insight,
            to_lane,
        )

    def _own_asks_mps2(self, ego: Ego, decision: Decision, scripted_mps2: float | None) -> dict[str, float]:
        """Return what the car's own layers ask for, each only where it can bind."""
        asks_mps2 = {}
        wanted_mps2 = decision.accel_mps2 if scripted_mps2 is None else scripted_mps2
        if scripted_mps2 is None:
            road_mps2 = math.inf if decision.must_clear else self._road.cap_mps2(ego, wanted_mps2)
        else:
            # A script may break a speed limit, but has no more grip than the cars that follow it.
            asks_mps2[SCRIPT_MODE] = scripted_mps2
            road_mps2 = self._road.cap_mps2(ego, wanted_mps2, bends_only=True)
        if road_mps2 < wanted_mps2 and road_mps2 < self._most_mps2:
            asks_mps2[_BEND] = road_mps2
        if scripted_mps2 is None and ego.give_way_m is not None:
            asks_mps2[_GIVE_WAY] = give_way_mps2(ego, ego.give_way_m, self._lag_s)
        if self._lanes and (lane_mps2 := self._lanes.cap_mps2(ego, decision.lane)) < self._most_mps2:
            asks_mps2[_LANE] = lane_mps2
        return asks_mps2

    def _insight(
        self, ego: Ego, decision: Decision, own_asks_mps2: dict[str, float], winner: str | None
    ) -> Insight:
        """Tell the record why the car drove as it did. `winner` is a layer of its own that overruled."""
        gap_m, speed_mps, pcm = decision.belief or (decision.gap_m, None, None)
        front, age_s = None, None
        if pcm is not None:
            self._receiver.went_by(pcm)
            front, age_s = pcm.station_id, max(0.0, ego.t_s - pcm.generated_s)
        asks_mps2 = {}
        for layer, asked_mps2 in decision.all_asks_mps2().items():
            if winner is None and asked_mps2 == decision.accel_mps2:
                winner = layer
            if asked_mps2 < math.inf:
                asks_mps2[layer] = asked_mps2
        return Insight(
            Belief(gap_m, speed_mps),
            front,
            age_s,
            None if ego.radar is None else ego.radar.gap_m,
            ego.signals[0].distance_m if ego.signals else None,
            winner or "",
            asks_mps2 | own_asks_mps2,
            self._receiver.take_rejections(),
        )


class _Transmitter(Copyable):
    """Builds the frames of an equipped vehicle: its PCM, and whatever else its strategy wants to send.

    Values are clamped to their fields, because a crash can exceed them and must not also silence the car.
    """

    def __init__(self, setup: VehicleSetup, route: Route, codec: Codec) -> None:
        self._vehicle = setup.vehicle
        self._length_m, self._max_brake_mps2 = setup.settings.car.length_m, setup.settings.car.max_brake_mps2
        self._route = route
        self._codec = codec
        self._pcm_timer = Periodic(setup.settings.messages.interval_s(PCM))
        switches = [setup.settings.messages.is_on(kind) for kind in (CAM, DENM)]
        self._services = VehicleServices(*switches) if any(switches) else None
        self._station_type = HEAVY_TRUCK if self._length_m > _LONGEST_CAR_M else PASSENGER_CAR
        self._frames_sent = 0

    def frames(self, observation: Observation, decision: Decision, commanded_mps2: float) -> list[bytes]:
        ego, (x_m, y_m, heading_rad) = observation.ego, observation.pose
        if observation.gnss_m is not None:
            ego, (x_m, y_m) = ego._replace(s_m=ego.s_m + _gnss_ahead_m(observation)), observation.gnss_m
        messages: list[Message] = []
        is_due = self._pcm_timer.due(ego.t_s)
        if is_due if decision.send_pcm is None else decision.send_pcm:
            messages.append(self._pcm(ego, decision, commanded_mps2))
        if (pam := decision.pam) is not None:
            length_m = clamp(pam.length_m, 0.0, MAX_PLATOON_LENGTH_M)
            messages.append(
                pam._replace(length_m=length_m, speed_mps=clamp(pam.speed_mps, 0.0, MAX_SPEED_MPS))
            )
        for name, value in decision.messages.items():
            messages.append(CustomMessage(self._vehicle, ego.t_s, name, value))
        sender = Sender(x_m, y_m, clamp(ego.speed_mps, 0.0, MAX_SPEED_MPS), heading_rad, self._station_type)
        if self._services:
            messages += self._services.due(self._state(ego, sender))
        self._frames_sent += len(messages)
        try:
            return [self._codec.encode(message, sender) for message in messages]
        except RangeError as error:
            raise RunError(f"At {ego.t_s:g} s, {error}") from None

    def counters(self) -> dict[str, int]:
        return {"frames_sent": self._frames_sent}

    def _state(self, ego: Ego, centre: Sender) -> VehicleState:
        length_m, heading_rad = self._length_m, centre.heading_rad
        x_m, y_m = (
            centre.x_m + length_m / 2 * math.cos(heading_rad),
            centre.y_m + length_m / 2 * math.sin(heading_rad),
        )
        motion = heading_rad, ego.speed_mps, ego.accel_mps2
        return VehicleState(
            self._vehicle, ego.t_s, x_m, y_m, *motion, length_m, CAR_WIDTH_M, self._station_type
        )

    def _pcm(self, ego: Ego, decision: Decision, commanded_mps2: float) -> Pcm:
        members, revision = decision.membership or ((self._vehicle,), 0)
        lane, gap_m = ego.lanes.lane, decision.gap_m
        # A car held at rest will not slow down, and those who feed its command forward must not either.
        least_mps2 = -MAX_ACCEL_MPS2 if ego.speed_mps > 0 else 0.0
        return Pcm(  # by place, which takes half as long as by name
            self._vehicle,
            ego.t_s,
            members[0],
            revision,
            members.index(self._vehicle),
            self._route.wrap(ego.s_m),
            self._length_m,
            clamp(ego.speed_mps, 0.0, MAX_SPEED_MPS),
            clamp(ego.accel_mps2, -MAX_ACCEL_MPS2, MAX_ACCEL_MPS2),
            clamp(commanded_mps2, least_mps2, MAX_ACCEL_MPS2),
            None if gap_m is None else clamp(gap_m, -MAX_GAP_M, MAX_GAP_M),
            self._max_brake_mps2,
            lane,
            ego.lanes.from_lane,
            None if decision.lane == lane else decision.lane,
        )


def _gnss_ahead_m(observation: Observation) -> float:
    """Return how much further along the lane GNSS puts the car than its odometer does."""
    if observation.gnss_m is None:
        return 0.0
    (gnss_x_m, gnss_y_m), (x_m, y_m, heading_rad) = observation.gnss_m, observation.pose
    lane_rad = heading_rad - observation.ego.heading_error_rad
    return (gnss_x_m - x_m) * math.cos(lane_rad) + (gnss_y_m - y_m) * math.sin(lane_rad)
