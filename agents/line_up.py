"""How the cars form their first platoons, without being told who drives where.

A car that has found the car ahead names it as its leader, in its own PCM. Each such claim of a leader and a
place says how many cars lie between two stations, and together the claims give the order of the line. As a
car hears more, it names a leader further ahead, and within a few messages all agree.
"""

from collections import defaultdict
from collections.abc import Iterable
from itertools import takewhile

from agents.car import Car
from agents.tracking import ENOUGH_PCMS
from platoonbase.compiled import Copyable
from v2x.messages import Pcm


class LineUp(Copyable):
    """One car's view of its first platoon, while that is forming."""

    def __init__(self, car: Car) -> None:
        self._car = car
        self._members: tuple[int, ...] = (car.number,)
        self._heard_at_change = 0

    @property
    def is_settled(self) -> bool:
        """Whether nothing has changed for so long that every car in range must have been heard."""
        has_listened = self._car.radio.most_pcms_heard() >= self._heard_at_change + ENOUGH_PCMS
        return has_listened or self._car.settings.fleet.size == 1

    def members(self, front: Pcm | None) -> tuple[int, ...]:
        """Return this car's platoon, by what has been heard so far."""
        car = self._car
        claims = [(pcm.leader_id, pcm.station_id, pcm.place) for pcm in car.radio.pcms()]
        if front is not None and not car.heads_line:
            claims.insert(0, (front.station_id, car.number, 1))
        of_fleet = (claim for claim in claims if max(claim[:2]) < car.settings.fleet.size)
        line = _line_around(car.number, of_fleet)
        size = car.settings.fleet.platoon_size
        most_ahead = 0 if car.heads_line or front is None else size - 1
        ahead = list(takewhile(line.__contains__, range(-1, -most_ahead - 1, -1)))
        behind = list(takewhile(line.__contains__, range(1, size - len(ahead))))
        members = tuple(line[step] for step in (*reversed(ahead), 0, *behind))
        if members != self._members:
            self._members, self._heard_at_change = members, car.radio.most_pcms_heard()
        return members


def _line_around(vehicle: int, claims: Iterable[tuple[int, int, int]]) -> dict[int, int]:
    """Return the stations by how many cars behind this one they are. A claim is (leader, member, place)."""
    steps: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
    for leader, member, place in claims:
        steps[leader].append((member, place))
        steps[member].append((leader, -place))
    line, placed, reached = {0: vehicle}, {vehicle}, [0]
    for here in reached:
        for other, step in steps[line[here]]:
            if other not in placed and here + step not in line:
                line[here + step] = other
                placed.add(other)
                reached.append(here + step)
    return line
