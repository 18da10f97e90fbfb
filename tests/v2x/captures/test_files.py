import gzip
import io
import struct
import textwrap

import pytest

from platoonbase.errors import InputError
from tests.v2x.captures import framings as f
from tests.v2x.samples import MAP, MESSAGES, PCM, SPAT, frame_of, message_frame, pdu_of
from v2x.captures.pcap import PcapWriter
from v2x.reference import Reference

FRAMES = [frame_of(message) for message in MESSAGES]
TYPES = ["PCM", "PAM", "SPaT", "MAP"]
PDUS = [pdu_of(SPAT), message_frame(MAP), pdu_of(PCM)]
CLEAN = "".join(f"{pdu.hex()}\n" for pdu in PDUS)


def types(file_bytes):
    return [record.get("type", "error") for record in f.records(file_bytes)]


def contents(file_bytes):
    return [record | {"frame": None} for record in f.records(file_bytes)]


def test_our_own_capture_is_read_with_its_times():
    file = io.BytesIO()
    writer = PcapWriter(file, Reference())
    writer.write(0.9999996, FRAMES[0])
    writer.write(3600.000001, FRAMES[1])
    assert [(record["type"], record["captured"]) for record in f.records(file.getvalue())] == [
        ("PCM", "2025-06-02T12:00:01.000000Z"),
        ("PAM", "2025-06-02T13:00:00.000001Z"),
    ]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("magic", "second"), [(0xA1B2C3D4, "01.500000"), (0xA1B23C4D, "01.000500")])
def test_pcap_is_read_in_either_byte_order_and_resolution(order, magic, second):
    records = f.records(f.pcap(FRAMES, order=order, magic=magic))
    assert [record["type"] for record in records] == TYPES
    assert records[0]["captured"] == f"1970-01-01T00:00:{second}Z"


def test_pcapng_is_read_across_sections_interfaces_and_kinds_of_block():
    nanoseconds_from_a_minute = struct.pack(">HHB3x HHq 4x", 9, 1, 9, 14, 8, 60)
    blocks = [
        f.section(),
        f.interface(1),
        f.interface(105),
        f.packet_block(FRAMES[0]),
        f.block(5, bytes(12)),
        f.packet_block(f.wlan(FRAMES[1][12:]), index=1),
        f.block(3, struct.pack("<I", len(FRAMES[2])) + FRAMES[2]),
        f.section(">"),
        f.interface(1, nanoseconds_from_a_minute, ">"),
        f.packet_block(FRAMES[3], ticks=7 * 10**9, order=">"),
    ]
    records = f.records(b"".join(blocks))
    assert [record["type"] for record in records] == TYPES
    assert [(record["captured"] or "")[14:21] for record in records] == ["00:01.5", "00:01.5", "", "01:07.0"]


@pytest.mark.parametrize(
    "whole", [f.pcap(FRAMES), f.section() + f.interface(1) + b"".join(map(f.packet_block, FRAMES))]
)
def test_a_capture_that_was_cut_off_gives_what_it_has(whole):
    assert types(whole[:-9]) == [*TYPES[:3], "error"]
    assert "cut short" in f.records(whole[:-9])[-1]["error"]


def test_a_record_of_impossible_length_is_reported_without_being_read():
    records = f.records(f.pcap(FRAMES[:1]) + struct.pack("<4I", 0, 0, 2**32 - 1, 0))
    assert "impossible length" in records[1]["error"]


def test_a_bad_frame_does_not_stop_the_rest():
    assert types(f.pcap([FRAMES[0], FRAMES[1][:70], b"", FRAMES[2]])) == ["PCM", "error", "error", "SPaT"]


SPELLINGS = {
    "upper case": lambda pdu: pdu.hex().upper(),
    "spaces": lambda pdu: f" \t{pdu.hex(' ')} ",
    "groups": lambda pdu: pdu.hex(" ", -4),
    "spaces within bytes": lambda pdu: " ".join(textwrap.wrap(pdu.hex(), 3)),
    "colons": lambda pdu: pdu.hex(":"),
    "dashes": lambda pdu: pdu.hex("-").upper(),
    "prefix": lambda pdu: f"0X{pdu.hex()}",
    "C array": lambda pdu: "{" + ", ".join(map(hex, pdu)) + "};",
    "escapes": lambda pdu: "".join(f"\\x{byte:02x}" for byte in pdu),
    "remarks": lambda pdu: f"# Main Street\n\n{pdu.hex()}  // seen twice",
    "wrapped": lambda pdu: textwrap.fill(pdu.hex(), 20),
    "CSV": lambda pdu: f"1748865603,{pdu.hex()},17",
    "JSON": lambda pdu: f'{{"source": "rsu 4", "payload": "{pdu.hex()}"}}',
}


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_hex_reads_the_same_however_it_is_written(spell):
    assert types(CLEAN.encode()) == ["SPaT", "MAP", "PCM"]
    assert contents("\n".join(map(spell, PDUS)).encode()) == contents(CLEAN.encode())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_hex_reads_the_same_however_it_is_saved(encoding):
    assert contents(f"# Straße\n{CLEAN}".replace("\n", "\r\n").encode(encoding)) == contents(CLEAN.encode())


def test_messages_may_share_a_line():
    assert contents(CLEAN.replace("\n", " ").encode()) == contents(CLEAN.encode())


def test_a_file_of_one_messages_raw_bytes_is_read():
    assert types(PDUS[0]) == ["SPaT"]


def test_each_bad_line_is_reported_under_its_number():
    good = PDUS[0].hex()
    lines = {
        "not hex: 'l'": "fall back",
        "odd number": good[:-1],
        "cut short": good[:-2],
        "too short": good[-2:],
        "left over": good + "beef",
        "starts neither": "deadbeef",
        "limit of 256 KiB": good + "00" * 2**18,
    }
    *bad, last = f.records("\n".join([*lines.values(), good]).encode())
    assert [record["frame"] for record in bad] == list(range(1, len(lines) + 1))
    for words, record in zip(lines, bad, strict=True):
        assert words in record["error"]
    assert last["type"] == "SPaT"


def test_bytes_after_a_message_frame_are_pointed_out_unless_they_are_padding():
    assert "2 bytes after" in f.only_record(PDUS[1] + b"\xbe\xef")["warning"]
    assert f.only_record(PDUS[1] + bytes(3)) == f.only_record(PDUS[1])


@pytest.mark.parametrize(
    ("file_bytes", "words"),
    [
        (gzip.compress(f.pcap(FRAMES), mtime=0), "compressed"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "neither hex nor"),
    ],
)
def test_a_file_of_another_kind_is_refused_with_the_cure(file_bytes, words):
    with pytest.raises(InputError, match=words):
        f.records(file_bytes)
