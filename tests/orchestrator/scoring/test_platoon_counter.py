import pytest

from agents.types import Control, Decision, Membership
from orchestrator.scoring import PlatoonCounter

SPLIT = {"type": "split", "front": [0], "rear": [1, 2]}
TOGETHER, APART = (0, 0, 0), (0, 1, 1)


def led_by(leader, **fields):
    return Control(0, 0, Decision(0, membership=Membership((leader,), 0), **fields))


@pytest.mark.parametrize(
    ("ticks", "splits", "breakups"),
    [
        pytest.param([(TOGETHER, [SPLIT]), (TOGETHER, []), (APART, [])], 1, 0, id="decided, heard later"),
        pytest.param([(TOGETHER, [SPLIT]), (APART, [SPLIT])], 1, 0, id="decided by both sides"),
        pytest.param([(APART, []), (APART, [SPLIT])], 1, 1, id="fallen apart, then decided"),
        pytest.param([((0, 1, 2), []), (TOGETHER, []), (APART, [])], 3, 3, id="twice, with a merge between"),
    ],
)
def test_each_parting_counts_once(ticks, splits, breakups):
    partings, told = PlatoonCounter(), []
    for leaders, events in [(TOGETHER, []), *ticks]:
        controls = [led_by(leader) for leader in leaders]
        told += partings.add([led_by(leaders[0], events=tuple(events)), *controls[1:]])
    assert (partings.splits, partings.breakups, len(told)) == (splits, breakups, breakups)


def test_a_lost_car_that_returns_has_not_broken_away():
    partings = PlatoonCounter()
    partings.add([led_by(0), Control(0, 0, Decision(0, "lost"))])
    assert partings.add([led_by(0), led_by(1)]) == []


def test_cars_that_lead_from_the_start_have_not_broken_away():
    partings = PlatoonCounter()
    for leaders in ((0, None, 2, 3), (0, None, 2, 2), (0, None, 2, 3)):
        assert partings.add([led_by(leader, is_lining_up=True) for leader in leaders]) == []
