"""The scenario's `channel:` keys, and the table of delivery that one of them names."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, field_validator, model_validator

from platoonbase.errors import InputError
from platoonbase.plugins.settings import PluginSettings
from platoonbase.settings import AnyCase, Needs, Probability, Settings, changed_keys, unmet_need
from platoonbase.tables import read_columns

_TABLE_LIMIT_BYTES = 2**20
_TABLE_COLUMNS = {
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

MAX_DELAY_MS = 60_000
ANTENNA_HEIGHT_M, CV2X_ANTENNA_HEIGHT_M = 1.0, 1.5
"""The heights in the published simulations that `80211p` and `cv2x` are checked against."""

RangeM = Annotated[float, Field(ge=0, le=1_000_000)]
DelayMs = Annotated[float, Field(ge=0, le=MAX_DELAY_MS)]
Burst = Annotated[float, Field(ge=1, le=1_000_000)]
CoordinateM = Annotated[float, Field(ge=-1e8, le=1e8)]


_ModelName = Literal["disc", "shadowing", "fading", "table", "80211p", "cv2x", "custom"]
BUILTIN_MODELS = tuple(name for name in get_args(_ModelName) if name != "custom")
PHYSICAL_MODELS = ("shadowing", "fading", "80211p", "cv2x")
"""The models that work out a path loss."""


def read_model_name(value: Any) -> Any:
    """Accept the usual spellings of a model's name."""
    if not isinstance(value, str):
        return value
    return value.strip().lower().replace("802.11p", "80211p").replace("c-v2x", "cv2x")


def _model(*names: str) -> Needs:
    """Mark a key that only these models read. A user's model may wrap any of them."""
    return Needs.one_of("channel.model", *names) | _CUSTOM


_CUSTOM = Needs.one_of("channel.model", "custom")
_PATH_LOSS, _FADING, _80211P = _model(*PHYSICAL_MODELS), _model("fading"), _model("80211p")
_THRESHOLD = _model("shadowing", "fading", "80211p")
_NOT_CV2X = Needs(
    "channel.model",
    f"{_THRESHOLD.words}; cv2x reads channel.cv2x.sensitivity_dbm",
    lambda model: model != "cv2x",
    is_pitfall=True,
)
_SENDERS = Needs("channel.background.vehicles_per_km", "channel.background.vehicles_per_km") | _CUSTOM


class RadioSettings(Settings):
    """The physics behind the `shadowing`, `fading`, `80211p` and `cv2x` models."""

    power_dbm: Annotated[float, _PATH_LOSS] = Field(23.0, ge=-30, le=44, description="Transmit power.")
    sensitivity_dbm: Annotated[float, _NOT_CV2X, _THRESHOLD] = Field(
        -85.0, ge=-110, le=-40, description="The weakest frame that a radio detects."
    )
    noise_dbm: Annotated[float, _PATH_LOSS] = Field(
        -95.0, ge=-110, le=-40, description="Noise over the 10 MHz channel."
    )
    # Where no model measures the busy ratio, it is estimated from the data rate.
    rate_mbps: Annotated[float, _model("disc", "table", "shadowing", "fading", "80211p")] = Field(
        6.0, ge=3, le=27, description="Data rate, which sets a frame's airtime."
    )
    aifs_us: Annotated[int, _80211P] = Field(
        58, ge=32, le=1000, description="Idle time before sending (AIFS). Best effort has 110."
    )
    contention_window: Annotated[int, _80211P] = Field(
        15, ge=0, le=1023, description="Most slots of 13 µs in a backoff."
    )
    antenna_height_m: Annotated[float | None, _PATH_LOSS] = Field(
        None,
        ge=0.1,
        le=20,
        description="Effective antenna height in the path loss. By default 1, and 1.5 in `cv2x`.",
    )
    shadowing_db: Annotated[float, _model("shadowing", "80211p", "cv2x")] = Field(
        3.0, ge=0, le=15, description="Standard deviation of the shadowing."
    )
    nakagami_near: Annotated[float, _FADING] = Field(
        1.5, ge=0.5, le=50, description="Nakagami m below 80 m; 1 is Rayleigh."
    )
    nakagami_far: Annotated[float, _FADING] = Field(
        0.75, ge=0.5, le=50, description="Nakagami m from 80 m on."
    )
    wall_loss_db: Annotated[float, _PATH_LOSS] = Field(
        9.0, ge=0, le=200, description="Loss at each wall of a building."
    )
    indoor_loss_db_per_m: Annotated[float, _PATH_LOSS] = Field(
        0.4, ge=0, le=20, description="Loss for each metre inside a building."
    )


