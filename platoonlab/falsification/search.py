"""The search itself: cover the space, close in on near misses, and shrink the first find."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from platoonbase.seeds import stream
from platoonlab.falsification.bounds import family_of
from platoonlab.falsification.proposals import Coverage, Steering
from platoonlab.falsification.space import Space
from platoonlab.falsification.trials import Effect, Faults, Goals, Scope, TickFault, Trial, total_ticks

# JOINED platoonlab/falsification/search.py: From faults that fail to the mildest that still do: fewer, then shorter, then narrower, then weaker.


_SHIFTS = (-1, 1, -2, 2, -4, 4, -8, 8, -16, 16)
_OTHER_MOMENTS = 3
_STEPS = {"latency_ms": 10, "loss": 0.05, "corrupt": 0.05, "duplicate": 0.05}
_RADIUS_STEP_M = 5


class Shrinker:
    """`best` fails at every step, so a budget that ends midway still leaves a find."""

    def __init__(self, space: Space, found: Trial, attempt: Callable[[Faults], Trial]) -> None:
        self._space, self._attempt = space, attempt
        self.best = found

    def shrink(self) -> None:
        """Ends after a round in which no part could be dropped, shortened, narrowed or weakened."""
        self._cut_after_failure()
        self._drop()
        for place in reversed(range(len(self.best.faults))):
            self._shorten(place, thorough=True)
        self._try_blackout()
        if len(self.best.faults) == 1:
            self._slide()
        before = None
        while before != self.best.faults:
            before = self.best.faults
            self._drop()
            for place in range(len(self.best.faults)):
                self._narrow(place)
                self._weaken(place)
                self._shorten(place, thorough=False)

    def _fails(self, faults: Faults) -> bool:
        """Faults keep their order, which decides between two that begin together."""
        if faults == self.best.faults or set(self._space.confined(faults)) != set(faults):
            return False
        if (trial := self._attempt(faults)).failure:
            self.best = trial
        return trial.failure is not None

    def _fails_with(self, place: int, fault: TickFault) -> bool:
        faults = self.best.faults
        return self._fails((*faults[:place], fault, *faults[place + 1 :]))

    def _cut_after_failure(self) -> None:
        assert self.best.failure
        if (t_s := self.best.failure.get("t")) is not None:
            end = self._space.ticks(t_s) + 1
            begun = (fault for fault in self.best.faults if fault.start < end)
            self._fails(tuple(fault._replace(end=min(fault.end, end)) for fault in begun))

    def _drop(self) -> None:
        """The last fault is the likeliest to be enough alone."""
        if len(self.best.faults) > 1 and self._fails(self.best.faults[-1:]):
            return
        for place in reversed(range(len(self.best.faults))):
            self._fails(self.best.faults[:place] + self.best.faults[place + 1 :])

    def _shorten(self, place: int, thorough: bool) -> None:
        fault = self.best.faults[place]
        if thorough:
            # Halving would step over the one moment that matters, to a later and longer fault.
            for tick in self._moment_ticks():
                is_inside = fault.start < tick < fault.end
                if tick == fault.start or (is_inside and self._fails_with(place, fault._replace(start=tick))):
                    self._shorten_end(place, thorough)
                    fault, thorough = self.best.faults[place], False
                    break
        self._least(place, fault.ticks, lambda ticks: fault._replace(start=fault.end - ticks), thorough)
        self._shorten_end(place, thorough)

    def _shorten_end(self, place: int, thorough: bool) -> None:
        fault = self.best.faults[place]
        self._least(place, fault.ticks, lambda ticks: fault._replace(end=fault.start + ticks), thorough)

    def _least(self, place: int, failing: int, make: Callable[[int], TickFault], thorough: bool) -> None:
        """Bisects down from a size that fails. Unless thorough, only if one step less fails too."""
        passing = 0
        if not thorough:
            if failing <= 1 or not self._fails_with(place, make(failing - 1)):
                return
            failing -= 1
        while failing - passing > 1:
            middle = (passing + failing) // 2
            passing, failing = (
                (passing, middle) if self._fails_with(place, make(middle)) else (middle, failing)
            )

    def _try_blackout(self) -> None:
        """One that is shorter is milder, and easier to understand, than a long loss or latency."""
        faults, space = self.best.faults, self._space
        if len(faults) > 1 or faults[0].effect.kind != "blackout":
            length = total_ticks(faults) - 1
            for start in dict.fromkeys([faults[-1].start, faults[-1].end - length, *self._moment_ticks()]):
                blackout = TickFault(start, min(start + length, space.last), Effect(loss=1.0), space.links[0])
                if self._fails((blackout,)):
                    self._shorten_end(0, thorough=True)
                    return

    def _slide(self) -> None:
        """Looks for a start from which a shorter fault fails, on the widest scope that may."""
        direction = 1
        while (fault := self.best.faults[0]).ticks > 1:
            shorter = fault._replace(end=fault.end - 1)
            shifts = [direction * shift for shift in _SHIFTS if abs(shift) <= max(2, fault.ticks)]
            shifts += [tick - fault.start for tick in self._moment_ticks()]
            others = [shorter.moved(shift) for shift in shifts]
            others += [shorter._replace(scope=link) for link in self._space.links[:1]]
            found = next((other for other in others if self._fails((other,))), None)
            if found is None:
                return
            direction = 1 if found.start <= fault.start else -1
            self._shorten_end(0, thorough=False)

    def _narrow(self, place: int) -> None:
        while any(
            self._fails_with(place, self.best.faults[place]._replace(scope=scope))
            for scope in self._narrower(self.best.faults[place].scope)
        ):
            pass

    def _narrower(self, scope: Scope) -> Iterator[Scope]:
        """The failing car, the one ahead of it and the leader come first."""
        space, failure = self._space, self.best.failure or {}
        own, ahead = (f"vehicle-{failure.get(key)}" for key in ("vehicle", "other"))
        likely = [ahead, f"rsu-{failure.get('signal')}", space.cars[0]]
        messages = [name for name in space.messages if name in (scope.messages or space.messages)]
        if len(messages) > 1:
            for name in sorted(messages, key=lambda name: name != ("SPaT" if "signal" in failure else "PCM")):
                yield scope._replace(messages=(name,))
        if scope.receiver is None:
            for name in sorted(space.receivers, key=lambda name: name != own):
                yield scope._replace(receiver=name)
        if scope.sender is None:
            for name in dict.fromkeys([*likely, *space.senders]):
                yield scope._replace(sender=name)
        if len(messages) > 2:
            for dropped in messages:
                yield scope._replace(messages=tuple(name for name in messages if name != dropped))

    def _weaken(self, place: int) -> None:
        """A blackout stays one: a lower loss that happens to hit the same frames would only mislead."""
        fault = self.best.faults[place]
        if fault.effect.burst or fault.effect.jitter_ms:
            self._fails_with(place, fault._replace(effect=fault.effect._replace(burst=None, jitter_ms=None)))
        fault = self.best.faults[place]
        effect = fault.effect

        def lessen(steps: float, weaker: Callable[[int], Effect]) -> None:
            self._least(place, math.ceil(round(steps, 6)), lambda n: fault._replace(effect=weaker(n)), False)

        if effect.lie and (family := family_of(effect.lie)):
            lessen(family.steps_of(effect.lie), lambda steps: Effect(lie=family.lie(steps)))
        elif jam := effect.jam:
            lessen(
                jam.radius_m / _RADIUS_STEP_M,
                lambda steps: Effect(jam=jam.model_copy(update={"radius_m": float(steps * _RADIUS_STEP_M)})),
            )
        elif not effect.lie and effect.kind != "blackout":
            key = next(key for key in _STEPS if getattr(effect, key) is not None)
            step: Any = _STEPS[key]
            lessen(
                getattr(effect, key) / step, lambda steps: effect._replace(**{key: round(steps * step, 2)})
            )

    def _moment_ticks(self) -> list[int]:
        return [self._space.ticks(moment.t_s) for moment in self._space.moments[:_OTHER_MOMENTS]]


# JOINED platoonlab/falsification/search.py:


_LEAST_BATCH, _MOST_BATCH = 4, 64
_STEER_FROM_RUN = 24
_COVER_FIRST_RUNS = 200
"""Until then one run in five is steered, and later one in two, as always while steering gains."""
_SHRINKING_SHARE, _MOST_KEPT_RUNS = 0.2, 60
_PATIENCE = 300
"""Proposals in a row that were all tried before, after which the space counts as used up."""

Perform = Callable[[int, Sequence[Faults]], list[Trial]]
"""Given the number of a batch's first run. A run that was done before is not done again."""


