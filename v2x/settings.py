"""The scenario's `messages:` keys: how often ours are sent, and which the user adds."""

from pathlib import Path

from pydantic import Field

from platoonbase.inputs.settings import Settings
from v2x.messages import MessageType

_MISSED_IN_A_ROW = 3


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
    custom: tuple[CustomMessageSettings, ...] = Field(
        (), max_length=8, description="Messages of your own, for a strategy of your own to send."
    )

    def interval_s(self, kind: MessageType) -> float:
        rate_hz: float = getattr(self, f"{kind.lower()}_hz")
        return 1 / rate_hz

    def timeout_s(self, usual_s: float, *kinds: MessageType) -> float:
        """A timeout that suits the default rates, lengthened so that slower messages do not run it out."""
        usual = MessageSettings()
        slower_s = max(0.0, *(self.interval_s(kind) - usual.interval_s(kind) for kind in kinds))
        return usual_s + _MISSED_IN_A_ROW * slower_s
