"""The base of every settings model, and the value types they share.

Give each field a `description`: the reference of scenario keys is generated from them. A field of
type `Path` is an input file: it is resolved against the scenario and travels with runs and studies.
"""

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

# JOINED platoonbase/settings.py:


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Self:
        """Share frozen settings. Only `model_copy(deep=True)`, which gives no memo, needs a real copy."""
        return super().__deepcopy__() if memo is None else self

    @model_validator(mode="before")
    @classmethod
    def _accept_keys_as_typed(cls, data: Any) -> Any:
        """Keys come in any letter case. An empty list has no items, and any other empty key its default."""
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
"""For choices: `Annotated[Literal["disc", "table"], AnyCase]`."""


# JOINED platoonbase/settings.py: Keys that are worked out for a run, unless the user gives them.


class PartlyDerived(Settings):
    """Such a key reads as its default, but is dumped as None, so that it stays open through overrides."""

    derived_keys: ClassVar[tuple[str, ...]] = ()

    def is_given(self, key: str) -> bool:
        return key in self.model_fields_set

    @model_validator(mode="before")
    @classmethod
    def _none_is_not_given(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        return {
            key: value
            for key, value in data.items()
            if value is not None or str(key).strip().lower() not in cls.derived_keys
        }

    @model_serializer(mode="wrap")
    def _not_given_is_none(self, dump: SerializerFunctionWrapHandler) -> Any:
        data = dump(self)
        return data | {key: None for key in self.derived_keys if key in data and not self.is_given(key)}
