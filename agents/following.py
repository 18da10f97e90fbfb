"""The follower laws that a scenario can select: ACC, PATH's CACC, Ploeg's CACC, or the user's own."""

import math
from typing import NamedTuple, Protocol, SupportsFloat

from agents.settings import AccSettings, DrivingSettings, PathSettings, PloegSettings
from agents.types import Ego
from platoonbase.plugins.loader import ExtensionPoint, Plugin
from platoonbase.plugins.settings import PluginSettings
from v2x.messages import Pcm

LAW = ExtensionPoint("follower.custom", "follower.law", "controller", "accel_mps2", "view")


class FollowView(NamedTuple):
    """The car's knowledge at one tick. `front` is the car directly ahead, `leader` the platoon's first.

    Gap and front speed come from the radar where there is an echo, and else from the radio. An
    acceleration that was never heard reads 0, and the speed of a leader never heard reads as the front's.
    """

    t_s: float
    step_s: float
    speed_mps: float
    accel_mps2: float
    gap_m: float
    """The gap from bumper to bumper."""
    front_speed_mps: float
    front_accel_mps2: float
    front_intended_mps2: float
    """The acceleration that the car ahead last commanded."""
    leader_speed_mps: float
    leader_intended_mps2: float
    age_s: float
    """The age of the newest message from the car ahead. Infinite if there never was one."""
    speed_limit_mps: float
    front_told_mps: float | None = None
    """The speed in the car ahead's newest message, whatever the radar says. None if there is none."""
    leader_age_s: float = math.inf
    """The age of the newest message from the leader. Infinite if the `leader_` values rest on none."""


class FollowerLaw(Protocol):
    """How a follower keeps its gap.

    Each car has its own instance, which may keep state. It is asked at the ticks at which the car follows.
    """

    def accel_mps2(self, view: FollowView) -> float: ...


class CarAhead(NamedTuple):
    """What a strategy knows of the car ahead, from which a `FollowView` is made."""

    gap_m: float
    speed_mps: float
    age_s: float = math.inf
    pcm: Pcm | None = None
    """Its newest message, if that is to be used."""


def make_law(settings: DrivingSettings) -> FollowerLaw | None:
    """Return a new law for one car, or None where the strategy's own law applies."""
    follower = settings.follower
    match follower.law:
        case "default":
            return None
        case "acc":
            return _Acc(follower.acc)
        case "path":
            return _PathCacc(follower.path)
        case "ploeg":
            return _Ploeg(follower.ploeg)
        case "custom":
            return _CustomLaw(follower.custom)


def follow_view(settings: DrivingSettings, ego: Ego, front: CarAhead, leader: Pcm | None) -> FollowView:
    pcm = front.pcm
    return FollowView(
        t_s=ego.t_s,
        step_s=settings.step_s,
        speed_mps=ego.speed_mps,
        accel_mps2=ego.accel_mps2,
        gap_m=front.gap_m,
        front_speed_mps=front.speed_mps,
        front_accel_mps2=0.0 if pcm is None else pcm.accel_mps2,
        front_intended_mps2=0.0 if pcm is None else pcm.intended_accel_mps2,
        leader_speed_mps=front.speed_mps if leader is None else leader.speed_mps,
        leader_intended_mps2=0.0 if leader is None else leader.intended_accel_mps2,
        age_s=front.age_s,
        speed_limit_mps=settings.speed_limit_mps,
        front_told_mps=None if pcm is None else pcm.speed_mps,
        leader_age_s=math.inf if leader is None else max(0.0, ego.t_s - leader.generated_s),
    )


class _Acc:
    """Keeps a constant time gap, by the radar alone."""

    def __init__(self, settings: AccSettings) -> None:
        self._settings = settings

    def accel_mps2(self, view: FollowView) -> float:
        law = self._settings
        excess_m = view.gap_m - law.standstill_m - law.headway_s * view.speed_mps
        return (view.front_speed_mps - view.speed_mps + law.gap_gain_hz * excess_m) / law.headway_s


class _PathCacc:
    """Keeps a constant gap, which is string stable only with the leader's data."""

    def __init__(self, settings: PathSettings) -> None:
        self._settings = settings
        root = settings.damping + math.sqrt(settings.damping**2 - 1)
        self._leader_gain_hz = settings.leader_share * root * settings.bandwidth_radps
        self._front_gain_hz = 2 * settings.damping * settings.bandwidth_radps - self._leader_gain_hz

    def accel_mps2(self, view: FollowView) -> float:
        law, told_mps = self._settings, view.front_told_mps
        front_mps = view.front_speed_mps if told_mps is None or law.front_speed == "radar" else told_mps
        return (
            (1 - law.leader_share) * view.front_intended_mps2
            + law.leader_share * view.leader_intended_mps2
            + self._front_gain_hz * (front_mps - view.speed_mps)
            + self._leader_gain_hz * (view.leader_speed_mps - view.speed_mps)
            + law.bandwidth_radps**2 * (view.gap_m - law.gap_m)
        )


class _Ploeg:
    """Keeps a constant time gap, with the front car's command fed forward through a filter."""

    def __init__(self, settings: PloegSettings) -> None:
        self._settings = settings
        self._command_mps2 = 0.0
        self._asked_s = -math.inf

    def accel_mps2(self, view: FollowView) -> float:
        law = self._settings
        if view.t_s - self._asked_s > 1.5 * view.step_s:
            # Something else drove the car meanwhile: take over without a jolt.
            self._command_mps2 = view.accel_mps2
        self._asked_s = view.t_s
        excess_m = view.gap_m - law.standstill_m - law.headway_s * view.speed_mps
        excess_rate_mps = view.front_speed_mps - view.speed_mps - law.headway_s * view.accel_mps2
        goal_mps2 = (
            law.gap_gain_hz2 * excess_m + law.rate_gain_hz * excess_rate_mps + view.front_intended_mps2
        )
        self._command_mps2 += (goal_mps2 - self._command_mps2) * -math.expm1(-view.step_s / law.headway_s)
        return self._command_mps2


class _CustomLaw:
    """Calls a user's law, and checks its answers."""

    def __init__(self, settings: PluginSettings) -> None:
        self._plugin = Plugin(LAW, settings)

    def accel_mps2(self, view: FollowView) -> float:
        answer, accel_mps2 = self._plugin.ask(view.t_s, lambda: self._ask(view))
        if not math.isfinite(accel_mps2):
            cure = ". accel_mps2 must return a finite number."
            raise self._plugin.blame(view.t_s, f"returned {answer!r:.60}", cure)
        return accel_mps2

    def _ask(self, view: FollowView) -> tuple[object, float]:
        answer = self._plugin.instance.accel_mps2(view)
        is_number = isinstance(answer, SupportsFloat) and not isinstance(answer, bool)
        return answer, float(answer) if is_number else math.nan
