"""Hearing by power: path loss, then log-normal shadowing or Nakagami fading drawn for each frame."""

import math

import numpy as np

from netem.models import phy
from netem.models.buildings import Buildings
from netem.models.interface import FateTable
from netem.settings.channel import ANTENNA_HEIGHT_M, RadioSettings
from netem.traffic import fates
from netem.traffic.arrays import Floats, Ints, Keys, Mask
from netem.traffic.draws import Draws
from netem.traffic.geometry import Places
from netem.traffic.tick_links import TickLinks

_NAKAGAMI_NEAR_M = 80.0
TRIAL_FRAMES = 2000


class Shadowing:
    def __init__(
        self,
        radio: RadioSettings,
        buildings: Buildings,
        draws: Draws,
        usual_height_m: float = ANTENNA_HEIGHT_M,
    ) -> None:
        self._radio = radio
        self._height_m = radio.antenna_height_m or usual_height_m
        self._buildings = buildings
        self._draws = draws

    def fates(self, links: TickLinks) -> FateTable:
        places, rows = links.traffic.places, links.traffic.links
        in_sight_dbm = self.power_dbm(rows.distance_m, rows.key)
        fate = np.where(self.decodes(in_sight_dbm, rows.key), fates.PASSED, fates.WEAK_SIGNAL)
        if self._buildings:
            power_dbm = in_sight_dbm - self.building_loss_db(places, rows.sender, rows.receiver)
            fates.drop(fate, ~self.decodes(power_dbm, rows.key), fates.BUILDING)
        return FateTable(fate)

    def delivery_at(self, distance_m: float) -> float:
        keys = self._draws.keys("trial", range(TRIAL_FRAMES))
        return float(self.decodes(self.power_dbm(np.full(len(keys), distance_m), keys), keys).mean())

    def power_dbm(self, distance_m: Floats, keys: Keys) -> Floats:
        return self.mean_dbm(distance_m) + self._gain_db(distance_m, keys)

    def mean_dbm(self, distance_m: Floats) -> Floats:
        return self._radio.power_dbm - phy.path_loss_db(distance_m, self._height_m)

    def shadow_db(self, keys: Keys) -> Floats:
        return self._radio.shadowing_db * self._draws.normal(keys, "shadowing")

    def building_loss_db(self, places: Places, senders: Ints, receivers: Ints) -> Floats:
        walls, indoors_m = self._buildings.crossings(places, senders, receivers)
        return walls * self._radio.wall_loss_db + indoors_m * self._radio.indoor_loss_db_per_m

    def decodes(self, power_dbm: Floats, keys: Keys, interference_mw: Floats | float = 0.0) -> Mask:
        """The draw depends on the keys alone, so asking with less in the way finds a drop's cause."""
        radio = self._radio
        noise_dbm = 10 * np.log10(10 ** (radio.noise_dbm / 10) + interference_mw)
        error = phy.frame_error(power_dbm - noise_dbm, radio.rate_mbps)
        return (power_dbm >= radio.sensitivity_dbm) & (self._draws.uniform(keys, "frame error") >= error)

    def _gain_db(self, distance_m: Floats, keys: Keys) -> Floats:
        return self.shadow_db(keys)


class Fading(Shadowing):
    def __init__(self, radio: RadioSettings, buildings: Buildings, draws: Draws) -> None:
        super().__init__(radio, buildings, draws)
        self._near = _nakagami_quantiles(radio.nakagami_near)
        self._far = _nakagami_quantiles(radio.nakagami_far)

    def _gain_db(self, distance_m: Floats, keys: Keys) -> Floats:
        draw = self._draws.uniform(keys, "fading")
        return np.where(
            distance_m < _NAKAGAMI_NEAR_M, np.interp(draw, *self._near), np.interp(draw, *self._far)
        )


def _nakagami_quantiles(m: float) -> tuple[Floats, Floats]:
    """Cumulative shares and the power gains in dB at them. The gain is gamma distributed, with mean 1."""
    edges_db = np.linspace(-120, 16, 2721)
    log_gain = (edges_db[1:] + edges_db[:-1]) * (math.log(10) / 20)
    weight = np.exp(m * (log_gain - np.exp(log_gain) + 1))
    return np.concatenate([[0], weight.cumsum() / weight.sum()]), edges_db
