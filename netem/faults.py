"""Faults, which change the channel for a while: the items of a scenario's `faults`, and live injections."""

import re
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from netem.settings import Burst, CoordinateM, DelayMs, RangeM
from platoonbase.settings import Probability, Settings
from v2x.codec import MAX_ACCEL_MPS2, MAX_ROUTE_OFFSET_M, MAX_SPEED_MPS
from v2x.messages import MESSAGE_NAMES, MESSAGE_SPELLINGS

LONGEST_REPLAY_S = 10.0
_MOST_KMH = int(MAX_SPEED_MPS * 3.6)
_MOST_M = 10_000
_LIE_WORDING = {
    "replay_s": "what it said {:g} s before",
    "accel_mps2": "an acceleration of {:g} m/s²",
    "accel_factor": "{:g} times its acceleration",
    "accel_offset_mps2": "its acceleration {:+g} m/s²",
    "accel_random_mps2": "its acceleration ±{:g} m/s² at random",
    "speed_kmh": "a speed of {:g} km/h",
    "speed_offset_kmh": "its speed {:+g} km/h",
    "speed_random_kmh": "its speed ±{:g} km/h at random",
    "position_m": "a position of {:g} m",
    "position_offset_m": "its position {:+g} m",
    "position_random_m": "its position ±{:g} m at random",
    "timing_offset_s": "the end of each phase {:+g} s",
}
"""The wording of each numeric key of a lie, in the order in which the keys apply."""
OF_ROADSIDE = ("replay_s", "timing_offset_s")
OF_CARS = (*(key for key in _LIE_WORDING if key != "timing_offset_s"), "ghost")
_FIXED = ("accel_mps2", "speed_kmh", "position_m")
LINK_KEYS = {
    "loss": "loss {:.4g}%",
    "burst": "bursts of {:g}",
    "latency_ms": "latency {:g} ms",
    "jitter_ms": "jitter {:g} ms",
    "range_m": "range {:g} m",
    "duplicate": "duplication {:.4g}%",
    "reorder": "reordering {:.4g}%",
    "corrupt": "corruption {:.4g}%",
}
"""The channel keys that a fault can replace, each with its wording."""
_LONGEST_S = 1e9
_STATION = re.compile(r"(vehicle|rsu|outside)?(?(1)[-_ ]?)([0-9]{1,9})")
_MESSAGE = re.compile(r"[A-Za-z][-A-Za-z0-9]{0,199}")


class Lie(Settings):
    """What a station says in place of the truth."""

    accel_mps2: float | None = Field(
        None, ge=-MAX_ACCEL_MPS2, le=MAX_ACCEL_MPS2, description="Claims this acceleration and command."
    )
    accel_factor: float | None = Field(None, ge=-100, le=100, description="Multiplies the true ones.")
    accel_offset_mps2: float | None = Field(
        None, ge=-MAX_ACCEL_MPS2, le=MAX_ACCEL_MPS2, description="Adds this to them."
    )
    accel_random_mps2: float | None = Field(
        None, gt=0, le=MAX_ACCEL_MPS2, description="Adds up to this either way, drawn for each frame."
    )
    speed_kmh: float | None = Field(None, ge=0, le=_MOST_KMH, description="Claims this speed.")
    speed_offset_kmh: float | None = Field(
        None, ge=-_MOST_KMH, le=_MOST_KMH, description="Adds this to the speed."
    )
    speed_random_kmh: float | None = Field(
        None, gt=0, le=_MOST_KMH, description="Adds up to this either way, drawn for each frame."
    )
    position_m: float | None = Field(
        None, ge=-MAX_ROUTE_OFFSET_M, le=MAX_ROUTE_OFFSET_M, description="Claims this place along the route."
    )
    position_offset_m: float | None = Field(
        None, ge=-_MOST_M, le=_MOST_M, description="Claims to be this much further along."
    )
    position_random_m: float | None = Field(
        None, gt=0, le=_MOST_M, description="Adds up to this either way, drawn for each frame."
    )
    replay_s: float | None = Field(
        None, gt=0, le=LONGEST_REPLAY_S, description="Repeats what it said this long ago, newly stamped."
    )
    ghost: bool | None = Field(
        None, description="The sender stays honest, and the lie is the PCM of a car that does not exist."
    )
    timing_offset_s: float | None = Field(
        None, ge=-600, le=600, description="A roadside unit announces each phase's end this much later."
    )

    @property
    def sizes(self) -> dict[str, float]:
        return {key: value for key in _LIE_WORDING if (value := getattr(self, key)) is not None}

    @model_validator(mode="after")
    def _check_meaning(self) -> Self:
        sizes = self.sizes
        if self.ghost and not any(key.startswith(("position", "replay")) for key in sizes):
            raise ValueError("say where the ghost is, such as with position_offset_m: -8")
        if not any(key in _FIXED or size != (key == "accel_factor") for key, size in sizes.items()):
            raise ValueError(f"this lie changes nothing; give one of {', '.join(_LIE_WORDING)}")
        return self

    def describe(self, sender: str) -> str:
        """Put the lie in words, such as `vehicle-3 claims an acceleration of 10 m/s²`."""
        claims = " and ".join(_LIE_WORDING[key].format(size) for key, size in self.sizes.items())
        return f"{sender} {'makes up a ghost with' if self.ghost else 'claims'} {claims}"


