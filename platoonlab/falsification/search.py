"""The search itself: cover the space, close in on near misses, and shrink the first find."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from platoonbase.seeds import stream
from platoonlab.falsification.coverage import CoveringProposals
from platoonlab.falsification.goals import Goals
from platoonlab.falsification.shrinking import Shrinker
from platoonlab.falsification.space import FaultSpace
from platoonlab.falsification.steering import SteeredProposals
from platoonlab.falsification.trials import Faults, Trial, total_ticks

_LEAST_BATCH, _MOST_BATCH = 4, 64
_STEER_FROM_RUN = 24
_COVER_FIRST_RUNS = 200
"""Until then one run in five is steered, and later one in two, as always while steering gains."""
_SHRINKING_SHARE, _MOST_KEPT_RUNS = 0.2, 60
_PATIENCE = 300
"""Proposals in a row that were all tried before, after which the space counts as used up."""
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
