"""The scenario keys that concern driving, and what a node is told at start-up."""

import math
import pkgutil
import re
from itertools import pairwise
from operator import not_
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, JsonValue, field_validator, model_validator

from agents.physics import CarSettings, FuelModel, Idm
from agents.route_shape import RouteShape
from agents.strategy_table import DEFAULT_STRATEGY, STRATEGIES, StrategyKind, StrategyName
from platoonbase.plugins.settings import CommandSettings, PluginSettings
from platoonbase.settings import AnyCase, Needs, Probability, Settings, unmet_need
from v2x.messages import FIRST_RSU_STATION, CustomType
from v2x.reference import Reference
from v2x.settings import MessageSettings

_AUTHORS_MAX_SPEED_MPS = 16.0
_SPEED_HEADROOM = 1.15
_TOLERATED_SIGMAS = 4.0
"""The margin for GNSS and clock errors. They last, so it is wider than that for the radar's noise."""
_LOOPBACK_PORT = re.compile(
    r"(tcp://)?(((?P<ip>127(\.(25[0-5]|2[0-4]\d|1?\d?\d)){3})|localhost)?:)?(?P<port>\d{1,5})",
    re.I | re.ASCII,
)
_OF_A_TRACE = ("column", "time_column", "speed_unit", "time_unit", "rows", "from_s", "ends_run")

WITH_RADIO = Needs(
    "strategy", "a strategy other than a human driver", lambda name: STRATEGIES[name].has_radio
)
WITH_SIGNALS = Needs("signals", "a signal")
_USERS = Needs("strategy", "strategy=custom", lambda name: STRATEGIES[name].is_users)
"""Met by a user's strategy, which may wrap one of ours and so may read the keys of any."""
_EXTERNAL = Needs("strategy", "strategy=external", lambda name: STRATEGIES[name].is_external)
_NOT_EXTERNAL = Needs("strategy", "a strategy other than external", lambda name: not _EXTERNAL.fits(name))
_ROBUST = Needs("strategy", "strategy=robust", lambda name: STRATEGIES[name].has_safety_layer) | (
    _USERS | Needs.one_of("external.safety_layer", True)
)
_PAPER = Needs("strategy", "strategy=paper", lambda name: STRATEGIES[name].has_paper_method) | _USERS
_HUMAN = Needs("strategy", "a human driver", lambda name: not STRATEGIES[name].has_radio)
_RADAR = Needs.one_of("fleet.radar", True)
_RADAR_OR_EYES = _RADAR | _HUMAN
_DROPOUTS = Needs("sensors.radar_dropout", "sensors.radar_dropout")
_SECOND_CAR = Needs("fleet.size", "a second car", lambda size: size > 1) | _USERS
_SECOND_SIGNAL = Needs("signals", "a second signal", lambda signals: len(signals) > 1)
_NO_RADAR = Needs("fleet.radar", "fleet.radar=false, except that it loads the channel", not_) | _USERS
_DETECTOR = Needs("robust.trust.detector", "a robust.trust.detector", lambda name: name != "none")


def _law(name: str) -> Needs:
    return Needs.one_of("follower.law", name) | _USERS


class AccSettings(Settings):
    headway_s: float = Field(1.2, ge=0.1, le=10, description="The time gap to keep (h).")
    standstill_m: float = Field(2.0, ge=0, le=50, description="The gap between bumpers at rest.")
    gap_gain_hz: float = Field(0.1, ge=0, le=10, description="The weight of the gap error (λ).")


class PathSettings(Settings):
    gap_m: float = Field(5.0, ge=0.5, le=100, description="The gap to keep, at any speed.")
    leader_share: float = Field(0.5, ge=0, le=1, description="The weight of the leader's data (C1).")
    damping: float = Field(1.0, ge=1, le=10, description="The damping ratio (ξ).")
    bandwidth_radps: float = Field(0.2, gt=0, le=10, description="The bandwidth (ωn).")
    front_speed: Annotated[Literal["radar", "radio"], AnyCase, _RADAR] = Field(
        "radar", description="Where the speed of the car ahead comes from. Plexe takes it from the radio."
    )


