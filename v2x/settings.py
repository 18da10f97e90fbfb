"""The scenario's `messages:` keys: how often ours are sent, and which the user adds."""

import math
from pathlib import Path

from pydantic import Field

from platoonbase.settings import Settings
from v2x.messages import MAX_CUSTOM_TYPES, MessageType

_MISSED_IN_A_ROW = 3
_SLACK_TICKS = 1e-3
"""So that 3.333 Hz counts as every third tick of 0.1 s."""


class CustomMessageSettings(Settings):
    file: Path = Field(description="An ASN.1 module.")
    type: str = Field(description="The type in it that is sent. Faults and figures use this name.")


class MessageSettings(Settings):
    pcm_hz: float = Field(10.0, ge=0.1, le=100, description="PCMs that each car sends in a second.")
    spat_hz: float = Field(10.0, ge=0.1, le=100, description="SPaTs of each roadside unit.")
    pam_hz: float = Field(
        2.0, ge=0.1, le=100, description="PAMs of each leader. One that awaits an answer sends at `pcm_hz`."
    )
    map_hz: float = Field(1.0, ge=0.1, le=100, description="MAPs of each roadside unit.")
    lhm_hz: float = Field(
        2.0, ge=0.1, le=100, description="LHMs of each roadside unit, with `roadside.relay`."
    )
    custom: tuple[CustomMessageSettings, ...] = Field(
        (),
        max_length=MAX_CUSTOM_TYPES,
        description="Messages of your own, for a strategy of your own to send.",
    )

    def interval_s(self, kind: MessageType) -> float:
        rate_hz: float = getattr(self, f"{kind.lower()}_hz")
        return 1 / rate_hz

    def rate_problem(self, step_s: float) -> str | None:
        """A station sends each of our messages at most once a tick."""
        kind = min(MessageType, key=self.interval_s)
        interval_s = self.interval_s(kind)
        if interval_s / step_s >= 1 - _SLACK_TICKS:
            return None
        return (
            f"messages.{kind.lower()}_hz is {1 / interval_s:g}, but a tick of {step_s:g} s allows at most "
            f"{1 / step_s:.4g} {kind}s a second. Set step_s to {interval_s:.4g} or less, or lower the rate."
        )

    def rate_cautions(self, step_s: float) -> list[str]:
        cautions = []
        for kind in MessageType:
            ticks = self.interval_s(kind) / step_s
            # An LHM is a bound, and nothing depends on its coming evenly.
            if kind is not MessageType.LHM and ticks > 1 and abs(ticks - round(ticks)) > _SLACK_TICKS:
                short_s, long_s = math.floor(ticks) * step_s, math.ceil(ticks) * step_s
                cautions.append(
                    f"messages.{kind.lower()}_hz is {1 / self.interval_s(kind):g}, whose period is no whole "
                    f"number of ticks, so {kind}s go unevenly, {short_s:g} or {long_s:g} s apart. "
                    f"For even ones set it to {1 / short_s:.6g} or {1 / long_s:.6g}, or change step_s."
                )
        return cautions

    def timeout_s(self, usual_s: float, *kinds: MessageType) -> float:
        """A timeout that suits the default rates, lengthened so that slower messages do not run it out."""
        return usual_s + _MISSED_IN_A_ROW * max(map(self.slower_s, kinds))

    def slower_s(self, kind: MessageType) -> float:
        """How much longer than by default one waits for the next."""
        return max(0.0, self.interval_s(kind) - MessageSettings().interval_s(kind))
