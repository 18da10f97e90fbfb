"""Keys that are worked out for a run, unless the user gives them."""

from typing import Any, ClassVar

from pydantic import SerializerFunctionWrapHandler, model_serializer, model_validator

from platoonbase.inputs.settings import Settings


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
