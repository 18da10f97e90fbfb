"""What a follower law is shown, and what it answers."""

from typing import NamedTuple, Protocol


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
    """Bumper to bumper."""
    front_speed_mps: float
    front_accel_mps2: float
    front_intended_mps2: float
    """The acceleration that the car ahead last commanded."""
    leader_speed_mps: float
    leader_intended_mps2: float
    age_s: float
    """Of the newest message from the car ahead; infinite if there never was one."""
    speed_limit_mps: float
    front_told_mps: float | None = None
    """The speed in the car ahead's newest message, whatever the radar says. None if there is none."""


class CarAhead(Protocol):
    """A strategy's picture of the car ahead, from which a view is made."""

    @property
    def gap_m(self) -> float: ...

    @property
    def speed_mps(self) -> float: ...

    @property
    def accel_mps2(self) -> float: ...

    @property
    def intended_mps2(self) -> float: ...

    @property
    def age_s(self) -> float: ...


class FollowerLaw(Protocol):
    """Each car has its own instance, which may keep state. It is asked at the ticks when the car follows."""

    def accel_mps2(self, view: FollowView) -> float: ...
