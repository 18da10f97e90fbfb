"""Real roads in small: lanes that end or are blocked, junctions of each kind, and limits that change."""

import subprocess
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from multiprocessing import get_context
from xml.etree import ElementTree

import pytest

import platoonlab
from benchmarks import lane_changes, towns
from orchestrator.extras import find_netconvert
from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario
from tests.runs import read_events, read_rows, run_ring

BOTH = pytest.mark.parametrize("strategy", ["baseline", "robust"])
CROSSROADS = "w -160 0; m 0 0 {}; e 90 0; n 0 130; s 0 -130"
ARMS = "wm; me; em; mw; nm; mn; sm; ms"


def road(folder, nodes, edges, route, cars="", additional="", **more):
    """Build a network. A node is `id x y [type]`, and an edge its nodes' letters and any attributes."""
    folder.mkdir(exist_ok=True)
    nodes = [[*node.split(), "priority"][:4] for node in nodes.split(";")]
    edges = [edge.strip().partition(">") for edge in edges.split(";")]
    plain = {
        "node": "".join('<node id="{}" x="{}" y="{}" type="{}"/>'.format(*node) for node in nodes),
        "edge": "".join(
            f'<edge id="{e[:2]}" from="{e[0]}" to="{e[1]}" {e[2:]}>{inner}</edge>' for e, _, inner in edges
        ),
        **more,
    }
    words = [find_netconvert(), "-o", "net.xml", "--offset.disable-normalization", "--no-turnarounds"]
    for kind, text in plain.items():
        (folder / f"{kind}.xml").write_text(f"<{kind}s>{text}</{kind}s>")
        words += f"--{kind}-files", f"{kind}.xml"
    subprocess.run(words, cwd=folder, check=True, capture_output=True)
    (folder / "r.xml").write_text(f"<routes>{cars}</routes>")
    (folder / "a.xml").write_text(f"<additional>{additional}</additional>")
    outputs = '<collision-output v="hits.xml"/><tripinfo-output v="trips.xml"/>'
    (folder / "c.sumocfg").write_text(f'<c><n v="net.xml"/><r v="r.xml"/><a v="a.xml"/>{outputs}</c>')
    world = {"kind": "sumo", "config": str(folder / "c.sumocfg"), "warm_up_s": 20, "scored_s": 1}
    return {"world": world, "route": {"edges": route}, "signals": [], "fleet.size": 4, "max_time_s": 200}


def flow(way, per_hour):
    start, end = way.split()
    return f"""<flow id="{start}{end}" from="{start}" to="{end}" end="300" period="exp({per_hour / 3600})"
        departSpeed="max"/>"""


def van(at_m):
    return f"""<vehicle id="van" depart="0" departPos="{at_m - 5}"><route edges="ab"/>
        <stop lane="ab_0" endPos="{at_m}" duration="900"/></vehicle>"""


def program(*phases):
    states = "".join(f'<phase duration="{duration_s}" state="{state}"/>' for state, duration_s in phases)
    return f'<tlLogic id="b" type="static" programID="own">{states}</tlLogic>'


def drive(keys, folder, **more):
    """Return the fleet's scores and each car's rows, of a run in which SUMO saw no collision either."""
    summary = run_ring(keys | more, folder / "run")
    fleet = summary["fleet"]
    assert summary["status"] == "completed", summary.get("held_by") or summary["error"]
    assert (fleet["collisions"], fleet["collisions_suffered"], fleet["red_violations"]) == (0, 0, 0)
    assert "platoonlab" not in (folder / "run" / "sumo" / "hits.xml").read_text()
    assert not (summary["detection"] or {}).get("false_alarms")
    columns = ("t", "x", "y", "speed", "accel", "lane")
    rows = [{key: float(row[key]) for key in columns} for row in read_rows(folder / "run")]
    return fleet, [rows[car :: len(summary["vehicles"])] for car in range(len(summary["vehicles"]))]


