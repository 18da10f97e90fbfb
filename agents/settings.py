"""The scenario keys that concern driving, and what a node is told at start-up."""

import math
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from agents.physics import CarSettings, FuelModel, Idm, RouteShape
from platoonbase.plugins.settings import PluginSettings
from platoonbase.settings import AnyCase, Probability, Settings
from v2x.messages import FIRST_RSU_STATION, CustomType
from v2x.reference import Reference
from v2x.settings import MessageSettings

# JOINED agents/settings.py: The `follower` key. The standard laws' defaults are those of Plexe.


class AccSettings(Settings):
    headway_s: float = Field(1.2, ge=0.1, le=10, description="Time gap, h.")
    standstill_m: float = Field(2.0, ge=0, le=50, description="Gap at rest.")
    gap_gain_hz: float = Field(0.1, ge=0, le=10, description="Weight of the gap error, λ.")


class PathSettings(Settings):
    gap_m: float = Field(5.0, ge=0.5, le=100, description="The gap, at any speed.")
    leader_share: float = Field(0.5, ge=0, le=1, description="Weight of the leader's data, C1.")
    damping: float = Field(1.0, ge=1, le=10, description="Damping ratio, ξ.")
    bandwidth_radps: float = Field(0.2, gt=0, le=10, description="Bandwidth, ωn.")
    front_speed: Annotated[Literal["radar", "radio"], AnyCase] = Field(
        "radar", description="Where the speed of the car ahead comes from. Plexe takes it from the radio."
    )


class PloegSettings(Settings):
    headway_s: float = Field(0.5, ge=0.1, le=10, description="Time gap, h.")
    standstill_m: float = Field(2.0, ge=0, le=50, description="Gap at rest.")
    gap_gain_hz2: float = Field(0.2, ge=0, le=10, description="Gain on the gap error, kp, in 1/s².")
    rate_gain_hz: float = Field(0.7, ge=0, le=10, description="Gain on that error's rate, kd.")


class FollowerSettings(Settings):
    law: Annotated[Literal["default", "acc", "path", "ploeg", "custom"], AnyCase] = Field(
        "default", description="How followers keep their gap; `default` is the strategy's own law."
    )
    acc: AccSettings = AccSettings()
    path: PathSettings = PathSettings()
    ploeg: PloegSettings = PloegSettings()
    custom: PluginSettings = PluginSettings()


# JOINED agents/settings.py: The `mpc` key. All defaults but the weight on drive are those of the paper's authors.


_AUTHORS_MAX_SPEED_MPS = 16.0
_HEADROOM = 1.15


class MpcSettings(Settings):
    steps: int = Field(50, ge=5, le=200, description="Steps in the horizon.")
    step_s: float = Field(0.1, ge=0.05, le=0.2, description="Length of a step, and time between solves.")
    cross_track_weight: float = Field(10.0, ge=0, le=1e6, description="On the offset from the line, per m².")
    heading_weight: float = Field(300.0, ge=0, le=1e6, description="On the heading error, per rad².")
    speed_weight: float = Field(700.0, ge=0, le=1e6, description="On the speed error, per (m/s)².")
    steer_change_weight: float = Field(200.0, ge=0.001, le=1e6, description="On each step in steering.")
    accel_change_weight: float = Field(250.0, ge=0.001, le=1e6, description="On each step in drive or brake.")
    drive_weight: float = Field(2000.0, ge=0, le=1e6, description="On drive, but not on braking.")
    max_accel_mps2: float = Field(4.0, ge=1, le=12, description="Bound on drive and on braking.")
    max_steer_deg: float = Field(25.0, ge=5, le=70, description="Bound on steering.")
    max_speed_mps: float | None = Field(
        None, ge=1, le=70, description="Bound on speed; by default 16, or 15% over the limit if that is more."
    )
    max_iterations: int = Field(10, ge=1, le=200, description="A solve stops after so many.")

    def speed_bound_mps(self, speed_limit_mps: float) -> float:
        return self.max_speed_mps or max(_AUTHORS_MAX_SPEED_MPS, _HEADROOM * speed_limit_mps)


