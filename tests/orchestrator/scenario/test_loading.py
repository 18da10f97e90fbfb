import re

import pytest

from orchestrator.planning import plan_run
from orchestrator.scenario.keys import dotted_keys, validated
from orchestrator.scenario.loading import (
    CONFIGS,
    load_scenario,
    named_files,
    parse_assignments,
    with_overrides,
)
from orchestrator.scenario.model import Scenario
from platoonbase.errors import InputError
from tests.runs import open_ring, save_scenario

PLAIN = "seed: 7\nstrategy: paper\n\nchannel:\n  loss: 0.07\nfleet: {size: 3}\n"
ALIAS_BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 40))


def load_text(tmp_path, content, overrides=None):
    path = tmp_path / "mine.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_scenario(path, overrides)


@pytest.mark.parametrize("name", sorted(path.stem for path in CONFIGS.glob("*.yaml")))
def test_every_ready_scenario_is_valid_and_survives_saving(name, tmp_path):
    scenario = plan_run(load_scenario(name)).scenario
    save_scenario(scenario, tmp_path)
    saved = load_scenario(tmp_path)
    originals = {key: str(path) for key, path in named_files(scenario)}
    assert [path.read_bytes() for _, path in named_files(saved)] == [
        path.read_bytes() for _, path in named_files(scenario)
    ]
    assert (with_overrides(saved, originals) if originals else saved) == scenario


