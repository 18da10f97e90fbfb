"""The 802.11p physical layer on a 10 MHz channel at 5.89 GHz."""

import math

import numpy as np

from netem.settings.channel import ANTENNA_HEIGHT_M
from netem.traffic.arrays import Floats, Ints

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