def by_sumos_drivers_s(keys):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(towns.drive, keys | {"strategy": towns.SUMOS_OWN}).result()["mean_trip_s"]


def rests_at_m(rows, from_m=-60):
    """Return where a car's front bumper stood, on a road that runs east."""
    return [row["x"] + 2.25 for row in rows if row["speed"] < 0.1 and row["x"] > from_m and row["t"] > 1]


TURNS = ("s 0 -90; a 0 0; b 400 0; n 400 80; c 480 0", 'sa; ab numLanes="2"; bc numLanes="2"; bn', "sa ab bn")
INTO_THE_RIGHT_LANE = '<connection from="sa" to="ab" fromLane="0" toLane="0"/>'


@pytest.mark.parametrize("strategy", ["baseline", "paper", "robust"])
def test_a_route_that_needs_a_change_of_lane_is_driven(strategy, tmp_path):
    fleet, cars = drive(road(tmp_path, *TURNS, connection=INTO_THE_RIGHT_LANE), tmp_path, strategy=strategy)
    assert (fleet["lane_changes"], fleet["changed_together_share"]) == (4, strategy == "robust")
    for rows in cars:
        between = [row for row in rows if 20 < row["x"] < 380]
        assert [(row["lane"], round(row["y"], 1)) for row in (between[0], between[-1])] == [
            (0, -4.8),
            (1, -1.6),
        ]
        assert max(abs(after["y"] - before["y"]) for before, after in pairwise(between)) < 0.2
    trips = (tmp_path / "run" / "sumo" / "trips.xml").read_text()
    assert ("platoonlab.0" in trips, "shadow" in trips) == (True, False)


def test_with_no_gap_a_car_waits_before_its_lane_ends_and_the_timeout_says_so(tmp_path):
    train = """<vType id="long" length="380" lcKeepRight="0"/>
        <vehicle id="it" type="long" depart="0" departLane="1" departPos="stop"><route edges="ab"/>
        <stop lane="ab_1" endPos="-0.1" duration="900"/></vehicle>"""
    keys = road(tmp_path, *TURNS, train, connection=INTO_THE_RIGHT_LANE) | {"max_time_s": 90, "fleet.size": 2}
    summary = run_ring(keys, tmp_path / "run")
    assert (summary["status"], summary["fleet"]["lane_changes"], summary["fleet"]["collisions"]) == (
        "timeout",
        0,
        0,
    )
    assert "finds no gap in lane 1" in summary["held_by"]
    assert 380 < float(read_rows(tmp_path / "run")[-2]["x"]) < 400


def test_sumos_drivers_keep_out_of_both_lanes_of_a_car_that_changes(tmp_path):
    """A fast car comes up in the lane that ours is slowly leaving, and may not change."""
    fast = """<vType id="fast" sigma="0" speedDev="0" lcSpeedGain="0" lcStrategic="-1"/>
        <vehicle id="it" type="fast" depart="1" departLane="0" departSpeed="max">
        <route edges="ab"/></vehicle>"""
    keys = road(tmp_path, "a 0 0; b 400 0", 'ab numLanes="2"', "ab", fast)
    keys |= {"fleet.size": 1, "route.start_m": 60, "world.warm_up_s": 0, "car.lane_change_s": 12}
    with platoonlab.Simulation("ring", keys) as sim:
        ticks = [sim.step({0: platoonlab.Decision(0, lane=1)}) for _ in range(200)]
    passed_s = next(tick.t_s for tick in ticks for car in tick.road.strangers if car.s_m > 0)
    assert 12 < passed_s < 17


@BOTH
def test_a_parked_car_is_passed_without_a_stop(strategy, tmp_path):
    keys = road(tmp_path, "a 0 0; b 350 0", 'ab numLanes="2"', "ab", van(220))
    fleet, _ = drive(keys, tmp_path, strategy=strategy)
    assert (fleet["lane_changes"], fleet["stops"]) == (4, 0)


