"""Models that are a curve of delivery against distance: the flat disc, and the user's table."""

from collections.abc import Sequence

import numpy as np

from netem.models.buildings import Buildings
from netem.models.interface import FateTable
from netem.traffic import fates
from netem.traffic.draws import Draws
from netem.traffic.tick_links import TickLinks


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
