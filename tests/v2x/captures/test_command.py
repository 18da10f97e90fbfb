import json

import pytest
import typer
from typer.testing import CliRunner

from platoonbase.errors import InputError
from platoonlab.cli.decode import decode
from tests.runs import platoonlab
from tests.v2x.captures.framings import pcap
from tests.v2x.samples import MAP, MESSAGES, PAM, SPAT, frame_of, pdu_of


def invoke(*words, **options):
    app = typer.Typer()
    app.command()(decode)
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False, **options).stdout


def test_the_table_shows_every_message_and_counts_them(tmp_path):
    capture = tmp_path / "capture.pcap"
    capture.write_bytes(pcap([*map(frame_of, MESSAGES), b"short"]))
    table = " ".join(invoke(capture).split())
    for words in (
        "1 00:00:01.500 PCM 3 leader 1, place 2, at -22.60 m, 13.89 m/s",
        "members 1 2 3, 27.1 m long, 13.89 m/s, arrives in 18.8 s, splits off 3, asks to join 0",
        "SPaT 1002 intersection 2, at 12:00:12.407 UTC group 1 red ends in 7.6 s green 7.6 to 17.6 s",
        "MAP 1002 intersection 2 at 49.0000000, 8.4000000; lanes: 1; signal groups: 1",
        "5 00:00:01.500 error the Ethernet frame is cut short",
        "1 PCM, 1 PAM, 1 SPaT, 1 MAP, 1 not decoded",
    ):
        assert words in table


def test_the_table_gives_the_likely_end():
    green = SPAT._replace(groups={1: SPAT.groups[1][1:]})
    assert "ends in 17.6 to 22.1 s, likely in 18.6 s" in invoke(pdu_of(green).hex())


def test_other_types_are_counted_apart_from_damaged_messages():
    cpm, ivim = "020e" + "00" * 39, "0206" + "00" * 50
    others = "\n".join([cpm, ivim, cpm, cpm[:12], ""])
    assert "2 CPM, 1 IVIM, 1 not decoded, 1 SPaT" in invoke("-", input=others + pdu_of(SPAT).hex())
    with pytest.raises(InputError, match="It holds 2 CPM, 1 IVIM, 1 not decoded; Wireshark"):
        invoke("-", input=others)


def test_a_platoon_message_is_given_in_si_units_with_its_date():
    record = json.loads(invoke(pdu_of(PAM).hex(), "--json"))
    expected = {"generated": "2025-06-02T12:00:12.500Z", "members": [1, 2, 3], "size": 3, "arrival_s": 18.75}
    assert record.items() >= expected.items()


def test_an_argument_longer_than_any_file_name_is_read_as_hex():
    long_message = pdu_of(MAP._replace(lanes=MAP.lanes * 100))
    assert json.loads(invoke(long_message.hex(" "), "--json"))["intersections"][0]["lanes"] == 100


def test_a_capture_may_come_through_a_pipe():
    assert json.loads(invoke("-", "--json", input=pcap([frame_of(SPAT)])))["type"] == "SPaT"


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("absent.pcap", "no such file"),
        (".", "a folder"),
        ("empty.hex", "no message of the types PAM, PCM, SPaT"),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_cure(tmp_path, name, words):
    (tmp_path / "empty.hex").touch()
    with pytest.raises(InputError, match=words):
        invoke(tmp_path / name)


@pytest.mark.parametrize(("last_line", "exit_code"), [(pdu_of(SPAT).hex(), 0), ("0204", 2)])
def test_the_command_fails_only_if_nothing_could_be_decoded(last_line, exit_code):
    done = platoonlab("decode", "-", "--json", input=f"nonsense\n{last_line}\n")
    first, second = map(json.loads, done.stdout.splitlines())
    assert done.returncode == exit_code
    assert "error" in first
    assert ("type" in second) == (exit_code == 0)
