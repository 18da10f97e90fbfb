import json
import random
import runpy

import numpy as np
import pytest
import typer
from pycrate_asn1c import asnproc
from typer.testing import CliRunner

from platoonbase.errors import InputError
from platoonlab.cli.decode import decode
from tests.v2x.samples import SENDER, WARNING_ASN
from v2x.codec import Codec, FrameError, RangeError
from v2x.frame import HEADER_BYTES
from v2x.message_type import PDU_HEADER_BYTES
from v2x.messages import CustomMessage, CustomType
from v2x.reference import Reference
from v2x.settings import MessageSettings, read_custom_types
from v2x.wire import modules

LEAST = {"decel": 80, "cause": "obstacle", "urgent": False}
FULL = {
    **{"decel": 160, "cause": "signal", "behind": [3, 2**32 - 1], "place": ("offset", -7), "note": "ice"},
    **{"lanes": (b"\xa0", 4), "blob": b"\x00\xff", "grip": 0.25, "level": 9, "urgent": True, "hops": 5},
}


def types_of(file, *names):
    return read_custom_types(MessageSettings(custom=[{"file": file, "type": name} for name in names]))


@pytest.fixture(scope="module")
def codec():
    return Codec(Reference(), types_of(WARNING_ASN, "BrakeWarning", "cause"))


def frame_of(codec, value, name="BrakeWarning"):
    return codec.encode(CustomMessage(3, 1.5, name, value), SENDER)


@pytest.mark.parametrize(
    ("name", "value"), [("BrakeWarning", LEAST), ("BrakeWarning", FULL), ("Cause", "signal")]
)
def test_a_message_comes_back_as_it_was_sent(codec, name, value):
    frame = frame_of(codec, value, name)
    assert codec.label(frame)[:3] == (next(kind for kind in codec.types if kind.name == name), 3, 1.5)
    assert codec.decode(frame) == (3, 1.5, name, value)
    assert codec.decode(frame_of(codec, LEAST)).value is not codec.decode(frame_of(codec, LEAST)).value


def test_a_station_without_the_type_does_not_know_the_frame(codec):
    assert Codec(Reference()).label(frame_of(codec, LEAST)) is None
    with pytest.raises(FrameError):
        Codec(Reference()).decode(frame_of(codec, LEAST))


def test_pycrate_reads_it_behind_our_headers(codec, tmp_path):
    asnproc.GLOBAL.clear()
    asnproc.compile_text([(modules.FOLDER / "elements.asn").read_text(), WARNING_ASN.read_text()])
    asnproc.generate_modules(asnproc.PycrateGenerator, str(tmp_path / "warning.py"))
    asnproc.GLOBAL.clear()
    judge = runpy.run_path(str(tmp_path / "warning.py"))["Warnings"].BrakeWarning
    frame = frame_of(codec, FULL)
    assert frame[HEADER_BYTES - 4 :][:10] == bytes.fromhex("0bbf0000 02f2 00000003")
    judge.from_uper(pdu := frame[HEADER_BYTES + PDU_HEADER_BYTES :])
    assert judge.get_val() == FULL | {"lanes": (0b1010, 4), "grip": (1, 2, -2)}
    assert judge.to_uper() == pdu


def test_numpy_numbers_and_none_for_an_optional_field_are_taken(codec):
    value = LEAST | {"decel": np.int64(80), "behind": np.array([1, 2]), "note": None}
    assert codec.decode(frame_of(codec, value)).value == LEAST | {"behind": [1, 2]}


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (LEAST | {"decel": 161}, "BrakeWarning.decel.*between 0 and 160"),
        (LEAST | {"decel": 7.5}, r"decel is 7.5.*round\(\)"),
        (LEAST | {"decel": True}, "must be an int"),
        (LEAST | {"decell": 1}, "no field 'decell'. Its fields are decel, cause"),
        ({"decel": 1}, "cause is missing"),
        (LEAST | {"cause": "deer"}, "one of obstacle, signal"),
        (LEAST | {"behind": [1] * 5}, "between 0 and 4"),
        (LEAST | {"place": 5}, "offset, unknown"),
        (LEAST | {"note": "é"}, "note"),
        (LEAST | {"note": "far too long"}, "size"),
        (LEAST | {"blob": bytes(3000)}, "limit of 2200"),
        (LEAST | {"hops": 8}, "between 0 and 7"),
        (None, "a dict with the keys"),
    ],
)
def test_a_value_that_does_not_fit_is_refused(codec, value, words):
    with pytest.raises(RangeError, match=f"station 3 cannot send this BrakeWarning: .*{words}"):
        frame_of(codec, value)


