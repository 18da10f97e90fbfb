"""The `cv2x` model: frames leave in their booked subframes, and are heard against whatever shares those."""

import numpy as np

from netem.models.buildings import Buildings
from netem.models.cv2x.air import Uses
from netem.models.cv2x.coding import SUBFRAME_US, coding
from netem.models.cv2x.scheduler import SubframeScheduler
from netem.models.interface import FateTable
from netem.models.path_loss import TRIAL_FRAMES, Shadowing
from netem.settings.channel import CV2X_ANTENNA_HEIGHT_M, BackgroundSettings
from netem.settings.setup import ChannelSetup
from netem.traffic import fates
from netem.traffic.arrays import Floats, Ints, Keys, Mask, microseconds
from netem.traffic.draws import Draws
from netem.traffic.frames import Traffic
from netem.traffic.geometry import Ruler
from netem.traffic.tick_frames import TickFrames
from netem.traffic.tick_links import TickLinks


class Sidelink:
    def __init__(self, setup: ChannelSetup, ruler: Ruler, buildings: Buildings, draws: Draws) -> None:
        radio = setup.settings.radio
        self._settings, self._draws = setup.settings.cv2x, draws
        self._noise_mw = 10 ** (radio.noise_dbm / 10)
        self._step_us = microseconds(setup.step_s)
        self._propagation = Shadowing(radio, buildings, draws, CV2X_ANTENNA_HEIGHT_M)
        self._scheduler = SubframeScheduler(setup, ruler, self._propagation, draws)

    def departures(self, frames: TickFrames) -> Ints:
        return self._scheduler.departures(frames)

    def fates(self, links: TickLinks) -> FateTable:
        traffic = links.traffic
        frames, rows, stations = traffic.frames, traffic.links, self._scheduler.stations
        uses, frame_of_use = self._on_air(traffic)
        # The tables are by fleet station, and then by use, by resource or by frame.
        fleet = np.arange(stations.fleet)
        is_own = uses.station == fleet[:, None]
        power_mw = stations.powers_mw(uses, fleet) / uses.width * ~is_own
        subframes, subframe = np.unique(uses.subframe, return_inverse=True)
        resources, resource = np.unique(
            subframe * self._settings.subchannels + uses.subchannel, return_inverse=True
        )
        total_mw = _sums(power_mw, resource, len(resources))
        is_sending = _sums(is_own, subframe, len(subframes)) > 0
        others_mw = _sums(total_mw[:, resource] - power_mw, frame_of_use, len(frames.key) + 1)
        is_deaf = _sums(is_sending[:, subframe], frame_of_use, len(frames.key) + 1) > 0

        size_bytes = frames.payload_bytes[rows.frame]
        in_sight_dbm = self._propagation.power_dbm(rows.distance_m, rows.key)
        power_dbm = in_sight_dbm - self._propagation.building_loss_db(
            traffic.places, rows.sender, rows.receiver
        )
        heard = self._decodes(
            np.array([in_sight_dbm, power_dbm, power_dbm]),
            np.outer([0, 0, 1], others_mw[rows.receiver, rows.frame]),
            size_bytes,
            rows.key,
        )
        fate = np.where(heard[0], fates.PASSED, fates.WEAK_SIGNAL)
        fates.drop(fate, ~heard[1], fates.BUILDING)
        fates.drop(fate, is_deaf[rows.receiver, rows.frame], fates.HALF_DUPLEX)
        fates.drop(fate, ~heard[2], fates.COLLISION)

        is_busy = total_mw >= 10 ** (self._settings.sensitivity_dbm / 10)
        is_busy |= _sums(is_own, resource, len(resources)) > 0
        busy_us = is_busy.sum(axis=1) * (SUBFRAME_US / self._settings.subchannels)
        return FateTable(fate, np.full(len(fate), SUBFRAME_US), busy_us)

    def delivery_at(self, distance_m: float) -> float:
        keys = self._draws.keys("trial", range(TRIAL_FRAMES))
        power_dbm = self._propagation.power_dbm(np.full((1, len(keys)), distance_m), keys)
        size_bytes = np.full(len(keys), BackgroundSettings().size_bytes)
        return float(self._decodes(power_dbm, np.zeros_like(power_dbm), size_bytes, keys).mean())

    def _on_air(self, traffic: Traffic) -> tuple[Uses, Ints]:
        """This tick's uses, and the frame of each. For the background's that is one beyond the last."""
        air, frames, start_us = self._scheduler.air, traffic.frames, traffic.tick * self._step_us
        after_us = air.uses.subframe * SUBFRAME_US - start_us
        due = ((after_us >= 0) & (after_us < self._step_us)).nonzero()[0]
        uses, live = air.uses.only(due), traffic.on_air.nonzero()[0]
        frame_of = dict(zip(frames.key[live].tolist(), live.tolist(), strict=True))
        frame = np.array([frame_of.get(key, len(frames.key)) for key in uses.key.tolist()], np.int64)
        # A radio may have died since it booked.
        unused = (uses.station < self._scheduler.stations.fleet) & (frame == len(frames.key))
        if unused.any():
            air.keep(~np.isin(np.arange(len(after_us)), due[unused]))
        return uses.only(~unused), frame[~unused]

    def _decodes(self, power_dbm: Floats, interference_mw: Floats, size_bytes: Ints, keys: Keys) -> Mask:
        """By case and link. The cases share a draw, which finds a drop's cause."""
        error = np.empty_like(power_dbm)
        for size in np.unique(size_bytes).tolist():
            code, alike = coding(size, self._settings.subchannels), size_bytes == size
            noise_dbm = 10 * np.log10(self._noise_mw * code.band_share + interference_mw[:, alike])
            error[:, alike] = code.error(power_dbm[:, alike] - noise_dbm)
        is_detected = power_dbm >= self._settings.sensitivity_dbm
        return is_detected & (self._draws.uniform(keys, "frame error") >= error)


def _sums(table: Floats | Mask, group: Ints, group_count: int) -> Floats:
    """Of each row's columns, by their group."""
    cell = np.arange(len(table))[:, None] * group_count + group
    sums = np.bincount(cell.ravel(), table.ravel(), len(table) * group_count)
    return sums.astype(np.float64).reshape(len(table), group_count)
