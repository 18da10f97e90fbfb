import pytest
from hypothesis import given, settings, strategies as st

from v2x.messages import Colour, Phase, Spat
from v2x.messages.spat import green_windows
from v2x.signal_timing import outlook

GREEN, AMBER, RED, UNKNOWN = Colour.GREEN, Colour.AMBER, Colour.RED, Colour.UNKNOWN
NOW_S = 100.0

# The phases as (colour, earliest end, latest end); the windows; a word of the reason for "unknown".
CASES = {
    "a green that is on starts now": ([(GREEN, 110, 120)], [(100, 110)], None),
    "a green needs no latest end": ([(GREEN, 110, None)], [(100, 110)], None),
    "a red alone announces no green": ([(RED, 110, 110)], [], None),
    "the coming greens count": (
        [(GREEN, 105, 105), (AMBER, 108, 108), (RED, 125, 125), (GREEN, 135, 135)],
        [(100, 105), (125, 135)],
        None,
    ),
    "a window starts at the latest end of the red": (
        [(RED, 110, 115), (GREEN, 130, 140)],
        [(115, 130)],
        None,
    ),
    "two greens in a row are one": ([(GREEN, 110, 115), (GREEN, 130, 130)], [(100, 130)], None),
    "a red in its last tenth gives way": ([(RED, 99.95, 99.95), (GREEN, 110, 110)], [(100, 110)], None),
    "a red with no latest end hides the green": ([(RED, 110, None), (GREEN, 130, 130)], [], "latest end"),
    "a red may outlast the green after it": ([(RED, 110, 140), (GREEN, 130, 150)], [], "no span"),
    "a green past its earliest end may end at once": ([(GREEN, 95, 120)], [], "no span"),
    "a green with no timing is no window": ([(GREEN, None, None)], [], "no span"),
    "an uncertain green leaves the next one standing": (
        [(GREEN, 95, 110), (RED, 120, 130), (GREEN, 140, 150)],
        [(130, 140)],
        "no span",
    ),
    "a latest end just past is a contradiction": ([(GREEN, 110, 99.9)], [], "before its earliest"),
    "a contradiction spoils what follows": ([(RED, 110, 99.9), (GREEN, 130, 130)], [], "before its earliest"),
    "a contradiction leaves what went before": (
        [(GREEN, 105, 105), (RED, 120, 110), (GREEN, 130, 130)],
        [(100, 105)],
        "before its earliest",
    ),
    "an overdue red promises nothing": ([(RED, 90, 90), (GREEN, 130, 130)], [], "ended already"),
    "phases out of order promise nothing": (
        [(RED, 150, 150), (RED, 110, 110), (GREEN, 160, 160)],
        [],
        "follows",
    ),
    "a dark signal promises nothing": ([(UNKNOWN, 110, 110), (GREEN, 130, 130)], [], "dark"),
}


def outlook_of(spat, group):
    return outlook(spat.groups.get(group, ()), spat.generated_s)


def spat_of(phases):
    return Spat(1000, NOW_S, 0, {1: tuple(Phase(*phase) for phase in phases)})


@pytest.mark.parametrize(("phases", "windows", "reason"), CASES.values(), ids=CASES)
def test_only_what_is_certainly_green_is_a_window(phases, windows, reason):
    found = outlook_of(spat_of(phases), 1)
    assert list(found.windows) == windows
    assert reason in found.unknown if reason else found.unknown is None


def test_a_group_that_is_not_in_the_message_is_unknown():
    assert outlook_of(spat_of([(GREEN, 110, 110)]), 2) == ((), "the signal group is not in the message")


SLACK_S = st.none() | st.integers(0, 15)


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(
    st.lists(
        st.tuples(st.sampled_from([GREEN, AMBER, RED]), st.integers(1, 30), SLACK_S, SLACK_S), max_size=8
    )
)
def test_a_signal_that_keeps_its_word_is_green_throughout_every_window(plan):
    phases, green_seconds, now_s = [], set(), int(NOW_S)
    for colour, duration_s, early_s, late_s in plan:
        if colour is GREEN:
            green_seconds.update(range(now_s, now_s + duration_s))
        now_s += duration_s
        phases.append(
            (colour, None if early_s is None else now_s - early_s, None if late_s is None else now_s + late_s)
        )
    for start_s, end_s in green_windows(spat_of(phases), 1):
        assert start_s < end_s
        assert set(range(int(start_s), int(end_s))) <= green_seconds
