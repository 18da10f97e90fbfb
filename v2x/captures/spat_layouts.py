"""Decodes long series of SPaT quickly.

A controller repeats a few layouts, in which only the times and counters change, and UPER gives those a fixed
place. So each layout is decoded in full once, and its later messages are read off by shifting.
"""

from collections import defaultdict, deque
from collections.abc import Iterator
from typing import Any, NamedTuple

from v2x.wire import uper
from v2x.wire.modules import compiled_type
from v2x.wire.uper import Value

_HIGHEST = {
    **dict.fromkeys(("startTime", "minEndTime", "maxEndTime", "likelyTime", "nextTime"), 36_111),
    **{"moy": 527_040, "timeStamp": 527_040, "revision": 127},
}
"""The fields that change from one message to the next, with the most that is in range."""

_LAYOUTS_OF_A_LENGTH = 64


class _Field(int):
    """A decoded number that knows where its bits were."""

    shift: int
    mask: int

    def __add__(self, lower_bound: int) -> int:
        return self if lower_bound == 0 else int(self) + lower_bound

    __radd__ = __add__


class _PlacingBits(uper.Bits):
    def read_non_negative_binary_integer(self, width: int) -> int:
        field = _Field(super().read_non_negative_binary_integer(width))
        field.shift, field.mask = self.number_of_bits, (1 << width) - 1
        return field


class Skimmed(NamedTuple):
    layout: Value
    """The first message that was laid out like this one. Its ids, states and status are this one's too."""
    bits: int

    def own(self, part: Value) -> Value:
        """Return the plain fields of a part of the layout, with this message's values."""
        return {
            name: self.bits >> value.shift & value.mask if type(value) is _Field else value
            for name, value in part.items()
        }


class _Layout(NamedTuple):
    fixed_mask: int
    fixed_bits: int
    limits: list[tuple[int, int]]
    """The mask of each changing field, and its highest value in that place."""
    value: Value


class Skimmer:
    def __init__(self) -> None:
        self._layouts: dict[tuple[str, int], deque[_Layout]] = defaultdict(
            lambda: deque(maxlen=_LAYOUTS_OF_A_LENGTH)
        )

    def skim(self, type_name: str, data: bytes) -> Skimmed:
        """Decode a message, by a known layout if one fits. Refuses just what `uper.decode` does."""
        bits, layouts = int.from_bytes(data), self._layouts[type_name, len(data)]
        for fixed_mask, fixed_bits, limits, value in layouts:
            if bits & fixed_mask == fixed_bits and all(bits & mask <= most for mask, most in limits):
                return Skimmed(value, bits)
        uper.decode(type_name, data)
        value = compiled_type(type_name).type.decode(_PlacingBits(data))
        limits = list(_limits(value))
        fixed_mask = ~sum(mask for mask, _ in limits)
        layouts.appendleft(_Layout(fixed_mask, bits & fixed_mask, limits, value))
        return Skimmed(value, bits)


def _limits(value: Any) -> Iterator[tuple[int, int]]:
    if isinstance(value, list):
        for item in value:
            yield from _limits(item)
    elif isinstance(value, dict):
        for name, item in value.items():
            if name in _HIGHEST and isinstance(item, _Field):
                yield item.mask << item.shift, _HIGHEST[name] << item.shift
            else:
                yield from _limits(item)
