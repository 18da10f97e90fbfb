"""The search itself: cover the space, close in on near misses, and shrink the first find."""

import math
from collections.abc import Callable, Sequence
from random import Random
from typing import NamedTuple

from netem.faults import JammedZone
from platoonbase.seeds import stream
from platoonlab.falsification.coverage import CoveringProposals
from platoonlab.falsification.goals import Goals
from platoonlab.falsification.shrinking import Shrinker
from platoonlab.falsification.space import FaultSpace
from platoonlab.falsification.trials import Effect, Faults, Scope, TickFault, Trial, family_of, total_ticks

_LEAST_BATCH, _MOST_BATCH = 4, 64
_STEER_FROM_RUN = 24
_COVER_FIRST_RUNS = 200
"""Until then one run in five is steered, and later one in two, as always while steering gains."""
_SHRINKING_SHARE, _MOST_KEPT_RUNS = 0.2, 60
_PATIENCE = 300
"""Proposals in a row that were all tried before, after which the space counts as used up."""
_NOTABLE_SHARE = 0.97
"""Of a margin without faults. A run that keeps more of it shows no way on."""
_GAIN = 0.9
"""A run that leaves less than this of the least margin so far is progress."""
_PATIENCE_RUNS = 24

Perform = Callable[[int, Sequence[Faults]], list[Trial]]
"""Performs a batch, given the number of its first run. A run that was done before is not done again."""


class SearchResult(NamedTuple):
    trials: list[Trial]
    """Every run, beginning with that without faults."""
    mildest: Trial | None = None
    found_at: int | None = None
    """How many runs it took to find a failure."""
    is_shrunk: bool = False


class _BudgetSpentError(Exception):
    pass


class Search:
    """Proposes faults in batches until a run fails, and then shrinks that run's faults.

    A batch depends only on the seed and on earlier batches, so the number of jobs changes nothing.
    """

    def __init__(self, space: FaultSpace, goals: Goals, clean: Trial, budget: int, perform: Perform) -> None:
        self._space, self._budget, self._perform = space, budget, perform
        self._steering = SteeredProposals(space, goals, clean)
        self._trials = [clean]
        self._tried: dict[Faults, Trial] = {(): clean}

    def run(self, seed: int, hints: Faults = ()) -> SearchResult:
        found_at = self.find(seed, hints)
        return SearchResult(self._trials) if found_at is None else self._shrunk(found_at)

    def find(self, seed: int, hints: Faults = ()) -> int | None:
        """Search until a run fails. Return how many runs that took, or None."""
        coverage = CoveringProposals(self._space, stream(seed, "falsify", "coverage"), hints)
        while batch := self._next_batch(coverage, seed):
            trials = self._try(batch)
            if any(trial.failure for trial in trials):
                return next(count for count, trial in enumerate(self._trials, 1) if trial.failure)
            self._steering.learn(trials)
        return None

    def _next_batch(self, coverage: CoveringProposals, seed: int) -> list[Faults]:
        """Propose a batch. Batches grow with the search, so that few runs are wasted after a find."""
        done = len(self._trials)
        size = min(_MOST_BATCH, _LEAST_BATCH * max(1, done // (8 * _LEAST_BATCH)), self._budget - done)
        batch: list[Faults] = []
        for number in range(done, done + size):
            draw = stream(seed, "falsify", "steering", number)
            every = 2 if self._steering.is_gaining or number >= _COVER_FIRST_RUNS else 5
            is_steered = number >= _STEER_FROM_RUN and number % every == 0
            # The last runs try single faults, since little of the budget is left to shrink a find.
            is_late = self._budget - number <= min(_MOST_KEPT_RUNS, _SHRINKING_SHARE * self._budget)
            for attempt in range(_PATIENCE):
                faults = (is_steered and attempt < 10 and self._steering.next(draw)) or coverage.next()
                if is_late and faults:
                    faults = (draw.choice(faults),)
                if faults not in self._tried and faults not in batch:
                    batch.append(faults)
                    break
        return batch

    def _try(self, batch: Sequence[Faults]) -> list[Trial]:
        trials = self._perform(len(self._trials), batch)
        self._trials += trials
        self._tried |= {trial.faults: trial for trial in trials}
        return trials

    def _shrunk(self, found_at: int) -> SearchResult:
        finds = [trial for trial in self._trials if trial.failure]
        first = min(
            finds, key=lambda trial: (trial.faults[-1].effect.kind != "blackout", total_ticks(trial.faults))
        )
        shrinker = Shrinker(self._space, first, self._attempt)
        try:
            shrinker.shrink()
        except _BudgetSpentError:
            return SearchResult(self._trials, shrinker.best, found_at)
        return SearchResult(self._trials, shrinker.best, found_at, is_shrunk=True)

    def _attempt(self, faults: Faults) -> Trial:
        while faults not in self._tried:
            if len(self._trials) >= self._budget:
                raise _BudgetSpentError
            self._try([faults])
        return self._tried[faults]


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
