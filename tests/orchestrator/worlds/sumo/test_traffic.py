"""The fleet among SUMO's cars."""

from xml.etree import ElementTree

import pytest

from tests.orchestrator.worlds.sumo.town import build_town, flow
from tests.runs import platoonlab, read_events, read_rows, run_ring

# It goes for the right lane at once, into any gap.
PUSHY = """<vType id="pushy" length="4" minGap="0.5" tau="0.3" sigma="0" speedDev="0" lcAssertive="50"
    lcKeepRight="1000" lcSpeedGain="0"/>"""
ON_C = {"route.edges": ["c"], "fleet.size": 4, "fleet.start_speed_kmh": 50, "fleet.spacing_m": 16}
LOOP = '<instantInductionLoop id="line" lane=":A_1_0" pos="0.01" file="line.xml"/>'
RECKLESS = """<vType id="reckless" sigma="0" speedDev="0" jmIgnoreFoeProb="1" jmIgnoreFoeSpeed="50"
    jmIgnoreJunctionFoeProb="1" jmDriveAfterRedTime="900"/>"""


def cut_in(tmp_path, stays_m):
    """At 10 s a car pulls in between cars 1 and 2, whose gap is then from 154 to 165 m along `c`."""
    car = f"""<vehicle id="intruder" type="pushy" depart="10" departLane="1" departPos="161"
        departSpeed="13.89" arrivalLane="0" arrivalPos="{161 + stays_m}"><route edges="c"/></vehicle>"""
    summary = run_ring(build_town(tmp_path / "town", PUSHY + car) | ON_C, tmp_path / "run")
    assert (summary["status"], summary["fleet"]["collisions"], summary["fleet"]["cut_ins"]) == (
        "completed",
        0,
        1,
    )
    assert summary["detection"]["false_alarms"] == 0
    events = read_events(tmp_path / "run")
    assert (events[0]["vehicle"], events[0]["stranger"]) == (2, "intruder")
    rows = [row for row in read_rows(tmp_path / "run") if row["vehicle"] == "2"]
    return events, rows


def assert_closed_up(rows):
    assert rows[-1]["platoon"] == "0"
    assert float(rows[-1]["gap"]) == pytest.approx(float(rows[90]["gap"]), abs=4)
    assert float(rows[-1]["speed"]) == pytest.approx(50 / 3.6, abs=0.3)


def test_a_platoon_opens_for_a_passing_intruder_and_closes_after_it(tmp_path):
    events, rows = cut_in(tmp_path, stays_m=55)
    assert [event["type"] for event in events] == ["cut_in", "cut_out"]
    behind_it = [float(row["gap"]) for row in rows if row["stranger_speed"]]
    assert {(row["ahead"], row["stranger"]) for row in rows} == {("1", ""), ("", "intruder")}
    assert behind_it[0] < 5 < 9 < behind_it[-1]
    assert {row["platoon"] for row in rows[20:]} == {"0"}
    assert_closed_up(rows)


def test_a_platoon_splits_if_the_intruder_stays_and_merges_once_it_has_gone(tmp_path):
    events, rows = cut_in(tmp_path, stays_m=250)
    assert [event["type"] for event in events] == ["cut_in", "split", "cut_out", "merge"]
    assert events[1]["t"] - events[0]["t"] == pytest.approx(5, abs=0.2)
    assert (events[1]["front"], events[1]["rear"]) == ([0, 1], [2, 3])
    assert_closed_up(rows)


def harms(folder):
    return [(each["type"], each["stranger"]) for each in read_events(folder) if "collision" in each["type"]]


@pytest.mark.parametrize(
    ("at_m", "keys", "kind"),
    [(250, {"fleet.radar": False}, "collision"), (148, {}, "collision_suffered")],
    ids=["blind to a car far ahead", "with no room to stop"],
)
def test_running_into_a_car_is_our_doing_if_it_could_have_been_avoided(at_m, keys, kind, tmp_path):
    car = f"""<vehicle id="it" depart="10" departLane="0" departPos="{at_m + 5}"
        insertionChecks="none"><route edges="c"/>
        <stop lane="c_0" endPos="{at_m + 6}" duration="60"/></vehicle>"""
    town = build_town(tmp_path / "town", car) | ON_C | {"fleet.size": 1, "max_time_s": 25}
    fleet = run_ring(town | keys, tmp_path / "run")["fleet"]
    assert harms(tmp_path / "run") == [(kind, "it")]
    assert (fleet["collisions"], fleet["collisions_suffered"]) == ((1, 0) if kind == "collision" else (0, 1))
    if kind == "collision":
        told = " ".join(platoonlab("explain", tmp_path / "run").stdout.split())
        assert "car 0 hits one of SUMO's cars at 13.9 m/s" in told


def test_being_hit_from_behind_is_suffered(tmp_path):
    car = """<vType id="weak" decel="1" emergencyDecel="1"/><vehicle id="it" type="weak" depart="1"
        departLane="0" departSpeed="13" insertionChecks="none"><route edges="c"/></vehicle>"""
    keys = {"route.edges": ["c"], "route.start_m": 25, "fleet.size": 1, "max_time_s": 8}
    town = build_town(tmp_path / "town", car.replace("/>", ' lcSpeedGain="0" lcStrategic="-1"/>', 1))
    run_ring(town | keys | {"script": [{"at_s": 0, "speed_kmh": 0}]}, tmp_path / "run")
    assert harms(tmp_path / "run") == [("collision_suffered", "it")]