class PloegSettings(Settings):
    headway_s: float = Field(0.5, ge=0.1, le=10, description="The time gap to keep (h).")
    standstill_m: float = Field(2.0, ge=0, le=50, description="The gap between bumpers at rest.")
    gap_gain_hz2: float = Field(0.2, ge=0, le=10, description="Gain on the gap error (kp), in 1/s².")
    rate_gain_hz: float = Field(0.7, ge=0, le=10, description="Gain on the gap error's rate (kd).")


class FollowerSettings(Settings):
    """The follower law. The defaults of the three standard laws are those of Plexe."""

    law: Annotated[Literal["default", "acc", "path", "ploeg", "custom"], AnyCase, _SECOND_CAR] = Field(
        "default", description="How followers keep their gap. `default` is the strategy's own law."
    )
    acc: Annotated[AccSettings, _law("acc")] = AccSettings()
    path: Annotated[PathSettings, _law("path")] = PathSettings()
    ploeg: Annotated[PloegSettings, _law("ploeg")] = PloegSettings()
    custom: Annotated[PluginSettings, Needs.one_of("follower.law", "custom")] = PluginSettings()


class MpcSettings(Settings):
    """The MPC of a leader in `paper`. All defaults but `drive_weight` are those of the paper's authors."""

    steps: int = Field(50, ge=5, le=200, description="Steps in the horizon.")
    step_s: float = Field(0.1, ge=0.05, le=0.2, description="Length of a step, and time between solves.")
    cross_track_weight: float = Field(
        10.0, ge=0, le=1e6, description="Cost of offset from the lane's centre, per m²."
    )
    heading_weight: float = Field(300.0, ge=0, le=1e6, description="Cost of heading error, per rad².")
    speed_weight: float = Field(700.0, ge=0, le=1e6, description="Cost of speed error, per (m/s)².")
    steer_change_weight: float = Field(200.0, ge=0.001, le=1e6, description="Cost of steering changes.")
    accel_change_weight: float = Field(250.0, ge=0.001, le=1e6, description="Cost of pedal changes.")
    drive_weight: float = Field(2000.0, ge=0, le=1e6, description="Cost of drive force. Braking is free.")
    max_accel_mps2: float = Field(4.0, ge=1, le=12, description="Limit of drive and of braking.")
    max_steer_deg: float = Field(25.0, ge=5, le=70, description="Limit of the steering angle.")
    max_speed_mps: float | None = Field(
        None, ge=1, le=70, description="Top speed. By default 16, or the speed limit plus 15% if more."
    )
    max_iterations: int = Field(10, ge=1, le=200, description="Most iterations in one solve.")

    def speed_bound_mps(self, speed_limit_mps: float) -> float:
        return self.max_speed_mps or max(_AUTHORS_MAX_SPEED_MPS, _SPEED_HEADROOM * speed_limit_mps)


class CaccSettings(Settings):
    """The law of a follower in `paper`."""

    min_spacing_m: float = Field(10.0, ge=1, le=200, description="Least wanted spacing, centre to centre.")
    max_spacing_m: float = Field(15.0, ge=1, le=200, description="Greatest wanted spacing.")
    standstill_m: float = Field(1.0, ge=0, le=200, description="Wanted spacing at rest, before the limits.")
    headway_s: float = Field(1.0, ge=0, le=10, description="Wanted spacing added for each m/s.")
    min_gap_gain_hz: float = Field(0.2, ge=0, le=10, description="Gain K1 at zero spacing error.")
    max_gap_gain_hz: float = Field(0.6, ge=0, le=10, description="K1 at a very large spacing error.")
    min_leader_gain: float = Field(0.3, ge=0, le=1, description="Gain K2 at zero spacing error.")
    max_leader_gain: float = Field(0.7, ge=0, le=1, description="K2 at a very large spacing error.")
    slow_speed_gain_hz: float = Field(3.0, gt=0, le=10, description="The speed PID's P gain at rest.")
    fast_speed_gain_hz: float = Field(2.0, gt=0, le=10, description="That P gain at the speed limit.")
    speed_integral_gain_hz2: float = Field(0.3, ge=0, le=10, description="The PID's I gain, in 1/s².")
    speed_derivative_gain: float = Field(0.4, ge=0, le=2, description="The PID's D gain.")
    dead_reckoning_s: float = Field(
        5.0,
        ge=0,
        le=60,
        description="How long a silent car's motion is extrapolated. 0 keeps its last message as it is.",
    )
    emergency_gap_m: Annotated[float, _RADAR | _USERS, _law("default")] = Field(
        4.0,
        ge=0,
        le=50,
        description="A follower brakes fully if it is closing in and the radar's gap is below this.",
    )

    @model_validator(mode="after")
    def _ranges_run_upwards(self) -> Self:
        for name in ("spacing_m", "gap_gain_hz", "leader_gain"):
            if getattr(self, f"min_{name}") > getattr(self, f"max_{name}"):
                raise ValueError(f"`min_{name}` must not exceed `max_{name}`")
        return self


