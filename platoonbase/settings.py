"""The base of every settings model, the value types that they share, and the marker of unread keys.

Give each field a `description`: the reference of scenario keys is generated from them. A field of
type `Path` is an input file: it is resolved against the scenario and travels with runs and studies.
Mark a field with `Needs` if only some runs read it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Annotated, Any, ClassVar, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)

from platoonbase.text import printable


class Settings(BaseModel):
    """A frozen section of keys, which refuses those that it does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Self:
        """Share frozen settings. Only `model_copy(deep=True)`, which gives no memo, needs a real copy."""
        return super().__deepcopy__() if memo is None else self

    @model_validator(mode="before")
    @classmethod
    def _accept_keys_as_typed(cls, data: Any) -> Any:
        """Take keys in any letter case. An empty list has no items, and any other empty key its default."""
        if not isinstance(data, dict):
            return data
        tidy = {}
        for typed_key, value in data.items():
            key = str(typed_key).strip().lower()
            field = cls.model_fields.get(key)
            if field and value is None and isinstance(field.default, Settings | tuple):
                value = {} if isinstance(field.default, Settings) else ()
            elif field and value is None and type(None) not in get_args(field.annotation):
                continue
            elif field and isinstance(value, str) and field.annotation in (str, str | None):
                value = printable(value)
            tidy[key] = value
        return tidy

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_switch_as_number(cls, value: Any, info: ValidationInfo) -> Any:
        # YAML reads `on` and `yes` as true, which would silently count as 1.
        if isinstance(value, bool) and "bool" not in str(cls.model_fields[info.field_name or ""].annotation):
            raise ValueError("this key is not an on/off switch; give it a value")
        return value


class PartlyDerived(Settings):
    """Settings with keys that are worked out for a run, unless the user gives them.

    Such a key reads as its default, but is dumped as None, so that it stays open through overrides.
    """

    derived_keys: ClassVar[tuple[str, ...]] = ()

    def is_given(self, key: str) -> bool:
        return key in self.model_fields_set

    @model_serializer(mode="wrap")
    def _not_given_is_none(self, dump: SerializerFunctionWrapHandler) -> Any:
        data = dump(self)
        return data | {key: None for key in self.derived_keys if key in data and not self.is_given(key)}


def _read_percent(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = value.strip()
    try:
        # Shifting the exponent in the text keeps 7% and 0.07 the very same float.
        return float(f"{text[:-1].strip()}e-2") if text.endswith("%") else float(text)
    except ValueError:
        raise ValueError("write a share like 0.3 or 30%") from None


def _check_share(value: float) -> float:
    if not 0 <= value <= 1:
        raise ValueError("must lie between 0 and 1; write a share like 0.3 or 30%")
    return value


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Probability = Annotated[float, BeforeValidator(_read_percent), AfterValidator(_check_share)]

AnyCase = BeforeValidator(_lower)
"""Accepts a choice in any letter case: `Annotated[Literal["disc", "table"], AnyCase]`."""


@dataclass(frozen=True)
class Needs:
    """Marks a key, or a whole section, that is read only if another key has a fitting value.

    Write `mpc: Annotated[MpcSettings, Needs.one_of("strategy", "paper")]`. Warnings of keys without effect,
    the runs that a study shares, the plug-ins that a node runs and the reference of keys all follow from it.
    """

    key: str
    """The other key, dotted from the top of the scenario."""
    words: str
    """What is needed. It ends the sentence "... has no effect without"."""
    fits: Callable[[Any], object] = bool
    """A test of the other key's value."""
    alternative: "Needs | None" = None
    is_pitfall: bool = False
    """Whether the key looks as if it applied. The warning then stands even if a compared run reads it."""

    @staticmethod
    def one_of(key: str, *values: str | bool) -> "Needs":
        *others, last = (str(value).lower() for value in values)
        choices = f"{', '.join(others)} or {last}" if others else last
        return Needs(key, f"{key}={choices}", values.__contains__)

    def __or__(self, other: "Needs") -> "Needs":
        """Let `other` do in place of this need. Warnings do not name it."""
        return replace(self, alternative=other)

    def is_met(self, top: Mapping[str, object]) -> bool:
        """Whether the need is met. `top` has the values of the scenario's top-level keys."""
        return bool(self.fits(value_of(top, self.key)) or (self.alternative and self.alternative.is_met(top)))


def needs_of(model: type[BaseModel], key: str) -> list[Needs]:
    """Return what a dotted key of a model needs, and before that what the sections around it need."""
    name, _, rest = key.partition(".")
    field = model.model_fields[name]
    own = [marker for marker in field.metadata if isinstance(marker, Needs)]
    return own + needs_of(section, rest) if rest and isinstance(section := field.annotation, type) else own


def unmet_need(model: type[BaseModel], key: str, top: Mapping[str, object]) -> Needs | None:
    """Return the first thing that a key needs and `top` lacks, or None if the key is read."""
    return next((need for need in needs_of(model, key) if not need.is_met(top)), None)


def value_of(top: Mapping[str, object], key: str) -> object:
    first, *rest = key.split(".")
    return reduce(getattr, rest, top[first])


def changed_keys(settings: BaseModel, usual: BaseModel) -> Iterator[str]:
    """Yield the dotted keys whose values differ between two settings of one model."""
    for name, value in settings:
        if isinstance(value, BaseModel) and isinstance(section := getattr(usual, name), BaseModel):
            yield from (f"{name}.{key}" for key in changed_keys(value, section))
        elif value != getattr(usual, name):
            yield name


class NoEffect(str):
    """A warning that a run does not read some keys. Where runs are compared, another may read them."""

    unread: tuple[str, ...]

    @staticmethod
    def of(keys: Sequence[str], why: str) -> "NoEffect":
        warning = NoEffect(f"{', '.join(keys)} {'has' if len(keys) == 1 else 'have'} no effect {why}.")
        warning.unread = tuple(keys)
        return warning
