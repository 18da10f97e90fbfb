import struct

import pytest

from tests.v2x.captures import framings as f
from tests.v2x.samples import SPAT, message_frame, pdu_of
from tests.v2x.tshark import needs_tshark, tshark_fields

ETSI, J2735 = pdu_of(SPAT), message_frame(SPAT)
GN, WSM = f.geonetworking(ETSI), f.wsmp(f.unsecured(J2735))
CPM, BSM = b"\x02\x0e" + bytes(39), b"\x00\x14\x25" + bytes(37)
ETHERNET, RAW_IP, WLAN, COOKED, RADIOTAP, COOKED_2 = 1, 101, 105, 113, 127, 276


def over_gn(**options):
    return ETHERNET, f.ethernet(f.GEONETWORKING, f.geonetworking(ETSI, **options))


def over_udp(datagram):
    return RAW_IP, f.ipv4(f.udp(datagram))


def over_wsmp(packet):
    return ETHERNET, f.ethernet(f.WSMP, packet)


# tshark finds the SPaT in each of these, which shows that the frames are built rightly.
KNOWN_TO_TSHARK = {
    "single hop": over_gn(),
    "multi-hop": over_gn(header_type=0x51),
    "geographic broadcast": over_gn(header_type=0x41, extended_bytes=44),
    "anycast": over_gn(header_type=0x30, extended_bytes=44),
    "unicast": over_gn(header_type=0x20, extended_bytes=48),
    "BTP-A": over_gn(btp=1),
    "signed GeoNetworking": over_gn(secure=f.signed),
    "signed before 2017": over_gn(secure=f.signed_before_2017),
    "trailing checksum": (ETHERNET, f.ethernet(f.GEONETWORKING, GN + f.CHECKSUM)),
    "two VLAN tags": (ETHERNET, f.ethernet(bytes.fromhex("88a80001 81000002") + f.GEONETWORKING, GN)),
    "802.3 with LLC": (ETHERNET, f.ethernet((8 + len(GN)).to_bytes(2), f.SNAP + f.GEONETWORKING + GN)),
    "802.11": (WLAN, f.wlan(f.SNAP + f.GEONETWORKING + GN, control=b"\x08\x00")),
    "802.11 with QoS": (WLAN, f.wlan(f.SNAP + f.GEONETWORKING + GN)),
    "802.11 with HT control": (WLAN, f.wlan(bytes(4) + f.SNAP + f.GEONETWORKING + GN, control=b"\x88\x80")),
    "radiotap": (RADIOTAP, f.radiotap(f.wlan(f.SNAP + f.GEONETWORKING + GN))),
    "radiotap with padding": (RADIOTAP, f.radiotap(f.wlan(bytes(2) + f.SNAP + f.GEONETWORKING + GN), 0x30)),
    "Linux cooked": (COOKED, struct.pack(">HHH8x", 1, 1, 6) + f.GEONETWORKING + GN),
    "Linux cooked 2": (COOKED_2, f.GEONETWORKING + struct.pack(">2xIHBB8x", 1, 1, 1, 6) + GN),
}
READABLE = KNOWN_TO_TSHARK | {
    "WSMP": over_wsmp(WSM),
    "WSMP with no envelope": over_wsmp(f.wsmp(J2735)),
    "WSMP signed": over_wsmp(f.wsmp(f.signed(J2735))),
    "WSMP with a long PSID": over_wsmp(f.wsmp(f.unsecured(J2735), "03 00 e0000017")),
    "WSMP with radio options": over_wsmp(f.wsmp(f.unsecured(J2735), "0b 03 0f01ac 10010c 040114 00 8002")),
    "WSMP with ports and options": over_wsmp(f.wsmp(J2735, "03 03 07d40000 01 170100")),
    "WSMP version 2": over_wsmp(f.wsmp_version_2(J2735)),
    "WSMP in 802.11 with no LLC": (RADIOTAP, f.radiotap(f.wlan(f.WSMP + WSM))),
    "UDP": (ETHERNET, f.ethernet(f.IPV4, f.ipv4(f.udp(J2735)))),
    "GeoNetworking in UDP over IPv6": (RAW_IP, f.ipv6(f.udp(GN))),
    "UDP on loopback": (0, struct.pack("<I", 2) + f.ipv4(f.udp(WSM))),
    "BTP-B in UDP": over_udp(struct.pack(">HH", 2004, 0) + ETSI),
    "BTP-A in UDP": over_udp(struct.pack(">HH", 2004, 4711) + ETSI),
    "forwarded text": over_udp(f.forwarded(J2735).encode()),
    "forwarded from Windows": over_udp(f.forwarded(J2735).upper().replace("\n", "\r\n").encode() + b"\0"),
    "forwarded in an envelope": over_udp(f.forwarded(f.signed(J2735)).encode()),
    "hex in UDP": over_udp(J2735.hex().encode() + b"\n"),
}
UNREADABLE = {
    "link type 147 is not supported": (147, GN),
    "ethertype 0x0806": (ETHERNET, f.ethernet(b"\x08\x06", bytes(28))),
    "IP protocol 6": (ETHERNET, f.ethernet(f.IPV4, f.ipv4(bytes(20), protocol=6))),
    "UDP datagram holds no": (ETHERNET, f.ethernet(f.IPV6, f.ipv6(f.udp(b"hello")))),
    "not whole bytes in hex": over_udp(f.forwarded(J2735).encode()[:-2]),
    "(CPM) is cut short": over_udp(b"\x02\x0e" + bytes(4)),
    "(BSM) is cut short": over_udp(BSM[:-1]),
    "beacon": over_gn(header_type=0x10, extended_bytes=24),
    "transport 3 is not BTP": over_gn(btp=3),
    "encrypted": over_gn(secure=lambda packet: b"\x03\x82" + packet),
    "GeoNetworking packet is cut short": (ETHERNET, f.ethernet(f.GEONETWORKING, GN[:-1])),
    "ETSI message id 14 (CPM)": (
        ETHERNET,
        f.ethernet(f.GEONETWORKING, f.geonetworking(b"\x02\x0e" + ETSI[2:])),
    ),
    "J2735 message id 20 (BSM)": over_wsmp(f.wsmp(b"\x00\x14" + J2735[2:])),
    "WSMP packet is cut short": over_wsmp(WSM[:-1]),
    "carries no data": (WLAN, f.wlan(bytes(12), control=b"\x80\x00")),
    "bad checksum": (RADIOTAP, f.radiotap(f.wlan(f.WSMP + WSM), flags=0x50)),
}


