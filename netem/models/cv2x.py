"""The `cv2x` model, LTE-V2X Mode 4. Frames leave in booked subframes, and those that share one interfere."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from netem import fates
from netem.arrays import Floats, Ints, Keys, Mask, microseconds
from netem.draws import Draws
from netem.geometry import Buildings, DistanceMeasure, Positions
from netem.interface import ChannelSetup
from netem.links import NO_FRAMES, Frames, TickTraffic, kind_names
from netem.models.background import Background, BackgroundTraffic
from netem.models.interface import NEVER, FateTable, TickFrames, TickLinks
from netem.models.propagation import TRIAL_FRAMES, Shadowing
from netem.settings import CV2X_ANTENNA_HEIGHT_M, BackgroundSettings, Cv2xSettings
from v2x.messages import PCM

SENSING_MS = 1000
GONE = -1
"""In place of a station that is no longer near the fleet."""
SUBFRAME_US = 1000
_BLOCKS = 50
"""Resource blocks in 10 MHz."""
_CONTROL_BLOCKS = 2
LONGEST_WAIT_MS = 100
_CANDIDATE_SHARE = 0.2
_THRESHOLD_STEP_DB = 3
_UNSENSED, _TAKEN = 1e6, math.inf
"""Ranks behind any number of steps of the threshold."""
_SHORT_PERIODS_MS = (20, 50, 100)
_LONGEST_PERIOD_MS = 1000
_LAPSE_MS = 1000
"""A reservation that was not used for longer is given up."""
_FEWEST_FRAMES, _MOST_FRAMES = 5, 15
"""For a period of 100 ms or more. A shorter one has as many more as fill the same time."""
_NOWHERE_M = 1e6
"""The distance of a visitor that has left, or from the background to one that is off the route."""
_ONCE_MS = 10**9
"""The period of a resource that is used once."""
_HEAD_START_MS = 2 * SENSING_MS
"""The background starts this early, so that its stations have sensed each other and chosen again."""
_PURPOSES = ("reservation length", "reservation kept", "resource rank", "resource among equals")


class SubchannelUses(NamedTuple):
    """A row for each subchannel of each transmission."""

    subframe: Ints
    subchannel: Ints
    station: Ints
    width: Ints
    """Over how many subchannels the transmission spreads its power."""
    again_in_ms: Ints
    """When its sender says that it will use the subchannel next. 0 for never."""
    key_bits: Ints

    @property
    def key(self) -> Keys:
        """The frame's."""
        return self.key_bits.view(np.uint64)

    def only(self, rows: Mask | Ints) -> "SubchannelUses":
        return SubchannelUses._make(column[rows] for column in self)


class ResourcePool:
    """Holds the transmissions of the last second, and those that are booked."""

    def __init__(self) -> None:
        self._table = np.empty((len(SubchannelUses._fields), 64), np.int64)
        self._count = 0
        self._booked: set[tuple[int, int]] = set()

    @property
    def uses(self) -> SubchannelUses:
        return SubchannelUses._make(self._table[:, : self._count])

    def is_sending(self, station: int, subframe: int) -> bool:
        return (station, subframe) in self._booked

    def book(self, station: int, subframe: int, subchannels: range, again_in_ms: int, key_bits: int) -> None:
        if self._count + len(subchannels) > self._table.shape[1]:
            self._table = np.concatenate([self._table, self._table], axis=1)
        for subchannel in subchannels:
            row = subframe, subchannel, station, len(subchannels), again_in_ms, key_bits
            self._table[:, self._count] = row
            self._count += 1
        self._booked.add((station, subframe))

    def keep(self, rows: Mask) -> None:
        kept = self._table[:, : self._count][:, rows]
        self._count = kept.shape[1]
        self._table[:, : self._count] = kept

    def move_on(self, now_ms: int, new_station: Ints) -> None:
        """Forget what nobody senses any more. `new_station` has each station's new number, or GONE."""
        uses = self.uses
        uses.station[:] = new_station[uses.station]
        self.keep((uses.subframe > now_ms - SENSING_MS) & (uses.station != GONE))
        ahead = self.uses.only(self.uses.subframe >= now_ms)
        self._booked = set(zip(ahead.station.tolist(), ahead.subframe.tolist(), strict=True))