def _read_station(value: Any) -> str:
    typed = str(value).strip().lower() if isinstance(value, str | int) else ""
    if typed == "traffic":
        return typed
    if (match := _STATION.fullmatch(typed)) is None:
        raise ValueError(
            "name a station like vehicle-3 or rsu-0, or give a vehicle's number; "
            "others are outside-0, outside-1 and so on, and traffic"
        )
    return f"{match[1] or 'vehicle'}-{int(match[2])}"


def _read_message(value: Any) -> str:
    """Spell a message type as we do. An unknown name may be the user's: `checked_fault` decides."""
    if not isinstance(value, str) or not _MESSAGE.fullmatch(name := value.strip()):
        raise ValueError(f"the message types are {', '.join(MESSAGE_NAMES)} and those of messages.custom")
    return MESSAGE_SPELLINGS.get(name.lower(), name)


def _read_list(value: Any) -> Any:
    if isinstance(value, str):
        return value.split(",")
    return [value] if isinstance(value, int) else value


StationName = Annotated[str, BeforeValidator(_read_station)]
_Stations = Annotated[tuple[StationName, ...], Field(min_length=1), BeforeValidator(_read_list)]
_Link = Annotated[tuple[StationName, StationName], BeforeValidator(_read_list)]
_Messages = Annotated[
    tuple[Annotated[str, BeforeValidator(_read_message)], ...],
    Field(min_length=1),
    BeforeValidator(_read_list),
]


class JammedZone(Settings):
    radius_m: float = Field(gt=0, le=1_000_000, description="How far the jamming reaches from its centre.")
    at_m: CoordinateM | None = Field(None, description="The centre along the route, or else:")
    x_m: CoordinateM | None = Field(None, description="The centre on the map, east.")
    y_m: CoordinateM | None = Field(None, description="The centre on the map, north.")

    @model_validator(mode="after")
    def _check_centre(self) -> Self:
        given = (self.at_m is not None, self.x_m is not None, self.y_m is not None)
        if given not in ((True, False, False), (False, True, True)):
            raise ValueError("give the zone's centre either as at_m or as both x_m and y_m")
        return self

    def describe(self) -> str:
        centre = f"({self.x_m:g}, {self.y_m:g})" if self.at_m is None else f"route position {self.at_m:g} m"
        return f"jamming within {self.radius_m:g} m of {centre}"


