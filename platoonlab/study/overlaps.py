"""A row must have run with the values that it is labelled with, so no other key may undo one."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from orchestrator.scenario.keys import is_within, leaves
from platoonbase.errors import InputError
from platoonlab.study.levels import Level


def check_apart(fixed: Mapping[str, Any], varied: Mapping[str, Sequence[Level]], source: str) -> None:
    """A key may be given inside another's section or list only where that one leaves it out."""
    given = [(key, "set", [value]) for key, value in fixed.items()]
    given += [(key, "varied", [level.value for level in levels]) for key, levels in varied.items()]
    for (outer, how, values), (inner, inner_how, _) in itertools.permutations(given, 2):
        if "varied" in (how, inner_how) and is_within(inner, outer):
            inside = (leaf for value in values for leaf, _ in leaves(value, outer))
            if inner == outer or any(is_within(leaf, inner) for leaf in inside):
                twice = "varied twice" if how == inner_how else "both set and varied"
                where = f", once as a part of {outer}" if inner != outer else ""
                raise InputError(f"{source}: {inner} is {twice}{where}. Keep one of the two.")


def check_kept(chosen: Mapping[str, Level], data: Mapping[str, Any]) -> None:
    """For keys that undo each other without overlapping, as two kinds of route do."""
    for key, level in chosen.items():
        section = key.partition(".")[0]
        found = {
            leaf: value for name in data if name == section for leaf, value in leaves(data[name], section)
        }
        for leaf, value in leaves(level.value, key):
            if value not in (None, {}) and repr(found.get(leaf)) != repr(value):
                raise InputError(
                    f"{leaf} is varied, but another key that is set or varied undoes it. Keep one."
                )
