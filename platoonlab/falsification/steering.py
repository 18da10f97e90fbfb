"""Proposes faults like those that have come nearest to a failure."""

import math
from collections.abc import Sequence
from random import Random
from typing import NamedTuple

from netem.faults import JammedZone
from platoonlab.falsification.goals import Goals
from platoonlab.falsification.lies import family_of
from platoonlab.falsification.space import FaultSpace
from platoonlab.falsification.trials import Effect, Faults, Scope, TickFault, Trial

_NOTABLE_SHARE = 0.97
"""Of a margin without faults. A run that keeps more of it shows no way on."""
_GAIN = 0.9
"""A run that leaves less than this of the least margin so far is progress."""
_PATIENCE_RUNS = 24


class _Nearest(NamedTuple):
    """The run that has come nearest to a failure by one margin, and when it did."""

    share: float
    """Of the margin without faults."""
    t_s: float
    faults: Faults


class SteeredProposals:
    """Varies the faults of near misses.

    It keeps the nearest miss of each measure, car and kind of fault, so that no dead end takes all runs.
    """

    def __init__(self, space: FaultSpace, goals: Goals, clean: Trial) -> None:
        self._space, self._groups, self._usual = space, space.scopes(), clean.margins
        self._misses: dict[str, dict[tuple[str, object], _Nearest]] = {name: {} for name in goals.measures()}

        self._runs_since_gain = _PATIENCE_RUNS

    @property
    def is_gaining(self) -> bool:
        """Whether a recent run has come clearly nearer to a failure."""
        return self._runs_since_gain < _PATIENCE_RUNS

    def learn(self, trials: Sequence[Trial]) -> None:
        for trial in trials:
            self._runs_since_gain += 1
            longest = max(trial.faults, key=lambda fault: fault.ticks)
            style = longest.effect.kind, longest.scope.messages, longest.scope.sender is None
            for measure, misses in self._misses.items():
                shares = [
                    (value / usual, name, t_s)
                    for name, (value, t_s) in trial.margins.items()
                    if name.startswith(f"{measure}/") and (usual := self._usual.get(name, (value,))[0]) > 0
                ]
                share, name, t_s = min(shares, default=(1.0, "", 0.0))
                if share < _GAIN * min((miss.share for miss in misses.values()), default=_GAIN):
                    self._runs_since_gain = 0
                best = misses.get((name, style))
                if share < (best.share if best else _NOTABLE_SHARE):
                    misses[name, style] = _Nearest(share, t_s, trial.faults)

    def next(self, draw: Random) -> Faults:
        """Propose faults, or none as long as no fault has brought a failure nearer."""
        if not (measures := [misses for misses in self._misses.values() if misses]):
            return ()
        ranked = sorted(draw.choice(measures).values(), key=lambda miss: miss.share)
        miss, other = draw.choices(ranked, [1 / rank**2 for rank in range(1, len(ranked) + 1)], k=2)
        tick = self._space.ticks(miss.t_s)
        # What began after the nearest approach had no part in it.
        faults = [fault for fault in miss.faults if fault.start <= tick] or list(miss.faults)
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
        """Change one thing about a fault. `nearest` is the tick of its run's nearest approach."""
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
