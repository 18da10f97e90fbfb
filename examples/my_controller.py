"""A follower law of one's own. Copy this file, change it, and run it:

platoonlab run --set follower.law=custom --set follower.custom.file=examples/my_controller.py
"""

from platoonlab import FollowView


class FadingCacc:
    """Keeps a time gap, and trusts the radio less, and keeps further back, the older its last message is."""

    def __init__(self, headway_s: float = 0.7, silent_headway_s: float = 1.4, trust_s: float = 1.0) -> None:
        # These come from `follower.custom.parameters`. Each car has its own instance.
        self.headway_s = headway_s
        self.silent_headway_s = silent_headway_s
        self.trust_s = trust_s

    def accel_mps2(self, view: FollowView) -> float:
        trust = max(0.0, 1 - view.age_s / self.trust_s)
        headway_s = trust * self.headway_s + (1 - trust) * self.silent_headway_s
        excess_m = view.gap_m - 3.0 - headway_s * view.speed_mps
        opening_mps = view.front_speed_mps - view.speed_mps
        return 0.3 * excess_m + 0.9 * opening_mps + 0.6 * trust * view.front_intended_mps2