def test_a_parked_car_on_a_single_lane_is_named_as_what_held_the_fleet(tmp_path):
    summary = run_ring(road(tmp_path, "a 0 0; b 350 0", "ab", "ab", van(120)) | {"max_time_s": 60})
    assert "waits behind 'van'" in summary["held_by"]


def test_a_lane_drop_into_heavy_traffic_is_merged_at_any_loss(tmp_path):
    lane_changes.build_network(tmp_path)
    for seed, loss in ((1, 0.0), (2, 0.9), (3, 1.0)):
        summary = run_ring(lane_changes.keys_of(seed, tmp_path) | {"channel.loss": loss})
        assert (summary["status"], summary["fleet"]["collisions"]) == ("completed", 0)
        assert summary["fleet"]["lane_changes"] >= len(summary["vehicles"])


JUNCTIONS = {
    "zipper": (
        "a 0 0; b 0 50; m 260 25 zipper; c 380 25",
        'am speed="20"; bm speed="20"; mc speed="20"',
        "am mc",
        flow("bm mc", 1300),
    ),
    "all-way stop": (
        CROSSROADS.format("allway_stop"),
        ARMS,
        "wm me",
        flow("nm ms", 300) + flow("sm mn", 300),
    ),
}


@pytest.mark.parametrize("junction", JUNCTIONS)
def test_the_fleet_takes_its_turn_as_sumos_own_drivers_do(junction, tmp_path):
    keys = road(tmp_path, *JUNCTIONS[junction])
    own_s = by_sumos_drivers_s(keys)
    # `robust` coasts to the junction and pulls away gently, which counts on so short a trip.
    for strategy, share in (("baseline", 0.25), ("robust", 0.35)):
        (tmp_path / strategy).mkdir()
        fleet, _ = drive(keys, tmp_path / strategy, strategy=strategy)
        assert fleet["mean_trip_s"] == pytest.approx(own_s, rel=share)


@pytest.mark.parametrize("kind", ["allway_stop", "priority_stop"])
@BOTH
def test_every_car_stops_at_a_stop_sign_with_nobody_near(kind, strategy, tmp_path):
    arms = ARMS.replace("nm", 'nm priority="9"').replace("ms", 'ms priority="9"')
    _, cars = drive(road(tmp_path, CROSSROADS.format(kind), arms, "wm me"), tmp_path, strategy=strategy)
    assert all(-8.5 < max(rests_at_m(rows)) < -7.2 for rows in cars)


@BOTH
def test_a_car_with_priority_does_not_brake_for_one_that_waits_to_turn(strategy, tmp_path):
    turner = """<vType id="exact" sigma="0" speedDev="0"/>
        <vehicle id="it" type="exact" depart="3" departSpeed="max"><route edges="em ms"/></vehicle>"""
    arms = 'wm priority="9"; me priority="9"; em priority="9"; mw priority="9"; sm; ms'
    links = (
        '<connection from="em" to="mw"/><connection from="em" to="ms" fromLane="0" toLane="0" contPos="5.7"/>'
    )
    keys = road(tmp_path, CROSSROADS.format(""), arms, "wm me", turner, connection=links)
    keys |= {"world.warm_up_s": 0, "world.scored_s": 40, "fleet.start_speed_kmh": 50, "fleet.spacing_m": 22}
    fleet, cars = drive(keys, tmp_path, strategy=strategy)
    (trip,) = (
        each
        for each in ElementTree.parse(tmp_path / "run" / "sumo" / "trips.xml").getroot()
        if each.get("id") == "it"
    )
    assert float(trip.get("waitingTime")) > 1
    assert fleet["stops"] == 0
    assert min(row["accel"] for rows in cars for row in rows if row["t"] > 3) > -1


