import pytest

from platoonlab.falsification.search import SteeredProposals
from platoonlab.falsification.trials import in_ticks
from tests.platoonlab.falsification.small import BRAKE_TICK, covers, search, settings, silent_ticks

ONE_LINK = {"sender": "vehicle-1", "receiver": "vehicle-2", "messages": ["PCM"]}


def misses_the_brake(faults):
    return 0 if set(range(BRAKE_TICK + 3, BRAKE_TICK + 10)) <= silent_ticks(faults) else 10


def test_a_find_is_shrunk_to_exactly_what_it_needs():
    result = search(misses_the_brake)
    assert settings(result.mildest) == [{"at_s": 30.3, "for_s": 0.7, "loss": 1, **ONE_LINK}]
    assert result.is_shrunk
    assert len({trial.faults for trial in result.trials}) == len(result.trials) < 60


def test_two_faults_that_need_each_other_are_both_kept():
    def gap_m(faults):
        silent = silent_ticks(faults)
        return 0 if {110, BRAKE_TICK} <= silent and 200 not in silent else 10

    expected = [{"at_s": at_s, "for_s": 0.1, "loss": 1, **ONE_LINK} for at_s in (11, 30)]
    assert settings(search(gap_m).mildest) == expected


@pytest.mark.parametrize("least_ms", [100, 400, 900])
def test_a_band_of_latency_is_found_and_shrunk_to_its_lower_edge(least_ms):
    def gap_m(faults):
        late = [each for each in faults if least_ms <= each.get("latency_ms", 0) < least_ms + 100]
        return (
            0
            if any(covers(each, "vehicle-1", "vehicle-2", "PCM") and each["for_s"] >= 2 for each in late)
            else 10
        )

    (fault,) = settings(search(gap_m).mildest)
    assert (fault["latency_ms"], fault["for_s"]) == (least_ms, 2)


@pytest.mark.parametrize("key", ["corrupt", "duplicate"])
def test_corruption_and_duplicates_are_tried_by_default_and_shrunk_to_the_share_that_fails(key):
    def gap_m(faults):
        enough = (each for each in faults if each.get(key, 0) >= 0.35 and each["for_s"] >= 2)
        return 0 if any(covers(each, "vehicle-1", "vehicle-2", "PCM") for each in enough) else 10

    (fault,) = settings(search(gap_m).mildest)
    assert fault == {"at_s": fault["at_s"], "for_s": 2, key: 0.35, **ONE_LINK}


def test_corruption_is_tried_across_silences():
    def gap_m(faults):
        ends_s = [each["at_s"] + each["for_s"] for each in faults if each.get("loss") == 1]
        damaged = [each for each in faults if "corrupt" in each]
        return (
            0 if any(0 < end_s - each["at_s"] < each["for_s"] for end_s in ends_s for each in damaged) else 10
        )

    assert {fault.effect.kind for fault in search(gap_m).mildest.faults} == {"blackout", "corrupt"}


@pytest.mark.parametrize("bounds", [None, {"kinds": "jam"}])
def test_a_jammer_is_found_and_shrunk_until_it_just_reaches_the_weak_place(bounds):
    def gap_m(faults):
        zones = [each["jam"] for each in faults if "jam" in each]
        return 0 if any(abs(zone["at_m"] - 210) <= zone["radius_m"] for zone in zones) else 10

    (fault,) = settings(search(gap_m, bounds).mildest)
    assert 0 <= fault["jam"]["radius_m"] - abs(fault["jam"]["at_m"] - 210) < 5


@pytest.mark.parametrize(
    ("sender", "message"), [("vehicle-0", "PCM"), ("vehicle-0", "PAM"), ("rsu-1", "SPaT")]
)
def test_a_stream_that_matters_only_while_the_car_ahead_is_heard_is_found(sender, message):
    def gap_m(faults):
        return 0 if len(silent_ticks(faults, sender, message=message) - silent_ticks(faults)) >= 40 else 10

    (fault,) = settings(search(gap_m).mildest)
    assert (fault["sender"], fault["messages"], fault["for_s"]) == (sender, [message], 4)


def test_near_misses_lead_to_what_blind_coverage_does_not_find(monkeypatch):
    def gap_m(faults):
        """Only a silence much like that from 41 to 47 s is fatal."""
        silent, fatal = silent_ticks(faults), set(range(410, 470))
        return 10 * (1 - len(silent & fatal) / len(silent | fatal)) - 2.0

    def finds():
        return sum(search(gap_m, runs=400, seed=seed).mildest is not None for seed in range(3))

    steered = finds()
    monkeypatch.setattr(SteeredProposals, "next", lambda *_: ())
    assert steered > finds()


def test_no_run_leaves_the_bounds():
    bounds = {"from_s": 20, "until_s": 40, "longest_s": 3, "senders": "1,rsu-0", "messages": ["pcm", "spat"]}
    bounds |= {"max_loss": "60%", "max_latency_ms": 300, "max_faults": 2}
    result = search(lambda faults: 9 - sum(fault["for_s"] for fault in faults), bounds, runs=300)
    assert len(result.trials) == 300
    for faults in map(settings, result.trials[1:]):
        assert 1 <= len(faults) <= 2
        assert sum(fault["for_s"] for fault in faults) < 3.001
        for fault in faults:
            assert 20 <= fault["at_s"] < fault["at_s"] + fault["for_s"] < 40.001
            assert fault["sender"] in ("vehicle-1", "rsu-0")
            assert set(fault["messages"]) <= {"PCM", "SPaT"}
            assert fault.get("loss", 0) <= 0.6
            assert "jam" not in fault
            assert fault.get("latency_ms", 0) + fault.get("jitter_ms", 0) <= 300


def test_a_budget_that_ends_while_shrinking_leaves_a_run_that_fails():
    result = search(misses_the_brake, runs=8)
    assert (len(result.trials), result.is_shrunk) == (8, False)
    assert misses_the_brake(settings(result.mildest)) == 0


def test_the_last_runs_try_only_single_faults():
    trials = search(lambda _: 10, runs=100).trials
    assert {len(trial.faults) for trial in trials[80:]} == {1}
    assert max(len(trial.faults) for trial in trials[:80]) > 1


def test_a_space_smaller_than_the_budget_ends_the_search():
    bounds = {
        "from_s": 30,
        "until_s": 30.2,
        "kinds": "blackout",
        "senders": 1,
        "receivers": 2,
        "messages": "PCM",
    }
    trials = search(lambda _: 10, bounds | {"max_faults": 1}).trials
    assert sorted(sorted(silent_ticks(settings(trial))) for trial in trials) == [[], [300], [300, 301], [301]]


def test_the_seed_decides_the_runs():
    first, again, other = (search(lambda _: 10, runs=30, seed=seed).trials for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("bounds", [None, {"kinds": "lie"}])
def test_every_fault_that_is_tried_reads_back_from_the_journal_as_itself(bounds):
    for trial in search(lambda faults: 9 - len(faults) / 10, bounds, runs=300).trials:
        assert tuple(in_ticks(fault, 0.1) for fault in settings(trial)) == trial.faults
