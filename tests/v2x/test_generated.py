"""The generated codecs, with asn1tools as their judge."""

import random

import numpy as np
import pytest
from asn1tools.codecs import per, uper as library

from v2x.wire import uper
from v2x.wire.errors import FrameError
from v2x.wire.generated import decoder, encoder
from v2x.wire.modules import compiled_type

TYPES = ["PCM", "PAM", "LHM", "SPATEM", "CAM", "DENM"]
LEFT_TO_THE_LIBRARY = {"name", "movementName", "regional", "speeds", "maneuverAssistList"}
LEFT_TO_THE_LIBRARY |= {"accelerationControl", "specialVehicleContainer", "alacarte", "extensionContainers"}


def random_value(member, draws):
    """Half of its numbers lie on a bound."""
    match member:
        case library.Integer():
            return draws.choice(
                [member.minimum, member.maximum, *[draws.randint(member.minimum, member.maximum)] * 2]
            )
        case per.Enumerated():
            return draws.choice(list(member.root_data_to_index))
        case library.Choice():
            chosen = draws.choice(list(member.root_index_to_member.values()))
            return chosen.name, random_value(chosen, draws)
        case library.BitString():
            return draws.randbytes(member.minimum // 8), member.minimum
        case library.SequenceOf():
            is_short = isinstance(member.element_type, per.Sequence) or draws.random() < 0.8
            count = draws.randint(member.minimum, 2) if is_short else member.maximum
            return [random_value(member.element_type, draws) for _ in range(count)]
    return {
        each.name: random_value(each, draws)
        for each in (*member.root_members, *(member.additions or ()))
        if each.name not in LEFT_TO_THE_LIBRARY and (not each.optional or draws.random() < 0.5)
    }


def samples(type_name, count):
    draws, compiled = random.Random(1), compiled_type(type_name)
    values = [random_value(compiled.type, draws) for _ in range(count)]
    return [(value, bytes(compiled.encode(value))) for value in values]


def judged(type_name, data):
    try:
        value, rest = uper.decode_start(type_name, data)
    except FrameError:
        return None
    return None if any(rest) else value


@pytest.mark.parametrize("type_name", TYPES)
def test_they_write_and_read_the_librarys_bytes(type_name):
    for value, data in samples(type_name, 300):
        assert encoder(type_name)(value) == data
        assert decoder(type_name)(data) == value


@pytest.mark.parametrize("type_name", TYPES)
def test_of_damaged_bytes_they_read_only_what_the_library_reads(type_name):
    outcomes = set()
    for _, data in samples(type_name, 8):
        flipped = ((int.from_bytes(data) ^ 1 << bit).to_bytes(len(data)) for bit in range(8 * len(data)))
        for damaged in (*flipped, *(data[:length] for length in range(len(data))), data + b"\1"):
            ours, theirs = decoder(type_name)(damaged), judged(type_name, damaged)
            assert ours in (None, theirs)
            outcomes.add((ours is None, theirs is None))
    assert {(False, False), (True, True)} <= outcomes


@pytest.mark.parametrize(
    "odd", [{"speed": 16383}, {"speed": -1}, {"place": 1.0}, {"place": np.int64(1)}, {"maxBrake": 0}]
)
def test_what_is_out_of_range_or_no_integer_is_left_to_the_library(odd):
    ((value, _),) = samples("PCM", 1)
    assert encoder("PCM")(value | {"pcm": value["pcm"] | odd}) is None


def test_a_member_of_another_type_is_left_to_the_library():
    ((value, _),) = samples("SPATEM", 1)
    value["spat"]["name"] = "High Street"
    data = uper.encode("SPATEM", value)
    assert (encoder("SPATEM")(value), decoder("SPATEM")(data)) == (None, None)
    assert uper.decode("SPATEM", data) == value
