"""Who is in which platoon, agreed over a channel that loses, delays, repeats and reorders.

A leader's PAM is the only authority on its members, and each member's PCM names the leader and revision
that it goes by. Both are repeated for ever, and every belief expires unless it is confirmed. So whatever
went wrong, the cars agree again soon after the channel heals.
"""

import math
from collections.abc import Callable
from enum import StrEnum
from itertools import takewhile
from typing import NamedTuple, Protocol

from agents.timers import Periodic
from agents.types import Event, Membership
from platoonbase.compiled import Copyable
from v2x.messages import PAM, PCM, REVISIONS, Pam, Pcm, Split
from v2x.settings import MessageSettings


class HeardMessages(Protocol):
    """The newest message of each kind from each car."""

    def pcm(self, station_id: int) -> Pcm | None: ...

    def pam(self, leader_id: int) -> Pam | None: ...

    def pams(self) -> list[Pam]: ...


class PlatoonState(StrEnum):
    """A car's state in the protocol. A waiting leader goes back to LEADER after `silence_s` at the latest."""

    LEADER = "leader"
    """It leads, and waits for nothing. Every car starts here, and returns here if it loses its leader."""
    LEADER_SPLITTING = "leader splitting"
    """It has let the rear cars go, and waits until each of them names another leader."""
    LEADER_ADMITTING = "leader admitting"
    """It has taken in the platoon behind, and waits until every member names it as leader."""
    LEADER_MERGING = "leader merging"
    """It has asked the leader ahead to take it in. A PAM that lists it makes it a FOLLOWER."""
    FOLLOWER = "follower"
    """It takes the members from its leader's PAM. It leads again once it is the first of them."""


class PlatoonRules(NamedTuple):
    """The limits and timing of the protocol, which are the same for all cars."""

    fleet_size: int
    platoon_size: int
    silence_s: float
    messages: MessageSettings

    def is_line(self, cars: tuple[int, ...]) -> bool:
        """Tell whether these cars can be a platoon. A damaged frame may say anything."""
        return 0 < len(cars) == len(set(cars)) <= self.platoon_size and max(cars) < self.fleet_size


