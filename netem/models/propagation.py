"""Hearing by power: path loss, then log-normal shadowing or Nakagami fading drawn for each frame."""

import math
from collections.abc import Sequence

import numpy as np

from netem import links as fates
from netem.links import Draws, Floats, Ints, Keys, Mask, Places
from netem.models.interface import FateTable, TickLinks
from netem.settings import ANTENNA_HEIGHT_M, Building, RadioSettings

# JOINED netem/models/propagation.py: What stands between two antennas, always taken in a straight line.


_GRAZING_M = 1e-6


class Buildings:
    def __init__(self, buildings: Sequence[Building]) -> None:
        self._outlines = []
        for building in buildings:
            closed = np.array([*building.outline_m, building.outline_m[0]])
            self._outlines.append(closed if building.signed_area_m2 > 0 else closed[::-1])
        self._boxes = [(*outline.min(axis=0), *outline.max(axis=0)) for outline in self._outlines]

    def __len__(self) -> int:
        return len(self._outlines)

    def crossings(self, places: Places, senders: Ints, receivers: Ints) -> tuple[Ints, Floats]:
        """For each line of sight, the walls that it crosses and its length indoors."""
        x0, y0, x1, y1 = (
            places.x_m[senders],
            places.y_m[senders],
            places.x_m[receivers],
            places.y_m[receivers],
        )
        west, east, south, north = (
            np.minimum(x0, x1),
            np.maximum(x0, x1),
            np.minimum(y0, y1),
            np.maximum(y0, y1),
        )
        walls, indoors_m = np.zeros(len(senders), np.int64), np.zeros(len(senders))
        for outline, (left, bottom, right, top) in zip(self._outlines, self._boxes, strict=True):
            near = ((west < right) & (east > left) & (south < top) & (north > bottom)).nonzero()[0]
            if len(near):
                crossed, length_m = _cross(outline, x0[near], y0[near], x1[near], y1[near])
                through = length_m > _GRAZING_M
                walls[near] += crossed * through
                indoors_m[near] += length_m * through
        return walls, indoors_m


def _cross(outline: Floats, x0: Floats, y0: Floats, x1: Floats, y1: Floats) -> tuple[Ints, Floats]:
    """`outline` is closed and runs anticlockwise. In the arrays below, a row is a corner or a wall."""
    length_m = np.hypot(x1 - x0, y1 - y0)
    east, north = (x1 - x0) / np.maximum(length_m, _GRAZING_M), (y1 - y0) / np.maximum(length_m, _GRAZING_M)
    x, y = outline[:, :1] - x0, outline[:, 1:] - y0
    along_m, aside_m = x * east + y * north, y * east - x * north
    # +1 where the endless line leaves the building through a wall, -1 where it enters.
    leaves = np.diff((aside_m > 0).astype(np.int64), axis=0)
    share = aside_m[:-1] / np.where(leaves != 0, aside_m[:-1] - aside_m[1:], 1)
    at_m = along_m[:-1] + share * np.diff(along_m, axis=0)
    walls = ((leaves != 0) & (at_m > 0) & (at_m < length_m)).sum(axis=0)
    return walls, (leaves * np.clip(at_m, 0, length_m)).sum(axis=0)


# JOINED netem/models/propagation.py: The 802.11p physical layer on a 10 MHz channel at 5.89 GHz.


_LOG_GHZ = math.log10(5.89)
_BANDWIDTH_MHZ = 10
_NEAREST_M = 3.0
"""WINNER+ B1 does not hold closer than this."""
_MAC_OVERHEAD_BYTES = 30
"""The QoS data header and the checksum."""
_EB_N0_DB, _FRAME_ERROR = (5, 10, 15, 20), (1, 0.4, 0.015, 0.004)


def airtime_us(payload_bytes: Ints, rate_mbps: float) -> Ints:
    """Preamble and signal field, then 8 µs symbols that carry the frame and 22 service and tail bits."""
    bits = 22 + 8 * (payload_bytes + _MAC_OVERHEAD_BYTES)
    return 40 + 8 * np.ceil(bits / (8 * rate_mbps)).astype(np.int64)


def path_loss_db(distance_m: Floats, height_m: float = ANTENNA_HEIGHT_M) -> Floats:
    """WINNER+ B1 in line of sight, never less than in free space."""
    log_m = np.log10(np.maximum(distance_m, _NEAREST_M))
    near_db = 22.7 * log_m + (27 + 20 * _LOG_GHZ)
    far_db = 40 * log_m + (7.56 + 2.7 * _LOG_GHZ - 2 * 17.3 * math.log10(height_m))
    free_space_db = 20 * log_m + (32.45 + 20 * _LOG_GHZ)
    # The two slopes meet at the breakpoint, 78.5 m at a height of 1 m, so the larger is the one that applies.
    loss_db: Floats = np.maximum(np.maximum(near_db, far_db), free_space_db)
    return loss_db


def reach_m(budget_db: float, height_m: float) -> float:
    """The distance at which the path loss uses up a link budget."""
    distance_m = np.geomspace(_NEAREST_M, 1e6, 1000)
    return float(np.interp(budget_db, path_loss_db(distance_m, height_m), distance_m))


def frame_error(signal_to_noise_db: Floats, rate_mbps: float) -> Floats:
    eb_n0_db = signal_to_noise_db + 10 * math.log10(_BANDWIDTH_MHZ / rate_mbps)
    return np.interp(eb_n0_db, _EB_N0_DB, _FRAME_ERROR)


def busy_ratio(load: Floats) -> Floats:
    """From the airtime sent in range for each unit of time: frames overlap, so the ratio is lower.

    The fit is that of Sepulcre et al., IEEE TVT 2021. It peaks at a load of 1.84.
    """
    load = np.minimum(load, 1.84)
    return np.minimum(load, (0.913 - 0.2481 * load) * load + 0.003844)


# JOINED netem/models/propagation.py: Models that are a curve of delivery against distance: the flat disc, and the user's table.


class Disc:
    """Everything in range and in sight is heard."""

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


class Table(Disc):
    """Linear between the rows, level before the first, and nothing beyond the last."""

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


# JOINED netem/models/propagation.py:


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
        return self._radio.power_dbm - path_loss_db(distance_m, self._height_m)

    def shadow_db(self, keys: Keys) -> Floats:
        return self._radio.shadowing_db * self._draws.normal(keys, "shadowing")

    def building_loss_db(self, places: Places, senders: Ints, receivers: Ints) -> Floats:
        walls, indoors_m = self._buildings.crossings(places, senders, receivers)
        return walls * self._radio.wall_loss_db + indoors_m * self._radio.indoor_loss_db_per_m

    def decodes(self, power_dbm: Floats, keys: Keys, interference_mw: Floats | float = 0.0) -> Mask:
        """The draw depends on the keys alone, so asking with less in the way finds a drop's cause."""
        radio = self._radio
        noise_dbm = 10 * np.log10(10 ** (radio.noise_dbm / 10) + interference_mw)
        error = frame_error(power_dbm - noise_dbm, radio.rate_mbps)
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
