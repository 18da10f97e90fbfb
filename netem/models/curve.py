"""Models that are a curve of delivery against distance: the flat disc, and the user's table."""

from collections.abc import Sequence

import numpy as np

from netem.models.buildings import Buildings
from netem.models.interface import Reception
from netem.traffic import fates
from netem.traffic.draws import Draws
from netem.traffic.frames import Traffic


class Disc:
    """Everything in range and in sight is heard."""

    def __init__(self, buildings: Buildings) -> None:
        self._buildings = buildings

    def receive(self, traffic: Traffic) -> Reception:
        links = traffic.links
        fate = np.zeros(len(links.frame), np.int64)
        if self._buildings:
            _, indoors_m = self._buildings.crossings(traffic.places, links.sender, links.receiver)
            fate[indoors_m > 0] = fates.BUILDING
        return Reception(fate)

    def delivery_at(self, distance_m: float) -> float:
        return 1.0


class Table(Disc):
    """Linear between the rows, level before the first, and nothing beyond the last."""

    def __init__(self, rows: Sequence[tuple[float, float]], buildings: Buildings, draws: Draws) -> None:
        super().__init__(buildings)
        self._distance_m, self._delivery = np.array(rows).T.copy()
        self._draws = draws

    def receive(self, traffic: Traffic) -> Reception:
        reception = super().receive(traffic)
        delivery = np.interp(traffic.links.distance_m, self._distance_m, self._delivery, right=0)
        missed = self._draws.uniform(traffic.links.key, "table") >= delivery
        fates.drop(reception.fate, missed, fates.WEAK_SIGNAL)
        return reception

    def delivery_at(self, distance_m: float) -> float:
        return float(np.interp(distance_m, self._distance_m, self._delivery, right=0))
