"""Builds the layers and the files that other people's equipment writes."""

import io
import struct

from v2x.captures.records import read_file, read_hex

BROADCAST, MAC = b"\xff" * 6, b"\x02\x00\x00\x00\x00\x01"
GEONETWORKING, WSMP, IPV4, IPV6 = b"\x89\x47", b"\x88\xdc", b"\x08\x00", b"\x86\xdd"
SNAP = bytes.fromhex("aaaa03000000")
CHECKSUM = b"\xde\xad\xbe\xef"


def only_record(data):
    (record,) = read_hex(data.hex())
    return record


def records(file_bytes):
    return list(read_file(io.BytesIO(file_bytes), "recording"))


def short_length(data):
    return bytes([len(data)]) if len(data) < 128 else (0x8000 | len(data)).to_bytes(2)


def unsecured(data):
    return b"\x03\x80" + (bytes([len(data)]) if len(data) < 128 else b"\x82" + len(data).to_bytes(2)) + data


def signed(data):
    header_info, digest, signature = b"\x00\x01\x89", b"\x80" + bytes(8), b"\x80\x80" + bytes(range(64))
    return b"\x03\x81\x00\x40" + unsecured(data) + header_info + digest + signature


def signed_before_2017(data):
    generation_time, signature = b"\x00" + bytes(8), b"\x01\x00\x00" + bytes(range(64))
    fields = short_length(generation_time) + generation_time
    return b"\x02" + fields + b"\x01" + short_length(data) + data + short_length(signature) + signature


def geonetworking(pdu, header_type=0x50, extended_bytes=28, btp=2, secure=None):
    common = struct.pack(">BBBBHBx", btp << 4, header_type, 2, 0, 4 + len(pdu), 1)
    packet = common + bytes(extended_bytes) + struct.pack(">HH", 2004, 0) + pdu
    return b"\x12\x00\x05\x01" + secure(packet) if secure else b"\x11\x00\x05\x01" + packet


def wsmp(data, start="03 00 8002"):
    return bytes.fromhex(start) + short_length(data) + data


def wsmp_version_2(data):
    return bytes.fromhex("02 bfe0 0f01ac 10010c 040114 80") + len(data).to_bytes(2) + data


def ethernet(ethertype, packet):
    return BROADCAST + MAC + ethertype + packet


def wlan(body, control=b"\x88\x00"):
    quality_of_service = bytes(2) if control[0] & 0x80 else b""
    return control + bytes(2) + BROADCAST + MAC + BROADCAST + bytes(2) + quality_of_service + body


def radiotap(frame, flags=0x10):
    return struct.pack("<BxHIQB", 0, 17, 0b11, 0, flags) + frame + CHECKSUM


def forwarded(message):
    settings = "Version=0.7 Type=SPAT PSID=0x8002 Priority=7 TxChannel=172 DeliveryStart= Signature=False"
    return "".join(f"{line}\n" for line in (*settings.split(), f"Payload={message.hex()}"))


def udp(data):
    return struct.pack(">HHHH", 1516, 1516, 8 + len(data), 0) + data


def ipv4(datagram, protocol=17):
    return struct.pack(">BxH4xBB10x", 0x45, 20 + len(datagram), 64, protocol) + datagram


def ipv6(datagram):
    return struct.pack(">B3xHBB32x", 0x60, len(datagram), 17, 64) + datagram


def pcap(frames, link_type=1, order="<", magic=0xA1B2C3D4):
    header = struct.pack(f"{order}IHH8xII", magic, 2, 4, 65535, link_type)
    return header + b"".join(struct.pack(f"{order}IIII", 1, 500_000, len(f), len(f)) + f for f in frames)


def block(block_type, body, order="<"):
    body += bytes(-len(body) % 4)
    length = struct.pack(f"{order}I", 12 + len(body))
    return struct.pack(f"{order}I", block_type) + length + body + length


def section(order="<"):
    return block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1), order)


def interface(link_type, options=b"", order="<"):
    return block(1, struct.pack(f"{order}HHI", link_type, 0, 0) + options, order)


def packet_block(frame, index=0, ticks=1_500_000, order="<"):
    return block(
        6, struct.pack(f"{order}5I", index, *divmod(ticks, 2**32), len(frame), len(frame)) + frame, order
    )
