"""Who is in the car's platoon. A platoon only ever splits, and its leader's PAM says how."""

from agents.driver import Ego, Membership
from agents.interface import Event
from agents.paper.reckoning import reckon
from agents.physics.route import Route
from agents.radio.receiver import Receiver
from agents.settings.driving import VehicleSetup
from agents.timers import Periodic
from v2x.messages import REVISIONS, SEND_INTERVAL_S, MessageType, Pam, Split

_REPEAT_SPLIT_S = 3.0
"""How long a split is sent at the PCM's rate while the first rear car has not taken over."""


class Platoon:
    def __init__(self, setup: VehicleSetup, route: Route, receiver: Receiver) -> None:
        self._vehicle = setup.vehicle
        self._route = route
        self._receiver = receiver
        self._lined_up_m = setup.settings.fleet.spacing_m
        self._car_length_m = setup.settings.car.length_m
        self._reckoning_s = setup.settings.cacc.dead_reckoning_s
        members = setup.settings.fleet.first_platoon(setup.vehicle)
        if setup.restart_m is not None:  # those ahead have driven on
            members = members[members.index(setup.vehicle) :]
        self.membership = Membership(members, revision=0)
        self._split: Split | None = None
        self._repeat_until_s = 0.0
        self._pam_timer = Periodic(SEND_INTERVAL_S[MessageType.PAM])
        self._repeat_timer = Periodic(SEND_INTERVAL_S[MessageType.PCM])

    @property
    def leader_id(self) -> int:
        return self.membership.members[0]

    @property
    def leads(self) -> bool:
        return self.leader_id == self._vehicle

    def obey_pams(self, front_leader_id: int | None) -> None:
        """The own leader's, and that of a member whom the car ahead has begun to follow."""
        if (pam := self._receiver.pam(self.leader_id)) is not None:
            self._obey(pam)
        members = self.membership.members
        if front_leader_id is not None and front_leader_id in members[1 : members.index(self._vehicle)]:
            self.membership = self.membership._replace(members=members[members.index(front_leader_id) :])

    def leave(self) -> Event:
        """Lead the cars behind, since those ahead cross a stop line that this one must stop at."""
        members, revision = self.membership
        place = members.index(self._vehicle)
        self.membership = Membership(members[place:], (revision + 1) % REVISIONS)
        return _split_event(members, place, "signal")

    def split(self, front_size: int, t_s: float) -> Event:
        members, revision = self.membership
        revision = (revision + 1) % REVISIONS
        self.membership = Membership(members[:front_size], revision)
        self._split = Split(revision, members[front_size:])
        self._repeat_until_s = t_s + _REPEAT_SPLIT_S
        return _split_event(members, front_size, "advice")

    def survey(self, ego: Ego) -> list[float]:
        """As the leader: how far behind it each member is, by their PCMs. Those who have left are dropped."""
        behind_m = [0.0]
        for place, member in enumerate(self.membership.members[1:], start=1):
            pcm = self._receiver.pcm(member)
            if pcm is None:
                behind_m.append(behind_m[-1] + self._lined_up_m)
            elif pcm.leader_id not in self.membership.members[1:]:
                driven_m = reckon(pcm, ego.t_s, self._reckoning_s).driven_m
                behind_m.append(
                    max(behind_m[-1], self._route.ahead_m(pcm.route_offset_m, ego.s_m) - driven_m)
                )
            else:
                self.split(place, ego.t_s)
                break
        return behind_m

    def announce(self, ego: Ego, last_behind_m: float, arrival: tuple[float, int] | None) -> Pam | None:
        """The leader's PAM, if one is due. `arrival` is a time and an intersection."""
        is_due = self._pam_timer.due(ego.t_s)
        if not (is_due or (self._awaits_takeover(ego.t_s) and self._repeat_timer.due(ego.t_s))):
            return None
        members, revision = self.membership
        arrival_s, intersection_id = arrival or (None, None)
        return Pam(
            station_id=self._vehicle,
            generated_s=ego.t_s,
            platoon_id=self._vehicle,
            revision=revision,
            members=members,
            length_m=last_behind_m + self._car_length_m,
            speed_mps=ego.speed_mps,
            arrival_s=arrival_s,
            arrival_intersection_id=intersection_id,
            split=self._split,
        )

    def _awaits_takeover(self, t_s: float) -> bool:
        if self._split is None or t_s >= self._repeat_until_s:
            return False
        pcm = self._receiver.pcm(self._split.rear[0])
        return pcm is None or pcm.place != 0

    def _obey(self, pam: Pam) -> None:
        members = self.membership.members
        if pam.members != members[: len(pam.members)]:
            return
        rest = members[len(pam.members) :]
        # A PAM names only the latest split. Cars that missed an earlier one are those behind its rear.
        rear = rest if pam.split is None else rest[: len(pam.split.rear)]
        group = next(group for group in (pam.members, rear, rest[len(rear) :]) if self._vehicle in group)
        self.membership = Membership(group, pam.revision)


def _split_event(members: tuple[int, ...], front_size: int, cause: str) -> Event:
    front, rear = list(members[:front_size]), list(members[front_size:])
    return {"type": "split", "front": front, "rear": rear, "cause": cause}
