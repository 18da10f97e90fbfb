"""Reduces faults that fail to the mildest that still do: fewer, then shorter, then narrower, then weaker."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from platoonlab.falsification.space import FaultSpace
from platoonlab.falsification.trials import Effect, Faults, Scope, TickFault, Trial, family_of, total_ticks

_SHIFTS = (-1, 1, -2, 2, -4, 4, -8, 8, -16, 16)
_OTHER_MOMENTS = 3
_STEPS = {"latency_ms": 10, "loss": 0.05, "corrupt": 0.05, "duplicate": 0.05}
_RADIUS_STEP_M = 5


class Shrinker:
    """Makes a find milder step by step. `best` always fails, so a budget that ends midway leaves a find."""

    def __init__(self, space: FaultSpace, found: Trial, attempt: Callable[[Faults], Trial]) -> None:
        self._space, self._attempt = space, attempt
        self.best = found

    def shrink(self) -> None:
        """Shrink until a round in which no fault could be dropped, shortened, narrowed or weakened."""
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
        """Try faults, and keep them if they fail. Their order decides between two that begin together."""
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
        """Drop each fault that is not needed. The last one is the likeliest to be enough alone."""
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
        """Bisect down from a size that fails. Unless `thorough`, do so only if one step less fails too."""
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
        """Try a shorter blackout, which is milder and easier to understand than a long loss or latency."""
        faults, space = self.best.faults, self._space
        if len(faults) > 1 or faults[0].effect.kind != "blackout":
            length = total_ticks(faults) - 1
            for start in dict.fromkeys([faults[-1].start, faults[-1].end - length, *self._moment_ticks()]):
                blackout = TickFault(start, min(start + length, space.last), Effect(loss=1.0), space.links[0])
                if self._fails((blackout,)):
                    self._shorten_end(0, thorough=True)
                    return

    def _slide(self) -> None:
        """Look for a start from which a shorter fault fails, also on the widest scope."""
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
        """Yield narrower scopes. Those of the failing car, the one ahead of it and the leader come first."""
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
        """Lower a fault's size. A blackout stays one: a lower loss that hits the same frames misleads."""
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
