"""What a user asks `plot` for, and how the names in it are looked up in a study."""

import contextlib
import difflib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence

from pydantic import BaseModel, ConfigDict

from platoonbase.errors import InputError
from platoonlab.report.figures.column import COLUMN_IN
from platoonlab.study.axes import axis_label, quantity, setting_words, value_texts, varied
from platoonlab.study.definition import MAX_LABEL_LENGTH, is_label
from platoonlab.study.design import Axis, Cell, Design, cell_text
from platoonlab.study.estimates import Contrast, StudyData
from platoonlab.study.measures import Measure, all_measures

NARROWEST_IN, WIDEST_IN = 2.5, 12.0

_UNIT_ENDINGS = ("pct", "ms", "s", "m", "ml", "kj", "mj", "mps", "mps3")


class PlotRequest(BaseModel):
    """The options of `platoonlab plot`. The empty request stands for a folder's usual figures."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    names: tuple[str, ...] = ()
    against: str | None = None
    heat: str | None = None
    difference: tuple[str, str] | None = None
    of: str | None = None
    only: dict[str, str] = {}
    labels: dict[str, str] = {}
    table: bool = False
    width_in: float = COLUMN_IN

    def study_options(self) -> list[str]:
        """Name the options given that only a study can answer."""
        options = ("against", "heat", "difference", "of", "only", "table")
        return [name for name in options if getattr(self, name)]

    def labels_of(
        self, source: str, is_known: Callable[[str], object], known: Iterable[str]
    ) -> dict[str, str]:
        """Return each label by the name that it replaces. Either may hold `=`, so the longest name wins."""
        labels = {}
        for name, label in self.labels.items():
            parts = f"{name}={label}".split("=")
            cuts = (
                ("=".join(parts[:at]).strip(), "=".join(parts[at:]).strip())
                for at in range(len(parts) - 1, 0, -1)
            )
            if not (found := next((cut for cut in cuts if is_known(cut[0])), None)):
                raise unknown_name_error(source, "name to label", name[:80], known)
            if not is_label(found[1]):
                raise InputError(
                    f"--label {found[0]}: give one line of 1 to {MAX_LABEL_LENGTH} characters after the =."
                )
            labels[found[0]] = found[1]
        return labels


class StudyNames:
    """Looks up a study's measures, keys and values by the names that a user gives."""

    def __init__(self, study: StudyData) -> None:
        self.source, self.axes, self._design = str(study.folder), study.design.axes, study.design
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

    def labelled(self, request: PlotRequest) -> Design:
        """Return the design with the request's labels on its keys, their values and its measures."""
        design = self._design.model_copy(update={"axes": [axis.model_copy() for axis in self.axes]})
        texts = (cell_text(value) for axis in self.axes for value in axis.values if isinstance(value, str))
        known = [*texts, *self._axis_keys, *self._measure_keys]
        for name, label in request.labels_of(self.source, self._labelled_by, known).items():
            for target, value in self._labelled_by(name):
                if isinstance(target, Measure):
                    design.titles = design.titles | {target.key: label}
                elif value is None:
                    design.axes[self.axes.index(target)].title = label
                else:
                    own = design.axes[self.axes.index(target)]
                    own.texts = own.texts | {cell_text(value): label}
        return design

    def _labelled_by(self, name: str) -> Sequence[tuple[Axis | Measure, Cell | None]]:
        """Find the values, or else the key or the measure, by a name or by the words that a figure shows."""
        key, _, text = name.partition(":")
        if (axis := self._axis_named(key)) and (value := _value_named(axis, text.strip())) is not None:
            return [(axis, value)]
        values = [
            (axis, value)
            for axis in self.axes
            for value, shown in value_texts(axis).items()
            if name in (cell_text(value), shown, setting_words({axis.key: value}, [axis]))
        ]
        words = normalised(name)
        keys = [
            (axis, None)
            for axis in self.axes
            if axis is self._axis_named(name)
            or words in map(normalised, (axis_label(axis), quantity(axis.key).words))
        ]
        measures = [
            (each, None)
            for each in self.measures
            if each is _measure_named(name, self.measures)
            or words in map(normalised, (each.label, each.words))
        ]
        return values or keys or measures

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
