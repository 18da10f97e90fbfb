import pytest

from orchestrator.scoring import Detection


def lie(station, *false_s):
    times = {"from_s": false_s[0][0] if false_s else 0, "until_s": false_s[-1][1] if false_s else 99}
    return {
        "fault": station,
        "lie": "",
        "station": station,
        "false_frames": len(false_s),
        "false_s": false_s,
    } | times


def figures(lies, *events):
    detection = Detection()
    for t_s, vehicle, kind, station in events:
        detection.add(t_s, vehicle, [{"type": kind, "station": station, "reason": "odd"}])
    return detection.scores(lies, listeners=4, end_s=100, step_s=0.1)


def test_recall_is_the_share_of_the_lying_for_which_somebody_distrusted_the_liar():
    found = figures(
        [lie(1, (10, 19.9), (30, 39.9)), lie(2, (0, 19.9)), lie(3)],
        *[(12, 2, "distrust", 1), (15, 3, "distrust", 1), (18, 2, "trust", 1), (35, 3, "trust", 1)],
    )
    assert (found["lies"], found["detected"], found["detection_s"], found["false_alarms"]) == (2, 1, 2, 0)
    assert [each["recall"] for each in found["by_lie"]] == [13 / 20, 0]
    assert found["recall"] == 13 / 40


def test_an_alarm_is_false_before_a_lie_long_after_it_or_about_another_station():
    found = figures(
        [lie(1, (10, 19.9))],
        *[(1, 2, "distrust", 1), (4, 2, "trust", 1), (25, 2, "distrust", 1), (26, 2, "trust", 1)],
        *[(90, 2, "distrust", 1), (95, 2, "distrust", 0)],
    )
    assert (found["false_alarms"], found["false_alarm_share"]) == (3, pytest.approx(13 / 400))
