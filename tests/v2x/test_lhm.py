import runpy
import zlib

import pytest
from pycrate_asn1c import asnproc

from tests.agents.scenes import intersection, spat
from tests.v2x.samples import SENDER
from v2x.captures import records
from v2x.codec import Codec, FrameError
from v2x.frame import HEADER_BYTES, read_subject
from v2x.message_type import PDU_HEADER_BYTES
from v2x.messages import MAP, SPAT, LastHeard, Lhm
from v2x.reference import Reference
from v2x.wire import modules

CODEC = Codec(Reference())
LHM = Lhm(1002, 60.0, (LastHeard(3, 12.345, -4.5), LastHeard(7, 60.02, 795.25)))
FRAME = CODEC.encode(LHM, SENDER)


def test_pycrate_reads_it_and_the_checksum_is_as_the_module_says(tmp_path):
    asnproc.GLOBAL.clear()
    names = ("elements.asn", "platooning.asn", "relay.asn")
    asnproc.compile_text([(modules.FOLDER / name).read_text() for name in names])
    asnproc.generate_modules(asnproc.PycrateGenerator, str(tmp_path / "relay.py"))
    asnproc.GLOBAL.clear()
    theirs = runpy.run_path(str(tmp_path / "relay.py"))["Relay"].LHM
    theirs.from_uper(FRAME[HEADER_BYTES:])
    value = theirs.get_val()["lhm"]
    numbers = [value["generationTime"], *(number for car in value["vehicles"] for number in car.values())]
    assert numbers == [675_950_405_000 + 60_000, 3, 47_655, -450, 7, -20, 79_525]
    assert value["checksum"] == zlib.crc32(b"".join(number.to_bytes(8, signed=True) for number in numbers))


def test_no_flipped_bit_moves_a_car():
    assert CODEC.decode(FRAME) == LHM
    for bit in range(8 * (len(FRAME) - HEADER_BYTES - PDU_HEADER_BYTES)):
        try:
            assert CODEC.decode((int.from_bytes(FRAME) ^ 1 << bit).to_bytes(len(FRAME))) == LHM
        except FrameError:
            continue


def test_decode_shows_each_car_s_place_and_age():
    (record,) = records.read_hex(FRAME[HEADER_BYTES:].hex())
    assert record["cars"][0] == {"station_id": 3, "heard_s": -47.655, "rear_offset_m": -4.5}
    first, _ = records.rows(record)
    assert first.split()[1:3] == ["LHM", "1002"]
    assert first.endswith("car 3: rear at -4.50 m, 47.7 s ago")


@pytest.mark.parametrize("number", [0, 1, 0xA5C3, 0xFFFF])
def test_an_intersection_s_id_is_read_without_decoding(number):
    for kind, message in (
        (SPAT, spat(1.0, (5, 9))),
        (MAP, intersection(1, (9, 0), (0, 0))),
    ):
        assert read_subject(CODEC.encode(message._replace(intersection_id=number), SENDER), kind) == number
