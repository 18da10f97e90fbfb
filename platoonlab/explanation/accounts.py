"""The accounts of a run folder."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.record.knowledge import Knowledge
from orchestrator.record.reading import read_run, telling_damage
from platoonbase.errors import InputError
from platoonlab.explanation.evidence import Evidence, Occasion, hearing
from platoonlab.explanation.facts import HARMS, Facts, Hearing, Spell, Step
from platoonlab.explanation.wording import headline, text

# JOINED platoonlab/explanation/accounts.py: An account of one moment of one car.


@dataclass(frozen=True, repr=False)
class Account(Facts):
    """`str(account)` tells it."""

    def __str__(self) -> str:
        return text(self)

    def __repr__(self) -> str:
        return f"<Account: {headline(self)}>"

    def as_dict(self) -> dict[str, Any]:
        """Ready for JSON, with the `text`."""
        return {**dataclasses.asdict(self), "text": str(self)}


# JOINED platoonlab/explanation/accounts.py:


_LEAD_UP_S = {"collision": 4.0, "red_violation": 5.0, "fallback": 1.0, "moment": 2.0}
"""The least that the steps cover. They go further back if a silence does."""
_EVEN_STEPS = 5
_MOST_TURNS = 3


def accounts_of(folder: Path, vehicle: int | None = None, at_s: float | None = None) -> list[Account]:
    """Of each collision and violation and then of each fallback, or else of the time `at_s`."""
    with telling_damage(folder):
        knowledge = Knowledge(read_run(folder))
        return accounts_for(knowledge, occasions_of(knowledge, vehicle, at_s))


def occasions_of(knowledge: Knowledge, vehicle: object = None, at_s: object = None) -> list[Occasion]:
    """Events that came after the end of a killed run's record are left out."""
    vehicles = range(knowledge.vehicles) if vehicle is None else [knowledge.checked_vehicle(vehicle)]
    if at_s is not None:
        tick = _checked_tick(knowledge, at_s)
        return [Occasion("moment", tick, each) for each in vehicles]
    found = [each for each in _events(knowledge) if each.vehicle in vehicles]
    return sorted(
        (each for each in found if each.tick <= knowledge.last_tick), key=lambda each: each.kind not in HARMS
    )


def unrecorded(knowledge: Knowledge) -> int:
    """How many events came after the end of the record."""
    return sum(each.tick > knowledge.last_tick for each in _events(knowledge))


def accounts_for(knowledge: Knowledge, occasions: Sequence[Occasion]) -> list[Account]:
    if not occasions:
        return []
    evidence = Evidence(knowledge, occasions)
    return [account_of(evidence, occasion) for occasion in occasions]


def account_of(evidence: Evidence, occasion: Occasion) -> Account:
    knowledge, vehicle, before = evidence.knowledge, occasion.vehicle, evidence.ticks_before(occasion)
    heard = [
        hearing(knowledge, evidence.link(source, vehicle), source, before.start, occasion.tick)
        for source in evidence.sources(occasion)
    ]
    ticks = range(max(before.start, _first_tick(evidence, occasion, heard)), before.stop)
    leading_up = (ticks[:-1] or ticks) if occasion.kind in HARMS else ticks
    ahead, spells = evidence.ahead_of(vehicle, occasion.tick), _spells(evidence, vehicle, leading_up)
    ahead = None if occasion.stranger else ahead
    turns = [knowledge.tick(spell.from_s) for spell in spells[1:][-_MOST_TURNS:]]
    if occasion.kind == "collision" and ahead is not None:
        spells += _spells(evidence, ahead, leading_up)
    return Account(
        kind=occasion.kind,
        t_s=knowledge.seconds(occasion.tick),
        vehicle=vehicle,
        ahead=ahead,
        signal=evidence.signal(occasion),
        impact_mps=occasion.impact_mps,
        has_radio=bool(knowledge.stations.listens[vehicle]),
        hearing=heard,
        faults={number: evidence.faults[number] for number in _faults_named(heard)},
        spells=spells,
        steps=_telling_steps(evidence, occasion, ticks, turns),
    )


def _events(knowledge: Knowledge) -> list[Occasion]:
    return [
        Occasion(
            event["type"],
            knowledge.tick(event["t"]),
            event["vehicle"],
            event["signal"] if event["type"] == "red_violation" else None,
            event["impact_mps"] if event["type"] == "collision" else None,
            event.get("stranger"),
        )
        for event in knowledge.run.events()
        if event["type"] in (*HARMS, "fallback")
    ]


def _checked_tick(knowledge: Knowledge, at_s: object) -> int:
    end_s = knowledge.seconds(knowledge.last_tick)
    t_s = float(at_s) if isinstance(at_s, Real) and not isinstance(at_s, bool) else math.nan
    if not 0 <= t_s < end_s + knowledge.step_s / 2:
        raise InputError(
            f"{knowledge.run.folder}: the time (--at, at_s) is {at_s!r:.40}, and the record goes from 0 to "
            f"{end_s:g} s. Give seconds within that."
        )
    return min(knowledge.tick(t_s), knowledge.last_tick)


def _first_tick(evidence: Evidence, occasion: Occasion, heard: Sequence[Hearing]) -> int:
    knowledge = evidence.knowledge
    first_tick = occasion.tick - knowledge.tick(_LEAD_UP_S[occasion.kind])
    if occasion.kind == "red_violation":
        # Back to the last green, where the look back reaches it.
        amber_and_red = [tick - 1 for tick in evidence.colour_changes(occasion) if tick < occasion.tick][-2:]
        first_tick = min([first_tick, *amber_and_red])
    if occasion.kind == "moment" or not heard or heard[0].last is None:
        return first_tick
    silence = heard[0].silence
    return min(first_tick, knowledge.tick(silence.from_s if silence else heard[0].last.sent_s))


def _spells(evidence: Evidence, vehicle: int, ticks: range) -> list[Spell]:
    spells, seconds = [], evidence.knowledge.seconds
    for winner, commands in itertools.groupby(evidence.commands(vehicle, ticks), lambda each: each[1]):
        own_ticks, _, commands_mps2 = zip(*commands, strict=True)
        span_s = seconds(own_ticks[0]), seconds(own_ticks[-1])
        spells.append(Spell(vehicle, winner, *span_s, min(commands_mps2), max(commands_mps2)))
    return spells


def _telling_steps(evidence: Evidence, occasion: Occasion, ticks: range, turns: Sequence[int]) -> list[Step]:
    """Some at even times, those at which another layer took over, and those at which the signal changed."""
    even = np.linspace(ticks[0], ticks[-1], _EVEN_STEPS).round().astype(int).tolist()
    changes = [tick for tick in evidence.colour_changes(occasion) if tick in ticks]
    last_free = ticks[-2:-1] if occasion.kind in HARMS else ()
    return evidence.steps(occasion, sorted({*even, *turns, *changes, *last_free}))


def _faults_named(heard: Sequence[Hearing]) -> list[int]:
    missed = (
        cause
        for each in heard
        for cause in (*each.missed, *each.false, *(each.silence.missed if each.silence else ()))
    )
    numbers = {*(cause.fault for cause in missed), *(each.last.fault for each in heard if each.last)}
    return sorted(number for number in numbers if number is not None)
