"""Who is in the car's platoon. A platoon only ever splits, and its leader's PAM says how."""

from agents.car import Car
from agents.line_up import LineUp
from agents.strategies.paper.follower import desired_spacing_m, reckon
from agents.timers import Periodic
from agents.types import Ego, Event, Membership
from v2x.messages import PAM, PCM, REVISIONS, Pam, Pcm, Split

_REPEAT_SPLIT_S = 3.0
"""How long a split is sent at the PCM's rate while the first rear car has not taken over."""


class PaperPlatoon:
    """One car's view of its platoon.

    The car is in one of three states:

    - Lining up (`is_lining_up`): the members follow from the PCMs, until that settles or somebody splits.
    - Leading (`leads`): it announces the members, and may `split`. It repeats a split until the first rear
      car has taken over. A leader never follows again.
    - Following: it obeys its leader's PAM. It leads once a split puts it first, or when it has to `leave`.
    """

    def __init__(self, car: Car) -> None:
        settings, messages = car.settings, car.settings.messages
        self._car, self._vehicle, self._route, self._receiver = car, car.number, car.route, car.radio
        self._car_length_m = settings.car.length_m
        self._reckoning_s = settings.cacc.dead_reckoning_s
        self._line_up = LineUp(car)
        self.is_lining_up = True
        """True until the line-up has settled, or somebody has split."""
        self._awaits_front = False
        self._lined_up_s = 0.0
        self.membership = Membership((car.number,), revision=0)
        self._split: Split | None = None
        self._repeat_s = messages.timeout_s(_REPEAT_SPLIT_S, PCM)
        self._repeat_until_s = 0.0
        self._pam_timer = Periodic(messages.interval_s(PAM))
        self._repeat_timer = Periodic(messages.interval_s(PCM))

    @property
    def leader_id(self) -> int:
        return self.membership.members[0]

    @property
    def leads(self) -> bool:
        return self.leader_id == self._vehicle and not (self.is_lining_up and self._awaits_front)

    def line_up(self, ego: Ego, front: Pcm | None) -> None:
        """Update the first platoon.

        A car that has not yet heard the car ahead still follows it, since the method knows no unequipped
        cars.
        """
        pam = None if self.leader_id == self._vehicle else self._receiver.pam(self.leader_id)
        if pam is None or pam.revision == 0:
            self.membership = Membership(self._line_up.members(front), revision=0)
        self.is_lining_up = not self._line_up.is_settled and (pam is None or pam.revision == 0)
        may_have_front = ego.radar is not None or not self._car.settings.fleet.radar
        self._awaits_front = front is None and may_have_front and not self._car.heads_line
        self._lined_up_s = ego.t_s

    def follows(self, front: Pcm | None) -> bool:
        """Tell whether the PCM is from the member before this car."""
        members = self.membership.members
        return front is not None and front.station_id == members[members.index(self._vehicle) - 1]

    def obey_pams(self, front_leader_id: int | None) -> None:
        """Take the members from the leader's PAM, and follow a member that the car ahead now follows."""
        pam = self._receiver.pam(self.leader_id)
        if pam is not None and (pam.revision != 0 or pam.generated_s > self._lined_up_s):
            self._obey(pam)
        members = self.membership.members
        if front_leader_id is not None and front_leader_id in members[1 : members.index(self._vehicle)]:
            self.membership = self.membership._replace(members=members[members.index(front_leader_id) :])

    def leave(self, cause: str) -> tuple[Event, ...]:
        """Leave the platoon, and lead the cars behind."""
        self.is_lining_up = False
        members, revision = self.membership
        place = members.index(self._vehicle)
        self.membership = Membership(members[place:], (revision + 1) % REVISIONS)
        return (_split_event(members, place, cause),) if place else ()

    def split(self, front_size: int, t_s: float) -> Event:
        """As the leader, keep the first cars and let the others go."""
        self.is_lining_up = False
        members, revision = self.membership
        revision = (revision + 1) % REVISIONS
        self.membership = Membership(members[:front_size], revision)
        self._split = Split(revision, members[front_size:])
        self._repeat_until_s = t_s + self._repeat_s
        return _split_event(members, front_size, "advice")

    def survey(self, ego: Ego) -> list[float]:
        """As the leader, return how far behind it each member is. Members that have left are dropped."""
        behind_m = [0.0]
        for place, member in enumerate(self.membership.members[1:], start=1):
            pcm = self._receiver.pcm(member)
            if pcm is None:
                behind_m.append(behind_m[-1] + desired_spacing_m(self._car.settings.cacc, ego.speed_mps))
            elif self.is_lining_up or pcm.leader_id not in self.membership.members[1:]:
                driven_m = reckon(pcm, ego.t_s, self._reckoning_s).driven_m
                behind_m.append(
                    max(behind_m[-1], self._route.ahead_m(pcm.route_offset_m, ego.s_m) - driven_m)
                )
            else:
                self.split(place, ego.t_s)
                break
        return behind_m

    def announce(self, ego: Ego, last_behind_m: float, arrival: tuple[float, int] | None) -> Pam | None:
        """Return the leader's PAM, if one is due. `arrival` is a time and an intersection."""
        is_due = self._pam_timer.due(ego.t_s)
        if not (is_due or (self._awaits_takeover(ego.t_s) and self._repeat_timer.due(ego.t_s))):
            return None
        members, revision = self.membership
        last = self._receiver.pcm(members[-1])
        arrival_s, intersection_id = arrival or (None, None)
        return Pam(
            station_id=self._vehicle,
            generated_s=ego.t_s,
            platoon_id=self._vehicle,
            revision=revision,
            members=members,
            length_m=last_behind_m + (self._car_length_m if last is None else last.length_m),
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
        shared = min(len(members), len(pam.members))
        if pam.members[:shared] != members[:shared]:
            return
        rest = members[len(pam.members) :]
        # A PAM names only the latest split. Cars that missed an earlier one are those behind its rear.
        rear = rest if pam.split is None else rest[: len(pam.split.rear)]
        group = next(group for group in (pam.members, rear, rest[len(rear) :]) if self._vehicle in group)
        self.membership = Membership(group, pam.revision)


def _split_event(members: tuple[int, ...], front_size: int, cause: str) -> Event:
    front, rear = list(members[:front_size]), list(members[front_size:])
    return {"type": "split", "front": front, "rear": rear, "cause": cause}
