"""A user's own follower law."""

import math
from typing import SupportsFloat

from agents.following.view import FollowView
from platoonbase.plugins.loader import Door, Plugin
from platoonbase.plugins.settings import PluginSettings

LAW_DOOR = Door("follower.custom", "follower.law", "controller", "accel_mps2", "view")


class CustomLaw:
    def __init__(self, settings: PluginSettings) -> None:
        self._plugin = Plugin(LAW_DOOR, settings)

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