# JOINED agents/settings.py: The `cacc` and `advice` keys.


class CaccSettings(Settings):
    min_spacing_m: float = Field(10.0, ge=1, le=200, description="Least wanted spacing, centre to centre.")
    max_spacing_m: float = Field(15.0, ge=1, le=200, description="Greatest wanted spacing.")
    standstill_m: float = Field(1.0, ge=0, le=200, description="Wanted spacing at rest, before those bounds.")
    headway_s: float = Field(1.0, ge=0, le=10, description="Wanted spacing for each m/s.")
    min_gap_gain_hz: float = Field(0.2, ge=0, le=10, description="K1 with no spacing error.")
    max_gap_gain_hz: float = Field(0.6, ge=0, le=10, description="K1 with a very large one.")
    min_leader_gain: float = Field(0.3, ge=0, le=1, description="K2 with no spacing error.")
    max_leader_gain: float = Field(0.7, ge=0, le=1, description="K2 with a very large one.")
    slow_speed_gain_hz: float = Field(3.0, gt=0, le=10, description="The speed PID's P gain at rest.")
    fast_speed_gain_hz: float = Field(2.0, gt=0, le=10, description="Its P gain at the speed limit.")
    speed_integral_gain_hz2: float = Field(0.3, ge=0, le=10, description="Its I gain, in 1/s².")
    speed_derivative_gain: float = Field(0.4, ge=0, le=2, description="Its D gain.")
    dead_reckoning_s: float = Field(
        5.0, ge=0, le=60, description="A silent car is carried forward this long; 0 freezes its last message."
    )
    emergency_gap_m: float = Field(
        4.0, ge=0, le=50, description="With radar, a follower that closes in nearer than this brakes fully."
    )

    @model_validator(mode="after")
    def _ranges_run_upwards(self) -> Self:
        for name in ("spacing_m", "gap_gain_hz", "leader_gain"):
            if getattr(self, f"min_{name}") > getattr(self, f"max_{name}"):
                raise ValueError(f"`min_{name}` must not exceed `max_{name}`")
        return self


class AdviceSettings(Settings):
    delay_s: float = Field(
        5.0, ge=0, le=600, description="No advice before this time: leaders hold their speed."
    )
    min_speed_mps: float = Field(1.0, ge=0.1, le=20, description="Lowest advice.")
    saturation_kmh: float = Field(
        30.0, ge=5, le=200, description="Least speed at which a platoon takes a green."
    )
    speed_change_mps2: float = Field(
        2.0, ge=0.1, le=12, description="Assumed for arrivals; a leader slows at it."
    )
    split_hold_s: float = Field(0.2, ge=0, le=10, description="A split must be called for this long.")
    end_margin_s: float = Field(
        0.5, ge=0, le=10, description="The last car is to cross this long before amber."
    )
    stop_brake_mps2: float = Field(4.0, ge=1, le=12, description="Braking for a red that the camera sees.")


# JOINED agents/settings.py: The scenario's `roadside:` keys.


class RoadsideSettings(Settings):
    neighbours: int = Field(
        0,
        ge=0,
        le=8,
        description="A unit also sends SPaT and MAP of this many signals before and after its own.",
    )
    relay: bool = Field(False, description="Units listen, and pass on where each car was last heard.")
    backhaul_ms: float | None = Field(
        None,
        ge=0,
        le=60_000,
        description="If given, what one unit hears reaches all others by wire after this long.",
    )


# JOINED agents/settings.py: Settings of the `robust` strategy.


class TrustSettings(Settings):
    detector: Annotated[Literal["default", "none", "custom"], AnyCase] = Field(
        "default", description="What checks the messages for lies; with `none` all are believed."
    )
    again_after_s: float = Field(
        5.0, ge=0.1, le=3600, description="A sender is trusted again this long after its last failed check."
    )
    announced_red: bool = Field(
        True, description="Count on SPaT's time of red. If not, a fast car slows before every green."
    )
    custom: PluginSettings = PluginSettings()


