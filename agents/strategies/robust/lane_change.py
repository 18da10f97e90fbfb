"""A platoon changes lanes together: its last car secures the lane, and the others move into the room.

The agreement rides on the PCM, which tells each car's lane and the lane that it asks for. It only decides
when a car goes. Whether there is room, each car checks with its own sensors.
"""

import math

from agents.car import Car
from agents.lane_changing import CLOSE_GAP_S, USUAL_GAP_S
from agents.lane_map import BETTER_BY
from agents.route_shape import MappedLane
from agents.strategies.robust.protocol import PlatoonProtocol
from agents.strategies.robust.safety import SafetyLayer
from agents.tracking import MOST_ACCEL_MPS2
from agents.types import CHANGES_ALONE, Ego, Event, RadarEcho
from platoonbase.compiled import Copyable
from v2x.messages import PCM, Pcm

_FRESH_S = 1.0
_LAST_CHANCE_M, _LAST_CHANCE_S = 15.0, 3.5
"""This near the end of its lane, a car no longer waits for the others."""
_MATCH_M = 3.0
_REJOIN_WITHIN_M, _REJOIN_FROM_MPS = 80.0, 2.0


class PlatoonLaneChange(Copyable):
    """One car's part in a change of lane.

    - In lane: it wants no other.
    - Asking: its PCM names a lane. A leader asks when the lane changer does, and a member once two PCMs of
      its leader have. The last car goes at its first gap, and each other once the member behind is there.
    - Securing: it is in the new lane, and follows the member ahead across the lanes until that has come.
    - Alone: it goes at its first gap. It has no platoon, the member ahead has gone, or it has given up.

    Asking and Securing last `robust.lane_wait_s` at most. Cars that end up apart split, and a leader then
    returns behind the platoon ahead, where they merge again.
    """

    def __init__(self, car: Car, platoon: PlatoonProtocol, safety: SafetyLayer) -> None:
        self._car, self._platoon, self._safety = car, platoon, safety
        self._map, self._lanes = car.route.lanes, car.lanes
        self._fresh_s = car.settings.messages.timeout_s(_FRESH_S, PCM)
        self._wait_s = car.settings.messages.timeout_s(car.settings.robust.lane_wait_s, PCM)
        self._asked_chain: int | None = None
        self._deadline_s = math.inf
        self._is_alone = False
        self._call: tuple[int, float] | None = None
        """The chain that the leader asks for, and the time of the first PCM that did."""
        self._left_chain: int | None = None
        """While Securing, the chain that the member ahead is still in."""
        self._secured_s = -math.inf
        self._events: list[Event] = []

    def sense(self, ego: Ego) -> Ego:
        """While Securing, show the member ahead as the radar's echo, unless that leaves less room."""
        if self._left_chain is None:
            return ego
        old, ahead = self._map.of_chain(ego.s_m, self._left_chain), self._member(ego, -1)
        has_come = ahead is not None and self._chain(ahead, ahead.lane) != self._left_chain
        if old is None or has_come or self._platoon.leads or ego.t_s > self._secured_s + self._wait_s:
            self._left_chain = None
            return ego
        side = ego.lanes.beside(old.number)
        if side is None or side.ahead is None or side.ahead.gap_m <= 0:
            return ego
        brake_mps2 = self._safety.tracker.finder.brake_mps2
        if ego.radar and _stops_in_m(ego, ego.radar, MOST_ACCEL_MPS2) < _stops_in_m(
            ego, side.ahead, brake_mps2
        ):
            return ego
        return ego._replace(radar=side.ahead, lanes=ego.lanes._replace(from_lane=old.number))

    def decide(self, ego: Ego) -> tuple[int, bool]:
        """Return the lane to be in, and whether to begin the change now."""
        own = self._lanes.own(ego)
        if own.chain == self._asked_chain and not (self._is_alone or self._platoon.leads):
            old = None if ego.lanes.from_lane is None else self._map.lane(ego.s_m, ego.lanes.from_lane)
            self._left_chain, self._secured_s = old and old.chain, ego.t_s
        called = self._called(ego, own)
        if (lane := self._target(ego, own, called)) is None:
            self._asked_chain = None
            return own.number, False
        if lane.chain != self._asked_chain:
            self._asked_chain, self._deadline_s, self._is_alone = lane.chain, ego.t_s + self._wait_s, False
        ahead, behind = self._member(ego, -1), self._member(ego, 1)
        is_behind_there = behind is not None and self._chain(behind, behind.lane) == lane.chain
        is_ahead_there = ahead is not None and self._chain(ahead, ahead.lane) == lane.chain
        is_turn = is_behind_there or (called is lane and self._platoon.members[-1] == self._car.number)
        self._is_alone |= is_ahead_there or len(self._platoon.members) == 1
        is_last_chance = self._lanes.room_m(ego) < _LAST_CHANCE_M + _LAST_CHANCE_S * ego.speed_mps
        if not (self._is_alone or is_turn) and (is_last_chance or ego.t_s >= self._deadline_s):
            self._give_up(ego, lane, is_last_chance)
        side = ego.lanes.beside(lane.number)
        if side is None or not (self._is_alone or is_turn):
            return lane.number, False
        is_covered = is_behind_there and self._is_echo(ego, behind, side.behind, is_ahead=False)
        known = ahead if is_ahead_there and self._is_echo(ego, ahead, side.ahead, is_ahead=True) else None
        has_gap = self._lanes.has_gap(ego, lane.number, CLOSE_GAP_S if is_covered else USUAL_GAP_S)
        return lane.number, has_gap and self._safety.may_enter(ego, lane.number, known)

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def _target(self, ego: Ego, own: MappedLane, called: MappedLane | None) -> MappedLane | None:
        """Return the lane beside the car that it is to ask for."""
        platoon = self._platoon
        if self._left_chain is not None:
            return None
        ahead = self._member(ego, -1)
        if lane := called or (ahead and self._beside(ego, own, self._chain(ahead, ahead.lane))):
            return lane
        if (wanted := self._lanes.wanted(ego, not platoon.leads)) is None:
            return self._behind_platoon(ego, own) if platoon.leads else None
        if wanted != self._lanes.for_route:
            platoon.leave()  # what blocks a follower is its own platoon
        return self._map.lane(ego.s_m, wanted)

    def _called(self, ego: Ego, own: MappedLane) -> MappedLane | None:
        """Return the lane beside the car that its leader asks for."""
        pcm = None if self._platoon.leads else self._fresh(ego, self._platoon.members[0])
        chain = None if pcm is None else self._chain(pcm, pcm.wanted_lane)
        if pcm is None or chain is None:
            self._call = None
            return None
        if self._call is None or self._call[0] != chain:
            self._call = chain, pcm.generated_s
        return self._beside(ego, own, chain) if pcm.generated_s > self._call[1] else None

    def _behind_platoon(self, ego: Ego, own: MappedLane) -> MappedLane | None:
        """Return a lane beside the car in which another platoon drives just ahead, if it leads on as well."""
        for number in own.neighbours:
            side, lane = ego.lanes.beside(number), self._map.lane(ego.s_m, number)
            if not (side and side.ahead and lane and lane.changes < own.changes + BETTER_BY):
                continue
            echo = side.ahead
            is_near = 0 < echo.gap_m < min(_REJOIN_WITHIN_M, ego.radar.gap_m if ego.radar else math.inf)
            if is_near and ego.speed_mps - echo.closing_mps > _REJOIN_FROM_MPS:
                for pcm in (self._fresh(ego, station) for station in self._car.radio.fleet_heard()):
                    is_steady = pcm is not None and pcm.wanted_lane is None and pcm.from_lane is None
                    if pcm and is_steady and self._chain(pcm, pcm.lane) == lane.chain:
                        has_room = pcm.place + len(self._platoon.members) < self._platoon.rules.platoon_size
                        if has_room and self._is_echo(ego, pcm, echo, is_ahead=True):
                            return lane
        return None

    def _give_up(self, ego: Ego, lane: MappedLane, is_last_chance: bool) -> None:
        """Stop waiting for the platoon, and report why: the `road`, `silence` or `traffic`."""
        self._is_alone = True
        others = [car for car in self._platoon.members if car != self._car.number]
        missing = [car for car in others if not self._has_agreed(self._fresh(ego, car), lane.chain)]
        reason = "road" if is_last_chance else "silence" if missing else "traffic"
        self._events.append(
            {"type": CHANGES_ALONE, "lane": lane.number, "reason": reason, "waited_for": missing or others}
        )

    def _has_agreed(self, pcm: Pcm | None, chain: int) -> bool:
        """Tell whether a member asks for a chain, is in it, or has yet to come beside it."""
        return pcm is not None and (
            chain in (self._chain(pcm, pcm.lane), self._chain(pcm, pcm.wanted_lane))
            or self._map.of_chain(pcm.route_offset_m, chain) is None
        )

    def _beside(self, ego: Ego, own: MappedLane, chain: int | None) -> MappedLane | None:
        lane = None if chain is None else self._map.of_chain(ego.s_m, chain)
        return (
            lane
            if lane and lane.number in own.neighbours and self._lanes.is_usable(ego, lane.number)
            else None
        )

    def _member(self, ego: Ego, step: int) -> Pcm | None:
        """Return the fresh PCM of the member behind this car, or with -1 of the member ahead."""
        members = self._platoon.members
        place = members.index(self._car.number) + step
        return self._fresh(ego, members[place]) if 0 <= place < len(members) else None

    def _fresh(self, ego: Ego, station: int) -> Pcm | None:
        pcm = self._car.radio.trusted(self._car.radio.pcm(station))
        return pcm if pcm is not None and ego.t_s - pcm.generated_s <= self._fresh_s else None

    def _chain(self, pcm: Pcm, number: int | None) -> int | None:
        lane = None if number is None else self._map.lane(pcm.route_offset_m, number)
        return None if lane is None else lane.chain

    def _is_echo(self, ego: Ego, pcm: Pcm | None, echo: RadarEcho | None, is_ahead: bool) -> bool:
        """Tell whether a PCM puts its sender where the car senses one in the lane beside it."""
        if pcm is None or echo is None:
            return False
        car = self._car
        seen_m = ego.s_m + (
            echo.gap_m + pcm.length_m if is_ahead else -echo.gap_m - car.settings.car.length_m
        )
        heard_m = pcm.route_offset_m + pcm.speed_mps * (ego.t_s - pcm.generated_s)
        doubt_m = car.tolerances.place_m + car.tolerances.time_s * pcm.speed_mps
        return abs(car.route.separation_m(seen_m, heard_m)) < _MATCH_M + doubt_m


def _stops_in_m(ego: Ego, echo: RadarEcho, brake_mps2: float) -> float:
    """Return how far ahead a car would come to rest, if it braked this hard."""
    return echo.gap_m + (ego.speed_mps - echo.closing_mps) ** 2 / (2 * brake_mps2)