class Fault(Settings):
    at_s: float = Field(0.0, ge=0, le=_LONGEST_S, description="When the fault begins.")
    for_s: float | None = Field(None, gt=0, le=_LONGEST_S, description="How long it lasts; else to the end.")

    loss: Probability | None = Field(None, description="Replaces the channel's loss.")
    burst: Burst | None = Field(None, description="Replaces the channel's burst length.")
    latency_ms: DelayMs | None = Field(None, description="Replaces the channel's latency.")
    jitter_ms: DelayMs | None = Field(None, description="Replaces the channel's jitter.")
    range_m: RangeM | None = Field(None, description="Replaces the channel's range.")
    duplicate: Probability | None = Field(None, description="Replaces the channel's duplication.")
    reorder: Probability | None = Field(None, description="Replaces the channel's reordering.")
    corrupt: Probability | None = Field(None, description="Replaces the channel's corruption.")
    jam: JammedZone | None = Field(None, description="A zone in which no station is heard or hears.")
    dead: _Stations | None = Field(None, description="Vehicles or roadside units whose radio is dead.")
    lie: Lie | None = Field(None, description="What the `sender` says in place of the truth.")
    clear: bool | None = Field(None, description="Ends every fault that has begun.")

    sender: StationName | None = Field(None, description="Only frames from this station.")
    receiver: StationName | None = Field(None, description="Only frames to this station.")
    link: _Link | None = Field(None, description="Only frames between these two stations, either way.")
    messages: _Messages | None = Field(None, description="Only these message types, ours or your own.")

    @property
    def changes(self) -> dict[str, float]:
        """The channel keys that this fault replaces."""
        return {key: value for key in LINK_KEYS if (value := getattr(self, key)) is not None}

    @model_validator(mode="after")
    def _check_meaning(self) -> Self:
        acts_on_links = bool(self.changes or self.jam)
        scoped = any((self.sender, self.receiver, self.link, self.messages))
        if self.clear and (acts_on_links or scoped or self.dead or self.lie or self.for_s):
            raise ValueError("clear ends all faults and takes only at_s; put the rest in a fault of its own")
        if not (acts_on_links or self.dead or self.lie or self.clear):
            raise ValueError(
                f"this fault changes nothing; give {', '.join(LINK_KEYS)}, jam, dead, lie or clear"
            )
        if self.lie:
            self._check_lie(self.lie)
        if self.dead and scoped:
            raise ValueError("a dead radio is dead on every link; to cut only some, use loss: 1 instead")
        if self.link and (self.sender or self.receiver):
            raise ValueError("give either link (both ways) or sender and receiver (one way)")
        if (self.link and self.link[0] == self.link[1]) or (self.sender and self.sender == self.receiver):
            raise ValueError("a station does not hear itself; name two different stations")
        return self

    def _check_lie(self, lie: Lie) -> None:
        if self.sender is None:
            raise ValueError("a lie needs a liar; give its sender, such as vehicle-3 or rsu-0")
        if self.changes or self.jam or self.dead or self.receiver or self.link or self.messages:
            raise ValueError(
                "a lie is broadcast, and takes only sender, at_s and for_s; put the rest in another fault"
            )
        if not self.sender.startswith(("vehicle", "rsu")):
            raise ValueError(
                f"only our own stations can be made to lie; name a vehicle or an rsu, not {self.sender}"
            )
        own = OF_ROADSIDE if self.sender.startswith("rsu") else OF_CARS
        if wrong := [key for key in (*lie.sizes, *["ghost"] * bool(lie.ghost)) if key not in own]:
            raise ValueError(
                f"{self.sender} cannot lie with {wrong[0]}; name another sender, or give {', '.join(own)}"
            )

    def describe(self) -> str:
        """Put the fault in words, such as `loss 100% on SPaT from rsu-0 for 10 s`."""
        if self.clear:
            return "all faults cleared"
        effects = [
            LINK_KEYS[key].format(value * 100 if "%" in LINK_KEYS[key] else value)
            for key, value in self.changes.items()
        ]
        if self.jam:
            effects.append(self.jam.describe())
        if self.lie:
            effects.append(self.lie.describe(str(self.sender)))
        if self.dead:
            effects.append(f"dead radio at {' and '.join(self.dead)}")
        parts = (
            ", ".join(effects),
            self.messages and f"on {' and '.join(self.messages)}",
            self.sender and not self.lie and f"from {self.sender}",
            self.receiver and f"to {self.receiver}",
            self.link and f"between {' and '.join(self.link)}",
            self.for_s and f"for {self.for_s:g} s",
        )
        return " ".join(str(part) for part in parts if part)