def test_an_unlisted_type_is_refused(codec):
    with pytest.raises(RangeError, match="custom lists BrakeWarning, Cause"):
        frame_of(codec, LEAST, "Other")


def test_damaged_bytes_give_a_frame_error_or_a_sound_value(codec):
    draws, frame, refused = random.Random(1), frame_of(codec, FULL), 0
    for _ in range(2000):
        damaged = bytearray(frame)
        for _ in range(draws.randint(1, 4)):
            damaged[draws.randrange(HEADER_BYTES - 4, len(frame))] ^= 1 << draws.randrange(8)
        try:
            assert 0 <= codec.decode(damaged).value["decel"] <= 160
        except FrameError:
            refused += 1
    assert 0 < refused < 2000


@pytest.mark.parametrize(
    ("body", "name", "words"),
    [
        ("A ::= SEQUENCE { a INTEGER b BOOLEAN }", "A", r"0\.file: .*own.asn: .*line 2"),
        ("A ::= BOOLEAN B ::= NULL", "C", r"0\.type: .*own.asn: there is no type C. Name one of: A, B"),
        ("Pcm ::= BOOLEAN", "Pcm", "taken by platoonlab"),
        ("A ::= SEQUENCE { a Missing }", "A", "'Missing' not found"),
        ("IMPORTS B FROM Elsewhere; A ::= B", "A", "Elsewhere"),
        ("A ::= SEQUENCE { next A OPTIONAL }", "A", "within itself"),
        ("A ::= SEQUENCE { a ANY }", "A", "A.a is of an open type"),
        ("A ::= INTEGER (0..MAX)", "A", "both bounds"),
        ("A ::= SEQUENCE { a NULL, a BOOLEAN }", "A", "two fields of one name"),
        ("A ::= NULL /* open", "A", "line 2.*Close the comment"),
        ("A ::= SEQUENCE { " + "COMPONENTS OF A, " * 21 + "a NULL }", "A", "over 20 times"),
        ("A ::= SEQUENCE OF NULL", "A", "hold nothing"),
        ("A ::= OCTET STRING (SIZE (3000))", "A", "limit of 2200 bytes"),
        ("A ::= " + "SEQUENCE { a " * 500 + "NULL" + "}" * 500, "A", "12 levels"),
        (
            " ".join(f"T{n} ::= SEQUENCE {{ a T{n + 1}, b T{n + 1} }}" for n in range(11)) + " T11 ::= NULL",
            "T0",
            "2000 fields",
        ),
        ("-- remark\n" * 20_000, "A", "larger than the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_module_that_we_cannot_send_is_refused_with_the_cure(tmp_path, body, name, words):
    (file := tmp_path / "own.asn").write_text(f"Own DEFINITIONS AUTOMATIC TAGS ::= BEGIN\n{body}\nEND")
    with pytest.raises(InputError, match=words):
        types_of(file, name)


def test_a_type_is_listed_once():
    with pytest.raises(InputError, match=r"custom.1.type.*listed twice"):
        types_of(WARNING_ASN, "Cause", "CAUSE")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_type_is_the_same_plain_data_however_its_file_was_saved(tmp_path, encoding):
    (file := tmp_path / "own.asn").write_text(WARNING_ASN.read_text(), encoding, newline="\r\n")
    (own,) = types_of(file, "Cause")
    assert {CustomType.model_validate_json(own.model_dump_json())} == set(types_of(WARNING_ASN, "Cause"))


def decoded(*arguments):
    app = typer.Typer()
    app.command()(decode)
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_decode_takes_the_type_from_an_option_or_the_scenario_beside(codec, tmp_path):
    (capture := tmp_path / "frames.hex").write_text(frame_of(codec, FULL).hex())
    unknown = decoded(capture)
    assert "messages.custom.0; name its type with --asn" in unknown.stdout
    assert isinstance(unknown.exception, InputError)
    record = json.loads(decoded(capture, "--json", "--asn", f"{WARNING_ASN}:BrakeWarning").stdout)
    assert record["type"] == "BrakeWarning"
    assert record["message"] == FULL | {"place": {"offset": -7}, "lanes": "a0", "blob": "00ff"}
    (tmp_path / "own.asn").write_text(WARNING_ASN.read_text())
    (tmp_path / "scenario.yaml").write_text("messages: {custom: [{file: own.asn, type: BrakeWarning}]}")
    assert 'BrakeWarning           3  {"decel": 160, "cause": "signal"' in decoded(capture).stdout