class PlatoonProtocol(Copyable):
    """One car's side of the protocol. `PlatoonState` describes its states."""

    def __init__(self, vehicle: int, rules: PlatoonRules, heard: HeardMessages) -> None:
        self._vehicle, self.rules, self._heard = vehicle, rules, heard
        self.members: tuple[int, ...] = (vehicle,)
        self.state, self.leads = PlatoonState.LEADER, True
        self.is_lining_up = True
        """True until the line-up has settled, or somebody has split or merged."""
        self.changed_s = 0.0
        """When the members last changed."""
        self.grown_s = -math.inf
        """When this car last learnt of a merge of its platoon."""
        self._revision = 0
        self._membership = Membership(self.members, 0)
        self._t_s = 0.0
        self._deadline_s = math.inf
        self._leader_heard_s = self._leader_alive_s = 0.0
        self._admitted_s: dict[int, float] = {}
        self._confirmed_s: dict[int, float] = {}
        self._split: Split | None = None
        self._merge_into: int | None = None
        self._asked: int | None = None
        self._asked_s = 0.0
        self._refused_s = -math.inf
        self._events: list[Event] = []
        self._routine = Periodic(rules.messages.interval_s(PAM))
        self._urgent = Periodic(rules.messages.interval_s(PCM))
        self._is_routine_tick = False
        self._is_acknowledged = True

    @property
    def membership(self) -> Membership:
        if self._membership != (self.members, self._revision):
            self._membership = Membership(self.members, self._revision)
        return self._membership

    @property
    def member_ahead(self) -> int:
        """The member before this car, which must be a follower."""
        return self.members[self.members.index(self._vehicle) - 1]

    def line_up(self, t_s: float, members: tuple[int, ...], is_settled: bool) -> None:
        """Take the members from the line-up. Call it before `listen`, while the car is lining up."""
        self._t_s, pam = t_s, None if self.leads else self._valid_pam(self.members[0], 0.0)
        if pam is not None and pam.revision != 0:
            self.is_lining_up = False
            return
        self._regroup(members, 0, t_s if is_settled else 0.0)
        self.is_lining_up = not is_settled

    def listen(self, t_s: float) -> None:
        """Act on the newest messages and on timeouts. Call it at every tick."""
        self._t_s, self._is_routine_tick = t_s, self._routine.due(t_s)
        if self.is_lining_up:
            return
        if not self.leads:
            self._follow()
            return
        # The answer to its last PAM may come just after it has given up.
        has_just_asked = t_s < self._refused_s + self.rules.silence_s and self.changed_s <= self._asked_s
        is_waiting = self.state is not PlatoonState.LEADER
        is_merging = is_waiting and self.state is PlatoonState.LEADER_MERGING
        if (is_merging or has_just_asked) and self._join(self._asked, self._asked_s):
            return
        if self._is_routine_tick or is_waiting:
            self._check_members()
        if is_merging and t_s >= self._deadline_s:
            self._refused_s = t_s
        if is_waiting and (self._is_answered() or t_s >= self._deadline_s):
            self._enter(PlatoonState.LEADER)

    def split(self, front_size: int) -> None:
        """As leader, let all but the first cars go."""
        if (
            self.leads
            and self.state is not PlatoonState.LEADER_SPLITTING
            and 0 < front_size < len(self.members)
        ):
            rear = self._cut(front_size)
            self._enter(PlatoonState.LEADER_SPLITTING)
            self._split = Split(self._revision, rear)
            self._events.append(
                {"type": "split", "number": self._revision, "front": list(self.members), "rear": list(rear)}
            )

    def leave(self) -> None:
        """As follower, take the cars behind and lead them."""
        if self.state is PlatoonState.FOLLOWER:
            front = list(self.members[: self.members.index(self._vehicle)])
            self._lead_rest()
            self._events.append(
                {"type": "split", "number": self._revision, "front": front, "rear": list(self.members)}
            )

    def ask_to_merge(self, leader: int) -> None:
        """As leader, ask to join a platoon. After a refusal it pauses, so that it can itself be asked."""
        may_ask = (
            self.state in (PlatoonState.LEADER, PlatoonState.LEADER_MERGING)
            and self._t_s > self._refused_s + self.rules.silence_s
        )
        if may_ask and leader != self._merge_into and leader not in self.members:
            self._enter(PlatoonState.LEADER_MERGING)
            self.is_lining_up = False
            self._merge_into, self._asked, self._asked_s = leader, leader, self._t_s

    def admit(self, most_cars: int, are_adjacent: Callable[[int, int], bool]) -> None:
        """As leader, take in the platoon behind if it asks and the whole is no larger than this."""
        if self.state is not PlatoonState.LEADER:
            return
        if not (askers := [pam.station_id for pam in self._heard.pams() if pam.merge_into == self._vehicle]):
            return
        asking = (self._valid_pam(asker, max(self.changed_s, self._refused_s)) for asker in askers)
        # It has asked behind the last car of a PAM, which may have been out of date.
        pam = next((pam for pam in asking if pam and are_adjacent(self.members[-1], pam.station_id)), None)
        if pam is None or not self.rules.is_line(self.members + pam.members):
            return
        if len(self.members + pam.members) > most_cars:
            return
        self._events.append({"type": "merge", "front": list(self.members), "rear": list(pam.members)})
        self._revise(self.members + pam.members)
        self._admitted_s |= dict.fromkeys(pam.members, self._t_s)
        self._enter(PlatoonState.LEADER_ADMITTING)

    def announcement(self) -> Pam | None:
        """Return the PAM that is due at this tick. The caller fills in the length and speed."""
        is_settled = (
            self.state is PlatoonState.LEADER and self._is_acknowledged and self.changed_s < self._t_s
        )
        is_urgent = self._urgent.due(self._t_s) and not is_settled
        if self.is_lining_up and len(self.members) == 1:
            return None
        if not self.leads or not (is_urgent or self._is_routine_tick):
            return None
        return Pam(
            self._vehicle, self._t_s, self._vehicle, self._revision, self.members, 0.0, 0.0,
            split=self._split, merge_into=self._merge_into,
        )  # fmt: skip

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def _follow(self) -> None:
        leader, place = self.members[0], self.members.index(self._vehicle)
        pam = self._valid_pam(leader, self._leader_heard_s)
        if pam is not None and self._vehicle in pam.members:
            self._adopt(pam.members, pam.revision, pam.generated_s)
            return
        if pam is not None:
            rear = tuple(car for car in self.members if car not in pam.members)
            if pam.split and self._vehicle in pam.split.rear and self.rules.is_line(pam.split.rear):
                rear = pam.split.rear
            self._regroup(
                rear if self.rules.is_line(rear) else self.members[place:], pam.revision, pam.generated_s
            )
            return
        # The car ahead may already know of a new leader: after a merge, or a split whose PAM was lost here.
        ahead = self._heard.pcm(self.members[place - 1])
        if ahead and ahead.leader_id != leader and self._join(ahead.leader_id, self._leader_heard_s):
            return
        # The leader's PCM says as much as a PAM, for as long as nothing has changed.
        is_wanted = self._is_routine_tick or self._has_lost_leader()
        pcm = self._heard.pcm(leader) if is_wanted else None
        if pcm is not None and (pcm.leader_id, pcm.revision) == (leader, self._revision):
            self._leader_alive_s = pcm.generated_s
        if not (is_wanted and self._has_lost_leader()):
            return
        self._events.append({"type": "leader_lost", "leader": leader})
        if place > 1 and self._is_recent(ahead):
            self._regroup(self.members[1:], self._revision, self._leader_heard_s)
        else:
            # Where the radio has failed, cars that are silent already need not be waited for again.
            rest = self.members[place + 1 :]
            still_heard = takewhile(lambda car: self._is_recent(self._heard.pcm(car)), rest)
            self.members = (self._vehicle, *still_heard)
            self.changed_s = self._t_s
            self._lead_rest()

    def _has_lost_leader(self) -> bool:
        silent_s = self._t_s - max(self._leader_heard_s, self._leader_alive_s, self.changed_s)
        return silent_s > self.rules.silence_s

    def _join(self, leader: int | None, since_s: float) -> bool:
        pam = None if leader in (None, self._vehicle) else self._valid_pam(leader, since_s)
        if pam is None or self._vehicle not in pam.members:
            return False
        self._adopt(pam.members, pam.revision, pam.generated_s)
        return True

    def _adopt(self, members: tuple[int, ...], revision: int, heard_s: float) -> None:
        self._enter(PlatoonState.FOLLOWER)
        self._set_members(members)
        self._revision, self._leader_heard_s = revision, heard_s

    def _regroup(self, members: tuple[int, ...], revision: int, heard_s: float) -> None:
        self._adopt(members, revision, heard_s)
        if members[0] == self._vehicle:
            self._enter(PlatoonState.LEADER)
            self._admitted_s, self._confirmed_s = dict.fromkeys(members[1:], self._t_s), {}

    def _lead_rest(self) -> None:
        self.is_lining_up = False
        rest = self.members[self.members.index(self._vehicle) :]
        self._regroup(rest, (self._revision + 1) % REVISIONS, self._t_s)

    def _check_members(self) -> None:
        """Drop a member that has left or fallen silent, and all cars behind it."""
        self._is_acknowledged = True
        for place, member in enumerate(self.members[1:], start=1):
            pcm, has_left = self._heard.pcm(member), False
            if pcm is not None and pcm.generated_s >= self._admitted_s[member]:
                if pcm.leader_id == self._vehicle:
                    self._confirmed_s[member] = pcm.generated_s
                    self._is_acknowledged &= pcm.revision == self._revision
                else:
                    has_left = member in self._confirmed_s
            if has_left:
                self._cut(place)
                return
            if self._t_s - self._confirmed_s.get(member, self._admitted_s[member]) > self.rules.silence_s:
                self._events.append({"type": "members_lost", "members": list(self._cut(place))})
                return

    def _is_answered(self) -> bool:
        if self._split is not None:
            answers = (self._heard.pcm(car) for car in self._split.rear)
            return all(pcm is not None and pcm.leader_id != self._vehicle for pcm in answers)
        return self.state is PlatoonState.LEADER_ADMITTING and all(
            car in self._confirmed_s for car in self.members[1:]
        )

    def _cut(self, front_size: int) -> tuple[int, ...]:
        rear = self.members[front_size:]
        self._revise(self.members[:front_size])
        for car in rear:
            self._confirmed_s.pop(car, None)
        return rear

    def _revise(self, members: tuple[int, ...]) -> None:
        self.is_lining_up = False
        self._set_members(members)
        self._revision = (self._revision + 1) % REVISIONS

    def _set_members(self, members: tuple[int, ...]) -> None:
        if len(members) > len(self.members) and not self.is_lining_up:
            self.grown_s = self._t_s
        if members != self.members:
            self.members, self.changed_s = members, self._t_s

    def _enter(self, state: PlatoonState) -> None:
        self.state, self._deadline_s = state, self._t_s + self.rules.silence_s
        self.leads = state is not PlatoonState.FOLLOWER
        self._split = self._merge_into = None

    def _valid_pam(self, leader: int, newer_than_s: float) -> Pam | None:
        pam = self._heard.pam(leader)
        if pam is None or pam.generated_s <= newer_than_s or not self._is_recent(pam):
            return None
        return pam if self.rules.is_line(pam.members) and pam.members[0] == leader else None

    def _is_recent(self, message: Pam | Pcm | None) -> bool:
        return message is not None and self._t_s - message.generated_s <= self.rules.silence_s
