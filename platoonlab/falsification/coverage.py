"""Proposes faults that cover the space evenly, whatever the runs so far have shown.

Most weak points give no sign until they are hit. So each family below goes through its choices without
repeating itself, by golden-ratio steps where they are numbers, and the families take turns.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from random import Random

from platoonlab.falsification.moments import BRAKING, CriticalMoment
from platoonlab.falsification.space import FaultSpace
from platoonlab.falsification.trials import Effect, Faults, Scope, TickFault

_GOLDEN = (math.sqrt(5) - 1) / 2
_SILVER = math.sqrt(2) - 1
_LINED_UP_S = 0.5
"""A fault from the very start keeps the platoon from forming, and so hides what it would do to one."""
_FIRST_LIARS = 2
_STALE_S = 1.5
_NEAR_M = 30
_THROUGH_S = 6.0
"""Long enough to outlast an emergency stop."""
_SHORTEST_S, _LONGEST_S = 0.2, 12.0
_LATENCY_STEPS = (6, 3, 9, 2, 4, 8, 5, 7, 1, 10, 20, 14, 12, 17)
"""Twentieths of the most: with the defaults every tick up to a second, and then coarser."""
_TURNS = (
    *("at_moments", "long", "latency", "repeated", "brief"),
    *("at_moments", "long", "latency", "repeated"),
    *("at_moments", "long", "latency", "loss", "brief"),
    *("at_moments", "pairs", "repeated", "corrupt", "jam", "duplicate", "corrupt"),
)
"""One round of the families. Blackouts and latency come first, and most often."""


class CoveringProposals:
    """An endless series of proposals.

    Where the bounds allow no blackout, the harshest fault that they do allow takes its place.
    """

    def __init__(self, space: FaultSpace, draw: Random, hints: Faults = ()) -> None:
        """Begin the series with `hints`."""
        self._space, self._draw, self._groups = space, draw, space.scopes()
        self._link_groups = [group for group in self._groups[1:] if group[0].sender and group[0].receiver]
        """The groups of single links. Cutting one whole tries each of its cars in one run."""
        of_kind = {
            "latency": self._delays(),
            "loss": self._partial_loss(),
            "corrupt": self._corruption(),
            "duplicate": self._duplicates(),
            "jam": self._jamming(),
        }
        by_name = {kind: family for kind, family in of_kind.items() if kind in space.kinds} | {
            "at_moments": self._blackouts_at_moments(),
            "long": self._long_blackouts(),
            "repeated": self._repeated_blackouts(),
            "brief": self._brief_blackouts(),
            "pairs": self._pairs(),
        }
        families: Iterator[Iterator[Sequence[TickFault]]] = itertools.cycle(
            [by_name[name] for name in _TURNS if name in by_name]
        )
        if space.lies:
            lies = itertools.repeat(self._lies())
            families = (
                itertools.chain.from_iterable(zip(lies, families, strict=False)) if space.link_kinds else lies
            )
        self._all = itertools.chain([hints], map(next, families))

    def next(self) -> Faults:
        return self._space.confined(next(self._all))

    def _long_blackouts(self) -> Iterator[Sequence[TickFault]]:
        """Silence each scope to the run's end: from the line-up, from the start, then from any time."""
        space, scopes = self._space, _in_turn(self._groups)
        broad, singles = len(self._groups[0]), [[scope] for scope in scopes]
        bundles = [*singles[:broad], *self._link_groups, *singles[broad:]]
        lined_up = [[self._throughout(space.harshest, scope) for scope in bundle] for bundle in bundles]
        from_start = [[fault._replace(start=space.first) for fault in faults] for faults in lined_up]
        yield from lined_up[:broad]
        for pair in itertools.zip_longest(from_start, lined_up[broad:]):
            yield from filter(None, pair)
        for scope, share in zip(itertools.cycle(scopes), self._evenly(_GOLDEN)):
            start = space.first + int(share**2 * (space.last - space.first))
            yield [TickFault(start, space.last, space.harshest, scope)]

    def _blackouts_at_moments(self) -> Iterator[Sequence[TickFault]]:
        """Silence each scope through the most critical moments, and later through any, from earlier on."""
        space, through = self._space, self._space.ticks(_THROUGH_S)
        scopes = _in_turn(self._groups)
        starts = _apart([self._first_start(moment) for moment in space.moments], 2 * through)
        for scope in scopes:
            yield [TickFault(start, start + through, space.harshest, scope) for start in starts]
        for scope in itertools.cycle(scopes):
            lead = self._length(self._draw.random())
            ticks = _apart([self._any_moment() for _ in range(3)], 2 * (lead + through))
            yield [TickFault(tick - lead, tick + through, space.harshest, scope) for tick in ticks]

    def _delays(self) -> Iterator[Sequence[TickFault]]:
        """Try each latency on every link, and then on fewer, for a while, or with jitter."""
        space, draw = self._space, self._draw
        for step in _LATENCY_STEPS:
            yield [self._throughout(space.effect("latency", step / 20), link) for link in space.links]
        for share in self._evenly(_GOLDEN):
            effect, scope = space.effect("latency", share**2), self._any_scope()
            if draw.random() < 0.25:
                latency_ms = effect.latency_ms or 0.0
                effect = effect._replace(jitter_ms=min(latency_ms, space.bounds.max_latency_ms - latency_ms))
            yield [self._throughout(effect, scope) if draw.random() < 0.5 else self._around(effect, scope)]

    def _repeated_blackouts(self) -> Iterator[Sequence[TickFault]]:
        """Put blackouts of many lengths in one run, of which one ends at a critical moment."""
        space, draw, shares = self._space, self._draw, self._evenly(_GOLDEN)
        while True:
            scope = self._any_scope(widest_share=0.7)
            end = self._any_moment() + space.ticks(draw.uniform(-0.3, 1.0))
            faults = [TickFault(end - self._length(next(shares)), end, space.harshest, scope)]
            earliest, latest = faults[0].start, end
            for _ in range(space.bounds.max_faults - 1):
                length, rest = self._length(next(shares)), space.ticks(draw.uniform(0.5, 4.0))
                if earliest - rest - length >= space.first + space.ticks(_LINED_UP_S):
                    faults.append(faults[0]._replace(start=earliest - rest - length, end=earliest - rest))
                    earliest = faults[-1].start
                elif latest + rest + length < space.last:
                    faults.append(faults[0]._replace(start=latest + rest, end=latest + rest + length))
                    latest = faults[-1].end
            yield faults

    def _brief_blackouts(self) -> Iterator[Sequence[TickFault]]:
        """Try one blackout that begins at a moment, shortly before it or shortly after."""
        space = self._space
        for length, offset in zip(self._evenly(_GOLDEN), self._evenly(_SILVER), strict=False):
            start = self._any_moment() + space.ticks(3 * (2 * offset - 1) ** 3)
            yield [TickFault(start, start + self._length(length), space.harshest, self._any_scope(0.6))]

    def _partial_loss(self) -> Iterator[Sequence[TickFault]]:
        space, draw = self._space, self._draw
        for share in self._evenly(_GOLDEN):
            effect = space.effect("loss", math.sqrt(share))._replace(burst=draw.choice((None, 5.0, 20.0)))
            scope = self._any_scope()
            yield [self._throughout(effect, scope) if draw.random() < 0.7 else self._around(effect, scope)]

    def _corruption(self) -> Iterator[Sequence[TickFault]]:
        """Flip bits: alone, and then with blackouts, across which a false value is hardest to notice."""
        space, silences = self._space, self._repeated_blackouts()
        yield [self._throughout(space.effect("corrupt"), link) for link in space.links]
        for share in self._evenly(_GOLDEN):
            effect, scope = space.effect("corrupt", math.sqrt(share)), self._any_scope()
            start = space.first if self._draw.random() < 0.5 else self._any_moment() - self._length(share)
            yield [TickFault(start, space.last, effect, scope), *next(silences)]

    def _duplicates(self) -> Iterator[Sequence[TickFault]]:
        """Duplicate frames: alone, and then with jitter, so that a copy comes after newer frames."""
        space, draw = self._space, self._draw
        yield [self._throughout(space.effect("duplicate"), link) for link in space.links]
        for share in self._evenly(_GOLDEN):
            copies = self._throughout(space.effect("duplicate", math.sqrt(share)), self._any_scope())
            late = space.effect("latency", draw.random() ** 2 / 2)
            yield [copies, copies._replace(effect=late._replace(jitter_ms=late.latency_ms))]

    def _jamming(self) -> Iterator[Sequence[TickFault]]:
        """Put a jammer near the place of a moment. Cars enter and leave its zone one by one."""
        space, draw = self._space, self._draw
        for share in self._evenly(_GOLDEN):
            at_m = self._critical_moment().at_m + draw.randint(-_NEAR_M, _NEAR_M)
            effect = space.effect("jam", share**2, max(0, at_m))
            yield [self._throughout(effect, self._any_scope(0.8))]

    def _pairs(self) -> Iterator[Sequence[TickFault]]:
        """Try two different faults at once. In every second pair some links never work, then all fail."""
        space, draw = self._space, self._draw
        bundles = [*reversed(self._link_groups), *([scope] for scope in _in_turn(self._groups)[1:])]
        for bundle in itertools.cycle(bundles or [space.links]):
            never = [TickFault(space.first, space.last, space.harshest, scope) for scope in bundle]
            start = space.first + self._length(draw.random() ** 2)
            yield [TickFault(start, space.last, space.harshest, draw.choice(space.links)), *never]
            effect = space.effect(draw.choice(space.link_kinds), draw.random())
            yield [
                self._throughout(effect, self._any_scope(0.3)),
                self._around(space.harshest, self._any_scope()),
            ]

    def _lies(self) -> Iterator[Sequence[TickFault]]:
        """Try each lie at its greatest, liar by liar. Then try any size, since a small one may pass."""
        space, draw = self._space, self._draw
        start = min(self._first_start(space.moments[0]), space.last - 1)
        for turn in range(_FIRST_LIARS):
            for family, liars in space.lies.items():
                if turn < len(liars):
                    yield [
                        TickFault(start, space.last, Effect(lie=family.lie(family.steps)), Scope(liars[turn]))
                    ]
        while True:
            yield [draw.choice((self._throughout, self._around))(*space.any_lie(draw))]

    def _throughout(self, effect: Effect, scope: Scope) -> TickFault:
        """Make a fault that lasts from the line-up to the end, or begins near a moment if it is short."""
        space = self._space
        start = max(space.first, min(space.ticks(_LINED_UP_S), space.last - 1))
        if space.longest < space.last - start:
            start = self._any_moment() - int(self._draw.random() ** 2 * space.longest)
        return TickFault(start, space.last, effect, scope)

    def _around(self, effect: Effect, scope: Scope) -> TickFault:
        """Make a fault of random length that spans a moment."""
        tick, draw = self._any_moment(), self._draw
        return TickFault(
            tick - self._length(draw.random()) + 1, tick + self._length(draw.random()), effect, scope
        )

    def _first_start(self, moment: CriticalMoment) -> int:
        """Return the tick at which a fault for a moment begins.

        For braking that is its first tick. For any other moment it is earlier, so that data is old by then.
        """
        before_s = 0.0 if moment.kind == BRAKING else _STALE_S
        return self._space.ticks(max(moment.t_s - before_s, _LINED_UP_S))

    def _any_moment(self) -> int:
        """Draw a tick. It is mostly a critical moment, but the run without faults cannot show them all."""
        space, draw = self._space, self._draw
        if draw.random() < 0.15:
            return draw.randrange(space.first, space.last)
        return space.ticks(self._critical_moment().t_s)

    def _critical_moment(self) -> CriticalMoment:
        moments = self._space.moments
        return self._draw.choices(moments, [moment.weight for moment in moments])[0]

    def _any_scope(self, widest_share: float = 0.5) -> Scope:
        if self._draw.random() < widest_share:
            return self._draw.choice(self._space.links)
        return self._draw.choice(self._draw.choice([self._groups[0], *self._groups]))

    def _length(self, share: float) -> int:
        """Turn a share into a length in ticks. Short lengths are more likely than long ones."""
        space = self._space
        most_s = min(_LONGEST_S, space.longest * space.step_s, (space.last - space.first) * space.step_s / 2)
        least_s = min(_SHORTEST_S, most_s)
        return max(1, space.ticks(least_s + (most_s - least_s) * share**2))

    def _evenly(self, step: float) -> Iterator[float]:
        """Yield shares that fill the range from 0 to 1 evenly."""
        start = self._draw.random()
        return ((start + count * step) % 1 for count in itertools.count())


def _apart(ticks: Sequence[int], least: int) -> list[int]:
    """Keep the ticks that leave the fleet time to recover between them. Those first in the list win."""
    chosen: list[int] = []
    for tick in ticks:
        if all(abs(tick - other) >= least for other in chosen):
            chosen.append(tick)
    return chosen


def _in_turn(groups: Sequence[Sequence[Scope]]) -> list[Scope]:
    """List the broad scopes, then the first of each other group, the second of each, and so on."""
    rounds = (groups[0], *itertools.zip_longest(*groups[1:]))
    return list(dict.fromkeys(scope for scopes in rounds for scope in scopes if scope is not None))
