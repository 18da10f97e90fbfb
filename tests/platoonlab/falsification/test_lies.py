import pytest

import platoonlab
from tests.platoonlab.falsification.small import STOP, plan, search, settings


def test_a_search_finds_the_least_lie_that_fails_and_its_liar():
    def gap_m(faults):
        return (
            0
            if any(
                f.get("sender") == "vehicle-1" and f.get("lie", {}).get("speed_offset_kmh", 0) <= -13
                for f in faults
            )
            else 10
        )

    for bounds in ({"kinds": "lie"}, {"kinds": "lie,blackout,latency"}, {"lies": "speed"}):
        (fault,) = settings(search(gap_m, bounds).mildest)
        assert (fault["lie"], fault["sender"], fault["for_s"]) == (
            {"speed_offset_kmh": -13},
            "vehicle-1",
            0.1,
        )
    assert search(gap_m).mildest is None


def test_only_the_lies_and_the_liars_within_the_bounds_are_tried():
    def gap_m(faults):
        return 10 - sum(fault["for_s"] for fault in faults) / 100

    trials = search(gap_m, {"lies": "ghost,timing", "senders": "2,rsu-1"}, runs=80).trials
    tried = {(fault["sender"], *fault["lie"]) for trial in trials for fault in settings(trial)}
    assert tried == {("vehicle-2", "position_offset_m", "ghost"), ("rsu-1", "timing_offset_s")}


def test_a_lie_that_nobody_can_tell_is_refused_or_warned_of():
    with pytest.raises(platoonlab.InputError, match="No station within the bounds can tell such a lie"):
        plan(STOP, {"lies": "timing"})
    assert "--lie timing has no effect" in plan(STOP, {"lies": "timing,accel"}).run.warnings[-1]
    assert "Add --kind lie" in plan(scenario="liar").run.warnings[-1]
    assert plan(scenario="liar", bounds={"kinds": "lie"}).hints[0].effect.lie.accel_mps2 == 10


def test_a_real_search_saves_the_lie_that_crashes_a_bare_law_and_resumes(tmp_path):
    def falsify():
        return platoonlab.falsify(
            "ring", STOP, out=tmp_path, runs=30, bounds={"lies": "accel"}, jobs=1, quiet=True
        )

    found = falsify()
    assert "vehicle-0 claims its acceleration +" in str(found)
    assert (found.run.summary["fleet"]["collisions"], found.run.summary["detection"]["lies"]) == (1, 1)
    assert falsify().faults == found.faults
