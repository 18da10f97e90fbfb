"""SUMO's files do to the others what their authors meant, and nothing to our cars."""

import gzip
import shutil
from xml.etree import ElementTree

import pytest

from orchestrator.worlds.sumo.configuration import read_configuration
from platoonbase.errors import InputError
from tests.orchestrator.worlds.sumo.town import CONFIGURATION, build_town, flow
from tests.runs import read_rows, run_ring, run_scenario

BRISK = {"strategy": "baseline", "fleet.size": 2, "route.start_m": 380, "world.scored_s": 70}
ALWAYS_GREEN = (
    """<tlLogic id="A" type="static" programID="on"><phase duration="99" state="GGGG"/></tlLogic>"""
)


def town_with(folder, options, cars="", additional=""):
    keys = build_town(folder, cars, ALWAYS_GREEN + additional)
    added = "".join(f'<{name} value="{value}"/>' for name, value in options.items())
    (folder / "town.sumocfg").write_text(CONFIGURATION.replace("<report>", f"{added}<report>"))
    return keys | BRISK


def output(run, name):
    return list(ElementTree.parse(run / "sumo" / name).getroot())


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    run_ring(town_with(folder / "town", {}) | {"route.lane": 1}, folder / "run")
    return [row["s"] for row in read_rows(folder / "run")]


def rerouter(what):
    return f'<rerouter id="r" edges="a"><interval begin="0" end="999">{what}</interval></rerouter>'


MEDDLERS = {
    "options": (
        {
            "device.rerouting.probability": 1,
            "device.rerouting.period": 1,
            "device.glosa.probability": 1,
            "device.driverstate.probability": 1,
            "default.carfollowmodel": "IDM",
            "max-num-vehicles": 1,
            "random-depart-offset": 50,
        },
        "",
    ),
    "closure": ({}, rerouter('<closingReroute id="b" disallow="all"/><destProbReroute id="north"/>')),
    "calibrator and vaporizer": (
        {},
        """<route id="on" edges="a b"/><vaporizer id="b" begin="0" end="999"/>
        <calibrator id="c" edge="a" pos="450">
        <flow begin="0" end="999" route="on" vehsPerHour="0"/></calibrator>""",
    ),
}


@pytest.mark.parametrize("meddler", MEDDLERS)
def test_the_fleet_drives_as_if_nothing_steered_sumos_cars(meddler, undisturbed, tmp_path):
    options, additional = MEDDLERS[meddler]
    keys = town_with(tmp_path / "town", options, additional=additional) | {"route.lane": 1}
    assert run_ring(keys, tmp_path / "run")["status"] == "completed"
    assert [row["s"] for row in read_rows(tmp_path / "run")] == undisturbed


def test_a_rerouter_still_turns_the_others_away(tmp_path):
    cars = '<vTypeDistribution id="mix"><vType id="van" length="6"/></vTypeDistribution>'
    cars += '<flow id="f" type="mix" from="a" to="b" begin="0" end="9" period="3" departLane="1"/>'
    cars += '<trip id="plain" from="a" to="b" depart="12" departLane="1"/>'
    keys = town_with(tmp_path / "town", {}, cars, rerouter('<destProbReroute id="north"/>'))
    assert run_ring(keys | {"world.scored_s": 100}, tmp_path / "run")["status"] == "completed"
    ends = {trip.get("id"): trip.get("arrivalLane") for trip in output(tmp_path / "run", "trips.xml")}
    assert ends == {
        **dict.fromkeys(("f.0", "f.1", "f.2", "plain"), "north_0"),
        **dict.fromkeys(("platoonlab.0", "platoonlab.1"), "b_0"),
    }


def test_a_flow_of_a_number_is_spread_until_the_configurations_end(tmp_path):
    cars = '<flow id="f" from="south" to="north" begin="0" number="6"/>'
    keys = town_with(tmp_path / "town", {"end": 30, "tripinfo-output.write-unfinished": "true"}, cars)
    summary = run_ring(keys, tmp_path / "run")
    departures_s = [
        float(t.get("depart")) for t in output(tmp_path / "run", "trips.xml") if t.get("id") < "g"
    ]
    assert sorted(departures_s) == [0, 5, 10, 15, 20, 25]
    assert summary["status"] == "completed"
    assert any("`end` comes 30 s into the run" in warning for warning in summary["warnings"])