class AdviceSettings(Settings):
    """The speed advice of a leader in `paper`: its Algorithm 1."""

    delay_s: float = Field(
        5.0, ge=0, le=600, description="Until this time no advice is given, and leaders hold their speed."
    )
    min_speed_mps: float = Field(1.0, ge=0.1, le=20, description="The lowest speed that is advised.")
    saturation_kmh: float = Field(
        30.0, ge=5, le=200, description="The least speed at which a platoon crosses on green."
    )
    speed_change_mps2: float = Field(
        2.0, ge=0.1, le=12, description="The rate of speed change in predicted arrivals. Leaders slow at it."
    )
    split_hold_s: float = Field(
        0.2, ge=0, le=10, description="A split happens once it has been advised for this long."
    )
    end_margin_s: float = Field(
        0.5, ge=0, le=10, description="The last car aims to cross this long before amber."
    )
    stop_brake_mps2: float = Field(
        4.0, ge=1, le=12, description="The deceleration for a red that the camera sees."
    )


class RoadsideSettings(Settings):
    neighbours: Annotated[int, _SECOND_SIGNAL] = Field(
        0,
        ge=0,
        le=8,
        description="A unit also sends SPaT and MAP of this many signals before and after its own.",
    )
    relay: Annotated[bool, _NO_RADAR] = Field(
        False, description="Units listen, and pass on where each car was last heard."
    )
    backhaul_ms: Annotated[float | None, _SECOND_SIGNAL, Needs.one_of("roadside.relay", True)] = Field(
        None,
        ge=0,
        le=60_000,
        description="If given, what one unit hears reaches all others by wire with this delay.",
    )


class TrustSettings(Settings):
    detector: Annotated[Literal["default", "none", "custom"], AnyCase] = Field(
        "default", description="What checks messages for lies. With `none`, all are believed."
    )
    again_after_s: Annotated[float, _DETECTOR] = Field(
        5.0, ge=0.1, le=3600, description="A sender is trusted again this long after its last failed check."
    )
    announced_red: bool = Field(
        True,
        description="Rely on the start of red that SPaT announces. "
        "If false, a fast car slows before every green.",
    )
    custom: Annotated[PluginSettings, Needs.one_of("robust.trust.detector", "custom")] = PluginSettings()


