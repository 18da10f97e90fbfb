"""SUMO's cars on the air, judged by SUMO's own record of where they were."""

import math
from xml.etree import ElementTree

import pytest

from orchestrator.planning import plan_run
from orchestrator.runner import Destination, choose_fleet, execute
from orchestrator.scenario.loading import load_scenario
from tests.end_to_end.fleets import assert_same_run
from tests.orchestrator.worlds.sumo.town import build_town
from tests.runs import run_ring, run_scenario
from v2x.captures import pcap
from v2x.codec import Codec
from v2x.messages import FIRST_TRAFFIC_STATION, Cam, Denm
from v2x.reference import Reference

BUSY = {"max_time_s": 10, "fleet.size": 2, "world.traffic_vph": 2500, "world.scored_s": 1}


def aired(folder):
    with (folder / "capture.pcap").open("rb") as file:
        messages = [Codec(Reference()).decode(each.data) for each in pcap.frames(file.read(4), file)]
    return [each for each in messages if each.station_id >= FIRST_TRAFFIC_STATION]


def test_a_bus_sends_from_where_it_is_and_lights_up_when_it_brakes_hard(tmp_path):
    demand = """<vType id="bus" vClass="bus" length="12" width="2.5" decel="8" emergencyDecel="9" sigma="0"/>
        <vType id="bike" vClass="bicycle"/>
        <vehicle id="bus" type="bus" depart="1" departLane="1" departPos="100" departSpeed="13">
        <route edges="c"/><stop lane="c_1" endPos="160" duration="99"/></vehicle>
        <vehicle id="bike" type="bike" depart="1" departPos="200"><route edges="c"/></vehicle>"""
    keys = build_town(tmp_path / "town", demand) | {"route.edges": ["c"], "fleet.size": 1, "max_time_s": 9}
    config = tmp_path / "town" / keys["world"]["config"]
    config.write_text(
        config.read_text().replace("</configuration>", '<fcd-output value="fcd.xml"/></configuration>')
    )
    summary = run_ring(keys | {"world.equipped_share": 1}, tmp_path / "run")
    truth = {
        round(float(step.get("time")) - summary["traffic"]["start_s"], 1): car.attrib
        for step in ElementTree.parse(tmp_path / "run/sumo/fcd.xml").getroot()
        for car in step
        if car.get("id") == "bus"
    }
    messages = aired(tmp_path / "run")
    assert {(each.station_id, each.station_type) for each in messages} == {(FIRST_TRAFFIC_STATION, 6)}
    for message in messages:
        true = {key: float(truth[message.generated_s][key]) for key in ("x", "y", "speed", "angle")}
        assert (message.x_m, message.y_m, message.speed_mps) == pytest.approx(
            list(true.values())[:3], abs=0.02
        )
        assert math.degrees(message.heading_rad) == pytest.approx(90 - true["angle"], abs=0.1)
    assert {(each.length_m, each.width_m) for each in messages if isinstance(each, Cam)} == {(12, 2.5)}
    assert 3 <= sum(isinstance(each, Denm) for each in messages) <= 10


def test_the_share_decides_how_many_send_and_so_the_load():
    runs = {share: run_scenario("corridor", BUSY | {"world.equipped_share": share}) for share in (0, 0.4, 1)}
    assert "equipped" not in runs[0]
    assert runs[0.4]["equipped"]["cars"] / runs[1]["equipped"]["cars"] == pytest.approx(0.4, abs=0.12)
    none, some, everybody = (run["channel"]["busy_ratio"]["mean"] for run in runs.values())
    assert none < some < everybody
    assert runs[1]["fleet"]["fuel_ml"] == runs[0]["fleet"]["fuel_ml"]


@pytest.mark.parametrize(
    "channel", [{"model": "80211p", "dcc": "reactive"}, {"model": "cv2x", "measure": "straight"}]
)
def test_processes_give_the_same_bytes_and_a_fault_can_name_the_traffic(tmp_path, channel):
    keys = BUSY | {"channel": channel | {"signed": True, "background": {"vehicles_per_km": 5}}}
    keys |= {"world.equipped_share": 1, "faults": [{"at_s": 8, "dead": ["traffic"]}]}
    for in_process in (True, False):
        plan = plan_run(load_scenario("corridor", keys))
        summary = execute(plan, Destination(tmp_path / str(in_process)), choose_fleet(in_process)).summary
    assert_same_run(tmp_path / "True", tmp_path / "False")
    cams = summary["channel"]["by_type"]["CAM"]
    assert cams["offered"] == cams["delivered"] + sum(cams["dropped"].values()) + cams["in_flight"]
    assert cams["delivered"] > 100
    assert 7.5 < max(each.generated_s for each in aired(tmp_path / "True")) < 8
