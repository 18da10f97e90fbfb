import pytest

from agents.roadside import RoadsideUnit
from agents.settings import RoadsideSetup
from agents.types import SignalReading
from tests.agents.scenes import CODEC
from v2x.messages import Colour, IntersectionMap, Phase, Spat
from v2x.reference import Reference

PHASES = (Phase(Colour.RED, 20.0, 20.0), Phase(Colour.GREEN, 30.0, 30.0))


def broadcast(step_s, for_s):
    unit = RoadsideUnit(RoadsideSetup(signal=2, approach_m=((50, 7), (30, 7)), reference=Reference()))
    ticks = range(round(for_s / step_s))
    return [
        CODEC.decode(sent)
        for tick in ticks
        for sent in unit.step(SignalReading(tick * step_s, PHASES), [])[1]
    ]


@pytest.mark.parametrize("step_s", [0.1, 0.03, 0.01])
def test_spat_goes_out_ten_times_a_second_and_map_once_whatever_the_tick(step_s):
    kinds = [type(message) for message in broadcast(step_s, for_s=3)]
    assert (kinds.count(Spat), kinds.count(IntersectionMap)) == (30, 3)


def test_the_map_and_the_spat_describe_the_same_signal():
    layout, timing = broadcast(0.1, for_s=0.1)
    (lane,) = layout.lanes
    assert (
        (layout.station_id, layout.intersection_id)
        == (timing.station_id, timing.intersection_id)
        == (1002, 3)
    )
    assert lane.nodes_m[0] == pytest.approx((50, 7), abs=0.02)
    assert timing.groups[lane.signal_group] == PHASES