def test_bikes_that_pass_within_the_lane_are_no_collisions(tmp_path):
    cars = """<vType id="bike" vClass="moped" width="0.4" minGapLat="0.05" latAlignment="right" maxSpeed="25"
        speedFactor="1.7" speedDev="0" lcSpeedGain="0" lcKeepRight="0"/>"""
    cars += flow("a b", 900, 'type="bike" departLane="0" departPos="330" departPosLat="right"')
    keys = town_with(tmp_path / "town", {"lateral-resolution": 0.2, "collision-output": "hits.xml"}, cars)
    fleet = run_ring(keys | {"script": [{"at_s": 0, "speed_kmh": 30}]}, tmp_path / "run")["fleet"]
    leader_m = {row["t"]: float(row["x"]) for row in read_rows(tmp_path / "run") if row["vehicle"] == "0"}
    # The fleet's lane is the one south of y = 296.8.
    bikes = [row for row in read_rows(tmp_path / "run", "traffic.csv") if float(row["y"]) < 296.8]
    assert len({row["car"] for row in bikes if abs(float(row["x"]) - leader_m[row["t"]]) < 1.5}) > 1
    assert (fleet["collisions"], fleet["collisions_suffered"]) == (0, 0)
    assert output(tmp_path / "run", "hits.xml") == []


def test_packed_files_and_includes_from_other_folders_run_and_travel(tmp_path):
    files = tmp_path / "town"
    keys = town_with(files, {"summary-output": "out/loop.xml.gz"}, flow("south north", 900, 'type="van"'))
    loop = '<inductionLoop id="d" lane="a_0" pos="450" period="9" file="det/loop.xml.gz"/>'
    for name, content in {
        "town/add/one.add.xml.gz": f'<include href="../../common/types.xml"/><include href="own.xml"/>{loop}',
        "town/add/own.xml": '<vType id="first"/>',
        "town/add2/one.add.xml.gz": '<include href="own.xml"/>',
        "town/add2/own.xml": '<vType id="second"/>',
        "common/types.xml": '<vType id="van" length="7"/>',
    }.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        text = f"<additional>{content}</additional>".encode()
        (tmp_path / name).write_bytes(gzip.compress(text) if name.endswith(".gz") else text)
    listed = "more.add.xml,add/one.add.xml.gz,add2/one.add.xml.gz"
    (files / "town.sumocfg").write_text((files / "town.sumocfg").read_text().replace("more.add.xml", listed))

    run_ring(keys | {"max_time_s": 15, "world.scored_s": 15}, tmp_path / "first")
    shutil.rmtree(files)
    shutil.rmtree(tmp_path / "common")
    run_scenario(str(tmp_path / "first"), out=tmp_path / "again")
    for name, tag in (("loop.xml.gz", "summary"), ("2-loop.xml.gz", "detector")):
        packed = (tmp_path / "first" / "sumo" / name).read_bytes()
        assert ElementTree.fromstring(gzip.decompress(packed)).tag == tag
        assert tag == "summary" or packed == (tmp_path / "again" / "sumo" / name).read_bytes()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_configuration_is_read_as_it_was_saved_whatever_it_declares(tmp_path, encoding):
    (tmp_path / "Köln.xml").write_text("<net/>")
    text = '<?xml version="1.0" encoding="UTF-8"?>\r\n<c><net-file value="Köln.xml"/></c>'
    (tmp_path / "c.sumocfg").write_bytes(text.encode(encoding))
    assert list(read_configuration(tmp_path / "c.sumocfg").files.values()) == [tmp_path / "Köln.xml"]


def test_an_include_by_an_absolute_path_is_refused_with_the_cure(tmp_path):
    (tmp_path / "n.xml").write_text(f'<net><include href="{tmp_path}/n.xml"/></net>')
    (tmp_path / "c.sumocfg").write_text('<configuration><net-file value="n.xml"/></configuration>')
    with pytest.raises(InputError, match="Give the path from this file's folder"):
        read_configuration(tmp_path / "c.sumocfg")