class Cv2xSettings(Settings):
    """The settings of LTE-V2X Mode 4."""

    subchannels: int = Field(
        4,
        ge=1,
        le=10,
        description="Number of subchannels in the 10 MHz. TS 36.331 allows 1, 3, 5, 8 or 10, and "
        "the reference paper uses 4.",
    )
    keep_probability: Probability = Field(
        0.0, description="The chance that a station keeps its resource when a reservation ends. At most 0.8."
    )
    sensitivity_dbm: float = Field(
        -90.5,
        ge=-130,
        le=-40,
        description="The weakest frame that a radio detects, and whose reservation it respects.",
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
    rate_hz: Annotated[float, _SENDERS] = Field(
        10.0, gt=0, le=50, description="Frames that each of them sends in a second."
    )
    size_bytes: Annotated[int, _SENDERS] = Field(
        190, ge=1, le=2304, description="MAC payload of each of those frames."
    )


class Building(Settings):
    corners_m: tuple[tuple[CoordinateM, CoordinateM], ...] = Field(
        min_length=2, max_length=200, description="[x, y] of each corner, in order. Two make a rectangle."
    )

    @property
    def outline_m(self) -> tuple[tuple[float, float], ...]:
        if len(self.corners_m) > 2:
            return self.corners_m
        (x0, y0), (x1, y1) = self.corners_m
        return (x0, y0), (x1, y0), (x1, y1), (x0, y1)

    @property
    def signed_area_m2(self) -> float:
        """The area, which is positive where the outline runs anticlockwise."""
        outline = self.outline_m
        walls = zip(outline, (*outline[1:], outline[0]), strict=True)
        return sum(x0 * y1 - x1 * y0 for (x0, y0), (x1, y1) in walls) / 2

    @model_validator(mode="after")
    def _check_area(self) -> Self:
        if self.signed_area_m2 == 0:
            raise ValueError("these corners enclose no area; list them in order around the building")
        return self


class ChannelSettings(Settings):
    model: Annotated[_ModelName, BeforeValidator(read_model_name)] = Field(
        "disc", description="What decides whether a frame in range is heard."
    )
    range_m: RangeM = Field(300.0, description="No frame goes farther than this, in any model.")
    measure: Annotated[Literal["route", "straight"], AnyCase] = Field(
        "route", description="Distance along the route (the shorter way round) or in a straight line."
    )
    latency_ms: DelayMs = Field(5.0, description="Mean time from sending to arrival.")
    jitter_ms: DelayMs = Field(2.0, description="Latency varies evenly by this much either way.")
    loss: Probability = Field(0.0, description="Share of frames lost on each link, on top of the model.")
    burst: Burst = Field(1.0, description="Mean number of frames lost in a row. 1 makes losses independent.")
    duplicate: Probability = Field(0.0, description="Share of frames that arrive twice.")
    reorder: Probability = Field(0.0, description="Share of frames delayed, so that later ones overtake.")
    reorder_ms: DelayMs = Field(250.0, description="How long such a frame is delayed.")
    corrupt: Probability = Field(0.0, description="Share of frames that arrive with one bit flipped.")
    signed: bool = Field(
        False, description="Give our frames the airtime of signed ones. Nothing is signed or verified."
    )
    table: Path | None = Field(None, description="For the `table` model: a CSV of distance and delivery.")
    buildings: tuple[Building, ...] = Field(
        (), max_length=2000, description="Buildings, which block the line of sight."
    )
    dcc: Annotated[Literal["none", "reactive", "adaptive"], AnyCase, _80211P] = Field(
        "none", description="ETSI's congestion control, on every station."
    )
    radio: RadioSettings = RadioSettings()
    cv2x: Annotated[Cv2xSettings, _model("cv2x")] = Cv2xSettings()
    background: Annotated[BackgroundSettings, _model("80211p", "cv2x")] = BackgroundSettings()
    custom: Annotated[PluginSettings, _CUSTOM] = PluginSettings()

    @model_validator(mode="after")
    def _check_model_inputs(self) -> Self:
        if self.model == "table" and self.table is None:
            raise ValueError("the `table` model needs channel.table, a CSV of distance_m and delivery")
        return self


def unused_keys(settings: ChannelSettings, models: Collection[str]) -> Iterator[tuple[str, str]]:
    """Yield each changed key that none of these models of ours reads, with what it needs."""
    tops = [{"channel": settings.model_copy(update={"model": model})} for model in models]
    for key in changed_keys(settings, ChannelSettings()):
        needs = [need for top in tops if (need := unmet_need(ChannelSettings, key, top))]
        if len(needs) == len(tops) and not key.startswith("custom."):
            yield f"channel.{key}", needs[-1].words


def read_delivery_table(path: Path) -> tuple[tuple[float, float], ...]:
    """Read the CSV of `channel.table`. Return (distance, delivery) by rising distance."""
    columns = read_columns(path, _TABLE_COLUMNS, limit_bytes=_TABLE_LIMIT_BYTES)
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


def channel_plugins(channel: ChannelSettings) -> dict[str, PluginSettings]:
    """Return the plug-ins that netem runs, and so needs permission for, by dotted key."""
    return {"channel.custom": channel.custom} if channel.model == "custom" else {}
