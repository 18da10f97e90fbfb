"""What a user asks `plot` for, and how the names in it are looked up in a study."""

import contextlib
import difflib
import math
from collections.abc import Iterable, Mapping, Sequence

from pydantic import BaseModel, ConfigDict

from platoonbase.errors import InputError
from platoonlab.report.figures.column import COLUMN_IN
from platoonlab.study.axes import varied
from platoonlab.study.design import Axis, Cell, cell_text
from platoonlab.study.estimates import Contrast, StudyData
from platoonlab.study.measures import Measure, all_measures

NARROWEST_IN, WIDEST_IN = 2.5, 12.0

_UNIT_ENDINGS = ("pct", "ms", "s", "m", "ml", "kj", "mj", "mps3")


class PlotRequest(BaseModel):
    """The options of `platoonlab plot`. The empty request stands for a folder's usual figures."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    names: tuple[str, ...] = ()
    against: str | None = None
    heat: str | None = None
    difference: tuple[str, str] | None = None
    of: str | None = None
    only: dict[str, str] = {}
    width_in: float = COLUMN_IN

    def study_options(self) -> list[str]:
        """Name the options given that only a study can answer."""
        return [name for name in ("against", "heat", "difference", "of", "only") if getattr(self, name)]


class StudyNames:
    """Looks up a study's measures, keys and values by the names that a user gives."""

    def __init__(self, study: StudyData) -> None:
        self.source, self.axes = str(study.folder), study.design.axes
        possible = all_measures(study.design)
        self.measures = list(filter(study.has, possible))
        """Those that some run of it has."""
        self._lacking = [measure for measure in possible if measure not in self.measures]
        self._measure_keys = [measure.key for measure in self.measures]
        self._axis_keys = [axis.key for axis in varied(self.axes) or self.axes]

    def measure(self, name: str) -> Measure:
        if measure := _measure_named(name, [*self.measures, *self._lacking]):
            if measure in self.measures:
                return measure
            why = "none finished safely" if measure.of_trip else "none measured it"
            raise InputError(
                f"{self.source}: has no run that counts for '{name}': {why}, or the version that ran the "
                f"study did not keep it. Run the study anew, or choose from: {', '.join(self._measure_keys)}."
            )
        raise unknown_name_error(self.source, "measure", name, self._measure_keys)

    def axis(self, name: str) -> Axis:
        if axis := self._axis_named(name):
            return axis
        raise unknown_name_error(self.source, "varied key", name, self._axis_keys)

    def axis_or_measure(self, name: str) -> Axis | Measure:
        is_key = any(axis.key == name for axis in self.axes)
        if not is_key and _measure_named(name, [*self.measures, *self._lacking]):
            return self.measure(name)
        if axis := self._axis_named(name):
            return axis
        known = self._axis_keys + self._measure_keys
        raise unknown_name_error(self.source, "varied key or measure", name, known)

    def value(self, axis: Axis, text: str) -> Cell:
        if (value := _value_named(axis, text)) is None:
            raise unknown_name_error(
                self.source, f"value of {axis.key} called", text, map(cell_text, axis.values)
            )
        return value

    def setting(self, typed: Mapping[str, str]) -> dict[str, Cell]:
        return {self.axis(name).key: self.value(self.axis(name), text) for name, text in typed.items()}

    def contrast(self, texts: tuple[str, str], key: str | None) -> Contrast:
        having = [axis for axis in self.axes if all(_value_named(axis, text) is not None for text in texts)]
        if not key and len(having) > 1:
            keys = ", ".join(axis.key for axis in having)
            raise InputError(
                f"{self.source}: several keys have those two values. Name one with --of: {keys}."
            )
        if not key and not having:
            choices = (f"{axis.key} ({', '.join(map(cell_text, axis.values))})" for axis in varied(self.axes))
            raise InputError(
                f"{self.source}: no varied key has both '{texts[0]}' and '{texts[1]}'. "
                f"Choose two values of one key: {'; '.join(choices) or 'this study varies none'}."
            )
        axis = self.axis(key) if key else having[0]
        value, reference = (self.value(axis, text) for text in texts)
        if value == reference:
            raise InputError(f"{self.source}: --difference names '{texts[0]}' twice. Give two values.")
        return Contrast(axis, [value], reference)

    def _axis_named(self, name: str) -> Axis | None:
        exact = [axis for axis in self.axes if axis.key == name]
        ending = [axis for axis in self.axes if f".{normalised(axis.key)}".endswith(f".{normalised(name)}")]
        return found[0] if len(found := exact or ending) == 1 else None


def unknown_name_error(source: str, kind: str, name: str, known: Iterable[str]) -> InputError:
    names = list(known)
    nearest = difflib.get_close_matches(normalised(name), names, n=1)
    guess = f"Did you mean '{nearest[0]}'? " if nearest else ""
    return InputError(f"{source}: has no {kind} '{name}'. {guess}Choose from: {', '.join(names)}.")


def normalised(name: str) -> str:
    return "_".join(name.lower().replace("-", " ").split())


def _measure_named(name: str, measures: Sequence[Measure]) -> Measure | None:
    """Find a measure by its key, by its column of results.csv, or by its key without the unit."""
    by_key = {measure.key: measure for measure in measures}
    by_column = {measure.column: measure for measure in measures if measure.column}
    keys = [normalised(name), *(f"{normalised(name)}_{unit}" for unit in _UNIT_ENDINGS)]
    return by_column.get(keys[0]) or next((by_key[key] for key in keys if key in by_key), None)


def _value_named(axis: Axis, text: str) -> Cell | None:
    for spelled in (str, str.casefold):
        for value in axis.values:
            switch = ("on" if value else "off") if isinstance(value, bool) else cell_text(value)
            if spelled(text) in (spelled(cell_text(value)), spelled(switch)):
                return value
    with contextlib.suppress(ValueError):
        number = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
        numbers = (value for value in axis.values if not isinstance(value, bool | str))
        return next((value for value in numbers if math.isclose(value, number)), None)
    return None