def test_the_defaults_are_the_ring(tmp_path):
    empty, ring = plan_run(load_text(tmp_path, "")), plan_run(load_scenario("ring"))
    assert (empty.setups, empty.channel, empty.trip_m) == (ring.setups, ring.channel, 1600)
    assert empty.scenario.signals == ring.scenario.signals


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        f"\ufeff{PLAIN}".encode("utf-16-be"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.upper(),
        f"```yaml\n{PLAIN}```\n",
        PLAIN.replace("  loss: ", "\xa0\xa0loss:\xa0"),
        PLAIN.replace("0.07", "7%"),
        PLAIN.replace("0.07", "7e-2"),
        PLAIN.replace("seed: 7", "seed: 007"),
        PLAIN + "faults:\ncar:\n  # lag_s: 1\n",
        PLAIN + "name:\ndescription:\nspeed_limit_kmh:\nfollower: {law: , custom: {parameters: }}\n",
        PLAIN.replace("channel:\n  loss", "Channel.Loss"),
        PLAIN.replace("{size: 3}", "{radar: true}\nfleet.size: 3"),
        PLAIN + "signals.1.green_s: 10\nfollower: {acc.headway_s: 1.2}\nchannel.burst:\n",
        PLAIN.replace("  loss: 0.07", "  burst: 1\nchannel.loss: 0.07"),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(content, tmp_path):
    assert load_text(tmp_path, content) == load_text(tmp_path, PLAIN)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("chanel: {loss: 0.1}", "unknown key 'chanel'. Did you mean 'channel'?"),
        ("channel: {latency: 5}", "Did you mean 'channel.latency_ms'?"),
        ("signals: [{at: 5}]", "Did you mean 'signals.0.at_m'?"),
        ("loss: 0.3", "'channel.loss'"),
        ("channel: {loss: 1.5}", "channel.loss is 1.5: must lie between 0 and 1"),
        ("channel: {loss: yes}", "not an on/off switch"),
        ("max_time_s: 1:30", "max_time_s is '1:30'"),
        ("max_time_s: .nan", "max_time_s"),
        ("strategy: best", "'baseline', 'paper', 'robust', 'custom' or 'external'"),
        ("format: 2", "upgrade"),
        ("channel: {loss: 0}\nchannel.loss: 1", "'channel.loss' is given twice"),
        ("channel.los: 1", "Did you mean 'channel.loss'?"),
        ("channel: {loss:0.3}", "a space after the key: `loss: 0.3`"),
        ("channel:\n  loss:0.3", "a space after the key: `loss: 0.3`"),
        ("seed=3", "a space after the key: `seed: 3`"),
        ("channel: {loss: 0,3}", "with a decimal point"),
        ("signals: [{at_m: }]", "'signals.0.at_m' is missing"),
        (
            f"script: {[{'at_s': n, 'speed_kmh': 9} for n in range(1001)]}",
            "script has more than the limit of 1,000",
        ),
        (f"name: &a {'x' * 200_000}\ndescription: [{'*a,' * 2000}]", "limit of 1 MiB of text"),
        (f"a: &a [{'x' * 200_000}]\nb: [{'*a,' * 2000}]", "limit of 1 MiB of text"),
        ("seed: 1\nSeed: 2", "line 2: the key 'Seed' is given twice"),
        ("fleet:\n\tsize: 3", "spaces, not tabs"),
        ("- 1", "key: value"),
        ("seed: !!python/object/apply:os.getpid []", "line 1"),
        (b"PK\x03\x04\x00\x00\xe9\xff", "Save it as UTF-8"),
        ("seed: " + "[" * 5000, "deeper than the limit"),
        ("seed: &loop [*loop]", "more than the limit"),
        (ALIAS_BOMB, "more than the limit"),
        ("#" * 2**21, "larger than the limit"),
        ("signals: [{at_m: 900}]", "signals.0.at_m is 900, beyond the route's 800 m"),
        ("signals: [{at_m: 90, max_green_s: 2}]", "max_green_s is below green_s"),
        ("route: {waypoints: ~nobody-here/route.csv}", "route.waypoints names"),
        ("route: {waypoints: " + "x" * 300 + "}", "which is not a file"),
        ("fleet: {size: 80}", "80 cars need 904 m of a 800 m lap"),
        ("fleet: {spacing_m: 4}", "Raise it to 5"),
        ("fleet: {humans: [8]}", "from 0 to 7"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_input_gets_one_line_that_names_the_file_and_the_fault(content, expected, tmp_path):
    with pytest.raises(InputError) as refusal:
        plan_run(load_text(tmp_path, content), "mine.yaml")
    assert expected in str(refusal.value)
    assert "mine.yaml" in str(refusal.value)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    "value", ["x" * 3000, -1e30, 1e30, 0.5, True, [[1]], {"a": 1}], ids=lambda v: str(v)[:9]
)
def test_no_key_is_refused_in_the_words_of_the_validating_library(value):
    refusals = []
    for key in dotted_keys(Scenario):
        *sections, name = key.split(".")
        data = {name: value}
        for section in reversed(sections):
            data = {section: [data] if section in ("signals", "faults", "script") else data}
        try:
            validated(Scenario, data, lambda _: "mine.yaml")
        except InputError as refusal:
            refusals.append(str(refusal))
    assert len(refusals) > 50
    assert not list(
        filter(re.compile(r"should|[Vv]alid|Tuple|Value error|function-|no such value").search, refusals)
    )


def test_a_controllers_parameters_keep_their_case_and_their_dots(tmp_path):
    text = "follower.custom: {parameters: {K: 1, k: 2, on: 3, a.b: 4}}"
    scenario = load_text(tmp_path, text, parse_assignments(["Follower.custom.parameters.Kp=5"]))
    assert scenario.follower.custom.parameters == {"K": 1, "k": 2, "on": 3, "a.b": 4, "Kp": 5}


def test_escape_codes_are_taken_out_of_a_name(tmp_path):
    assert load_text(tmp_path, r'name: "a\e[2J\x9b\rb"').name == "a\ufffd[2J\ufffd\ufffdb"


def test_a_misspelt_scenario_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'actuated'"):
        load_scenario("actuted")


def test_overrides_reach_into_lists_sections_and_defaults(tmp_path):
    words = ["signals.1.green_s=12", "Channel.Loss=30%", "faults.0={at_s: 4, loss: 1}", "name=a: b"]
    scenario = load_text(tmp_path, PLAIN.upper(), parse_assignments(words))
    assert [signal.green_s for signal in scenario.signals] == [10, 12, 12]
    assert (scenario.channel.loss, scenario.faults[0].at_s, scenario.name) == (0.3, 4, "a: b")


@pytest.mark.parametrize(
    "word", ["seed", "seed=", "=1", "signals.7.at_m=1", "seed.x=1", "fleet={", "signals.x=1"]
)
def test_a_bad_override_is_refused(word):
    with pytest.raises(InputError):
        load_scenario("ring", parse_assignments([word]))


@pytest.mark.parametrize("name", ["1e3", "007", "yes", "=SUM(A1)", "<b>é</b>", "2025-01-01", "null"])
def test_a_name_is_saved_as_the_text_it_is(name, tmp_path):
    save_scenario(with_overrides(Scenario(), {"name": name}), tmp_path)
    assert load_scenario(tmp_path).name == name


def test_files_that_a_scenario_uses_are_saved_with_it(tmp_path):
    (tmp_path / "law.py").write_text("# mine\n")
    scenario = load_text(tmp_path, "follower: {law: custom, custom: {file: law.py}}")
    save_scenario(scenario, tmp_path / "saved")
    (tmp_path / "law.py").unlink()
    assert load_scenario(tmp_path / "saved").follower.custom.file.read_text() == "# mine\n"


def test_a_live_fault_keeps_the_inputs_that_the_run_began_with(tmp_path):
    (tmp_path / "law.py").write_text(law := "class Law:\n    def accel_mps2(self, view):\n        return 0\n")
    overrides = {"follower.law": "custom", "max_time_s": 0.5, "follower.custom.file": tmp_path / "law.py"}
    with open_ring(overrides, tmp_path / "run") as run:
        run.step()
        run.step()
        (tmp_path / "law.py").write_text("# edited\n")
        run.inject({"loss": 1})
        run.step()
    saved = load_scenario(tmp_path / "run")
    assert (saved.faults[0].at_s, saved.follower.custom.file.read_text()) == (0.2, law)
