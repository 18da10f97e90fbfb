import numpy as np
import pytest

from agents.control import ScriptedPedals
from agents.types import Control
from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario
from orchestrator.speed_traces import trace_steps
from orchestrator.worlds.builtin import BuiltinWorld
from platoonbase.errors import InputError
from tests.runs import run_ring, run_scenario

RAMP = "time_s,speed_mps\n0,0\n5,10\n10,10\n15,0\n"
TWO_CYCLES = "cycle,t_s,v_mps\nurban,0,0\nurban,1,1\n2,0,0\n2,1,2\n"
TWO_CARS = "t_s,speed_0_mps,speed_1_mps\n0,0,0\n1,1,2\n"
OPENACC = """Date,8,10,2019
Vehicle_order,ONE,TWO,
Number_of_vehicles,2
ACC,1
Distance_setting,S
Time,Speed1,Lat1,Speed2,Lat2,IVS1,Driver2
7.5,3,0.8,0,0.8,20,ACC
8.5,3,0.8,2,0.8,22,ACC
"""
NGSIM = """Vehicle_ID,Global_Time,v_Vel,Location
3,"1,118,846,980,700",6.56168,us-101
4,"1,118,846,979,700",40.00,us-101
3,"1,118,846,979,700",0.00,us-101
"""
NGSIM_KEYS = {"column": "v_Vel", "time_column": "Global_Time"}


def dated(first, second):
    return f"timestamp;speed_mps\n{first};0\n{second};2\n"


class Speeds:
    def __init__(self):
        self.t_s, self.mps, self.modes = [], [], []

    def __call__(self, snapshot):
        self.t_s.append(snapshot.t_s)
        self.mps.append(snapshot.cars[0].speed_mps)
        self.modes.append(snapshot.controls[0].decision.mode)


@pytest.fixture
def keys(tmp_path):
    def keys(text, **step):
        (tmp_path / "cycle.csv").write_text(text)
        return {"signals": [], "fleet.size": 2, "script": [{"trace": str(tmp_path / "cycle.csv"), **step}]}

    return keys


def planned(overrides):
    return plan_run(load_scenario("ring", overrides))


def test_the_leader_follows_udds_within_2_mph_and_1_s(shared_data):
    """The pedals and the world alone, since steering for 23 minutes would take most of the time."""
    file = shared_data / "drive-cycles.csv"
    plan = planned({"fleet.size": 1, "script": [{"trace": str(file), "rows": {"cycle": "udds"}}]})
    world, pedals = BuiltinWorld(plan), ScriptedPedals(plan.setups[0].settings, plan.setups[0].traces)
    (car,), times_s, speeds_mps = world.start().cars, np.arange(13_690) / 10, []
    for t_s in times_s.tolist():
        speeds_mps.append(car.speed_mps)
        (car,) = world.step([Control(pedals.accel_mps2(t_s, car.speed_mps, car.accel_mps2), 0.0)], ()).cars
    rows = [line.split(",")[1:] for line in file.read_text().splitlines() if line.startswith("udds,")]
    # Met at the very instant, so without the second that the tolerance allows.
    assert np.abs(speeds_mps - np.interp(times_s, *np.array(rows, dtype=float).T)).max() < 2 * 0.44704


@pytest.mark.parametrize("lag_s", [0, 0.3, 1])
def test_the_trace_is_fed_forward_and_then_the_strategy_drives(keys, lag_s):
    seen = Speeds()
    run_ring(keys(RAMP, at_s=0) | {"fleet.size": 1, "car.lag_s": lag_s, "max_time_s": 16}, observers=[seen])
    errors_mps = np.abs(seen.mps - np.interp(seen.t_s, (0, 5, 10, 15), (0, 10, 10, 0)))
    assert errors_mps[:150].max() <= 0.01 + lag_s
    assert errors_mps[130] < 0.01 + 0.1 * lag_s
    assert seen.modes.count("script") == 150


def test_a_run_that_ends_with_its_trace_is_complete_and_repeats_from_its_folder(keys, tmp_path):
    summary = run_ring(keys(RAMP, at_s=1, from_s=2.5, for_s=7.25, ends_run=True), tmp_path / "run")
    assert (summary["status"], summary["timing"]["sim_s"]) == ("completed", 8.3)
    assert [car["trip_s"] for car in summary["vehicles"]] == [8.25, 8.25]
    (tmp_path / "cycle.csv").unlink()
    again = run_scenario(tmp_path / "run")
    assert (again["fleet"], again["warnings"]) == (summary["fleet"], summary["warnings"])


