"""The follower law that a scenario selects."""

from agents.driver import Ego
from agents.following.custom import CustomLaw
from agents.following.standard import Acc, PathCacc, Ploeg
from agents.following.view import CarAhead, FollowerLaw, FollowView
from agents.settings.driving import DrivingSettings
from v2x.messages import Pcm


def make_law(settings: DrivingSettings) -> FollowerLaw | None:
    """A new instance for one car, or None where the strategy's own law applies."""
    follower = settings.follower
    match follower.law:
        case "default":
            return None
        case "acc":
            return Acc(follower.acc)
        case "path":
            return PathCacc(follower.path)
        case "ploeg":
            return Ploeg(follower.ploeg)
        case "custom":
            return CustomLaw(follower.custom)


def follow_view(
    settings: DrivingSettings, ego: Ego, front: CarAhead, leader: Pcm | None, told_mps: float | None = None
) -> FollowView:
    return FollowView(
        t_s=ego.t_s,
        step_s=settings.step_s,
        speed_mps=ego.speed_mps,
        accel_mps2=ego.accel_mps2,
        gap_m=front.gap_m,
        front_speed_mps=front.speed_mps,
        front_accel_mps2=front.accel_mps2,
        front_intended_mps2=front.intended_mps2,
        leader_speed_mps=front.speed_mps if leader is None else leader.speed_mps,
        leader_intended_mps2=0.0 if leader is None else leader.intended_accel_mps2,
        age_s=front.age_s,
        speed_limit_mps=settings.speed_limit_mps,
        front_told_mps=told_mps,
    )


def try_law(settings: DrivingSettings) -> None:
    """One call, for a car in steady following. Raises InputError or RunError."""
    if (law := make_law(settings)) is None:
        return
    speed_mps = settings.speed_limit_mps
    steady = FollowView(
        t_s=0.0,
        step_s=settings.step_s,
        speed_mps=speed_mps,
        accel_mps2=0.0,
        gap_m=2.0 + speed_mps,
        front_speed_mps=speed_mps,
        front_accel_mps2=0.0,
        front_intended_mps2=0.0,
        leader_speed_mps=speed_mps,
        leader_intended_mps2=0.0,
        age_s=0.1,
        speed_limit_mps=speed_mps,
        front_told_mps=speed_mps,
    )
    law.accel_mps2(steady)