def on_the_minor_road(tmp_path, per_hour):
    """The main road's drivers count on their right of way, and do not brake."""
    town = build_town(tmp_path / "town", RECKLESS + flow("main1 main2", per_hour, 'type="reckless"'))
    return town | {"route.edges": "b c", "world.warm_up_s": 30}


@pytest.mark.parametrize("strategy", ["robust", "baseline"])
def test_the_fleet_gives_way_to_the_main_road(strategy, tmp_path):
    keys = {"strategy": strategy, "fleet.size": 6, "max_time_s": 110}
    summary = run_ring(on_the_minor_road(tmp_path, 700) | keys, tmp_path / "run")
    assert min(float(row["s"]) for row in read_rows(tmp_path / "run")[-6:]) > 350
    assert harms(tmp_path / "run") == []
    assert summary["fleet"]["stops"] > 0
    assert summary["detection"]["false_alarms"] == 0


def test_a_car_that_does_not_give_way_is_to_blame(tmp_path):
    keys = {"fleet.size": 1, "route.start_m": 385, "max_time_s": 20, "script": [{"at_s": 0, "speed_kmh": 4}]}
    run_ring(on_the_minor_road(tmp_path, 1500) | keys, tmp_path / "run")
    assert {kind for kind, _ in harms(tmp_path / "run")} == {"collision"}


def test_each_stretch_has_its_own_limit_and_the_length_that_the_network_states(tmp_path):
    keys = {"route.edges": "c slow", "route.start_m": 900, "fleet.size": 1, "fleet.start_speed_kmh": 50}
    summary = run_ring(build_town(tmp_path / "town") | keys, tmp_path / "run")
    lanes = ElementTree.parse(tmp_path / "town" / "net" / "town.net.xml").iter("lane")
    length_m = {lane.get("id"): float(lane.get("length")) for lane in lanes}
    slow_from_m = length_m["c_0"] + length_m[":C_0_0"] - 900
    assert summary["fleet"]["distance_m"] == pytest.approx(slow_from_m + 260)
    rows = read_rows(tmp_path / "run")
    speeds_mps = [float(row["speed"]) for row in rows if float(row["s"]) > slow_from_m + 2]
    assert 8 < min(speeds_mps) <= max(speeds_mps) < 8.5
    assert float(rows[-1]["x"]) == pytest.approx(2100, abs=3)


def test_the_others_delay_and_fuel_are_those_of_sumos_own_trip_records(tmp_path):
    cars = '<vType id="DEFAULT_VEHTYPE"><param key="has.emissions.device" value="true"/></vType>'
    cars += (
        flow("a b", 1500, 'departLane="0" departPos="400"') + flow("south north", 500) + flow("slow", 500)
    ).replace('end="900"', 'end="60"')
    town = build_town(tmp_path / "town", cars.replace('begin="0"', 'begin="1"'), LOOP)
    summary = run_ring(town | {"world.scored_s": 220, "route.start_m": 340}, tmp_path / "run")
    trips = ElementTree.parse(tmp_path / "run" / "sumo" / "trips.xml").getroot()
    # `slow` meets none of the fleet's junctions.
    met = [trip for trip in trips if trip.get("id").startswith(("ab.", "southnorth."))]
    assert summary["traffic"]["cars"] == len(met) > 10
    delay_s = sum(float(trip.get("timeLoss")) + float(trip.get("departDelay")) for trip in met)
    fuel_ml = sum(float(trip.find("emissions").get("fuel_abs")) for trip in met)
    assert summary["fleet"]["others_delay_s"] == pytest.approx(delay_s, rel=0.01)
    assert summary["fleet"]["others_fuel_ml"] == pytest.approx(fuel_ml, rel=0.01)

    (green,) = summary["greens"]
    loop = ElementTree.parse(tmp_path / "run" / "sumo" / "line.xml").getroot()
    crossed_s = [float(each.get("time")) - green["from_s"] for each in loop if each.get("state") == "enter"]
    assert (green["fleet"], green["others"]) == (3, sum(0 <= t_s <= 23 for t_s in crossed_s) - 3)
    assert green["others"] > 1


def test_robust_drives_bolognas_corridor_without_harm_and_for_less_fuel(shared_data):
    world = {"kind": "sumo", "config": str(shared_data / "bologna" / "run.sumocfg"), "demand_scale": 0.3}
    keys = {"world": world | {"warm_up_s": 300, "scored_s": 1}, "signals": []}
    keys |= {"route": {"edges": "203[0] 203[1] 203[1]b 202 34 113 209", "lane": 1}, "channel.loss": 0.3}
    robust, baseline = (run_ring(keys | {"strategy": name}) for name in ("robust", "baseline"))
    fleet = robust["fleet"]
    assert (robust["status"], fleet["collisions"], fleet["red_violations"]) == ("completed", 0, 0)
    assert fleet["fuel_ml"] < 0.95 * baseline["fleet"]["fuel_ml"]
