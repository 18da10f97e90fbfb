"""A vehicle: the shell that joins sensors, radio, a strategy and the steering."""

import math
from collections.abc import Sequence

from agents.car import Car
from agents.control import LaneKeeper, RoadLimit, ScriptedPedals, give_way_mps2
from agents.receiver import Receiver
from agents.route import Route, wrap_angle
from agents.settings import VehicleSetup
from agents.strategies.choice import make_strategy
from agents.transmitter import Transmitter
from agents.trust import trust_of
from agents.types import Belief, Control, Counting, Decision, Ego, Insight, Observation
from platoonbase.bounds import clamp
from v2x.codec import Codec

# JOINED agents/vehicle.py: What a vehicle tells the run's record of one tick.


def insight(
    ego: Ego, decision: Decision, car_asks_mps2: dict[str, float], winner: str | None, radio: Receiver
) -> Insight:
    """The car's own layers come after the strategy's, and `winner` is one of them if it overruled those."""
    gap_m, speed_mps, pcm = decision.belief or Belief(decision.gap_m)
    if pcm is not None:
        radio.went_by(pcm)
    asks_mps2 = decision.all_asks_mps2()
    winners = [layer for layer, asked in asks_mps2.items() if asked == decision.accel_mps2]
    return Insight(
        gap_m=gap_m,
        front_speed_mps=speed_mps,
        front=None if pcm is None else pcm.station_id,
        age_s=None if pcm is None else max(0.0, ego.t_s - pcm.generated_s),
        radar_gap_m=None if ego.radar is None else ego.radar.gap_m,
        signal_m=None if ego.signal is None else ego.signal.distance_m,
        winner=winner or (winners[0] if winners else ""),
        asks_mps2={layer: asked for layer, asked in (asks_mps2 | car_asks_mps2).items() if asked < math.inf},
        rejections=radio.take_rejections(),
    )


# JOINED agents/vehicle.py:


_SCRIPT, _BEND, _GIVE_WAY = "script", "bend", "give_way"