class RobustSettings(Settings):
    safety_layer: bool = Field(True, description="Keep the car able to stop, whatever its controller asks.")
    unheard_brake_mps2: float = Field(
        12.0, ge=2, le=12, description="The brake that is counted on in a car ahead whose PCM is not heard."
    )
    least_amber_s: float = Field(
        2.0, ge=0, le=30, description="An amber is taken to last this long, unless SPaT tells when red comes."
    )
    standstill_m: float = Field(2.5, ge=1.5, le=20, description="Gap between bumpers at rest.")
    headway_s: float = Field(0.6, ge=0.3, le=5, description="Time gap while the car ahead is heard.")
    fallback_headway_s: float = Field(1.0, ge=0.3, le=5, description="Time gap on radar alone.")
    fallback_after_s: float = Field(2.5, ge=0.2, le=60, description="Age of data at which it is given up.")
    silence_s: float = Field(
        4.0, ge=1, le=60, description="Deadline of the platoon protocol: for an answer, or a sign of life."
    )
    intruder_s: float = Field(
        5.0, ge=0, le=600, description="A platoon splits when a stranger has been in its midst for this long."
    )
    accel_mps2: float = Field(2.5, ge=0.3, le=4, description="Planned acceleration.")
    brake_mps2: float = Field(1.0, ge=0.3, le=4, description="Planned braking.")
    jerk_mps3: float = Field(2.0, ge=0.2, le=10, description="Planned jerk.")
    least_speed_mps: float = Field(2.0, ge=0.5, le=10, description="Slowest speed that is advised.")
    green_margin_s: float = Field(
        0.3, ge=0, le=10, description="The last car aims to cross this long before amber."
    )
    time_value_mlps: float = Field(
        0.5, ge=0, le=10, description="Fuel that a car would spend to arrive a second sooner."
    )
    untimed_speed_share: float = Field(
        0.8, ge=0.3, le=1, description="Share of the limit driven among signals whose timing is not heard."
    )
    pulse_and_glide: bool = Field(
        False,
        description="Speed up in order to coast. The paper's fuel model rewards this, and SUMO's do not.",
    )
    trust: TrustSettings = TrustSettings()


# JOINED agents/settings.py: A scripted first car, for braking and string-stability experiments.


MAX_STEPS = 1000

_OF_A_TRACE = ("column", "time_column", "speed_unit", "time_unit", "rows", "from_s", "ends_run")


