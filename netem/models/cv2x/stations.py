"""The fleet and the background around it in one tick, and how strongly they hear each other."""

import numpy as np

from netem.models.background import Crowd
from netem.models.cv2x.air import GONE, Uses
from netem.models.path_loss import Shadowing
from netem.traffic.arrays import Floats, Ints, Keys
from netem.traffic.geometry import Places, Ruler


class Stations:
    """Background stations are numbered after the fleet's."""

    def __init__(
        self, places: Places, fleet_keys: Keys, crowd: Crowd, ruler: Ruler, propagation: Shadowing
    ) -> None:
        self.fleet = len(fleet_keys)
        self.names = crowd.names_with_fleet(self.fleet)
        self._places, self._ruler, self._propagation = places, ruler, propagation
        self._s_m = np.concatenate([places.s_m, crowd.s_m])
        self._receiver_keys = np.concatenate([fleet_keys, crowd.receiver_key])

    def numbers_of(self, names: Ints) -> Ints:
        """GONE for those that are not here."""
        numbers = np.full(len(names), GONE)
        _, asked, here = np.intersect1d(names, self.names, assume_unique=True, return_indices=True)
        numbers[asked] = here
        return numbers

    def powers_mw(self, uses: Uses, receivers: Ints) -> Floats:
        """Of each use's whole transmission, by receiver and use. The receivers are all ours, or none is."""
        # Background stations have a place on the route and none on the map.
        distance_m = self._ruler.route_distance_m(self._s_m[receivers, None] - self._s_m)
        walls_db = np.zeros_like(distance_m)
        if len(receivers) and receivers[0] < self.fleet:
            pairs = np.tile(np.arange(self.fleet), len(receivers)), receivers.repeat(self.fleet)
            shape = len(receivers), self.fleet
            distance_m[:, : self.fleet] = self._ruler.between(self._places, *pairs).reshape(shape)
            walls_db[:, : self.fleet] = self._propagation.building_loss_db(self._places, *pairs).reshape(
                shape
            )
        mean_dbm = (self._propagation.mean_dbm(distance_m) - walls_db).take(uses.station, axis=1)
        shadow_db = self._propagation.shadow_db(uses.key + self._receiver_keys[receivers, None])
        power_mw: Floats = np.exp((mean_dbm + shadow_db) * (np.log(10) / 10))
        return power_mw
