import pytest

from netem.settings import BackgroundSettings, Cv2xSettings, RadioSettings
from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario
from platoonbase.errors import InputError
from tests.netem.rig import Rig
from v2x.messages import PAM, PCM

CHANGES = {
    "dcc": "reactive",
    "cv2x.subchannels": 2,
    "cv2x.keep_probability": 0.8,
    "cv2x.sensitivity_dbm": -70,
    "background.vehicles_per_km": 20,
    "background.rate_hz": 20,
    "background.size_bytes": 500,
    "radio.power_dbm": 0,
    "radio.sensitivity_dbm": -70,
    "radio.noise_dbm": -70,
    "radio.rate_mbps": 12,
    "radio.aifs_us": 500,
    "radio.contention_window": 500,
    "radio.antenna_height_m": 0.3,
    "radio.shadowing_db": 12,
    "radio.nakagami_near": 0.5,
    "radio.nakagami_far": 9,
    "radio.wall_loss_db": 40,
    "radio.indoor_loss_db_per_m": 9,
}


def outcome(model, changes):
    keys = {"background": {"vehicles_per_km": 10}, "buildings": [{"corners_m": [[20, -5], [25, 5]]}]}
    for key, value in changes.items():
        section, _, name = key.partition(".")
        keys[section] = keys.get(section, {}) | {name: value} if name else value
    rig = Rig([0, 60, 250], model=model, lap_m=800, **keys)
    rig.sends = [[PCM, PAM]] * 3
    summary = rig.run(12).summary()
    return summary.pop("notes"), (summary, rig.sent)


def test_every_key_of_the_radios_is_tried_here():
    sections = {"radio": RadioSettings, "cv2x": Cv2xSettings, "background": BackgroundSettings}
    assert CHANGES.keys() > {f"{name}.{key}" for name, keys in sections.items() for key in keys.model_fields}


@pytest.mark.parametrize("model", ["disc", "shadowing", "fading", "80211p", "cv2x"])
def test_a_key_is_noted_as_unused_exactly_if_it_changes_nothing(model):
    _, usual = outcome(model, {})
    for key, value in CHANGES.items():
        notes, changed = outcome(model, {key: value})
        assert any(note.startswith(f"channel.{key} was not used") for note in notes) == (changed == usual), (
            key
        )


@pytest.mark.parametrize(
    ("channel", "words"),
    [
        ({"model": "cv2x", "dcc": "adaptive"}, "channel.dcc has no effect without channel.model=80211p."),
        ({"cv2x": {"subchannels": 2}}, "channel.cv2x.subchannels has no effect without channel.model=cv2x."),
        ({"model": "C-V2X", "radio": {"sensitivity_dbm": -92}}, "reads channel.cv2x.sensitivity_dbm"),
        ({"model": "cv2x", "background": {"rate_hz": 20}}, "without channel.background.vehicles_per_km"),
    ],
)
def test_it_is_warned_of_before_the_run(channel, words):
    (warning,) = plan_run(load_scenario("ring", {"channel": channel})).warnings
    assert words in warning


@pytest.mark.parametrize(
    ("channel", "words"),
    [
        ("{dcc: limeric}", "channel.dcc.*adaptive"),
        ("{cv2x: {keep_probability: 90%}}", "channel.cv2x.keep_probability.*at most 0.8"),
        ("{cv2x: {subchannels: 0}}", "channel.cv2x.subchannels.*1"),
        ("{model: nr-v2x}", "channel.model.*cv2x"),
    ],
)
def test_a_value_that_cannot_work_is_refused_with_its_file_and_key(tmp_path, channel, words):
    (file := tmp_path / "mine.yaml").write_text(f"channel: {channel}")
    with pytest.raises(InputError, match=f"mine.yaml.*{words}"):
        load_scenario(file)