def test_only_car_0_gets_the_samples_and_no_car_the_path(keys):
    leader, follower = planned(keys(RAMP, from_s=2.5, for_s=10)).setups
    assert (leader.traces[0].times_s, leader.traces[0].speeds_mps) == ((0, 2.5, 7.5, 10), (5, 10, 10, 5))
    assert not follower.traces
    assert "cycle.csv" not in leader.model_dump_json() + follower.model_dump_json()


@pytest.mark.parametrize("ends_run", [True, False])
def test_the_time_limit_suits_a_long_trace(keys, ends_run):
    assert 7200 < planned(keys("t_s,v_mps\n0,0\n7200,0.1\n", ends_run=ends_run)).limit_s < 8000


@pytest.mark.parametrize(
    ("text", "step"),
    [
        ("Time [ms];Speed (km/h)\n5000;0\n6000;7,2\n", {}),
        ("time,speed km/h\n0,-0.1\n0.5,\n1,7.2\n1,7.2\n", {}),
        ("Test Time, secs\tTarget Speed, mph\n0\t0\n1\t4.473873\n", {}),
        ("seconds,kph\n0,0\n1,7.2\n", {}),
        ("t,v\ns,m/s\n0,0\n1,2\n", {}),
        ("clock_s,speed_mps,speed_km_h\n0,0,0\n1,1,7.2\n", {"column": "speed_km_h", "time_column": "clock"}),
        (TWO_CYCLES, {"rows": {"Cycle": 2}}),
        (TWO_CARS, {"column": "speed_1_mps"}),
        ("cycSecs,cycMps,cycRoadType\n0,0,0\n1,2,0\n", {"column": "cycMps", "time_column": "cycSecs"}),
        ("time_seconds,speed_meters_per_second,grade\n0,0,0\n1,2,0\n", {}),
        (OPENACC, {"column": "Speed2", "speed_unit": "m/s"}),
        (NGSIM, NGSIM_KEYS | {"rows": {"Vehicle_ID": 3}, "speed_unit": "ft/s", "time_unit": "ms"}),
        ("time_s,speed (ft/s)\n0,0\n1,6.56168\n", {"speed_unit": "FT/S"}),
        ("time_s,speed (GPS)\n0,0\n1,7.2\n", {"speed_unit": "km/h"}),
        (dated("2021-12-31 23:59:59", "2022-01-01 00:00:00"), {}),
        (dated("2021-03-28T01:59:59.5+01:00", "2021-03-28T03:00:00.5+02:00"), {}),
        (dated("3/4/2021 12:59:59 PM", "3/4/2021 1:00:00 PM"), {}),
        (dated("4/30/21 23:59:59", "5/1/21 0:00:00"), {}),
        (dated("01.02.2021 23:59:59,25", "02.02.2021 00:00:00,25"), {}),
        (dated("23:59:59", "00:00:00"), {}),
        (dated("31-Jan-2021 23:59:59.100", "01-Feb-2021 00:00:00.100"), {}),
        (dated("20210131T235959Z", "20210201T000000Z"), {}),
        (dated("2021-01-31 10:00", "2021-01-31 10:00:01"), {}),
        ("Time (UTC),speed_mps\n2021-01-31 10:00:00,0\n2021-01-31 10:00:01,2\n", {}),
        ("Time [hh:mm:ss],Speed [knots]\n10:00:00,0\n10:00:01,3.887689\n", {}),
    ],
)
def test_units_columns_and_rows_are_read_as_written(keys, text, step):
    trace = planned(keys(text, **step)).setups[0].traces[0]
    assert (trace.times_s, trace.speeds_mps) == ((0, 1), pytest.approx((0, 2)))


