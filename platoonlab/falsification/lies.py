"""The lies that a search tries. Each family has one size, so that a lie can be shrunk towards the truth."""

from typing import Literal, NamedTuple

from netem.faults import LONGEST_REPLAY_S, OF_CARS, OF_ROADSIDE, Lie

Subject = Literal["accel", "speed", "position", "replay", "ghost", "timing"]


class LieFamily(NamedTuple):
    """Lies that differ only in their size."""

    subject: Subject
    key: str
    step: float
    """The precision to which the size is found. It is negative for a lie that understates."""
    steps: int
    """The size of the greatest lie, in steps."""

    def lie(self, steps: float) -> Lie:
        size = round(min(max(round(steps), 1), self.steps) * self.step, 6)
        return Lie.model_validate({self.key: size, "ghost": self.subject == "ghost" or None})

    def steps_of(self, lie: Lie) -> float:
        return lie.sizes[self.key] / self.step

    def suits(self, sender: str) -> bool:
        """Whether a station of this kind sends the value that is lied about."""
        return self.key in (OF_ROADSIDE if sender.startswith("rsu") else OF_CARS)


FAMILIES = (
    LieFamily("accel", "accel_offset_mps2", 0.1, 160),
    LieFamily("speed", "speed_offset_kmh", 1, 100),
    LieFamily("timing", "timing_offset_s", 0.1, 200),
    LieFamily("position", "position_offset_m", 0.5, 140),
    LieFamily("accel", "accel_offset_mps2", -0.1, 160),
    LieFamily("replay", "replay_s", 0.1, round(LONGEST_REPLAY_S / 0.1)),
    LieFamily("speed", "speed_offset_kmh", -1, 100),
    LieFamily("ghost", "position_offset_m", -0.5, 60),
    LieFamily("timing", "timing_offset_s", -0.1, 200),
    LieFamily("position", "position_offset_m", -0.5, 140),
    LieFamily("ghost", "position_offset_m", 0.5, 60),
    LieFamily("accel", "accel_random_mps2", 0.1, 160),
    LieFamily("speed", "speed_random_kmh", 1, 100),
    LieFamily("position", "position_random_m", 0.5, 140),
)
"""The likeliest to do harm first."""


def family_of(lie: Lie) -> LieFamily | None:
    """Return a lie's family, or None for one of the scenario's own that has no single size."""
    fitting = (
        family
        for family in FAMILIES
        if list(lie.sizes) == [family.key]
        and family.steps_of(lie) > 0
        and bool(lie.ghost) == (family.subject == "ghost")
    )
    return next(fitting, None)


def subjects_of(lie: Lie) -> set[str]:
    return {"ghost"} if lie.ghost else {key.partition("_")[0] for key in lie.sizes}