def test_a_foe_that_is_let_go_first_changes_lanes_only_once_it_is_past(tmp_path):
    """Our car stands across the right lane. The foe wants that lane, and may not take it sooner."""
    nodes = "w -160 0; m 0 0; e 25 0; r 25 -90; f 150 0; n 0 60; s 0 -30"
    main = 'numLanes="2" priority="9"'
    arms = f'wm {main}><lane index="1" changeRight="authority"/>; me {main}; ef {main}; er; sm; mn'
    foe = """<vType id="exact" sigma="0" speedDev="0"/>
        <vehicle id="it" type="exact" depart="20" departLane="1" departSpeed="max">
        <route edges="wm me er"/></vehicle>"""
    keys = road(tmp_path, nodes, arms, "sm mn", foe) | {"fleet.size": 1, "world.warm_up_s": 0}
    with platoonlab.Simulation("ring", keys) as sim:
        ticks = [sim.step()]
        while sim.t_s < 35:
            (car,) = ticks[-1].cars
            ticks.append(sim.step({0: min(0.6 * (-6.75 - car.y_m), 3) - 2 * car.speed_mps}))
    assert ticks[-1].cars[0].y_m + 2.25 == pytest.approx(-4.5, abs=0.1)
    assert not [event for tick in ticks for event in tick.events if "collision" in event["type"]]
    in_right_lane_m = [foe.x_m for tick in ticks for foe in tick.road.strangers if foe.y_m < -3.2]
    assert 4 < in_right_lane_m[0] < 15


@BOTH
def test_cars_give_way_to_pedestrians_on_a_crossing(strategy, tmp_path):
    arms = "; ".join(f'{edge} sidewalkWidth="2"' for edge in ("wm", "mw", "me", "em"))
    walkers = """<personFlow id="p" end="50" period="3.5" departPos="150">
        <walk from="wm" to="mw" arrivalPos="9"/></personFlow>"""
    crossing = '<crossing node="m" edges="wm mw" priority="true"/>'
    keys = road(tmp_path, "w -160 0; m 0 0; e 90 0", arms, "wm me", walkers, connection=crossing)
    fleet, cars = drive(keys, tmp_path, strategy=strategy)
    assert fleet["stops"] > 0
    for walker in read_rows(tmp_path / "run", "traffic.csv"):
        for car in (rows[round(float(walker["t"]) * 10)] for rows in cars):
            assert abs(float(walker["x"]) - car["x"]) > 2.5 or abs(float(walker["y"]) - car["y"]) > 1.2


@BOTH
def test_a_limit_that_is_lowered_during_the_run_is_kept(strategy, tmp_path):
    sign = '<variableSpeedSign id="v" lanes="bc_0"><step time="25" speed="4"/></variableSpeedSign>'
    keys = road(tmp_path, "a 0 0; b 250 0; c 310 0; d 420 0", "ab; bc; cd", "ab bc cd", additional=sign)
    _, cars = drive(keys, tmp_path, strategy=strategy)
    for rows in cars:
        assert 3.8 < max(row["speed"] for row in rows if 251 < row["x"] + 2.25 < 310) < 4.3
        assert rows[-1]["speed"] > 12


SIGNAL = ("a -200 0; b 0 0 traffic_light; c 80 0", "ab{}; bc", "ab bc")


@pytest.mark.parametrize("strategy", ["baseline", "paper", "robust"])
def test_each_car_stops_before_it_turns_on_red(strategy, tmp_path):
    keys = road(
        tmp_path,
        SIGNAL[0],
        SIGNAL[1].format(""),
        SIGNAL[2],
        additional=program(("s", 400), ("G", 9), ("y", 3)),
    )
    _, cars = drive(keys, tmp_path, strategy=strategy)
    assert all(-2.5 < max(rests_at_m(rows)) < 0 for rows in cars)


def test_a_turn_on_red_without_the_stop_is_a_violation(tmp_path):
    keys = road(
        tmp_path,
        SIGNAL[0],
        SIGNAL[1].format(""),
        SIGNAL[2],
        additional=program(("s", 400), ("G", 9), ("y", 3)),
    )
    assert run_ring(keys | {"fleet.size": 1, "script": [{"speed_kmh": 30}]})["fleet"]["red_violations"] == 1