class ScriptStep(Settings):
    at_s: float = Field(0.0, ge=0, description="When the step begins. It lasts until the next one.")
    for_s: float | None = Field(None, gt=0, description="Hand the car back to its strategy after this long.")
    speed_kmh: float | None = Field(None, ge=0, le=200, description="Drive at this speed.")
    sine_kmh: float = Field(0.0, ge=0, le=100, description="Amplitude of a sine added to that speed.")
    sine_hz: float = Field(0.2, gt=0, le=5, description="Frequency of the sine.")
    brake_mps2: float | None = Field(
        None, gt=0, le=12, description="In place of a speed: brake this hard, and stay at rest."
    )
    trace: Path | None = Field(
        None,
        description="In place of a speed: a CSV of time and speed. At its end the strategy drives again.",
    )
    column: str | None = Field(None, max_length=100, description="The title of the trace's speed column.")
    time_column: str | None = Field(None, max_length=100, description="The title of its time column.")
    speed_unit: Annotated[Literal["m/s", "km/h", "mph", "ft/s"] | None, AnyCase] = Field(
        None, description="The unit of its speeds, where the header does not tell."
    )
    time_unit: Annotated[Literal["s", "ms", "us", "ns", "min"] | None, AnyCase] = Field(
        None, description="The unit of its times, where the header does not tell."
    )
    rows: dict[str, str] = Field(
        default_factory=dict,
        max_length=10,
        description="Only its rows with these values, as `{cycle: udds}`.",
    )
    from_s: float = Field(0.0, ge=0, description="Begin this long after its first row.")
    ends_run: bool = Field(False, description="Every car's trip ends with this trace, and not by `laps`.")

    @field_validator("rows", mode="before")
    @classmethod
    def _numbers_as_text(cls, rows: Any) -> Any:
        if not isinstance(rows, dict):
            return rows
        return {
            str(key): str(value) if isinstance(value, int | float) else value for key, value in rows.items()
        }

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        if sum(action is not None for action in (self.speed_kmh, self.brake_mps2, self.trace)) != 1:
            raise ValueError("give a step either `speed_kmh`, `brake_mps2` or `trace`")
        if self.trace is None and (key := next((key for key in _OF_A_TRACE if getattr(self, key)), None)):
            raise ValueError(f"`{key}` belongs to a step with a `trace`; remove it")
        if self.trace is not None and self.sine_kmh:
            raise ValueError("no sine is added to a `trace`; remove `sine_kmh`")
        if self.sine_kmh > (self.speed_kmh or 0.0):
            raise ValueError("a car cannot reverse: give a `speed_kmh` of at least `sine_kmh`")
        return self


def _check_order(steps: tuple[ScriptStep, ...]) -> tuple[ScriptStep, ...]:
    if any(first.at_s >= second.at_s for first, second in pairwise(steps)):
        raise ValueError("list the steps in order of time, each with a later `at_s` than the one before")
    if any(step.ends_run for step in steps[:-1]):
        raise ValueError("only the last step can have `ends_run`; remove the steps after it")
    return steps


Script = Annotated[tuple[ScriptStep, ...], Field(max_length=MAX_STEPS), AfterValidator(_check_order)]


class SpeedTrace(Settings):
    """A step's samples, as its car is told them. They take the place of the step's own speed."""

    times_s: tuple[float, ...]
    """Rising, from 0 at the start of the step."""
    speeds_mps: tuple[float, ...]


# JOINED agents/settings.py: The scenario's `sensors:` keys, and the errors that a car must allow for.


TOLERATED_SIGMAS = 4.0
"""GNSS and clock errors last, so their margins are wider than that for the radar's noise."""


class SensorSettings(Settings):
    radar_range_m: float = Field(150.0, ge=10, le=1000, description="How far the radar sees along the lane.")
    radar_gap_noise_m: float = Field(0.1, ge=0, le=5, description="Standard deviation of the measured gap.")
    radar_speed_noise_mps: float = Field(0.05, ge=0, le=5, description="Likewise, of the closing speed.")
    radar_dropout: Probability = Field(0.0, description="Share of the time for which the echo is missing.")
    radar_dropout_s: float = Field(0.5, ge=0.1, le=10, description="The longest run of missing echoes.")
    camera_range_m: float = Field(100.0, ge=10, le=1000, description="From where a signal's colour is seen.")
    gnss_error_m: float = Field(
        0.0, ge=0, le=10, description="Standard deviation of the drifting position error, east and north."
    )
    clock_error_ms: float = Field(
        0.0, ge=0, le=500, description="Standard deviation of the fixed offset of a car's clock."
    )

    def longest_dropout_ticks(self, step_s: float) -> float:
        """An echo parts each run from the next, so a large share takes longer runs than were asked for."""
        share = self.radar_dropout
        if share in (0, 1):
            return math.inf if share else 0
        return max(round(self.radar_dropout_s / step_s), math.ceil(2 * share / (1 - share) - 1))


class Tolerances(NamedTuple):
    """How far off what a car hears may be, by its own errors and those of the fleet's worst equipment."""

    own_place_m: float = 0.0
    """Against a surveyed place, such as a stop line."""
    place_m: float = 0.0
    """Against another car's. The part that the two share is not counted on."""
    own_time_s: float = 0.0
    time_s: float = 0.0


