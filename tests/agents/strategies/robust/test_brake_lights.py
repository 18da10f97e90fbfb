"""What cars make of CAMs and DENMs."""

import pytest

import platoonlab
from agents.receiver import Receiver
from tests.agents.scenes import CODEC, STRAIGHT
from tests.runs import read_rows, run_scenario
from tests.stacks import brake_light, cam, mac, their_frame, write_recording
from v2x.messages import Cam, Sender

ALONE = {"fleet": {"size": 1, "start_speed_kmh": 50}, "signals": [], "max_time_s": 8, "world.lanes": 2}
ALONE |= {"route.ring_m": 20_000, "route.start_m": 1000}


def accels_mps2(keys):
    with platoonlab.Simulation("ring", keys) as run:
        return [tick.controls[0].accel_mps2 for tick in run.ticks()]


def warned(tmp_path, ahead_m, left_m=0.0, stamped_s=1.0, **options):
    """The commands of a car that is told at 1 s of a brake light that far from it."""
    with platoonlab.Simulation("ring", ALONE) as run:
        x_m, y_m, heading_rad = run.plan.route.pose_at(13.9 + ahead_m)
    assert heading_rad == pytest.approx(0)
    frame = their_frame(brake_light(4711, x_m, y_m + left_m, stamped_s, **options), x_m, y_m)
    return accels_mps2(ALONE | write_recording(tmp_path / "in.jsonl", {1.0: [frame]}))


@pytest.mark.parametrize(("ahead_m", "least_mps2"), [(250, -0.2), (80, -1.4), (30, -2.5)])
def test_a_car_eases_off_at_once_for_two_seconds_and_never_brakes_hard(tmp_path, ahead_m, least_mps2):
    commands_mps2 = warned(tmp_path, ahead_m, valid_s=600)
    assert commands_mps2[10] == pytest.approx(0, abs=0.01)
    assert max(commands_mps2[11:30]) < -0.1
    assert min(commands_mps2) == pytest.approx(least_mps2, rel=0.2)
    assert commands_mps2[45] > 0


@pytest.mark.parametrize(
    "where",
    [
        {"ahead_m": -20},
        {"ahead_m": 80, "left_m": 3.5},
        {"ahead_m": 80, "left_m": -3.5},
        {"ahead_m": 80, "heading_deg": 270},
        {"ahead_m": 80, "stamped_s": -1.5},
        {"ahead_m": 80, "termination": "isCancellation"},
    ],
    ids=["behind", "next lane", "beside the road", "oncoming", "expired", "cancelled"],
)
def test_any_other_brake_light_changes_nothing(tmp_path, where):
    assert warned(tmp_path, **where) == accels_mps2(ALONE)


@pytest.mark.parametrize("has_radar", [True, False])
def test_the_tail_of_a_platoon_brakes_sooner_and_no_car_is_ever_further_on(tmp_path, has_radar):
    rows = {}
    for sends in (False, True):
        keys = {"faults": [], "max_time_s": 34, "messages.denm": sends, "fleet.radar": has_radar}
        assert run_scenario("emergency-brake", keys, tmp_path / str(sends))["fleet"]["collisions"] == 0
        rows[sends] = read_rows(tmp_path / str(sends))
    unwarned_s, warned_s = (
        next(
            float(row["t"])
            for row in each
            if row["vehicle"] == "7" and float(row["t"]) > 30 and float(row["accel"]) < -0.5
        )
        for each in rows.values()
    )
    assert warned_s < unwarned_s - 0.5
    assert float(rows[True][-1]["s"]) < float(rows[False][-1]["s"])
    beliefs = platoonlab.load_run(tmp_path / "True").beliefs()
    assert "brake_light" in beliefs["winner"][beliefs["vehicle"] == 7]


def test_a_strategy_reads_each_stations_last_cam_for_three_seconds():
    radio, ours = Receiver(CODEC, STRAIGHT), CODEC.encode(Cam(2, 0.9, 5.0, 0.0, speed_mps=3.0), Sender(0, 0))
    radio.take([their_frame(cam(4711, t_s=t_s)) for t_s in (0.5, 9.0)] + [ours], 1.0)
    assert [(each.station_id, each.generated_s) for each in radio.cams()] == [(2, 0.9), (4711, 9.0)]
    assert len(radio.arrived("CAM")) == 3
    radio.take([ours], 3.9)
    assert len(radio.cams()) == 2
    radio.take([], 4.1)
    assert ([each.speed_mps for each in radio.cams()], radio.arrived("CAM")) == ([3.0], [])


def test_a_strategy_reads_each_events_newest_denm_until_it_ends():
    radio = Receiver(CODEC, STRAIGHT)
    radio.take(
        [their_frame(brake_light(n, 0, 0, t_s), address=mac(n)) for n, t_s in ((77, 1), (77, 0.5), (78, 0))],
        1.0,
    )
    assert [(each.station_id, each.generated_s) for each in radio.denms()] == [(77, 1), (78, 0)]
    radio.take([], 2.5)
    assert [each.station_id for each in radio.denms()] == [77]
    radio.take([their_frame(brake_light(77, 0, 0, 2.6, termination="isCancellation"))], 2.7)
    assert radio.denms() == []
