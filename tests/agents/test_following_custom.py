import pytest

from agents.following import make_law
from agents.settings import DrivingSettings
from orchestrator.planning import plan_run
from orchestrator.scenario.model import Scenario
from platoonbase.errors import InputError, RunError
from tests.agents.scenes import view

SPRING = """\
from __future__ import annotations
from dataclasses import dataclass

@dataclass
class Spring:
    gain: float = 1.0

    def accel_mps2(self, view):
        return self.gain * (view.gap_m - 18)  # größer heißt weiter
"""


def check_law(settings):
    plan_run(Scenario(follower=settings.follower))


def answering(expression):
    return f"import sys, numpy\nclass Mine:\n    def accel_mps2(self, view):\n        return {expression}\n"


@pytest.fixture
def naming(tmp_path):
    def settings(source, encoding="utf-8", **custom):
        (tmp_path / "mine.py").write_bytes(source.encode(encoding))
        return DrivingSettings(follower={"law": "custom", "custom": {"file": tmp_path / "mine.py", **custom}})

    return settings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_law_is_found_in_a_file_and_gets_its_parameters(naming, encoding):
    settings = naming(SPRING.replace("\n", "\r\n"), encoding, parameters={"gain": 0.25})
    check_law(settings)
    assert make_law(settings).accel_mps2(view()) == 0.5


def test_a_law_is_found_in_a_module(tmp_path, monkeypatch):
    (tmp_path / "spring_law.py").write_text(SPRING + answering("7"))
    monkeypatch.syspath_prepend(tmp_path)
    custom = {"module": "spring_law", "class_name": "Spring"}
    assert make_law(DrivingSettings(follower={"law": "custom", "custom": custom})).accel_mps2(view()) == 2


def test_an_imported_base_class_is_not_taken_for_the_law(naming):
    source = "from agents.following import FollowerLaw\n" + answering("3").replace(
        "Mine", "Mine(FollowerLaw)"
    )
    assert make_law(naming(source)).accel_mps2(view()) == 3


def test_cars_share_no_state_through_the_file_s_globals(naming):
    settings = naming("CALLS = []\n" + answering("CALLS.append(0) or len(CALLS)"))
    assert [make_law(settings).accel_mps2(view()) for _ in range(2)] == [1, 1]


def test_a_numpy_number_is_a_number(naming):
    answer = make_law(naming(answering("numpy.float32(0.5)"))).accel_mps2(view())
    assert (answer, type(answer)) == (0.5, float)


def test_a_law_that_is_named_but_not_selected_is_not_loaded():
    assert make_law(DrivingSettings(follower={"custom": {"module": "no_such_law"}})) is None


@pytest.mark.parametrize(
    ("source", "custom", "message"),
    [
        ("def broken(:\n", {}, r"mine.py cannot be loaded: SyntaxError.*line 1"),
        ("\nimport no_such_thing\n", {}, r"ModuleNotFoundError.*line 2"),
        ("raise SystemExit(0)\n", {}, "SystemExit"),
        ("x = 1\n", {}, "no class with a method accel_mps2"),
        (SPRING, {"class_name": "Sprung"}, "no controller named Sprung. Name one of: Spring"),
        (SPRING + answering("0"), {}, "several classes that fit. Name one of: Spring, Mine"),
        (SPRING, {"parameters": {"gian": 2}}, "follower.custom.parameters: Spring in .*gian"),
        (answering("view.gap"), {}, r"Mine in .*mine.py.*AttributeError.*line 4"),
        (answering("None"), {}, "returned None"),
        ("", {"file": "absent.py"}, "absent.py: no such file"),
        ("", {"file": None}, "no controller is named"),
        ("", {"file": None, "module": "no_such_law"}, "no_such_law cannot be imported"),
    ],
)
def test_a_broken_law_is_refused_before_the_run(naming, source, custom, message):
    with pytest.raises(InputError, match=message):
        check_law(naming(source, **custom))


@pytest.mark.parametrize(
    "fault", ["1 / 0", "float('nan')", "float('inf')", "10**400", "'fast'", "True", "sys.exit()"]
)
def test_a_law_that_fails_in_the_run_is_named(naming, fault):
    settings = naming(answering(f"0.0 if view.t_s < 5 else {fault}"))
    check_law(settings)
    with pytest.raises(RunError, match=r"Mine in .*mine\.py .* at 7\.5 s"):
        make_law(settings).accel_mps2(view(t_s=7.5))
