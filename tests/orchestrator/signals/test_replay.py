import pytest

from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario
from orchestrator.signals import replay as loading
from platoonbase.errors import InputError
from platoonlab.report.tables import notices
from tests.runs import read_rows, run_ring, run_scenario
from tests.v2x.captures.field import AMBER, GREEN, RED, as_hex, as_pcap, cycle, mark, spat
from v2x.captures.records import read_file
from v2x.messages import Colour, Phase
from v2x.signal_timing import COLOURS

TICKS_S = [tick / 10 for tick in range(301)]
FAILURE_FLASH = 0x2000


def series(**options):
    return [(t_s, spat(t_s, **options)) for t_s in TICKS_S]


@pytest.fixture
def keys(tmp_path):
    def keys(content, **recording):
        (tmp_path / "rsu").write_bytes(content)
        chosen = {"file": str(tmp_path / "rsu"), "signal_group": 2} | recording
        return {"fleet.size": 2, "signals": [{"at_m": 150, "recording": chosen}]}

    return keys


def planned(overrides):
    return plan_run(load_scenario("ring", overrides))


def replayed(plan, times_s=TICKS_S):
    source = plan.signals[0].start()
    for t_s in times_s:
        source.advance(t_s, car_on_detector=False)
        assert source.colour is source.phases()[0].colour
        yield source.phases()


def true_phases(t_s, from_s=0):
    state, end_s = cycle(t_s + from_s)
    return (Phase(COLOURS[state], end_s - from_s, end_s - from_s),)


@pytest.mark.parametrize("name", ["ring", "actuated"])
def test_replaying_a_run_s_own_capture_gives_its_colours_and_its_trips(name, tmp_path):
    short = {"fleet.size": 1, "max_time_s": 45}
    run_scenario(name, short, tmp_path / "first")
    signals = [
        {"at_m": at_m, "recording": {"file": str(tmp_path / "first/capture.pcap"), "intersection": number}}
        for number, at_m in enumerate((220, 420, 580), start=1)
    ]
    run_scenario(name, short | {"signals": signals}, tmp_path / "second")
    assert len(read_rows(tmp_path / "first", "signals.csv")) > 12
    for file in ("signals.csv", "trajectories.csv"):
        assert read_rows(tmp_path / "second", file) == read_rows(tmp_path / "first", file)


@pytest.mark.parametrize(
    ("form", "without"),
    [
        (as_hex, ()),
        (as_hex, ("moy",)),
        (as_hex, ("timeStamp",)),
        (lambda timed: as_pcap(timed, clock_error_s=7.77), ()),
        (lambda timed: as_pcap(timed, clock_error_s=500), ("moy",)),
        (as_pcap, ("moy", "timeStamp")),
    ],
)
def test_colours_and_ends_hold_across_the_new_year_with_whatever_clock_there_is(keys, form, without):
    plan = planned(keys(form(series(without=without))))
    assert list(replayed(plan)) == list(map(true_phases, TICKS_S))
    assert bool(plan.warnings) == bool(without)


def test_duplicates_disorder_strays_and_other_intersections_change_nothing(keys):
    timed = series()
    timed[79:81] = timed[80], timed[79]
    timed[0] = (0.0, spat(0.0, without=("moy",)))
    timed[90] = (9.0, spat(9.0, without=("timeStamp",)))
    timed[130] = (13.0, spat(13.0, moy=900))
    mixed = [each for t_s, own in timed for each in ((t_s, own), (t_s, own), (t_s, spat(t_s + 5, number=7)))]
    plan = planned(keys(as_pcap([*mixed, (31, b"\x00\x13\x05junk")]), intersection=464, from_s=5))
    assert list(replayed(plan, TICKS_S[:250])) == [true_phases(t_s, from_s=5) for t_s in TICKS_S[:250]]
    assert "2 message(s) are stamped far" in plan.warnings[0]
    assert "1 frame(s) are damaged" in plan.warnings[1]


def test_across_a_gap_the_last_message_holds(keys):
    plan = planned(keys(as_hex(each for each in series() if not 6 < each[0] < 13)))
    assert list(replayed(plan, [12.9, 13.0])) == [true_phases(6.0), true_phases(13.0)]
    assert "1 gap(s), the longest of 7 s from 6 s" in plan.warnings[0]
    assert "shortest amber is 0" in plan.warnings[1]