EXACT = Tolerances()


def tolerances(own: SensorSettings, worst_gnss_m: float, worst_clock_ms: float) -> Tolerances:
    gnss_m, clock_ms = own.gnss_error_m, own.clock_error_ms
    return Tolerances(
        TOLERATED_SIGMAS * gnss_m,
        TOLERATED_SIGMAS * math.hypot(gnss_m, worst_gnss_m),
        TOLERATED_SIGMAS * clock_ms / 1000,
        TOLERATED_SIGMAS * math.hypot(clock_ms, worst_clock_ms) / 1000,
    )


# JOINED agents/settings.py:


StrategyName = Literal["baseline", "paper", "robust", "custom"]
OUR_STRATEGIES = ("baseline", "paper", "robust")


class KnownFleet(Settings):
    """The `fleet:` keys that a car is told. They say nothing of who drives where."""

    size: int = Field(8, ge=1, le=FIRST_RSU_STATION, description="Number of cars.")
    radar: bool = Field(True, description="Whether equipped cars have radar.")
    platoon_size: int = Field(16, ge=1, le=64, description="Most cars in one platoon.")


class DrivingSettings(Settings):
    """The top-level scenario keys that a vehicle may know. The scenario extends this model."""

    seed: int = Field(1, ge=0, lt=2**63, description="Every random stream derives from it.")
    strategy: Annotated[StrategyName, AnyCase] = Field("robust", description="How equipped cars drive.")
    custom: PluginSettings = PluginSettings()
    step_s: float = Field(0.1, ge=0.01, le=0.1, description="Length of a tick.")
    speed_limit_kmh: float = Field(50.0, ge=10, le=200, description="Speed limit.")
    fleet: KnownFleet = KnownFleet()
    car: CarSettings = CarSettings()
    sensors: SensorSettings = SensorSettings()
    fuel: FuelModel = FuelModel()
    reference: Reference = Reference()
    messages: MessageSettings = MessageSettings()
    driver: Idm = Idm()
    mpc: MpcSettings = MpcSettings()
    cacc: CaccSettings = CaccSettings()
    advice: AdviceSettings = AdviceSettings()
    follower: FollowerSettings = FollowerSettings()
    script: Script = Field((), description="Steps that take vehicle 0's pedals from its strategy.")
    robust: RobustSettings = RobustSettings()

    @property
    def speed_limit_mps(self) -> float:
        return self.speed_limit_kmh / 3.6


class VehicleSetup(Settings):
    """Nothing of who else drives, and no signal plan: those come over the radio or not at all."""

    vehicle: int
    route: RouteShape
    settings: DrivingSettings
    custom_types: tuple[CustomType, ...] = ()
    grid_m: tuple[float, ...] | None = None
    """For a car without radar: where the next two places of the starting grid end, on its odometer."""
    is_restarted: bool = False
    """Whether its process is started in the middle of a run. The car is then at rest."""
    traces: dict[int, SpeedTrace] = Field(default_factory=dict)
    """By the number of the script's step that drives each."""
    clock_offset_ms: int = 0
    """How far ahead the clock runs by which its radio stamps and reads frames. No strategy is told."""
    tolerances: Tolerances = EXACT


class RelaySetup(Settings):
    """What a roadside unit needs to tell a true PCM from a damaged one."""

    route: RouteShape
    fleet_size: int
    tolerances: Tolerances = EXACT


class RoadsideSetup(Settings):
    signal: int
    approach_m: tuple[tuple[float, float], ...]
    """The lane's centre line, from the stop line upstream."""
    reference: Reference
    messages: MessageSettings = MessageSettings()
    neighbours: tuple[int, ...] = ()
    """The other signals whose controllers it is wired to."""
    neighbour_approaches_m: tuple[tuple[tuple[float, float], ...], ...] = ()
    relay: RelaySetup | None = None