@pytest.mark.parametrize(("link_type", "frame"), READABLE.values(), ids=READABLE)
def test_the_message_is_found_under_every_stack_of_layers(link_type, frame):
    (record,) = f.records(f.pcap([frame], link_type))
    assert record.get("message") == f.only_record(ETSI)["message"], record


@pytest.mark.parametrize("words", UNREADABLE)
def test_a_frame_that_cannot_be_read_says_why(words):
    link_type, frame = UNREADABLE[words]
    (record,) = f.records(f.pcap([frame], link_type))
    assert words in record["error"]
    assert "type" not in record
    assert ("other_type" in record) == words.endswith(("(CPM)", "(BSM)"))


@pytest.mark.parametrize(("message", "name"), [(CPM, "CPM"), (BSM, "BSM")])
def test_a_message_of_another_type_is_named_under_any_layer(message, name):
    datagrams = [message, b"\x07\xd1\0\0" + message, f.forwarded(message).encode(), f.geonetworking(message)]
    records = f.records(f.pcap([over_udp(datagram)[1] for datagram in datagrams], RAW_IP))
    records += f.records(f"12:00:01 heard {message.hex()}\n".encode())
    assert [record.get("other_type") for record in records] == [name] * 5


def test_a_file_of_forwarded_texts_gives_their_messages_and_nothing_else():
    records = f.records((2 * f.forwarded(J2735)).encode())
    assert [record.get("type") for record in records] == ["SPaT", "SPaT"]


@pytest.mark.parametrize(
    "data",
    [
        J2735,
        GN,
        WSM,
        b"\x07\xd4\0\0" + ETSI,
        f.signed(J2735),
        *(READABLE[name][1] for name in ("single hop", "802.11", "radiotap")),
    ],
)
def test_hex_may_begin_at_any_layer(data):
    assert f.only_record(data)["message"] == f.only_record(ETSI)["message"]


def as_pcapng(path, cases):
    blocks = (f.interface(link) + f.packet_block(frame, index) for index, (link, frame) in enumerate(cases))
    path.write_bytes(f.section() + b"".join(blocks))
    return path


@needs_tshark
def test_tshark_finds_the_same_message_in_these_frames(tmp_path):
    rows = tshark_fields(as_pcapng(tmp_path / "all.pcapng", KNOWN_TO_TSHARK.values()), "its.stationID")
    found = {name: row["its.stationID"] for name, row in zip(KNOWN_TO_TSHARK, rows, strict=True)}
    assert found == {name: ["1002"] for name in KNOWN_TO_TSHARK}


@needs_tshark
def test_tshark_finds_the_same_payload_in_the_short_messages(tmp_path):
    cases = [READABLE[name] for name in ("WSMP", "WSMP signed", "WSMP with radio options")]
    rows = tshark_fields(as_pcapng(tmp_path / "wsmp.pcapng", cases), "ieee1609dot2.unsecuredData")
    assert [row["ieee1609dot2.unsecuredData"] for row in rows] == [[J2735.hex()]] * len(cases)
