"""All that a car knows at one tick, for a driver from outside: a learning agent, or another program."""

from typing import NamedTuple

from agents.car import Car
from agents.following import CarAhead, FollowView, follow_view
from agents.line_up import LineUp
from agents.tracking import FrontFinder
from agents.types import Ego, Membership
from v2x.messages import Pcm


class CarView(NamedTuple):
    """What a car's sensors and its radio tell it. It holds nothing that the car could not know."""

    ego: Ego
    follow: FollowView | None
    """What a follower law is shown. None if no car is known to be ahead."""
    front: Pcm | None
    """The newest PCM of the car ahead, however old."""
    leader: Pcm | None
    """The newest PCM of the leader that the car ahead names."""
    membership: Membership
    """The platoon that the car has lined up in, or that a PAM has put it in since."""
    car: Car
    """Its settings, its route and its radio. The radio is read now or never: it changes at the next tick."""


class Viewer:
    """Makes a car's views. It finds the car ahead and the platoon, so call `look` at every tick."""

    def __init__(self, car: Car) -> None:
        self._car, self._finder = car, FrontFinder(car)
        self._line_up: LineUp | None = LineUp(car)
        self._membership, self._told_s = Membership((car.number,), 0), 0.0

    def look(self, ego: Ego) -> CarView:
        car, radio = self._car, self._car.radio
        front = radio.trusted(self._finder.update(ego))
        leader = radio.trusted(radio.pcm(front.leader_id)) if front else None
        self._keep_membership(ego, front)
        ahead = self._ahead(ego, front)
        follow = ahead and follow_view(car.settings, ego, ahead, leader)
        return CarView(ego, follow, front, leader, self._membership, car)

    def _ahead(self, ego: Ego, front: Pcm | None) -> CarAhead | None:
        """Return the car ahead by the radar, or else where its last PCM put it."""
        if echo := self._finder.radar.echo:
            ahead = CarAhead(echo.gap_m, ego.speed_mps - echo.closing_mps)
        elif pcm := self._finder.pcm:
            ahead = CarAhead(self._finder.rear_m - ego.s_m, pcm.speed_mps)
        else:
            return None
        return CarAhead(*ahead[:2], max(0.0, ego.t_s - front.generated_s), front) if front else ahead

    def _keep_membership(self, ego: Ego, front: Pcm | None) -> None:
        """Line up, and then obey the PAMs. A car that they no longer list leads those behind it."""
        number, members = self._car.number, self._membership.members
        if self._line_up:
            self._membership = Membership(self._line_up.members(self._finder.sure_pcm), 0)
            self._line_up, self._told_s = None if self._line_up.is_settled else self._line_up, ego.t_s
        pam = self._car.radio.pam(front.leader_id if front else members[0])
        if pam is None or pam.generated_s <= self._told_s:
            return
        self._told_s = pam.generated_s
        is_of_fleet = max(pam.members) < self._car.settings.fleet.size  # a flipped bit can name any station
        if number in pam.members and is_of_fleet:
            self._membership = Membership(pam.members, pam.revision)
        elif is_of_fleet:
            self._membership = Membership(members[members.index(number) :], 0)