class RobustSettings(Settings):
    safety_layer: bool = Field(True, description="Keep the car able to stop, whatever its controller asks.")
    unheard_brake_mps2: float = Field(
        12.0, ge=2, le=12, description="The hardest braking assumed of a car ahead whose PCM is not heard."
    )
    least_amber_s: float = Field(
        2.0, ge=0, le=30, description="The assumed length of amber, where SPaT does not tell when red starts."
    )
    standstill_m: float = Field(2.5, ge=1.5, le=20, description="Gap between bumpers at rest.")
    headway_s: float = Field(0.6, ge=0.3, le=5, description="Time gap while the car ahead is heard.")
    fallback_headway_s: float = Field(1.0, ge=0.3, le=5, description="Time gap on radar alone.")
    fallback_after_s: float = Field(
        2.5, ge=0.2, le=60, description="A car falls back when the newest PCM from ahead is this old."
    )
    silence_s: float = Field(
        4.0,
        ge=1,
        le=60,
        description="How long the platoon protocol waits for an answer, or for a silent member.",
    )
    intruder_s: float = Field(
        5.0,
        ge=0,
        le=600,
        description="A platoon splits when another car has been between its members for this long.",
    )
    lane_wait_s: float = Field(
        6.0, ge=0, le=60, description="How long a car waits for its platoon in a change of lane."
    )
    accel_mps2: float = Field(2.5, ge=0.3, le=4, description="Planned acceleration.")
    brake_mps2: float = Field(1.0, ge=0.3, le=4, description="Planned braking.")
    jerk_mps3: float = Field(2.0, ge=0.2, le=10, description="Planned jerk.")
    least_speed_mps: float = Field(2.0, ge=0.5, le=10, description="Slowest speed that is advised.")
    green_margin_s: float = Field(
        0.3, ge=0, le=10, description="The last car aims to cross this long before amber."
    )
    time_value_mlps: float = Field(
        0.5, ge=0, le=10, description="The fuel that a car will spend to arrive one second sooner."
    )
    untimed_speed_share: float = Field(
        0.8, ge=0.3, le=1, description="The share of the speed limit driven where signal timing is not heard."
    )
    pulse_and_glide: bool = Field(
        False,
        description="Let plans speed up and then coast. Energy models disagree on whether this saves.",
    )
    trust: TrustSettings = TrustSettings()


class ScriptStep(Settings):
    """One step of the script that drives the first car in braking and string-stability experiments."""

    at_s: float = Field(0.0, ge=0, description="When the step begins. It lasts until the next one.")
    for_s: float | None = Field(None, gt=0, description="After this long the strategy drives again.")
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
    time_column: str | None = Field(None, max_length=100, description="The title of the trace's time column.")
    speed_unit: Annotated[Literal["m/s", "km/h", "mph", "ft/s"] | None, AnyCase] = Field(
        None, description="The unit of the trace's speeds, if its header does not give it."
    )
    time_unit: Annotated[Literal["s", "ms", "us", "ns", "min"] | None, AnyCase] = Field(
        None, description="The unit of the trace's times, if its header does not give it."
    )
    rows: dict[str, str] = Field(
        default_factory=dict,
        max_length=10,
        description="Use only the trace's rows with these values, such as `{cycle: udds}`.",
    )
    from_s: float = Field(0.0, ge=0, description="Begin this long after the trace's first row.")
    ends_run: bool = Field(False, description="End every car's trip with this trace, in place of `laps`.")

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


Script = Annotated[tuple[ScriptStep, ...], Field(max_length=1000), AfterValidator(_check_order)]


class SensorSettings(Settings):
    radar_range_m: Annotated[float, _RADAR_OR_EYES] = Field(
        150.0, ge=10, le=1000, description="How far the radar sees along the lane."
    )
    radar_gap_noise_m: Annotated[float, _RADAR] = Field(
        0.1, ge=0, le=5, description="Standard deviation of the measured gap."
    )
    radar_speed_noise_mps: Annotated[float, _RADAR] = Field(
        0.05, ge=0, le=5, description="Standard deviation of the measured closing speed."
    )
    radar_dropout: Annotated[Probability, _RADAR] = Field(
        0.0, description="Share of the time for which the echo is missing."
    )
    radar_dropout_s: Annotated[float, _RADAR, _DROPOUTS] = Field(
        0.5, ge=0.1, le=10, description="The longest run of missing echoes."
    )
    camera_range_m: float = Field(100.0, ge=10, le=1000, description="How far off a signal's colour is seen.")
    gnss_error_m: Annotated[float, WITH_RADIO] = Field(
        0.0, ge=0, le=10, description="Standard deviation of the drifting position error, east and north."
    )
    clock_error_ms: Annotated[float, WITH_RADIO] = Field(
        0.0, ge=0, le=500, description="Standard deviation of the fixed offset of a car's clock."
    )

    def longest_dropout_ticks(self, step_s: float) -> float:
        """Return the longest run of missing echoes.

        There is at least one echo between two runs, so a large share needs longer runs than were asked for.
        """
        share = self.radar_dropout
        if share in (0, 1):
            return math.inf if share else 0
        return max(round(self.radar_dropout_s / step_s), math.ceil(2 * share / (1 - share) - 1))


