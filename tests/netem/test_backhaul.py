import pytest

from netem.delivery import Backhaul
from netem.interface import Station
from tests.netem.rig import Rig
from v2x.messages import LHM, PCM, SPAT


@pytest.mark.parametrize(("backhaul_ms", "ticks"), [(0, [0]), (100, [1]), (250, [3]), (None, [])])
def test_what_one_unit_hears_reaches_the_other_after_the_delay_and_no_car(backhaul_ms, ticks):
    units = [Station(1000 + number, f"rsu-{number}", True, backhaul_ms) for number in range(2)]
    backhaul = Backhaul([Station(0, "vehicle-0", True), *units], 0.1)
    inboxes = [backhaul.share([[], [b"frame"] * (tick == 0), []]) for tick in range(6)]
    assert [tick for tick, (_, _, far) in enumerate(inboxes) if far] == ticks
    assert not any(car for car, _, _ in inboxes)


def test_lhms_change_the_fate_of_no_other_frame():
    plain, relaying = (Rig([0, 10], [20], loss=0.5) for _ in range(2))
    relaying.sends = [[PCM], [PCM], [SPAT, LHM]]
    heard = relaying.run(50).heard()
    assert [each for each in heard if each.kind is not LHM] == plain.run(50).heard()
    assert relaying.summary()["by_type"]["LHM"]["delivery_ratio"] == pytest.approx(0.5, abs=0.15)
