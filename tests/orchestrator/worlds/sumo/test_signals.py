"""SPaT in our capture as Wireshark reads it, against SUMO's own record of its signal."""

from xml.etree import ElementTree

import pytest

from orchestrator.worlds.sumo.messages import LightProgram, LightState, Stage
from orchestrator.worlds.sumo.signals import SumoSignal
from tests.orchestrator.worlds.sumo.town import build_town, flow
from tests.runs import read_rows, run_ring
from tests.v2x.tshark import needs_tshark, tshark_fields
from v2x.messages import Colour, Phase

WARM_UP_S = 37
STATES = {"G": 6, "y": 8, "r": 3}
SAVE_STATES = '<timedEvent type="SaveTLSStates" source="A" dest="lamps/states.xml"/>'


@needs_tshark
@pytest.mark.parametrize("kind", ["static", "actuated"])
def test_spat_tells_sumos_colours_and_bounds_every_change(kind, tmp_path):
    keys = build_town(tmp_path / "town", flow("a b", 1100) + flow("south north", 700), SAVE_STATES, kind)
    keys |= {"world.warm_up_s": WARM_UP_S, "world.scored_s": 400, "fleet.size": 1, "route.edges": "a b c"}
    summary = run_ring(keys, tmp_path / "run")
    assert (summary["status"], summary["traffic"]["start_s"], summary["warnings"]) == (
        "completed",
        WARM_UP_S,
        [],
    )

    net = ElementTree.parse(tmp_path / "town" / "net" / "town.net.xml")
    link = int(net.find("connection[@from='a'][@to='b'][@fromLane='0']").get("linkIndex"))
    shown = {
        round((float(each.get("time")) - WARM_UP_S) * 10): STATES[each.get("state")[link]]
        for each in ElementTree.parse(tmp_path / "run" / "sumo" / "states.xml").getroot()
    }
    changes = [tick for tick in shown if tick > 0 and shown[tick] != shown[tick - 1]]
    recorded = [round(float(row["t"]) * 10) for row in read_rows(tmp_path / "run", "signals.csv")[1:]]
    assert len(recorded) >= 4
    assert recorded == changes[: len(recorded)]

    fields = ("frame.time_epoch", "dsrc.eventState", "dsrc.minEndTime", "dsrc.maxEndTime")
    spats = [row for row in tshark_fields(tmp_path / "run" / "capture.pcap", *fields) if row[fields[1]]]
    spreads, late = set(), 0
    for spat in spats:
        tick = int(float(spat[fields[0]][0]) % 3600 * 10 + 1e-3)
        events = list(zip(*(map(int, spat[field]) for field in fields[1:]), strict=True))
        assert len(events) > 2
        for (state, least, most), end in zip(events, (each for each in changes if each > tick), strict=False):
            assert state == shown[end - 1]
            assert least <= end <= most
            spreads.add(most - least)
            late += end > least
    assert len(spats) > 1000
    assert (spreads == {0}) if kind == "static" else (late > 100)


def heard(stages, stage, next_switch_s, keeps_to_stages=True):
    signal = SumoSignal([LightProgram("p", stages, keeps_to_stages)], horizon_s=90, step_s=0.1)
    signal.update(LightState(stages[stage].state, "p", stage, 100.0, next_switch_s, 0.0), 2.0, start_s=100.0)
    return signal


def test_stages_of_one_colour_are_one_phase():
    stages = [Stage("G", 10, 10, 1), Stage("g", 5, 20, 2), Stage("y", 3, 3, 3), Stage("r", 30, 30, 0)]
    assert heard(stages, 0, 110).phases()[:3] == (
        Phase(Colour.GREEN, 15, 30),
        Phase(Colour.AMBER, 18, 33),
        Phase(Colour.RED, 48, 63),
    )


def test_no_latest_end_is_announced_where_the_program_may_choose():
    stages = [Stage("y", 3, 3, 1), Stage("r", 5, 40, None), Stage("G", 5, 9, 0)]
    assert heard(stages, 0, 103).phases() == (Phase(Colour.AMBER, 3, 3), Phase(Colour.RED, 8, None))
    assert heard(stages, 0, 103, keeps_to_stages=False).phases() == (Phase(Colour.AMBER, None, None),)


def test_a_link_that_is_always_green_lasts_as_long_as_spat_can_say():
    assert heard([Stage("G", 10, 10, 1), Stage("g", 5, 5, 0)], 0, 110).phases() == (
        Phase(Colour.GREEN, 1500, None),
    )


def test_a_bound_that_sumo_breaks_is_noticed():
    stages = [Stage("G", 10, 10, 1), Stage("r", 10, 10, 0)]
    kept, broken = heard(stages, 0, 110), heard(stages, 0, 110)
    kept.update(LightState("r", "p", 1, 110.0, 120.0, 0.0), 10.0, start_s=100.0)
    broken.update(LightState("r", "p", 1, 105.0, 115.0, 0.0), 5.0, start_s=100.0)
    assert (kept.broken_bounds, broken.broken_bounds) == (0, 1)
