"""Random, truncated and mutated frames crash and hang nothing."""

import json
import random
from collections import Counter
from contextlib import suppress

from platoonbase.errors import InputError
from tests.v2x.captures import framings
from tests.v2x.captures.test_layers import READABLE
from tests.v2x.samples import CODEC, MAP, MESSAGES, SPAT, frame_of, message_frame, pdu_of
from v2x.captures import records as table
from v2x.codec import FrameError
from v2x.frame import HEADER_BYTES
from v2x.messages import Spat
from v2x.messages.spat import green_windows

FRAMES = [frame_of(message) for message in MESSAGES]


def damaged(data, rng):
    position = rng.randrange(len(data))
    match rng.randrange(6):
        case 0:
            return rng.randbytes(rng.randrange(200))
        case 1:
            return data[:position]
        case 2:
            return data[:position] + rng.randbytes(len(data) - position)
        case 3:
            return data[:position] + rng.randbytes(rng.randrange(4)) + data[position + rng.randrange(4) :]
    bits = int.from_bytes(data)
    for _ in range(rng.randint(1, 4)):
        bits ^= 1 << rng.randrange(8 * len(data))
    return bits.to_bytes(len(data))


def test_a_receiver_survives_a_hundred_thousand_frames():
    rng, fates = random.Random(1), Counter()
    for _ in range(100_000):
        whole = rng.choice(FRAMES)
        spared_bytes = rng.choice([0, HEADER_BYTES])
        frame = whole[:spared_bytes] + damaged(whole[spared_bytes:], rng)
        label = CODEC.label(frame)
        try:
            message = CODEC.decode(frame)
        except FrameError:
            fates["refused"] += 1
            continue
        fates["read"] += 1
        assert (message.station_id, message.generated_s) == label[1:3]
        for group in message.groups if isinstance(message, Spat) else ():
            assert all(message.generated_s <= start < end for start, end in green_windows(message, group))
    assert min(fates["refused"], fates["read"]) > 10_000


def shown(records):
    for record in records:
        assert ("type" in record) != ("error" in record)
        assert json.dumps(record, allow_nan=False)
        assert all(row.isprintable() for row in table.rows(record))
    return Counter("type" in record for record in records)


def test_every_damaged_frame_of_a_capture_gets_its_record():
    rng = random.Random(2)
    for link_type, frame in [*READABLE.values(), *((1, frame) for frame in FRAMES)]:
        fates = shown(framings.records(framings.pcap([damaged(frame, rng) for _ in range(400)], link_type)))
        assert fates.total() == 400
        assert fates[True] > 0 < fates[False]


def test_every_damaged_line_of_hex_gets_its_record():
    rng = random.Random(3)
    wholes = [*map(pdu_of, MESSAGES), message_frame(SPAT), message_frame(MAP)]
    lines = [line for _ in range(6000) if (line := damaged(rng.choice(wholes), rng).hex())]
    assert shown(framings.records("\n".join(lines).encode())).total() == len(lines)


def test_a_damaged_file_gives_records_or_one_clear_refusal():
    rng, fates = random.Random(4), Counter()
    pcapng = framings.section() + framings.interface(
        1, bytes.fromhex("0900010009000000 0e000800") + bytes(12)
    )
    for whole in (framings.pcap(FRAMES[:1]), pcapng + framings.packet_block(FRAMES[0])):
        for _ in range(2000):
            with suppress(InputError):
                fates += shown(framings.records(damaged(whole, rng)))
    assert min(fates[True], fates[False]) > 100