class ExternalSettings(Settings):
    command: Annotated[CommandSettings, Needs("external.listen", "external.listen unset", not_)] = (
        CommandSettings()
    )
    listen: str | None = Field(
        None,
        description="In place of `command`: a port on loopback to which the program connects, such as "
        "`127.0.0.1:5900`. Cars that share it take that port and the next ones.",
    )
    wait_s: Annotated[float, Needs("external.listen", "external.listen")] = Field(
        120.0, ge=1, le=86_400, description="Real time within which the program must connect."
    )
    safety_layer: bool = Field(False, description="Whether the safety layer of `robust` may overrule it.")
    parameters: dict[str, JsonValue] = Field({}, description="Values for the program, in its first line.")

    @field_validator("listen", mode="before")
    @classmethod
    def _on_loopback(cls, address: object) -> str | None:
        if address is None:
            return None
        if (
            not (parts := _LOOPBACK_PORT.fullmatch(str(address).strip()))
            or not 0 < int(parts["port"]) < 2**16
        ):
            raise ValueError(
                "a scenario may open a port only on loopback, such as 127.0.0.1:5900. For a program on "
                "another host, use an SSH tunnel, or start that car's node with --listen HOST"
            )
        return f"{parts['ip'] or '127.0.0.1'}:{int(parts['port'])}"

    @model_validator(mode="after")
    def _one_way_in(self) -> Self:
        if self.command.words and self.listen:
            raise ValueError("give either `command` or `listen`, not both")
        return self


class KnownFleet(Settings):
    """The `fleet:` keys that a car is told. They say nothing of who drives where."""

    size: int = Field(8, ge=1, le=FIRST_RSU_STATION, description="Number of cars.")
    radar: bool = Field(True, description="Whether equipped cars have radar.")
    platoon_size: int = Field(16, ge=1, le=64, description="Most cars in one platoon.")


class DrivingSettings(Settings):
    """The top-level scenario keys that a vehicle may know. The scenario extends this model."""

    seed: int = Field(1, ge=0, lt=2**63, description="Every random stream derives from it.")
    strategy: Annotated[StrategyName, AnyCase] = Field(DEFAULT_STRATEGY, description="How the cars drive.")
    custom: Annotated[PluginSettings, WITH_RADIO, _USERS] = PluginSettings()
    external: Annotated[ExternalSettings, WITH_RADIO, _EXTERNAL] = ExternalSettings()
    step_s: float = Field(0.1, ge=0.01, le=0.1, description="Length of a tick.")
    speed_limit_kmh: float = Field(50.0, ge=10, le=200, description="Speed limit.")
    fleet: KnownFleet = KnownFleet()
    car: CarSettings = CarSettings()
    sensors: SensorSettings = SensorSettings()
    fuel: FuelModel = FuelModel()
    reference: Reference = Reference()
    messages: Annotated[MessageSettings, WITH_RADIO] = MessageSettings()
    driver: Idm = Idm()
    mpc: Annotated[MpcSettings, WITH_RADIO, _PAPER] = MpcSettings()
    cacc: Annotated[CaccSettings, WITH_RADIO, _PAPER] = CaccSettings()
    advice: Annotated[AdviceSettings, WITH_RADIO, _PAPER] = AdviceSettings()
    follower: Annotated[FollowerSettings, WITH_RADIO, _NOT_EXTERNAL] = FollowerSettings()
    script: Script = Field((), description="Steps that set car 0's speed, in place of its strategy.")
    robust: Annotated[RobustSettings, WITH_RADIO, _ROBUST] = RobustSettings()

    @property
    def speed_limit_mps(self) -> float:
        return self.speed_limit_kmh / 3.6

    @property
    def strategy_kind(self) -> StrategyKind:
        return STRATEGIES[self.strategy]

    def steady_gap_m(self, speed_mps: float) -> float:
        """Return the gap at which a follower is at rest. Ploeg's stands in for that of a user's code."""
        follower, kind = self.follower, self.strategy_kind
        if kind.steady_gap and (follower.law == "default" or not kind.has_radio):
            return float(pkgutil.resolve_name(kind.steady_gap)(self, speed_mps))
        if follower.law == "path":
            return follower.path.gap_m
        law = follower.acc if follower.law == "acc" else follower.ploeg
        return law.standstill_m + law.headway_s * speed_mps

    @property
    def listens_on(self) -> tuple[str, int] | None:
        """The host and the port on which the car waits for an external program, if it does."""
        if not (self.strategy_kind.is_external and self.external.listen):
            return None
        host, _, port = self.external.listen.partition(":")
        return host, int(port)

    def listening_on(self, host: str, port: int) -> Self:
        """Return these settings with another `external.listen`."""
        external = self.external.model_copy(update={"listen": f"{host}:{port}"})
        return self.model_copy(update={"external": external})

    def reads(self, key: str) -> bool:
        """Tell whether a car with these settings reads a dotted key."""
        return unmet_need(DrivingSettings, key, vars(self)) is None

    def plugins(self) -> dict[str, PluginSettings | CommandSettings]:
        """Return the plug-ins that the car runs, by key. The strategy comes last: it may build the others."""
        sections: dict[str, PluginSettings | CommandSettings] = {
            "follower.custom": self.follower.custom,
            "robust.trust.custom": self.robust.trust.custom,
            "custom": self.custom,
            "external.command": self.external.command,
        }
        return {key: plugin for key, plugin in sections.items() if self.reads(key)}