@pytest.mark.parametrize(
    ("text", "step", "told"),
    [
        ("time_s,speed\n0,0\n1,2\n", {}, "speed has no unit"),
        ("time,speed_mps\n0,0\n100,2\n", {}, "time has no unit"),
        ("time,speed_mps\n1600000000000,0\n1600000000002,2\n", {}, "Set `time_unit`"),
        (OPENACC, {"column": "Speed2"}, "Set `speed_unit`"),
        ("Frame_ID,speed_mps\n1,0\n2,2\n", {"time_column": "Frame_ID"}, "seems to count frames"),
        ("time (UTC),speed_mps\n1600000000000,0\n1600000000002,2\n", {}, "Set `time_unit`"),
        ("time (h),speed_mps\n0,0\n1,2\n", {"time_unit": "s"}, "gives the time in h, not in s"),
        (dated("00:01", "00:02"), {}, "line 2: time is '00:01', not a number"),
        (RAMP, {"speed_unit": "mph"}, "gives the speed in mps, not in mph"),
        ("time_s,speed_mps\n0,0\n1e15,2\n", {}, "longer than the limit of 31 days"),
        ("time_s,speed_mps\n-1e308,0\n1e308,2\n", {}, "longer than the limit of 31 days"),
        (dated("1970-01-01 00:00:00", "2021-01-01 00:00:00"), {}, "longer than the limit of 31 days"),
        (dated("1/2/2021 23:59:59", "2/2/2021 00:00:00"), {}, "line 3: .* its day or its month"),
        (dated("2021-01-01 10:00:00Z", "2021-01-01 10:00:01"), {}, "line 3: .* not a time like"),
        ("time_s,speed_mps\n0,0\n1,1\n2,1\n0.3,5\n", {}, "line 5: the time goes from 2 s to 0.3 s"),
        ("time_s,speed (kn)\n0,0\n1,2\n", {}, "unknown unit 'kn'"),
        ("0,0\n1,2\n", {}, "no header says"),
        ("time_s,speed_mps\n0,0\n", {}, "has 1 sample"),
        ("time_s,speed_mps\n0,0\n1,-3\n", {}, "line 3: the speed is -3"),
        (TWO_CYCLES, {}, "line 4: .*rows: {cycle: urban}"),
        (TWO_CYCLES, {"rows": {"cycle": "rural"}}, "Choose one of urban, 2"),
        (TWO_CYCLES, {"rows": {"name": "urban"}}, "one of cycle, t_s, v_mps"),
        (TWO_CARS, {}, "among t_s, speed_0_mps, speed_1_mps. Name the speed's with `column`"),
        (RAMP, {"from_s": 15}, "from_s is 15, and cycle.csv lasts 15 s"),
        (RAMP, {"speed_kmh": 30}, "either"),
        (RAMP, {"trace": None, "speed_kmh": 30, "ends_run": True}, "belongs to a step with a `trace`"),
    ],
)
def test_a_trace_without_one_meaning_is_refused(keys, text, step, told):
    with pytest.raises(InputError, match=f"script.0.*{told}"):
        planned(keys(text, **step))


def test_a_spreadsheets_count_of_days_is_not_taken_for_seconds(keys):
    rows = "".join(f"{45_000.5 + second / 86_400:.10f},1\n" for second in range(4))
    with pytest.raises(InputError, match=r"tiny steps.*time_days"):
        planned(keys(f"time,speed_mps\n{rows}"))
    (driven,) = trace_steps(planned(keys(f"time_days,speed_mps\n{rows}")).scenario)
    assert driven.trace.times_s == pytest.approx((0, 1, 2, 3), abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"fleet.start_speed_kmh": 30}, "begins at 0.0 km/h"),
        ({"fleet.cars.0.car.max_accel_mps2": 1}, "max_accel_mps2 allows: at 5 s the car will be 18 km/h off"),
        ({"speed_limit_kmh": 30}, "reaches 36 km/h"),
        ({"signals": [{"at_m": 50}]}, "may run reds"),
        ({"car.max_lateral_mps2": 1, "route.ring_m": 200}, "is 1, so car 0 falls behind"),
        ({"max_time_s": 10}, "lasts until 15 s"),
        ({"laps": 3, "script.0.ends_run": True}, "laps has no effect"),
    ],
)
def test_what_cannot_carry_the_trace_is_told(keys, changes, told):
    assert planned(keys(RAMP)).warnings == ()
    (warning,) = planned(keys(RAMP) | changes).warnings
    assert told in warning


def test_a_trip_that_ends_before_the_trace_is_told(keys):
    (warning,) = planned(keys("t_s,v_mps\n0,0\n400,10\n")).warnings
    assert "covers 2,000 m, and the trip ends after 1,600 m" in warning