class Result(NamedTuple):
    trials: list[Trial]
    """Every run, beginning with that without faults."""
    mildest: Trial | None = None
    found_at: int | None = None
    """How many runs it took to find a failure."""
    is_shrunk: bool = False


class _BudgetSpentError(Exception):
    pass


class Search:
    """Batches depend on the seed and on earlier batches only, so the number of jobs changes nothing."""

    def __init__(self, space: Space, goals: Goals, clean: Trial, budget: int, perform: Perform) -> None:
        self._space, self._budget, self._perform = space, budget, perform
        self._steering = Steering(space, goals, clean)
        self._trials = [clean]
        self._tried: dict[Faults, Trial] = {(): clean}

    def run(self, seed: int, hints: Faults = ()) -> Result:
        found_at = self.find(seed, hints)
        return Result(self._trials) if found_at is None else self._shrunk(found_at)

    def find(self, seed: int, hints: Faults = ()) -> int | None:
        """How many runs it took to find a failure."""
        coverage = Coverage(self._space, stream(seed, "falsify", "coverage"), hints)
        while batch := self._next_batch(coverage, seed):
            trials = self._try(batch)
            if any(trial.failure for trial in trials):
                return next(count for count, trial in enumerate(self._trials, 1) if trial.failure)
            self._steering.learn(trials)
        return None

    def _next_batch(self, coverage: Coverage, seed: int) -> list[Faults]:
        """Batches grow with the search, so that runs spent after a find stay a small share of it."""
        done = len(self._trials)
        size = min(_MOST_BATCH, _LEAST_BATCH * max(1, done // (8 * _LEAST_BATCH)), self._budget - done)
        batch: list[Faults] = []
        for number in range(done, done + size):
            draw = stream(seed, "falsify", "steering", number)
            every = 2 if self._steering.is_gaining or number >= _COVER_FIRST_RUNS else 5
            is_steered = number >= _STEER_FROM_RUN and number % every == 0
            # The share kept for shrinking searches on, but only for what needs little of it.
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

    def _shrunk(self, found_at: int) -> Result:
        finds = [trial for trial in self._trials if trial.failure]
        first = min(
            finds, key=lambda trial: (trial.faults[-1].effect.kind != "blackout", total_ticks(trial.faults))
        )
        shrinker = Shrinker(self._space, first, self._attempt)
        try:
            shrinker.shrink()
        except _BudgetSpentError:
            return Result(self._trials, shrinker.best, found_at)
        return Result(self._trials, shrinker.best, found_at, is_shrunk=True)

    def _attempt(self, faults: Faults) -> Trial:
        while faults not in self._tried:
            if len(self._trials) >= self._budget:
                raise _BudgetSpentError
            self._try([faults])
        return self._tried[faults]
