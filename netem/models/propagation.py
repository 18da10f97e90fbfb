"""The models in which frames do not disturb each other, and the 802.11p physical layer that they share.

They are `disc`, `table`, `shadowing` and `fading`. The channel is 10 MHz wide, at 5.89 GHz.
"""

import math
from collections.abc import Sequence

import numpy as np

from netem import fates
from netem.arrays import Floats, Ints, Keys, Mask
from netem.draws import Draws
from netem.geometry import Buildings, Positions
from netem.models.interface import FateTable, TickLinks
from netem.settings import ANTENNA_HEIGHT_M, RadioSettings

_LOG_GHZ = math.log10(5.89)
_BANDWIDTH_MHZ = 10
_NEAREST_M = 3.0
"""WINNER+ B1 does not hold closer than this."""
_MAC_OVERHEAD_BYTES = 30
"""The QoS data header and the checksum."""
_EB_N0_DB, _FRAME_ERROR = (5, 10, 15, 20), (1, 0.4, 0.015, 0.004)
_NAKAGAMI_NEAR_M = 80.0
TRIAL_FRAMES = 2000


def airtime_us(payload_bytes: Ints, rate_mbps: float) -> Ints:
    """Return how long frames last: preamble and signal field, then 8 µs symbols with 22 extra bits."""
    bits = 22 + 8 * (payload_bytes + _MAC_OVERHEAD_BYTES)
    return 40 + 8 * np.ceil(bits / (8 * rate_mbps)).astype(np.int64)


def path_loss_db(distance_m: Floats, height_m: float = ANTENNA_HEIGHT_M) -> Floats:
    """Return the loss by WINNER+ B1 in line of sight, and never less than in free space."""
    log_m = np.log10(np.maximum(distance_m, _NEAREST_M))
    near_db = 22.7 * log_m + (27 + 20 * _LOG_GHZ)
    far_db = 40 * log_m + (7.56 + 2.7 * _LOG_GHZ - 2 * 17.3 * math.log10(height_m))
    free_space_db = 20 * log_m + (32.45 + 20 * _LOG_GHZ)
    # The two slopes meet at the breakpoint, 78.5 m at a height of 1 m, so the larger is the one that applies.
    loss_db: Floats = np.maximum(np.maximum(near_db, far_db), free_space_db)
    return loss_db


def reach_m(budget_db: float, height_m: float) -> float:
    """Return the distance at which the path loss uses up a link budget."""
    distance_m = np.geomspace(_NEAREST_M, 1e6, 1000)
    return float(np.interp(budget_db, path_loss_db(distance_m, height_m), distance_m))


def frame_error(signal_to_noise_db: Floats, rate_mbps: float) -> Floats:
    eb_n0_db = signal_to_noise_db + 10 * math.log10(_BANDWIDTH_MHZ / rate_mbps)
    return np.interp(eb_n0_db, _EB_N0_DB, _FRAME_ERROR)


def busy_ratio(load: Floats) -> Floats:
    """Estimate the busy ratio from the airtime sent in range for each unit of time.

    Frames overlap, so the ratio is lower than that load. The fit is that of Sepulcre et al., IEEE TVT 2021.
    It peaks at a load of 1.84.
    """
    load = np.minimum(load, 1.84)
    return np.minimum(load, (0.913 - 0.2481 * load) * load + 0.003844)


class Disc:
    """The `disc` model: every frame in range and in sight is heard."""

    def __init__(self, buildings: Buildings) -> None:
        self._buildings = buildings

    def fates(self, links: TickLinks) -> FateTable:
        places, rows = links.traffic.places, links.traffic.links
        fate = np.zeros(len(rows.frame), np.int64)
        if self._buildings:
            _, indoors_m = self._buildings.crossings(places, rows.sender, rows.receiver)
            fate[indoors_m > 0] = fates.BUILDING
        return FateTable(fate)

    def delivery_at(self, distance_m: float) -> float:
        return 1.0


class DeliveryCurve(Disc):
    """The `table` model. Delivery is linear between rows, level before the first, and 0 after the last."""

    def __init__(self, rows: Sequence[tuple[float, float]], buildings: Buildings, draws: Draws) -> None:
        super().__init__(buildings)
        self._distance_m, self._delivery = np.array(rows).T.copy()
        self._draws = draws

    def fates(self, links: TickLinks) -> FateTable:
        table, rows = super().fates(links), links.traffic.links
        delivery = np.interp(rows.distance_m, self._distance_m, self._delivery, right=0)
        missed = self._draws.uniform(rows.key, "table") >= delivery
        fates.drop(table.code, missed, fates.WEAK_SIGNAL)
        return table

    def delivery_at(self, distance_m: float) -> float:
        return float(np.interp(distance_m, self._distance_m, self._delivery, right=0))


class Shadowing:
    """The `shadowing` model: path loss, and log-normal shadowing drawn for each frame."""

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
        return self._radio.power_dbm - path_loss_db(distance_m, self._height_m)

    def shadow_db(self, keys: Keys) -> Floats:
        return self._radio.shadowing_db * self._draws.normal(keys, "shadowing")

    def building_loss_db(self, places: Positions, senders: Ints, receivers: Ints) -> Floats:
        walls, indoors_m = self._buildings.crossings(places, senders, receivers)
        return walls * self._radio.wall_loss_db + indoors_m * self._radio.indoor_loss_db_per_m

    def decodes(self, power_dbm: Floats, keys: Keys, interference_mw: Floats | float = 0.0) -> Mask:
        """Return which frames are decoded.

        The draw depends on the keys alone, so asking again with less in the way finds the cause of a drop.
        """
        radio = self._radio
        noise_dbm = 10 * np.log10(10 ** (radio.noise_dbm / 10) + interference_mw)
        error = frame_error(power_dbm - noise_dbm, radio.rate_mbps)
        return (power_dbm >= radio.sensitivity_dbm) & (self._draws.uniform(keys, "frame error") >= error)

    def _gain_db(self, distance_m: Floats, keys: Keys) -> Floats:
        return self.shadow_db(keys)


class Fading(Shadowing):
    """The `fading` model: path loss, and Nakagami fading drawn for each frame."""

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
    """Return cumulative shares and the power gains at them, in dB. The gain is gamma with mean 1."""
    edges_db = np.linspace(-120, 16, 2721)
    log_gain = (edges_db[1:] + edges_db[:-1]) * (math.log(10) / 20)
    weight = np.exp(m * (log_gain - np.exp(log_gain) + 1))
    return np.concatenate([[0], weight.cumsum() / weight.sum()]), edges_db
