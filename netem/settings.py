"""The scenario's `channel:` keys."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, field_validator, model_validator

from platoonbase.errors import InputError
from platoonbase.plugins.settings import PluginSettings
from platoonbase.settings import AnyCase, Probability, Settings
from platoonbase.tables import read_columns

# JOINED netem/settings.py: A user's CSV of delivery against distance.


_LIMIT_BYTES = 2**20
_COLUMNS = {
    "distance_m": ("distance", "dist", "d", "range"),
    "delivery": (
        "delivery_ratio",
        "pdr",
        "pdr_simulated",
        "pdr_measured",
        "prr",
        "packet_delivery_ratio",
        "probability",
    ),
}


def read_delivery_table(path: Path) -> tuple[tuple[float, float], ...]:
    """(distance, delivery) by rising distance."""
    columns = read_columns(path, _COLUMNS, limit_bytes=_LIMIT_BYTES)
    curve: dict[float, float] = {}
    for distance_m, delivery in zip(columns["distance_m"], columns["delivery"], strict=True):
        if distance_m < 0:
            raise InputError(f"{path}: the distance {distance_m:g} m is negative. Give distances from 0 up.")
        if not 0 <= delivery <= 1:
            raise InputError(
                f"{path}: the delivery at {distance_m:g} m is {delivery:g}, not between 0 and 1. "
                "Write a share like 0.95 or 95%, or head the column `delivery (%)`."
            )
        if curve.setdefault(distance_m, delivery) != delivery:
            raise InputError(
                f"{path}: {distance_m:g} m is listed with both {curve[distance_m]:g} and {delivery:g}. "
                "Keep one curve in the file."
            )
    if len(curve) < 2:
        raise InputError(f"{path}: a curve needs at least two distances. Add a row.")
    return tuple(sorted(curve.items()))


# JOINED netem/settings.py:


MAX_DELAY_MS = 60_000
ANTENNA_HEIGHT_M, CV2X_ANTENNA_HEIGHT_M = 1.0, 1.5
"""Those of the published simulations that `80211p` and `cv2x` are checked against."""

RangeM = Annotated[float, Field(ge=0, le=1_000_000)]
DelayMs = Annotated[float, Field(ge=0, le=MAX_DELAY_MS)]
Burst = Annotated[float, Field(ge=1, le=1_000_000)]
CoordinateM = Annotated[float, Field(ge=-1e8, le=1e8)]


def read_model_name(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return value.strip().lower().replace("802.11p", "80211p").replace("c-v2x", "cv2x")


_ModelName = Literal["disc", "shadowing", "fading", "table", "80211p", "cv2x", "custom"]
ModelName = Annotated[_ModelName, BeforeValidator(read_model_name)]
BUILTIN_MODELS = tuple(name for name in get_args(_ModelName) if name != "custom")
PHYSICAL_MODELS = ("shadowing", "fading", "80211p", "cv2x")
"""Those that work out a path loss."""


class RadioSettings(Settings):
    """The physics behind the `shadowing`, `fading`, `80211p` and `cv2x` models."""

    power_dbm: float = Field(23.0, ge=-30, le=44, description="Power sent.")
    sensitivity_dbm: float = Field(-85.0, ge=-110, le=-40, description="Weakest frame that a radio detects.")
    noise_dbm: float = Field(-95.0, ge=-110, le=-40, description="Noise over the 10 MHz channel.")
    rate_mbps: float = Field(
        6.0, ge=3, le=27, description="Data rate; it sets airtime in every model but `cv2x`."
    )
    aifs_us: int = Field(58, ge=32, le=1000, description="Idle time before sending; 110 for best effort.")
    contention_window: int = Field(15, ge=0, le=1023, description="Most slots of 13 µs in a backoff.")
    antenna_height_m: float | None = Field(
        None, ge=0.1, le=20, description="Effective height in the path loss. If empty 1, and in `cv2x` 1.5."
    )
    shadowing_db: float = Field(3.0, ge=0, le=15, description="Standard deviation of the shadowing.")
    nakagami_near: float = Field(1.5, ge=0.5, le=50, description="Nakagami m below 80 m; 1 is Rayleigh.")
    nakagami_far: float = Field(0.75, ge=0.5, le=50, description="Nakagami m from 80 m on.")
    wall_loss_db: float = Field(9.0, ge=0, le=200, description="Loss at each wall of a building.")
    indoor_loss_db_per_m: float = Field(0.4, ge=0, le=20, description="Loss for each metre within one.")


class Cv2xSettings(Settings):
    """LTE-V2X Mode 4."""

    subchannels: int = Field(
        4,
        ge=1,
        le=10,
        description="Into how many the 10 MHz are divided. TS 36.331 allows 1, 3, 5, 8 or 10; "
        "4 is the reference paper's.",
    )
    keep_probability: Probability = Field(
        0.0, description="That a station keeps its resource when the reservation ends; at most 0.8."
    )
    sensitivity_dbm: float = Field(
        -90.5,
        ge=-130,
        le=-40,
        description="Weakest frame that a radio detects, and whose reservation it heeds.",
    )

    @field_validator("keep_probability")
    @classmethod
    def _check_keeping(cls, value: float) -> float:
        if value > 0.8:
            raise ValueError("the standard allows at most 0.8; lower it")
        return value


class BackgroundSettings(Settings):
    """Other traffic along the route that shares the channel in the `80211p` and `cv2x` models."""

    vehicles_per_km: float = Field(0.0, ge=0, le=500, description="Density of other senders on the route.")
    rate_hz: float = Field(10.0, gt=0, le=50, description="Frames that each of them sends in a second.")
    size_bytes: int = Field(190, ge=1, le=2304, description="MAC payload of each of those frames.")


class Building(Settings):
    corners_m: tuple[tuple[CoordinateM, CoordinateM], ...] = Field(
        min_length=2, max_length=200, description="[x, y] around the outline; two make a rectangle."
    )

    @property
    def outline_m(self) -> tuple[tuple[float, float], ...]:
        if len(self.corners_m) > 2:
            return self.corners_m
        (x0, y0), (x1, y1) = self.corners_m
        return (x0, y0), (x1, y0), (x1, y1), (x0, y1)

    @property
    def signed_area_m2(self) -> float:
        """Positive where the outline runs anticlockwise."""
        outline = self.outline_m
        walls = zip(outline, (*outline[1:], outline[0]), strict=True)
        return sum(x0 * y1 - x1 * y0 for (x0, y0), (x1, y1) in walls) / 2

    @model_validator(mode="after")
    def _check_area(self) -> Self:
        if self.signed_area_m2 == 0:
            raise ValueError("these corners enclose no area; list them in order around the building")
        return self


class ChannelSettings(Settings):
    model: ModelName = Field("disc", description="What decides whether a frame in range is heard.")
    range_m: RangeM = Field(300.0, description="No frame goes farther than this, in any model.")
    measure: Annotated[Literal["route", "straight"], AnyCase] = Field(
        "route", description="Distance along the route (the shorter way round) or in a straight line."
    )
    latency_ms: DelayMs = Field(5.0, description="Mean time from sending to arrival.")
    jitter_ms: DelayMs = Field(2.0, description="Latency varies evenly by this much either way.")
    loss: Probability = Field(0.0, description="Share of frames lost on each link, on top of the model.")
    burst: Burst = Field(1.0, description="Mean frames lost in a row; 1 means independent losses.")
    duplicate: Probability = Field(0.0, description="Share of frames that arrive twice.")
    reorder: Probability = Field(0.0, description="Share of frames delayed, so that later ones overtake.")
    reorder_ms: DelayMs = Field(250.0, description="How long such a frame is delayed.")
    corrupt: Probability = Field(0.0, description="Share of frames that arrive with one bit flipped.")
    table: Path | None = Field(None, description="For the `table` model: a CSV of distance and delivery.")
    buildings: tuple[Building, ...] = Field(
        (), max_length=2000, description="Outlines that block the line of sight."
    )
    dcc: Annotated[Literal["none", "reactive", "adaptive"], AnyCase] = Field(
        "none", description="For the `80211p` model: ETSI's congestion control, on every station."
    )
    radio: RadioSettings = RadioSettings()
    cv2x: Cv2xSettings = Cv2xSettings()
    background: BackgroundSettings = BackgroundSettings()
    custom: PluginSettings = Field(PluginSettings(), description="For the `custom` model: your own class.")

    @model_validator(mode="after")
    def _check_model_inputs(self) -> Self:
        if self.model == "table" and self.table is None:
            raise ValueError("the `table` model needs channel.table, a CSV of distance_m and delivery")
        return self


# JOINED netem/settings.py: Channel keys that were changed from their defaults, and that none of the models at work reads.


_READERS = {
    "dcc": ("80211p",),
    **{f"cv2x.{name}": ("cv2x",) for name in Cv2xSettings.model_fields},
    **{f"background.{name}": ("80211p", "cv2x") for name in ("vehicles_per_km", "rate_hz", "size_bytes")},
    **{f"radio.{name}": PHYSICAL_MODELS for name in ("power_dbm", "noise_dbm", "antenna_height_m")},
    **{f"radio.{name}": PHYSICAL_MODELS for name in ("wall_loss_db", "indoor_loss_db_per_m")},
    "radio.sensitivity_dbm": ("shadowing", "fading", "80211p"),
    "radio.shadowing_db": ("shadowing", "80211p", "cv2x"),
    **{f"radio.{name}": ("fading",) for name in ("nakagami_near", "nakagami_far")},
    **{f"radio.{name}": ("80211p",) for name in ("aifs_us", "contention_window")},
    # Where no model measures the busy ratio, it is estimated from the data rate.
    "radio.rate_mbps": ("disc", "table", "shadowing", "fading", "80211p"),
}


def unused_keys(settings: ChannelSettings, models: Collection[str]) -> Iterator[tuple[str, str]]:
    """Each with what it would take to have an effect."""
    for key, readers in _READERS.items():
        if _value(settings, key) == _value(ChannelSettings(), key):
            continue
        if not any(model in readers for model in models):
            *others, last = readers
            need = f"channel.model={', '.join(others)} or {last}" if others else f"channel.model={last}"
            if key == "radio.sensitivity_dbm" and "cv2x" in models:
                need += "; cv2x reads channel.cv2x.sensitivity_dbm"
            yield f"channel.{key}", need
        elif key.startswith("background.") and not settings.background.vehicles_per_km:
            yield f"channel.{key}", "channel.background.vehicles_per_km"


def _value(settings: ChannelSettings, key: str) -> object:
    section, _, name = key.partition(".")
    value = getattr(settings, section)
    return getattr(value, name) if name else value