@pytest.mark.parametrize(
    ("classes", "offset_m"), [('vClasses="passenger"', 7), ('exceptions="passenger"', 0)]
)
def test_cars_stop_at_the_stop_offset(classes, offset_m, tmp_path):
    edges = SIGNAL[1].format(f'><stopOffset value="7" {classes}/>')
    keys = road(tmp_path, SIGNAL[0], edges, SIGNAL[2], additional=program(("r", 60), ("G", 30), ("y", 3)))
    _, cars = drive(keys, tmp_path, strategy="baseline")
    assert max(rests_at_m(cars[0])) == pytest.approx(-offset_m - 1, abs=0.3)


@BOTH
def test_no_car_enters_a_junction_that_it_cannot_leave(strategy, tmp_path):
    """Between the crossroads and a long red there is room for two cars."""
    nodes = "w -160 0; m 0 0; b 17 0 traffic_light; e 90 0; n 0 130; s 0 -130"
    arms = 'wm priority="9"; mb priority="9"; be; nm; ms'
    keys = road(tmp_path, nodes, arms, "wm mb be", additional=program(("r", 110), ("G", 40), ("y", 3)))
    _, cars = drive(keys, tmp_path, strategy=strategy)
    fronts_m = [max(rests_at_m(rows)) for rows in cars]
    assert [front_m > 0 for front_m in fronts_m] == [True, True, False, False]
    assert not any(-3 < front_m < 4.5 for front_m in fronts_m)


RING = ("a 0 0; b 150 0 traffic_light; c 150 90; d 0 90", "ab; bc; cd; da")


@BOTH
def test_a_ring_is_lapped_and_its_one_signal_is_kept_each_time(strategy, tmp_path):
    keys = road(tmp_path, *RING, "da ab bc cd " * 3, additional=program(("G", 12), ("y", 3), ("r", 22)))
    plan = plan_run(load_scenario("ring", keys))
    assert (len(plan.signals), [signal for _, signal in plan.stop_lines]) == (1, [0, 0, 0])
    fleet, cars = drive(keys, tmp_path, strategy=strategy, max_time_s=300)
    assert fleet["distance_m"] > 4 * 2.8 * 480
    # SPaT tells `robust` of the later laps' reds early enough, so it need not stop.
    assert any(row["speed"] < 0.3 for row in cars[0] if row["t"] > 60) == (strategy == "baseline")


def test_a_car_that_laps_the_fleets_tail_follows_it(tmp_path):
    keys = road(tmp_path, *RING, "da ab bc cd " * 2, additional=program(("G", 99)))
    with platoonlab.Simulation("ring", keys | {"strategy": "baseline", "fleet.size": 2}) as sim:
        *_, last = (sim.step({1: -1.0}) for _ in range(700))
    assert (last.road.ahead[0].name, last.road.ahead[0].gap_m) == (1, pytest.approx(2.5, abs=0.2))


def test_sumo_finds_the_way_between_the_first_edge_and_the_last(tmp_path):
    keys = road(tmp_path, *RING, "da cd", additional=program(("G", 99)))
    plan = plan_run(load_scenario("ring", keys))
    assert (plan.scenario.route.edges, plan.warnings) == (("da", "ab", "bc", "cd"), ())
    gappy = plan_run(load_scenario("ring", keys | {"route.edges": "da ab cd"}))
    assert gappy.warnings == ("route.edges: 'ab' does not join 'cd', so SUMO found the way between them.",)


@pytest.mark.parametrize("number", [9, 15, 23])
def test_real_routes_with_changes_of_lane_are_driven_without_harm(number, shared_data, tmp_path):
    _, keys = list(towns.listed_trips(shared_data / "towns" / "routes.csv"))[number]
    summary = run_ring(keys, tmp_path)
    fleet = summary["fleet"]
    assert (summary["status"], fleet["collisions"], fleet["red_violations"]) == ("completed", 0, 0)
    assert {event["vehicle"] for event in read_events(tmp_path) if event["type"] == "lane_change"} == {
        0,
        1,
        2,
        3,
    }
