"""The standard services of one vehicle: its CAMs and its brake light."""

from v2x.messages.cam import AwarenessService, Cam, VehicleState
from v2x.messages.denm import BrakeLightService, Denm


class VehicleServices:
    """Our cars and SUMO's equipped ones send by the same rules, through this."""

    def __init__(self, sends_cams: bool, sends_denms: bool) -> None:
        self._sends_cams = sends_cams
        self._awareness = AwarenessService()
        self._brake_light = BrakeLightService() if sends_denms else None

    def due(self, now: VehicleState) -> list[Cam | Denm]:
        """Return the messages of this tick, the urgent one first."""
        denm = self._brake_light.update(now) if self._brake_light else None
        messages: list[Cam | Denm] = [denm._replace(path=self._awareness.path())] if denm else []
        if (cam := self._awareness.update(now)) and self._sends_cams:
            messages.append(cam)
        return messages
