"""The delay and fuel of the others, by SUMO's own measures, over a time that no strategy can change."""

import libsumo

from orchestrator.sumo_client.inside.chain import Chain
from orchestrator.sumo_client.inside.lane_watch import OURS
from orchestrator.sumo_client.records import Tally


class Tallying:
    """It counts the cars whose route leads into one of the fleet's junctions."""

    def __init__(self, chain: Chain, scored_s: float, displaced: int) -> None:
        junctions = {libsumo.edge.getToJunction(edge) for edge in chain.edges}
        self._edges = {edge for junction in junctions for edge in libsumo.junction.getIncomingEdges(junction)}
        self._step_s: float = libsumo.simulation.getDeltaT()
        self._steps, self._most_steps = 0, round(scored_s / self._step_s)
        self._displaced = displaced
        self._counts: dict[str, bool] = {}
        self._lost_s = {name: libsumo.vehicle.getTimeLoss(name) for name in self._counted()}
        self._delay_s = self._fuel_ml = self._distance_m = 0.0
        self._pedestrians = 0

    def add_step(self) -> None:
        if self._steps >= self._most_steps:
            return
        self._steps += 1
        self._pedestrians = max(self._pedestrians, libsumo.person.getIDCount())
        vehicle = libsumo.vehicle
        for name in self._counted():
            lost_s = vehicle.getTimeLoss(name)
            self._delay_s += lost_s - self._lost_s.get(name, 0.0)
            self._lost_s[name] = lost_s
            self._fuel_ml += max(0.0, vehicle.getFuelConsumption(name)) * self._step_s
            self._distance_m += max(0.0, vehicle.getSpeed(name)) * self._step_s
        # A car that finds no room to set off is delayed too.
        self._delay_s += self._step_s * sum(map(self._meets_fleet, libsumo.simulation.getPendingVehicles()))

    def tally(self) -> Tally:
        totals = self._delay_s, self._fuel_ml, self._distance_m
        return Tally(
            self._steps * self._step_s, len(self._lost_s), *totals, self._displaced, self._pedestrians
        )

    def _counted(self) -> list[str]:
        names = libsumo.vehicle.getIDList()
        self._counts.update((name, self._meets_fleet(name)) for name in names if name not in self._counts)
        return [name for name in names if self._counts[name]]

    def _meets_fleet(self, name: str) -> bool:
        return not name.startswith(OURS) and not self._edges.isdisjoint(libsumo.vehicle.getRoute(name))
