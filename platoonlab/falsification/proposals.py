"""Faults that cover the space evenly, whatever the runs so far have shown.

Most weak points give no sign until they are hit. So each family below walks its own choices without
repeating itself, by golden-ratio steps where they are numbers, and the families take turns.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from random import Random
from typing import NamedTuple

from netem.faults import JammedZone
from platoonlab.falsification.bounds import family_of
from platoonlab.falsification.space import BRAKING, Moment, Space
from platoonlab.falsification.trials import (
    COLLISION,
    GAP,
    RED_VIOLATION,
    TIME_TO_COLLISION,
    TIME_TO_RED,
    Effect,
    Faults,
    Goals,
    Scope,
    TickFault,
    Trial,
)

# JOINED platoonlab/falsification/proposals.py: Faults like those that came nearest to failing.


_MEASURES_OF = {COLLISION: (GAP, TIME_TO_COLLISION), RED_VIOLATION: (TIME_TO_RED,)}
_NOTABLE_SHARE = 0.97
"""Of a margin without faults. A run that keeps more of it shows no way on."""
_GAIN = 0.9
"""A run that leaves less than this of the least margin so far is progress."""
_PATIENCE_RUNS = 24


class _Lead(NamedTuple):
    share: float
    """Of the margin without faults."""
    t_s: float
    faults: Faults


def measures_of(goals: Goals) -> list[str]:
    return [
        *(name for event in goals.events for name in _MEASURES_OF.get(event, ())),
        *map(str, goals.thresholds),
    ]


class Steering:
    """Keeps the nearest miss of each measure, car and kind of fault, so that no dead end takes all runs."""

    def __init__(self, space: Space, goals: Goals, clean: Trial) -> None:
        self._space, self._groups, self._usual = space, space.scopes(), clean.margins
        self._leads: dict[str, dict[tuple[str, object], _Lead]] = {name: {} for name in measures_of(goals)}

        self._runs_since_gain = _PATIENCE_RUNS

    @property
    def is_gaining(self) -> bool:
        return self._runs_since_gain < _PATIENCE_RUNS

    def learn(self, trials: Sequence[Trial]) -> None:
        for trial in trials:
            self._runs_since_gain += 1
            longest = max(trial.faults, key=lambda fault: fault.ticks)
            style = longest.effect.kind, longest.scope.messages, longest.scope.sender is None
            for measure, leads in self._leads.items():
                shares = [
                    (value / usual, name, t_s)
                    for name, (value, t_s) in trial.margins.items()
                    if name.startswith(f"{measure}/") and (usual := self._usual.get(name, (value,))[0]) > 0
                ]
                share, name, t_s = min(shares, default=(1.0, "", 0.0))
                if share < _GAIN * min((lead.share for lead in leads.values()), default=_GAIN):
                    self._runs_since_gain = 0
                best = leads.get((name, style))
                if share < (best.share if best else _NOTABLE_SHARE):
                    leads[name, style] = _Lead(share, t_s, trial.faults)

    def next(self, draw: Random) -> Faults:
        """Empty while no fault has brought a failure nearer."""
        if not (measures := [leads for leads in self._leads.values() if leads]):
            return ()
        ranked = sorted(draw.choice(measures).values(), key=lambda lead: lead.share)
        lead, other = draw.choices(ranked, [1 / rank**2 for rank in range(1, len(ranked) + 1)], k=2)
        tick = self._space.ticks(lead.t_s)
        # What began after the nearest approach had no part in it.
        faults = [fault for fault in lead.faults if fault.start <= tick] or list(lead.faults)
        choice = draw.random()
        if len(faults) > 1 and draw.random() < 0.3:
            faults = draw.sample(faults, draw.randrange(1, len(faults)))
        elif choice < 0.05:
            faults += other.faults
        elif choice < 0.15:
            start = tick - self._space.ticks(draw.uniform(0, 5))
            faults.append(TickFault(start, tick + 1, *self._any(draw)))
        else:
            place = len(faults) - 1 if draw.random() < 0.6 else draw.randrange(len(faults))
            for _ in range(draw.choice((1, 1, 2))):
                faults[place] = self._varied(faults[place], tick, draw)
        return self._space.confined(reversed(faults))

    def _any(self, draw: Random) -> tuple[Effect, Scope]:
        if (kind := draw.choice(self._space.kinds)) == "lie":
            return self._space.any_lie(draw)
        return self._space.effect(kind, draw.random()), draw.choice(draw.choice(self._groups))

    def _varied(self, fault: TickFault, nearest: int, draw: Random) -> TickFault:
        space = self._space
        fault = fault._replace(end=min(fault.end, max(fault.start, nearest) + space.ticks(2)))
        step = draw.choice((-1, 1)) * max(1, round(max(3, fault.ticks / 2) ** draw.random()))
        choice = draw.random()
        if choice < 0.2:
            return fault.moved(step)
        if choice < 0.45:
            return fault._replace(start=min(fault.start + step, fault.end - 1))
        if choice < 0.7:
            return fault._replace(end=max(fault.end + step, fault.start + 1))
        if lie := fault.effect.lie:
            if choice < 0.82 or (family := family_of(lie)) is None:
                return fault._replace(scope=space.any_lie(draw)[1])
            return fault._replace(
                effect=Effect(lie=family.lie(family.steps_of(lie) * draw.lognormvariate(0.1, 0.5)))
            )
        if choice < 0.82:
            return fault._replace(scope=draw.choice(draw.choice(self._groups)))
        effect, factor = fault.effect, draw.lognormvariate(0.1, 0.3)
        if effect.latency_ms and draw.random() < 0.8:
            latency_ms = min(space.bounds.max_latency_ms, round(effect.latency_ms * factor))
            return fault._replace(effect=effect._replace(latency_ms=latency_ms))
        if effect.jam and effect.jam.at_m is not None and draw.random() < 0.8:
            at_m, radius_m = max(0, effect.jam.at_m + step), math.ceil(effect.jam.radius_m * factor)
            return fault._replace(effect=Effect(jam=JammedZone(at_m=at_m, radius_m=radius_m)))
        return fault._replace(effect=space.effect(draw.choice(space.link_kinds), draw.random() ** 0.5))


# JOINED platoonlab/falsification/proposals.py:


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
_LATENCY_RUNGS = (6, 3, 9, 2, 4, 8, 5, 7, 1, 10, 20, 14, 12, 17)
"""Twentieths of the most: with the defaults every tick up to a second, and then coarser."""


class Coverage:
    def __init__(self, space: Space, draw: Random, hints: Faults = ()) -> None:
        """`hints` are tried first."""
        self._space, self._draw, self._groups = space, draw, space.scopes()
        self._whole = [group for group in self._groups[1:] if group[0].sender and group[0].receiver]
        """The groups of single links. Cutting one whole tries each of its cars in one run."""
        throughout, at_moments, silences = self._cuts_throughout(), self._cuts_at_moments(), self._silences()
        delays, brief, lossy, pairs = self._delays(), self._brief(), self._lossy(), self._pairs()
        damage, copies, zones = self._damage(), self._copies(), self._zones()
        turns = [at_moments, throughout, delays, silences, brief, at_moments, throughout, delays, silences]
        turns += [at_moments, throughout, delays, lossy, brief, at_moments, pairs, silences]
        turns += [damage, zones, copies, damage]
        of_kind = {"latency": delays, "loss": lossy, "corrupt": damage, "duplicate": copies, "jam": zones}
        skipped = [family for kind, family in of_kind.items() if kind not in space.kinds]
        families: Iterator[Iterator[Sequence[TickFault]]] = itertools.cycle(
            [family for family in turns if family not in skipped]
        )
        if space.lies:
            lies = itertools.repeat(self._lies())
            families = (
                itertools.chain.from_iterable(zip(lies, families, strict=False)) if space.link_kinds else lies
            )
        self._all = itertools.chain([hints], map(next, families))

    def next(self) -> Faults:
        return self._space.confined(next(self._all))

    def _cuts_throughout(self) -> Iterator[Sequence[TickFault]]:
        """Each scope silent for the rest of the run: from the line-up, from the start, then from any time."""
        space, scopes = self._space, _in_turn(self._groups)
        broad = len(self._groups[0])
        bundles = [
            *([scope] for scope in scopes[:broad]),
            *self._whole,
            *([scope] for scope in scopes[broad:]),
        ]
        lined_up = [[self._throughout(space.harshest, scope) for scope in bundle] for bundle in bundles]
        from_start = [[fault._replace(start=space.first) for fault in faults] for faults in lined_up]
        yield from lined_up[:broad]
        for pair in itertools.zip_longest(from_start, lined_up[broad:]):
            yield from filter(None, pair)
        for scope, share in zip(itertools.cycle(scopes), self._evenly(_GOLDEN)):
            start = space.first + int(share**2 * (space.last - space.first))
            yield [TickFault(start, space.last, space.harshest, scope)]

    def _cuts_at_moments(self) -> Iterator[Sequence[TickFault]]:
        """Each scope silent through the most telling moments; later through any, and from earlier."""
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
        """Each latency on every link, and then on fewer, for a while, or with jitter."""
        space, draw = self._space, self._draw
        for rung in _LATENCY_RUNGS:
            yield [self._throughout(space.effect("latency", rung / 20), link) for link in space.links]
        for share in self._evenly(_GOLDEN):
            effect, scope = space.effect("latency", share**2), self._any_scope()
            if draw.random() < 0.25:
                latency_ms = effect.latency_ms or 0.0
                effect = effect._replace(jitter_ms=min(latency_ms, space.bounds.max_latency_ms - latency_ms))
            yield [self._throughout(effect, scope) if draw.random() < 0.5 else self._around(effect, scope)]

    def _silences(self) -> Iterator[Sequence[TickFault]]:
        """Silences of many lengths in one run, of which one ends at a telling moment."""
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

    def _brief(self) -> Iterator[Sequence[TickFault]]:
        """One silence that begins at a moment, shortly before it or shortly after."""
        space = self._space
        for length, offset in zip(self._evenly(_GOLDEN), self._evenly(_SILVER), strict=False):
            start = self._any_moment() + space.ticks(3 * (2 * offset - 1) ** 3)
            yield [TickFault(start, start + self._length(length), space.harshest, self._any_scope(0.6))]

    def _lossy(self) -> Iterator[Sequence[TickFault]]:
        space, draw = self._space, self._draw
        for share in self._evenly(_GOLDEN):
            effect = space.effect("loss", math.sqrt(share))._replace(burst=draw.choice((None, 5.0, 20.0)))
            scope = self._any_scope()
            yield [self._throughout(effect, scope) if draw.random() < 0.7 else self._around(effect, scope)]

    def _damage(self) -> Iterator[Sequence[TickFault]]:
        """Flipped bits: alone, and then with silences, across which a false value is hardest to tell."""
        space, silences = self._space, self._silences()
        yield [self._throughout(space.effect("corrupt"), link) for link in space.links]
        for share in self._evenly(_GOLDEN):
            effect, scope = space.effect("corrupt", math.sqrt(share)), self._any_scope()
            start = space.first if self._draw.random() < 0.5 else self._any_moment() - self._length(share)
            yield [TickFault(start, space.last, effect, scope), *next(silences)]

    def _copies(self) -> Iterator[Sequence[TickFault]]:
        """Duplicates: alone, and then with jitter, so that a copy comes after newer frames."""
        space, draw = self._space, self._draw
        yield [self._throughout(space.effect("duplicate"), link) for link in space.links]
        for share in self._evenly(_GOLDEN):
            copies = self._throughout(space.effect("duplicate", math.sqrt(share)), self._any_scope())
            late = space.effect("latency", draw.random() ** 2 / 2)
            yield [copies, copies._replace(effect=late._replace(jitter_ms=late.latency_ms))]

    def _zones(self) -> Iterator[Sequence[TickFault]]:
        """A jammer that stands near the place of a moment. Cars enter and leave its zone one by one."""
        space, draw = self._space, self._draw
        for share in self._evenly(_GOLDEN):
            (moment,) = draw.choices(space.moments, [moment.weight for moment in space.moments])
            effect = space.effect("jam", share**2, max(0, moment.at_m + draw.randint(-_NEAR_M, _NEAR_M)))
            yield [self._throughout(effect, self._any_scope(0.8))]

    def _pairs(self) -> Iterator[Sequence[TickFault]]:
        """Two unlike faults at once. Every other time some links never work, and later the rest fail too."""
        space, draw = self._space, self._draw
        bundles = [*reversed(self._whole), *([scope] for scope in _in_turn(self._groups)[1:])] or [
            space.links
        ]
        for bundle in itertools.cycle(bundles):
            never = [TickFault(space.first, space.last, space.harshest, scope) for scope in bundle]
            start = space.first + self._length(draw.random() ** 2)
            yield [TickFault(start, space.last, space.harshest, draw.choice(space.links)), *never]
            effect = space.effect(draw.choice(space.link_kinds), draw.random())
            yield [
                self._throughout(effect, self._any_scope(0.3)),
                self._around(space.harshest, self._any_scope()),
            ]

    def _lies(self) -> Iterator[Sequence[TickFault]]:
        """Each at its greatest, by one liar after another; then any, since a small one may pass unnoticed."""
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
        space = self._space
        start = max(space.first, min(space.ticks(_LINED_UP_S), space.last - 1))
        if space.longest < space.last - start:
            start = self._any_moment() - int(self._draw.random() ** 2 * space.longest)
        return TickFault(start, space.last, effect, scope)

    def _around(self, effect: Effect, scope: Scope) -> TickFault:
        tick, draw = self._any_moment(), self._draw
        return TickFault(
            tick - self._length(draw.random()) + 1, tick + self._length(draw.random()), effect, scope
        )

    def _first_start(self, moment: Moment) -> int:
        """News of braking is lost from its first tick. Any other moment is met with data already old."""
        lead_s = 0.0 if moment.kind == BRAKING else _STALE_S
        return self._space.ticks(max(moment.t_s - lead_s, _LINED_UP_S))

    def _any_moment(self) -> int:
        """Mostly a telling one, but the run without faults cannot show them all."""
        space, draw = self._space, self._draw
        if draw.random() < 0.15:
            return draw.randrange(space.first, space.last)
        (moment,) = draw.choices(space.moments, [moment.weight for moment in space.moments])
        return space.ticks(moment.t_s)

    def _any_scope(self, widest_share: float = 0.5) -> Scope:
        draw = self._draw
        return draw.choice(
            self._space.links
            if draw.random() < widest_share
            else draw.choice([self._groups[0], *self._groups])
        )

    def _length(self, share: float) -> int:
        """Short ones are denser, between an even spread and a geometric one."""
        space = self._space
        most_s = min(_LONGEST_S, space.longest * space.step_s, (space.last - space.first) * space.step_s / 2)
        least_s = min(_SHORTEST_S, most_s)
        return max(1, space.ticks(least_s + (most_s - least_s) * share**2))

    def _evenly(self, step: float) -> Iterator[float]:
        start = self._draw.random()
        return ((start + count * step) % 1 for count in itertools.count())


def _apart(ticks: Sequence[int], least: int) -> list[int]:
    """Those that leave the fleet time to recover from one to the next. Earlier ones in the list win."""
    chosen: list[int] = []
    for tick in ticks:
        if all(abs(tick - other) >= least for other in chosen):
            chosen.append(tick)
    return chosen


def _in_turn(groups: Sequence[Sequence[Scope]]) -> list[Scope]:
    """The broad ones, then the first of each other group, the second of each, and so on."""
    rounds = (groups[0], *itertools.zip_longest(*groups[1:]))
    return list(dict.fromkeys(scope for scopes in rounds for scope in scopes if scope is not None))