class Vehicle:
    def __init__(self, setup: VehicleSetup, is_recorded: bool = False) -> None:
        settings = setup.settings
        self._car = settings.car
        self._route = Route(setup.route)
        start_m = setup.start_m if setup.restart_m is None else setup.restart_m
        self._centre_m = start_m - self._car.length_m / 2
        self._script = ScriptedPedals(settings, setup.traces)
        self._lane_keeper = LaneKeeper(self._car, self._route, settings.step_s)
        self._road = RoadLimit(self._route, self._car)
        self._bends = RoadLimit(self._route, self._car, bends_only=True)
        codec = Codec(settings.reference, setup.custom_types, setup.clock_offset_ms)
        receiver = Receiver(
            codec,
            self._route,
            lambda station: station < settings.fleet.size and station != setup.vehicle,
            setup.tolerances,
            settings.sensors.camera_range_m,
            is_recorded,
        )
        self._recorded_receiver = receiver if is_recorded else None
        self._radio = (
            None if settings.strategy == "baseline" else (receiver, Transmitter(setup, self._route, codec))
        )
        heads_line = setup.vehicle % settings.fleet.platoon_size == 0 or setup.restart_m is not None
        grid_m = setup.grid_m if setup.restart_m is None else None
        car = Car(setup.vehicle, settings, self._route, receiver, heads_line, setup.tolerances, grid_m)
        self._driver = make_strategy(car)
        self._trust = trust_of(car)

    def step(self, observation: Observation, inbox: Sequence[bytes]) -> tuple[Control, list[bytes]]:
        ego = self._place(observation)
        gnss_ahead_m = _gnss_ahead_m(observation, ego)
        if self._radio is not None:
            self._radio[0].take(inbox, ego.t_s, gnss_ahead_m)
            self._radio[0].see(ego.s_m, ego.signals)
        if self._trust:
            self._trust.update(ego)
        decision = self._driver.drive(ego)
        asks_mps2, winner = self._own_asks_mps2(ego, decision, observation.give_way_m)
        accel_mps2 = asks_mps2[winner] if winner else decision.accel_mps2
        receiver = self._recorded_receiver
        steer_rad = self._lane_keeper.steer_rad(ego) if decision.steer_rad is None else decision.steer_rad
        max_steer_rad = math.radians(self._car.max_steer_deg)
        members = () if decision.membership is None else decision.membership.members
        control = Control(
            accel_mps2=clamp(accel_mps2, -self._car.max_brake_mps2, self._car.max_accel_mps2),
            steer_rad=clamp(steer_rad, -max_steer_rad, max_steer_rad),
            mode=_SCRIPT if _SCRIPT in asks_mps2 else decision.mode,
            platoon=members[0] if members else None,
            members=members,
            advice_mps=decision.advice_mps,
            events=(*self._trust.take_events(), *decision.events) if self._trust else decision.events,
            in_fallback=decision.in_fallback,
            is_lining_up=decision.is_lining_up,
            insight=insight(ego, decision, asks_mps2, winner, receiver) if receiver else None,
        )
        if self._radio is None:
            return control, []
        by_gnss = ego._replace(s_m=ego.s_m + gnss_ahead_m) if gnss_ahead_m else ego
        return control, self._radio[1].frames(observation, by_gnss, decision, control.accel_mps2)

    def counters(self) -> dict[str, int]:
        parts = (*(self._radio or ()), self._driver)
        return {
            name: count
            for part in parts
            if isinstance(part, Counting)
            for name, count in part.counters().items()
        }

    def _own_asks_mps2(
        self, ego: Ego, decision: Decision, give_way_m: float | None
    ) -> tuple[dict[str, float], str | None]:
        """What the car itself asks for, and which of that overrules the strategy."""
        scripted_mps2 = self._script.accel_mps2(ego.t_s, ego.speed_mps, ego.accel_mps2)
        if scripted_mps2 is not None:
            # A script may break a speed limit, but has no more grip than the cars that follow it.
            asks_mps2 = {_SCRIPT: scripted_mps2, **self._bend_asks_mps2(self._bends, ego)}
            return asks_mps2, min(asks_mps2, key=asks_mps2.__getitem__)
        caps_mps2 = {} if decision.must_clear else self._bend_asks_mps2(self._road, ego)
        if give_way_m is not None:
            caps_mps2[_GIVE_WAY] = give_way_mps2(ego, give_way_m, self._car.lag_s)
        if not caps_mps2:
            return caps_mps2, None
        lowest = min(caps_mps2, key=caps_mps2.__getitem__)
        return caps_mps2, lowest if caps_mps2[lowest] < decision.accel_mps2 else None

    def _bend_asks_mps2(self, road: RoadLimit, ego: Ego) -> dict[str, float]:
        """Empty where the road allows more than the car can do."""
        cap_mps2 = road.cap_mps2(ego)
        return {_BEND: cap_mps2} if cap_mps2 < self._car.max_accel_mps2 else {}

    def _place(self, observation: Observation) -> Ego:
        foot = self._route.project(observation.x_m, observation.y_m, near_m=self._centre_m)
        self._centre_m = foot.s_m
        return Ego(
            t_s=observation.t_s,
            s_m=foot.s_m + self._car.length_m / 2,
            offset_m=foot.offset_m,
            heading_error_rad=wrap_angle(observation.heading_rad - foot.heading_rad),
            speed_mps=observation.speed_mps,
            accel_mps2=observation.accel_mps2,
            radar=observation.radar,
            signal=observation.signal,
            further_signals=observation.further_signals,
        )


def _gnss_ahead_m(seen: Observation, ego: Ego) -> float:
    """How much further along the lane GNSS puts the car than its odometer does."""
    if seen.gnss_m is None:
        return 0.0
    lane_rad = seen.heading_rad - ego.heading_error_rad
    return (seen.gnss_m[0] - seen.x_m) * math.cos(lane_rad) + (seen.gnss_m[1] - seen.y_m) * math.sin(lane_rad)
