"""The platoon protocol alone, over a channel that is as unkind as the test likes."""

import random
from collections import defaultdict

from hypothesis import given, settings, strategies as st

from agents.strategies.robust.protocol import PlatoonProtocol, PlatoonRules, PlatoonState
from v2x.messages import Pam, Pcm
from v2x.settings import MessageSettings

SILENCE_S = 4.0
HEALS_WITHIN_S = 4 * SILENCE_S


class Ears:
    def __init__(self):
        self.newest = {}

    def hear(self, message):
        known = self.newest.get((type(message), message.station_id))
        if known is None or message.generated_s > known.generated_s:
            self.newest[type(message), message.station_id] = message

    def pcm(self, station_id):
        return self.newest.get((Pcm, station_id))

    def pam(self, leader_id):
        return self.newest.get((Pam, leader_id))

    def pams(self):
        return [message for message in self.newest.values() if isinstance(message, Pam)]


def clean(message, receiver):
    return [1]


class Road:
    """`channel(message, receiver)` gives the delay, in ticks, of each copy that arrives."""

    def __init__(self, size, closed=True, platoon_size=16):
        self.rules = PlatoonRules(size, platoon_size, SILENCE_S, MessageSettings())
        self.closed = closed
        self.ears = [Ears() for _ in range(size)]
        line_ups = [tuple(range(size))[car - car % platoon_size :][:platoon_size] for car in range(size)]
        self.cars = [PlatoonProtocol(car, self.rules, self.ears[car]) for car in range(size)]
        for platoon, members in zip(self.cars, line_ups, strict=True):
            platoon.line_up(0.0, members, is_settled=True)
        self.tick = 0
        self.in_flight = defaultdict(list)
        self.sent = []

    def run(self, seconds, channel=clean, act=lambda car, platoon: None):
        for _ in range(round(seconds * 10)):
            self.tick += 1
            t_s = self.tick / 10
            for receiver, message in self.in_flight.pop(self.tick, []):
                self.ears[receiver].hear(message)
            for car, platoon in enumerate(self.cars):
                platoon.listen(t_s)
                act(car, platoon)
                platoon.admit(self.rules.platoon_size, self.are_adjacent)
                members, revision = platoon.membership
                pcm = Pcm(car, t_s, members[0], revision, members.index(car), 0, 4.5, 0, 0, 0, None)
                for message in filter(None, (pcm, platoon.announcement())):
                    self.sent.append(message)
                    for receiver in set(range(len(self.cars))) - {car}:
                        for delay in channel(message, receiver):
                            self.in_flight[self.tick + delay].append((receiver, message))

    def are_adjacent(self, front, rear):
        return rear == ((front + 1) % len(self.cars) if self.closed else front + 1)

    def merge_with_car_ahead(self, car, platoon):
        if (ahead := self.ears[car].pcm((car - 1) % len(self.cars))) is not None:
            platoon.ask_to_merge(ahead.leader_id)

    def agreed_platoons(self):
        platoons = sorted({platoon.members for platoon in self.cars})
        assert sorted(car for members in platoons for car in members) == list(range(len(self.cars)))
        for car, platoon in enumerate(self.cars):
            assert car in platoon.members
            assert platoon.membership == self.cars[platoon.members[0]].membership
            assert platoon.state is (
                PlatoonState.LEADER if platoon.members[0] == car else PlatoonState.FOLLOWER
            )
        return platoons


@settings(max_examples=80, deadline=None, derandomize=True)
@given(
    size=st.integers(2, 9),
    closed=st.booleans(),
    platoon_size=st.sampled_from([3, 16]),
    most_delay=st.sampled_from([1, 5, 60]),
    eagerness=st.sampled_from([0.005, 0.05, 0.5]),
    seed=st.integers(0, 2**32),
)
def test_all_agree_once_the_channel_heals(size, closed, platoon_size, most_delay, eagerness, seed):
    rng = random.Random(seed)
    road = Road(size, closed, platoon_size)

    def act(car, platoon):
        if rng.random() < eagerness:
            wish = rng.random()
            if wish < 0.2:
                platoon.split(rng.randint(1, size))
            elif wish < 0.25:
                platoon.leave()
            else:
                road.merge_with_car_ahead(car, platoon)

    for _ in range(rng.randint(1, 4)):
        loss = defaultdict(lambda: rng.choice([0, 0, 0.5, 0.9, 1]))

        def channel(message, receiver, loss=loss):
            copies = range(rng.choice([1, 1, 2]))
            link_loss = loss[type(message), message.station_id, receiver]
            return [rng.randint(1, most_delay) for _ in copies if rng.random() >= link_loss]

        road.run(rng.uniform(0.5, 8), channel, act)
    road.run(HEALS_WITHIN_S)
    platoons = road.agreed_platoons()
    road.run(SILENCE_S + 1)
    assert road.agreed_platoons() == platoons


def test_a_split_is_repeated_under_one_number_until_it_is_acknowledged():
    road = Road(6)
    road.run(1)
    road.cars[0].split(4)
    road.run(1, lambda message, receiver: [] if isinstance(message, Pam) and receiver >= 4 else [1])
    assert road.cars[0].state is PlatoonState.LEADER_SPLITTING
    road.run(0.5)
    repeats = [message.split for message in road.sent if isinstance(message, Pam) and message.split]
    assert len(repeats) > 10
    assert set(repeats) == {(1, (4, 5))}
    assert road.agreed_platoons() == [(0, 1, 2, 3), (4, 5)]


def test_a_split_that_nobody_answers_is_given_up_at_the_deadline():
    road = Road(4)
    road.run(1)
    road.cars[0].split(2)
    road.run(SILENCE_S + 0.2, lambda message, receiver: [] if message.station_id >= 2 else [1])
    assert road.cars[0].state is PlatoonState.LEADER


def test_the_second_car_replaces_a_lost_leader_and_keeps_the_rest():
    road = Road(5)
    road.run(1)
    road.run(SILENCE_S + 1.5, lambda message, receiver: [] if 0 in (message.station_id, receiver) else [1])
    assert road.agreed_platoons() == [(0,), (1, 2, 3, 4)]


def test_a_blackout_parts_every_car_and_they_find_each_other_again():
    road = Road(5, closed=False)
    road.run(SILENCE_S + 1, lambda message, receiver: [])
    assert road.agreed_platoons() == [(0,), (1,), (2,), (3,), (4,)]
    road.run(3, act=lambda car, platoon: car and road.merge_with_car_ahead(car, platoon))
    assert road.agreed_platoons() == [(0, 1, 2, 3, 4)]


def test_on_a_ring_the_first_platoon_can_join_the_last():
    road = Road(5)
    road.cars[0].split(2)
    road.run(1)
    road.cars[0].ask_to_merge(2)
    road.run(1)
    assert road.agreed_platoons() == [(2, 3, 4, 0, 1)]


def test_a_damaged_member_list_is_ignored():
    road = Road(4)
    road.run(1)
    road.ears[2].hear(Pam(0, 1.05, 0, 7, (0, 1, 2, 77), 40.0, 10.0))
    road.run(0.1)
    assert road.cars[2].members == (0, 1, 2, 3)


def test_a_merge_that_is_granted_just_after_the_asker_gave_up_still_holds():
    road = Road(2, closed=False)
    road.cars[0].split(1)
    road.run(1)
    road.cars[1].ask_to_merge(0)
    road.run(SILENCE_S - 0.2, lambda message, receiver: [1] if receiver == 1 else [])
    road.run(1)
    assert road.agreed_platoons() == [(0, 1)]
