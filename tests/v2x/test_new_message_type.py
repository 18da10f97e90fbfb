"""A new message type is its ASN.1, one module and one entry: two are added to a copy of the source."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.conftest import CHECKOUT
from tests.v2x.tshark import needs_tshark, tshark_fields

ASN1 = """
Weather DEFINITIONS AUTOMATIC TAGS ::= BEGIN
IMPORTS ItsPduHeader FROM Elements;
RAIN ::= SEQUENCE { header ItsPduHeader, rain SEQUENCE { tenths INTEGER (0..1000) } }
HAIL ::= SEQUENCE { header ItsPduHeader, hail SEQUENCE { tenths INTEGER (0..1000) } }
END
"""
MODULE = """
from typing import NamedTuple
from v2x.message_type import Asn1Type, MessageType, Rate, Switch

class {title}(NamedTuple):
    station_id: int
    generated_s: float
    depth_mm: float

def _encode(message, units):
    return {upper}.pack(message.station_id, dict(tenths=round(message.depth_mm * 10)))

def _decode(pdu, generated_ms, units):
    header, body = {upper}.asn1.unpack(pdu)
    return {title}(header["stationID"], generated_ms / 1000, body["tenths"] / 10)

{upper} = MessageType(
    name="{title}", message_class={title}, asn1=Asn1Type("{upper}", "{name}"), encode=_encode, decode=_decode,
    summarise=lambda header, body: dict(depth_mm=body["tenths"] / 10),
    rows=lambda record: iter([str(record["depth_mm"]) + " mm"]),
    {rest}
)
"""
TYPES = {
    "rain": 'port=3020, message_id=200, from_roadside=True, setting=Rate(5.0, "Reports a second.")',
    "hail": 'port=3021, message_id=201, is_event=True, setting=Switch("Warn."), traffic_class=0, '
    "area_radius_m=500",
}
SCRIPT = """
import json
import platoonlab
from agents.receiver import Receiver
from netem.channel import Channel
from netem.faults import Fault
from netem.interface import Antenna, Station, channel_setup
from netem.settings import ChannelSettings
from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario
from platoonbase.blocks import unpack_block
from v2x.captures import records
from v2x.captures.pcap import PcapWriter
from v2x.codec import Codec
from v2x.messages import Sender
from v2x.messages.hail import HAIL, Hail
from v2x.messages.rain import RAIN, Rain
from v2x.reference import Reference

plan = plan_run(load_scenario("ring", {"messages.rain_hz": 2, "messages.hail": True}))
keys, codec = plan.scenario.messages, Codec(Reference())
stations = [Station(0, "vehicle-0", True), Station(1, "vehicle-1", True), Station(1000, "rsu-0", False)]
faults = [Fault(at_s=0.6, loss=1, messages="rain")]
setup = channel_setup(ChannelSettings(), faults, seed=1, step_s=0.1, stations=stations, lap_m=None)
channel, receiver = Channel(setup, is_recorded=True), Receiver(codec, plan.route)
heard, events = [], []
with open("capture.pcap", "wb") as file:
    capture = PcapWriter(file, Reference())
    for tick in range(12):
        t_s = tick / 10
        inbox = channel.deliver(t_s)[0]
        heard += map(codec.decode, inbox)
        receiver.take(inbox, t_s)
        events += receiver.arrived("Hail")
        hail = codec.encode(Hail(1, t_s, 9.5), Sender(30.0, 0.0, 7.0))
        rain = codec.encode(Rain(1000, t_s, tick), Sender(0.0, 0.0))
        outboxes = [[], [hail], [rain]] if tick < 10 else [[], [], []]
        for sent in channel.transmit(t_s, [Antenna(0, 0, 0)] * 3, outboxes):
            capture.write(*sent)
(page,) = channel.fate_pages(is_over=True)
print(json.dumps({
    "keys": [keys.interval_s(RAIN), keys.is_on(HAIL)],
    "rain": [each for each in heard if isinstance(each, Rain)],
    "hail": events,
    "sender": codec.sender(hail),
    "by_type": channel.summary()["by_type"],
    "journal": unpack_block(page.block).words["type"],
    "from_hex": [next(records.read_hex(data.hex()))["type"] for data in (rain, rain[54:], rain[58:])],
}))
"""


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    for part in ("v2x", "asn1"):
        shutil.copytree(CHECKOUT / part, folder / part, ignore=shutil.ignore_patterns("__pycache__"))
    (folder / "asn1/weather.asn").write_text(ASN1)
    for name, rest in TYPES.items():
        text = MODULE.format(name=name, title=name.title(), upper=name.upper(), rest=rest)
        (folder / f"v2x/messages/{name}.py").write_text(text)
    table = folder / "v2x/messages/__init__.py"
    imports = "from v2x.messages.hail import HAIL\nfrom v2x.messages.rain import RAIN\n"
    before, entries = table.read_text().split("\nMESSAGE_TYPES: ")
    table.write_text(f"{before}{imports}MESSAGE_TYPES: {entries.replace('(', '(RAIN, HAIL, ', 1)}")
    python(folder, "-m", "v2x.wire.modules")
    return folder


def python(source, *arguments):
    path = {"PYTHONPATH": os.pathsep.join(map(str, (source, CHECKOUT)))}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=source, env=os.environ | path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def seen(source):
    return json.loads(python(source, "-c", SCRIPT))


def test_it_has_its_scenario_key(seen):
    assert seen["keys"] == [0.5, True]


def test_it_is_encoded_decoded_and_filed_by_a_receiver(seen):
    assert seen["hail"] == [[1, tick / 10, 9.5] for tick in range(10)]
    assert seen["sender"][:3] == pytest.approx([30, 0, 7], abs=0.01)


def test_it_is_faulted_counted_and_recorded(seen):
    assert seen["rain"] == [[1000, tick / 10, tick] for tick in range(6)]
    counts = {
        name: (of["sent"], of["delivered"], of["dropped"]["loss"]) for name, of in seen["by_type"].items()
    }
    assert counts == {"Rain": (10, 12, 8), "Hail": (10, 10, 0)}
    assert {"Rain", "Hail"} < set(seen["journal"])


def test_the_decode_command_shows_it(source, seen):
    table = python(source, "-c", "from platoonlab.cli import main; main()", "decode", "capture.pcap")
    assert table.count("9.5 mm") == 10
    assert {"10 Rain", "10 Hail"} == set(table.splitlines()[-1].split(", "))
    assert seen["from_hex"] == ["Rain"] * 3


@needs_tshark
def test_wireshark_reads_its_geobroadcast(source, seen):
    fields = ("btpb.dstport", "geonw.ch.htype", "geonw.ch.tc.id", "geonw.gxc.radius", "geonw.src_pos.speed")
    frames = tshark_fields(source / "capture.pcap", *fields)
    found = {tuple("".join(frame[field]) for field in fields) for frame in frames}
    assert found == {("3020", "0x50", "2", "", "0"), ("3021", "0x40", "0", "500", "700")}