def test_the_roadside_unit_sends_the_errors_and_the_run_ends_with_the_recording(keys, tmp_path):
    events = [
        {"eventState": RED, "timing": {"minEndTime": mark(30), "maxEndTime": mark(-0.3)}},
        {
            "eventState": GREEN,
            "timing": {"minEndTime": mark(9), "maxEndTime": 36_111, "likelyTime": mark(20)},
        },
        {"eventState": "dark"},
        {"eventState": AMBER, "timing": {"minEndTime": 36_001}},
    ]
    timed = [(t_s, spat(t_s, events[int(t_s)], status=FAILURE_FLASH)) for t_s in TICKS_S[:40]]
    near = keys(as_hex(timed))["signals"][0] | {"at_m": 50}
    summary = run_ring({"fleet.size": 2, "signals": [near]}, tmp_path / "run")
    assert (summary["status"], summary["timing"]["sim_s"]) == ("timeout", 3.9)
    told = " ".join(notices(summary))
    for words in ("failure flash, though the colours cycle", "`dark`, first at 2 s", "ran out at 3.9 s"):
        assert words in told
    assert "max_time_s" not in told
    colours = [row["colour"] for row in read_rows(tmp_path / "run", "signals.csv")]
    assert colours == ["red", "green", "unknown", "amber"]
    assert (tmp_path / "run/inputs/signals.0.recording.file/rsu").is_file()
    with (tmp_path / "run/capture.pcap").open("rb") as file:
        sent = [each["intersections"][0] for each in read_file(file, "") if each["type"] == "SPaT"]
    assert not int(sent[0]["status"], 16) & FAILURE_FLASH
    firsts = [each["states"][0]["events"][0] for each in sent[::10]]
    ends_s = [(event["min_end_s"], event["max_end_s"], event["likely_end_s"]) for event in firsts]
    assert ends_s == [(30, -0.3, None), (8, None, 19), (None, None, None), (None, None, None)]


@pytest.mark.parametrize("strategy", ["baseline", "paper", "robust"])
def test_cars_wait_at_a_dark_signal_and_learn_nothing_of_the_file(keys, strategy):
    dark = [(t_s, spat(t_s, {"eventState": "dark"})) for t_s in range(31)]
    overrides = keys(as_hex(dark)) | {"strategy": strategy, "fleet.size": 1}
    assert 50 < run_ring(overrides)["fleet"]["distance_m"] < 150
    assert not any("rsu" in setup.model_dump_json() for setup in planned(overrides).setups)


@pytest.mark.parametrize(("horizon_s", "count"), [(0, 1), (4, 2), (90, 3)])
def test_the_horizon_cuts_a_recorded_list_of_phases(keys, horizon_s, count):
    events = [
        {"eventState": state, "timing": {"minEndTime": mark(end_s)}}
        for state, end_s in map(cycle, (0, 8, 12))
    ]
    timed = [(t_s, spat(t_s, states=[{"signalGroup": 2, "state-time-speed": events}])) for t_s in (0, 1)]
    (phases,) = replayed(planned(keys(as_hex(timed), signal_group=None) | {"spat_horizon_s": horizon_s}), [0])
    assert [phase.colour for phase in phases] == [Colour.GREEN, Colour.AMBER, Colour.RED][:count]


def test_keys_that_a_recording_makes_void_are_named(keys):
    overrides = keys(as_hex(series()))
    overrides["signals"][0] |= {"red_s": 30, "late_green_s": 1}
    horizon, void = planned(overrides | {"spat_horizon_s": 30}).warnings
    assert "spat_horizon_s has no effect" in horizon
    assert void == "signals.0.red_s, signals.0.late_green_s have no effect beside signals.0.recording."


@pytest.mark.parametrize(
    ("recording", "told"),
    [
        ({}, "recording.intersection is missing, and rsu holds intersections 7, 9, 464"),
        ({"intersection": 46}, "recording.intersection is 46, and rsu holds intersections 7, 9, 464"),
        ({"intersection": 464, "signal_group": 3}, "signal_group is 3, .* has signal groups 2, 6"),
        ({"intersection": 464, "from_s": 1}, "from_s is 1, and rsu shows that signal group for 1 s"),
        ({"intersection": 7}, "at one instant only"),
        ({"intersection": 9}, "region is missing, .* is in regions 1, 2"),
    ],
)
def test_a_wrong_choice_lists_what_is_there(keys, recording, told):
    regions = [spat(0, id={"id": 9, "region": region}) for region in (1, 2)]
    messages = [spat(0), spat(1), spat(0, number=7), *regions]
    with pytest.raises(InputError, match=told):
        planned(keys(as_hex(enumerate(messages)), **recording))


def test_a_recording_that_lasts_for_months_is_refused(keys):
    with pytest.raises(InputError, match="rsu lasts longer than the limit of 31 days"):
        planned(keys(as_pcap([(t_s, spat(t_s)) for t_s in (0, 1, 90 * 86_400)])))


@pytest.mark.parametrize(("content", "told"), [(b"", "holds no SPaT"), (b"\x1f\x8b\x08\x00", "compressed")])
def test_a_file_without_spat_is_refused(keys, content, told):
    with pytest.raises(InputError, match=f"signals.0.recording.file: .*{told}"):
        planned(keys(content))


def test_a_recording_is_read_once_for_all_seeds_and_again_when_it_changes(keys, monkeypatch):
    reads, read = [], loading.read_spat_log
    monkeypatch.setattr(loading, "read_spat_log", lambda file, name: reads.append(name) or read(file, name))
    for seed, last_s in enumerate((77, 77, 78)):
        plan = planned(keys(as_hex((t_s, spat(t_s)) for t_s in (70, last_s))) | {"seed": seed})
        assert plan.limit_s == last_s - 70
    assert len(reads) == 2
