import pytest
from typer.testing import CliRunner

from platoonbase.errors import InputError
from platoonlab.cli import app
from platoonlab.falsification.space import FLAGS, Bounds, read_bounds
from tests.platoonlab.falsification.small import plan


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"overrides": {"strategy": "baseline"}}, "no radio.*--strategy"),
        ({"runs": 2}, "--runs is 2"),
        ({"goals": "min_gap<1"}, "Did you mean 'min_gap_m'"),
        ({"goals": "min_gap_m<1m"}, "plain number"),
        ({"goals": "crash"}, "give collision"),
        ({"bounds": {"longest": 1}}, "Did you mean 'longest_s'"),
        ({"bounds": {"longest_s": 0.01}}, "--longest is less than a tick"),
        ({"bounds": {"max_loss": 30}}, "--max-loss.*30%"),
        ({"bounds": {"from_s": 9, "until_s": 3}}, "must be later"),
        ({"bounds": {"senders": 8}}, "--sender: there is no vehicle-8"),
        ({"bounds": {"receivers": "rsu-0"}}, "--receiver: roadside units only send"),
        ({"bounds": {"messages": "CAMS"}}, "--message: there is no 'CAMS'"),
        ({"bounds": {"kinds": "blackout", "max_loss": 0.5}}, "allow no fault"),
    ],
)
def test_bad_input_is_refused_with_its_cure(given, message):
    with pytest.raises(InputError, match=message):
        plan(**given)


def test_a_scenarios_own_faults_are_set_aside_and_tried_first_unless_kept():
    blackout = {"at_s": 30, "for_s": 5, "loss": 1}
    aside, kept = (plan(scenario="emergency-brake", keeps_faults=keeps) for keeps in (False, True))
    assert aside.arguments(())["faults"] == []
    assert aside.arguments(aside.hints)["faults"] == [blackout]
    assert "--keep-faults" in aside.run.warnings[-1]
    assert (kept.arguments(())["faults"], kept.hints, kept.run.warnings) == ([blackout], (), ())


@pytest.mark.parametrize(
    "given",
    [
        {"keeps_faults": True},
        {"bounds": {"kinds": "loss", "max_latency_ms": 100}},
        {"bounds": {"kinds": "loss,blackout", "max_loss": 0.5}},
        {"goals": "red_violation", "overrides": {"signals": []}},
    ],
)
def test_a_setting_with_no_effect_gets_a_warning(given):
    (warning,) = plan(**given).run.warnings
    assert "has no effect" in warning


def test_each_flag_reaches_its_bound(monkeypatch):
    def stop(scenario, bounds, *_):
        raise RuntimeError(bounds)

    monkeypatch.setattr("platoonlab.falsification.planning.plan_search", stop)
    given = {
        **{"from_s": "1", "until_s": "9", "longest_s": "2", "kinds": "loss,jam", "lies": "speed"},
        **{"senders": "0", "receivers": "1", "messages": "PCM"},
        **{"max_loss": "50%", "max_latency_ms": "300", "max_faults": "3"},
    }
    words = [f"{FLAGS[key]}={value}" for key, value in given.items()]
    assert CliRunner().invoke(app, ["falsify", *words]).exception.args == (read_bounds(given),)
    assert CliRunner().invoke(app, ["falsify"]).exception.args[0].model_dump() == Bounds().model_dump()