class SpeedTrace(Settings):
    """The samples of a script step's `trace`, as its car is told them."""

    times_s: tuple[float, ...]
    """Rising times, from 0 at the start of the step."""
    speeds_mps: tuple[float, ...]


class Tolerances(NamedTuple):
    """How wrong the places and times that a car hears may be, because of GNSS and clock errors."""

    own_place_m: float = 0.0
    """The error against a surveyed place, such as a stop line."""
    place_m: float = 0.0
    """The error against another car's place. It does not assume that the two share a part of their errors."""
    own_time_s: float = 0.0
    time_s: float = 0.0


EXACT = Tolerances()


def tolerances(own: SensorSettings, worst_gnss_m: float, worst_clock_ms: float) -> Tolerances:
    """Work out a car's tolerances from its own errors and the largest in the fleet."""
    gnss_m, clock_ms = own.gnss_error_m, own.clock_error_ms
    return Tolerances(
        _TOLERATED_SIGMAS * gnss_m,
        _TOLERATED_SIGMAS * math.hypot(gnss_m, worst_gnss_m),
        _TOLERATED_SIGMAS * clock_ms / 1000,
        _TOLERATED_SIGMAS * math.hypot(clock_ms, worst_clock_ms) / 1000,
    )


class VehicleSetup(Settings):
    """What a vehicle is told at start-up. Other cars and signal plans are known only by radio."""

    vehicle: int
    route: RouteShape
    settings: DrivingSettings
    custom_types: tuple[CustomType, ...] = ()
    grid_m: tuple[float, ...] | None = None
    """For a car without radar: where the next two places of the starting grid end, on its odometer."""
    is_restarted: bool = False
    """Whether its process is started in the middle of a run. The car is then at rest."""
    traces: dict[int, SpeedTrace] = Field(default_factory=dict)
    """The speed traces, by the number of the script's step that drives each."""
    clock_offset_ms: int = 0
    """How far ahead the clock runs by which its radio stamps and reads frames. No strategy is told."""
    tolerances: Tolerances = EXACT
    deadline_s: float = 10.0
    """The scenario's `nodes.deadline_s`."""


class RelaySetup(Settings):
    """What a roadside unit needs to tell a true PCM from a damaged one."""

    route: RouteShape
    fleet_size: int
    tolerances: Tolerances = EXACT


class RoadsideSetup(Settings):
    """What a roadside unit is told at start-up."""

    signal: int
    approach_m: tuple[tuple[float, float], ...]
    """The lane's centre line, from the stop line upstream."""
    reference: Reference
    messages: MessageSettings = MessageSettings()
    neighbours: tuple[int, ...] = ()
    """The other signals whose controllers it is wired to."""
    neighbour_approaches_m: tuple[tuple[tuple[float, float], ...], ...] = ()
    relay: RelaySetup | None = None