class _Code(NamedTuple):
    bytes_a_block: float
    bits_a_symbol: float
    sinr_db: tuple[float, ...]
    error: tuple[float, ...]


# QPSK at rates 0.5 and 0.7. The errors are those of 3GPP R1-160284 for 190 bytes, which Gonzalez-Martín
# et al. (IEEE TVT 2019) put into 12 and 10 blocks.
_RATE_HALF = _Code(190 / 12, 1.0, (-2, 0, 2, 4, 6, 8, 10, 12), (1, 0.9, 0.7, 0.3, 0.09, 0.02, 0.002, 0.001))
_RATE_0_7 = _Code(
    190 / 10, 1.4, (0, 2, 4, 6, 8, 10, 12, 14, 16), (1, 0.9, 0.7, 0.4, 0.13, 0.045, 0.017, 0.007, 0.001)
)


class Coding(NamedTuple):
    """What a frame takes of a subframe, and how likely it is to be decoded."""

    width: int
    """Adjacent subchannels."""
    band_share: float
    """Of the 10 MHz, and so of their noise."""
    code: _Code
    penalty_db: float

    def error(self, sinr_db: Floats) -> Floats:
        return np.interp(sinr_db - self.penalty_db, self.code.sinr_db, self.code.error)


@cache
def coding(size_bytes: int, subchannels: int) -> Coding:
    """Choose the fewest subchannels that hold the frame, and the most robust code that fits into them."""
    for width in range(1, subchannels + 1):
        room = width * (_BLOCKS // subchannels) - _CONTROL_BLOCKS
        for code in (_RATE_HALF, _RATE_0_7):
            if (blocks := max(math.ceil(size_bytes / code.bytes_a_block - 1e-9), 1)) <= room:
                return Coding(width, blocks / _BLOCKS, code, 0.0)
    # A longer frame packs more bits into a symbol, and needs as much more power as Shannon's limit does.
    bits = min(_RATE_0_7.bits_a_symbol * blocks / room, 100)
    penalty_db = 10 * math.log10((2**bits - 1) / (2**_RATE_0_7.bits_a_symbol - 1))
    return Coding(subchannels, room / _BLOCKS, _RATE_0_7, penalty_db)


class ResourceNeed(NamedTuple):
    station: int
    now_ms: int
    width: int
    period_ms: int
    """At which it means to use the resource again."""


class Resource(NamedTuple):
    subframe: int
    subchannel: int
    """The first."""


def select(
    need: ResourceNeed,
    uses: SubchannelUses,
    power_mw: Floats,
    settings: Cv2xSettings,
    draws: tuple[float, float],
) -> Resource | None:
    """Choose a resource by what the station has heard for a second (3GPP TS 36.213, 14.1.1.6).

    `power_mw` is that of each use at this station. Returns None if it already sends in every subframe.
    """
    window = min(need.period_ms, LONGEST_WAIT_MS)
    ahead = uses.subframe - (need.now_ms + 1)
    own = uses.station == need.station
    in_sensing = ahead >= -SENSING_MS
    power_mw = power_mw * (in_sensing & (ahead < 0) & ~own)
    cell = ahead % window * settings.subchannels + uses.subchannel
    sensed_mw = np.bincount(cell, power_mw / uses.width, window * settings.subchannels).reshape(window, -1)

    rank = _threshold_steps(need, uses, ahead, power_mw, settings)
    own_ahead = ahead[own & in_sensing]
    rank[own_ahead % window] = _UNSENSED
    rank[own_ahead[(own_ahead >= 0) & (own_ahead < window)]] = _TAKEN
    starts = settings.subchannels - need.width + 1
    parts = [slice(part, part + starts) for part in range(need.width)]
    rank = np.maximum.reduce([rank[:, part] for part in parts]).ravel()
    sensed_mw = np.add.reduce([sensed_mw[:, part] for part in parts]).ravel()

    wanted = min(math.ceil(_CANDIDATE_SHARE * len(rank)), int(np.count_nonzero(rank < _TAKEN)))
    if not wanted:
        return None
    left = (rank <= np.partition(rank, wanted - 1)[wanted - 1]).nonzero()[0]
    # One of the quietest at random, and of those that are equally quiet, any.
    place = int(draws[0] * wanted)
    alike = left[sensed_mw[left] == np.partition(sensed_mw[left], place)[place]]
    subframe, subchannel = divmod(int(alike[int(draws[1] * len(alike))]), starts)
    return Resource(need.now_ms + 1 + subframe, subchannel)


def _threshold_steps(
    need: ResourceNeed, uses: SubchannelUses, ahead: Ints, power_mw: Floats, settings: Cv2xSettings
) -> Floats:
    """Count how often the threshold must rise until no reservation excludes each resource."""
    window, threshold_mw = min(need.period_ms, LONGEST_WAIT_MS), 10 ** (settings.sensitivity_dbm / 10)
    steps = np.zeros((window, settings.subchannels))
    told = ((power_mw > threshold_mw) & (ahead + uses.again_in_ms >= 0)).nonzero()[0]
    above = np.ceil(10 * np.log10(power_mw[told] / threshold_mw) / _THRESHOLD_STEP_DB)
    again_in_ms = uses.again_in_ms[told]
    # A reservation with a short period is taken to go on for 100 ms.
    for times in range(1, LONGEST_WAIT_MS // int(again_in_ms.min(initial=LONGEST_WAIT_MS)) + 1):
        subframe = (ahead[told] + times * again_in_ms) % need.period_ms
        meets = (subframe < window) & ((times == 1) | (times * again_in_ms <= LONGEST_WAIT_MS))
        np.maximum.at(steps, (subframe[meets], uses.subchannel[told[meets]]), above[meets])
    return steps


Flow = tuple[int, int]
"""A station's lasting name, and a kind of frame."""


class _Request(NamedTuple):
    flow: Flow
    need: ResourceNeed
    key_bits: int
    count_draw: float
    keep_draw: float
    selection_draws: tuple[float, float]


@dataclass
class _Reservation:
    last_subframe: int
    subchannel: int
    width: int
    frames_left: int


def period_ms(interval_s: float) -> int:
    """Choose, of the periods that can be announced, the one that suits frames at this interval."""
    interval_ms = round(interval_s * 1000)
    if interval_ms % 100 == 0 and 0 < interval_ms <= _LONGEST_PERIOD_MS:
        return interval_ms
    return max((each for each in _SHORT_PERIODS_MS if each <= interval_ms), default=_SHORT_PERIODS_MS[0])


class _Reservations:
    """Semi-persistent scheduling: a station keeps its resource for some frames (TS 36.321, 5.14.1.1)."""

    def __init__(
        self,
        pool: ResourcePool,
        select: Callable[[ResourceNeed, tuple[float, float]], Resource | None],
        keep_probability: float,
    ) -> None:
        self._pool, self._select, self._keep_probability = pool, select, keep_probability
        self._held: dict[Flow, _Reservation] = {}

    def forget_lapsed(self, now_ms: int) -> None:
        self._held = {flow: held for flow, held in self._held.items() if not _has_lapsed(held, now_ms)}

    def book(self, request: _Request) -> int | None:
        """Return the subframe in which the frame will go, or None. Requests must come in time order."""
        need, held = request.need, self._held.get(request.flow)
        if held is None or _has_lapsed(held, need.now_ms):
            if (found := self._select(need, request.selection_draws)) is None:
                return None
            held = self._held[request.flow] = _Reservation(*found, need.width, _frame_count(request))
        else:
            subframe = need.now_ms + 1 + (held.last_subframe - need.now_ms - 1) % need.period_ms
            is_late, is_taken = (
                subframe - need.now_ms > LONGEST_WAIT_MS,
                self._pool.is_sending(need.station, subframe),
            )
            if is_late or is_taken or need.width > held.width:
                return self._book_once(request)
            held.last_subframe = subframe
        held.frames_left -= 1
        if not held.frames_left and request.keep_draw < self._keep_probability:
            held.frames_left = _frame_count(request)
        if not held.frames_left:
            del self._held[request.flow]
        resource = Resource(held.last_subframe, held.subchannel)
        return self._send(request, resource, need.period_ms if held.frames_left else 0)

    def _book_once(self, request: _Request) -> int | None:
        found = self._select(request.need._replace(period_ms=_ONCE_MS), request.selection_draws)
        return None if found is None else self._send(request, found, 0)

    def _send(self, request: _Request, resource: Resource, again_in_ms: int) -> int:
        subchannels = range(resource.subchannel, resource.subchannel + request.need.width)
        self._pool.book(request.need.station, resource.subframe, subchannels, again_in_ms, request.key_bits)
        return resource.subframe


def _has_lapsed(held: _Reservation, now_ms: int) -> bool:
    return now_ms - held.last_subframe > _LAPSE_MS


def _frame_count(request: _Request) -> int:
    scale = max(100 // request.need.period_ms, 1)
    return _FEWEST_FRAMES * scale + int(request.count_draw * ((_MOST_FRAMES - _FEWEST_FRAMES) * scale + 1))


class _NearbyStations:
    """The fleet and, numbered after it, the background stations around it in one tick."""

    def __init__(
        self,
        places: Positions,
        fleet_keys: Keys,
        crowd: BackgroundTraffic,
        measure: DistanceMeasure,
        propagation: Shadowing,
    ) -> None:
        self.fleet = len(fleet_keys)
        self.names = crowd.names_with_fleet(self.fleet)
        self._places, self._measure, self._propagation = places, measure, propagation
        self._s_m = np.concatenate([places.s_m, crowd.s_m])
        self._receiver_keys = np.concatenate([fleet_keys, crowd.receiver_key])

    def numbers_of(self, names: Ints) -> Ints:
        """Return the number that each lasting id has in this tick, or GONE."""
        numbers = np.full(len(names), GONE)
        _, asked, here = np.intersect1d(names, self.names, assume_unique=True, return_indices=True)
        numbers[asked] = here
        return numbers

    def powers_mw(self, uses: SubchannelUses, receivers: Ints) -> Floats:
        """Return the received power by receiver and use. The receivers are all of the fleet, or none is."""
        # Background stations have a place on the route and none on the map.
        distance_m = self._measure.route_distance_m(self._s_m[receivers, None] - self._s_m)
        walls_db = np.zeros_like(distance_m)
        if len(receivers) and receivers[0] < self.fleet:
            pairs = np.tile(np.arange(self.fleet), len(receivers)), receivers.repeat(self.fleet)
            shape = len(receivers), self.fleet
            distance_m[:, : self.fleet] = self._measure.between(self._places, *pairs).reshape(shape)
            walls_db[:, : self.fleet] = self._propagation.building_loss_db(self._places, *pairs).reshape(
                shape
            )
        distance_m[np.isnan(distance_m)] = _NOWHERE_M
        mean_dbm = (self._propagation.mean_dbm(distance_m) - walls_db).take(uses.station, axis=1)
        shadow_db = self._propagation.shadow_db(uses.key + self._receiver_keys[receivers, None])
        power_mw: Floats = np.exp((mean_dbm + shadow_db) * (np.log(10) / 10))
        return power_mw


class _SubframeScheduler:
    """Gives every frame of the fleet and of the background its subframe."""

    stations: _NearbyStations
    """Those of the present tick."""

    def __init__(
        self, setup: ChannelSetup, measure: DistanceMeasure, propagation: Shadowing, draws: Draws
    ) -> None:
        self._settings, background = setup.settings.cv2x, setup.settings.background
        self._measure, self._propagation, self._draws = measure, propagation, draws
        self._step_us = microseconds(setup.step_s)
        self._fleet_keys = draws.keys("receiver", (station.station_id for station in setup.stations))
        self._background = Background(setup, draws)
        self._background_bytes = background.size_bytes
        intervals_s = [setup.intervals_s.get(kind, setup.intervals_s[PCM.name]) for kind in kind_names(setup)]
        self._periods_ms = [*map(period_ms, intervals_s), period_ms(1 / background.rate_hz)]
        """By kind of frame. The background's are the last kind."""
        self.pool = ResourcePool()
        self._reservations = _Reservations(self.pool, self._select, self._settings.keep_probability)
        self._names: Ints | None = None
        self._subframes: dict[int, int | None] = {}
        """Of the fleet's waiting frames, by key."""

    def departures(self, waiting: TickFrames) -> Ints:
        tick, frames = waiting.tick, waiting.frames
        if self._names is None:
            for before in range(tick - _HEAD_START_MS * 1000 // self._step_us, tick):
                self._book(before, waiting.places, NO_FRAMES)
        keys = frames.key.view(np.int64).tolist()
        is_new = np.array([key not in self._subframes for key in keys], bool)
        known = self._subframes | self._book(tick, waiting.places, frames.only(is_new))
        self._subframes = {key: known[key] for key in keys}
        start_us = tick * self._step_us
        subframes = (known[key] for key in keys)
        return np.array([NEVER if at is None else at * SUBFRAME_US - start_us for at in subframes], np.int64)

    def _book(self, tick: int, places: Positions, frames: Frames) -> dict[int, int | None]:
        crowd, start_us = self._background.periodic(tick, places.s_m), tick * self._step_us
        self.stations = stations = _NearbyStations(
            places, self._fleet_keys, crowd, self._measure, self._propagation
        )
        if self._names is not None:
            self.pool.move_on(start_us // SUBFRAME_US, stations.numbers_of(self._names))
        self._names = stations.names
        self._reservations.forget_lapsed(start_us // SUBFRAME_US)

        others = np.ones(len(crowd.sender), np.int64)
        sender = np.concatenate([frames.sender, crowd.sender + stations.fleet])
        keys = np.concatenate([frames.key, crowd.frame_key])
        ready_us = start_us + np.concatenate([frames.offset_us, crowd.ready_us])
        columns = (
            sender,
            stations.names[sender],
            np.concatenate([frames.kind, others * (len(self._periods_ms) - 1)]),
            ready_us // SUBFRAME_US,
            np.concatenate([frames.payload_bytes, others * self._background_bytes]),
            keys.view(np.int64),
            *(self._draws.uniform(keys, purpose) for purpose in _PURPOSES),
        )
        order, subframes = ready_us.argsort(kind="stable"), {}
        for station, name, kind, now_ms, size_bytes, key, count, keep, rank, tie in zip(
            *(column[order].tolist() for column in columns), strict=True
        ):
            width = coding(size_bytes, self._settings.subchannels).width
            need = ResourceNeed(station, now_ms, width, self._periods_ms[kind])
            subframes[key] = self._reservations.book(
                _Request((name, kind), need, key, count, keep, (rank, tie))
            )
        return subframes

    def _select(self, need: ResourceNeed, draws: tuple[float, float]) -> Resource | None:
        uses = self.pool.uses
        (power_mw,) = self.stations.powers_mw(uses, np.array([need.station]))
        return select(need, uses, power_mw, self._settings, draws)


class Sidelink:
    """Decides when frames leave, and which are heard against the others in their subframe."""

    def __init__(
        self, setup: ChannelSetup, measure: DistanceMeasure, buildings: Buildings, draws: Draws
    ) -> None:
        radio = setup.settings.radio
        self._settings, self._draws = setup.settings.cv2x, draws
        self._listens = np.array([station.listens for station in setup.stations], bool)
        self._noise_mw = 10 ** (radio.noise_dbm / 10)
        self._step_us = microseconds(setup.step_s)
        self._propagation = Shadowing(radio, buildings, draws, CV2X_ANTENNA_HEIGHT_M)
        self._scheduler = _SubframeScheduler(setup, measure, self._propagation, draws)

    def departures(self, frames: TickFrames) -> Ints:
        return self._scheduler.departures(frames)

    def fates(self, links: TickLinks) -> FateTable:
        traffic = links.traffic
        frames, rows, stations = traffic.frames, traffic.links, self._scheduler.stations
        uses, frame_of_use = self._on_air(traffic)
        # The tables are by listening station, and then by use, by resource or by frame.
        fleet = (self._listens & ~np.isnan(traffic.places.x_m)).nonzero()[0]
        listener = fleet.searchsorted(rows.receiver)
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
            np.outer([0, 0, 1], others_mw[listener, rows.frame]),
            size_bytes,
            rows.key,
        )
        fate = np.where(heard[0], fates.PASSED, fates.WEAK_SIGNAL)
        fates.drop(fate, ~heard[1], fates.BUILDING)
        fates.drop(fate, is_deaf[listener, rows.frame], fates.HALF_DUPLEX)
        fates.drop(fate, ~heard[2], fates.COLLISION)

        is_busy = total_mw >= 10 ** (self._settings.sensitivity_dbm / 10)
        is_busy |= _sums(is_own, resource, len(resources)) > 0
        busy_us = np.zeros(stations.fleet)
        busy_us[fleet] = is_busy.sum(axis=1) * (SUBFRAME_US / self._settings.subchannels)
        return FateTable(fate, np.full(len(fate), SUBFRAME_US), busy_us)

    def delivery_at(self, distance_m: float) -> float:
        keys = self._draws.keys("trial", range(TRIAL_FRAMES))
        power_dbm = self._propagation.power_dbm(np.full((1, len(keys)), distance_m), keys)
        size_bytes = np.full(len(keys), BackgroundSettings().size_bytes)
        return float(self._decodes(power_dbm, np.zeros_like(power_dbm), size_bytes, keys).mean())

    def _on_air(self, traffic: TickTraffic) -> tuple[SubchannelUses, Ints]:
        """Return this tick's uses and the frame of each. A background frame is one beyond the last."""
        pool, frames, start_us = self._scheduler.pool, traffic.frames, traffic.tick * self._step_us
        after_us = pool.uses.subframe * SUBFRAME_US - start_us
        due = ((after_us >= 0) & (after_us < self._step_us)).nonzero()[0]
        uses, live = pool.uses.only(due), traffic.on_air.nonzero()[0]
        frame_of = dict(zip(frames.key[live].tolist(), live.tolist(), strict=True))
        frame = np.array([frame_of.get(key, len(frames.key)) for key in uses.key.tolist()], np.int64)
        # A radio may have died since it booked.
        unused = (uses.station < self._scheduler.stations.fleet) & (frame == len(frames.key))
        if unused.any():
            pool.keep(~np.isin(np.arange(len(after_us)), due[unused]))
        return uses.only(~unused), frame[~unused]

    def _decodes(self, power_dbm: Floats, interference_mw: Floats, size_bytes: Ints, keys: Keys) -> Mask:
        """Return which frames are decoded, by case and link. Cases share a draw, to find a drop's cause."""
        error = np.empty_like(power_dbm)
        for size in np.unique(size_bytes).tolist():
            code, alike = coding(size, self._settings.subchannels), size_bytes == size
            noise_dbm = 10 * np.log10(self._noise_mw * code.band_share + interference_mw[:, alike])
            error[:, alike] = code.error(power_dbm[:, alike] - noise_dbm)
        is_detected = power_dbm >= self._settings.sensitivity_dbm
        return is_detected & (self._draws.uniform(keys, "frame error") >= error)


def _sums(table: Floats | Mask, group: Ints, group_count: int) -> Floats:
    """Sum each row's columns by their group."""
    cell = np.arange(len(table))[:, None] * group_count + group
    sums = np.bincount(cell.ravel(), table.ravel(), len(table) * group_count)
    return sums.astype(np.float64).reshape(len(table), group_count)
