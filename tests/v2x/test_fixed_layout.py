"""The PCM's fixed layout, with asn1tools as its judge."""

import random

import pytest

from v2x.wire import uper
from v2x.wire.errors import FrameError
from v2x.wire.fixed_layout import fixed_layout
from v2x.wire.modules import compiled_types

LAYOUT = fixed_layout("PCM")


def random_pcm(draws):
    """Half of its numbers lie on a bound."""
    return {
        part.name: {
            each.name: draws.choice(
                [each.minimum, each.maximum, *[draws.randint(each.minimum, each.maximum)] * 2]
            )
            for each in part.root_members
            if not each.optional or draws.random() < 0.5
        }
        for part in compiled_types()["PCM"].type.root_members
    }


def flat(value):
    return value["header"] | value["pcm"]


def test_it_writes_and_reads_the_librarys_bytes():
    draws = random.Random(1)
    for value in (random_pcm(draws) for _ in range(500)):
        data = uper.encode("PCM", value)
        assert LAYOUT.encode(flat(value)) == data
        assert LAYOUT.decode(data) == flat(value)


def test_of_damaged_bytes_it_reads_only_what_the_library_reads():
    draws, outcomes = random.Random(2), set()
    for _ in range(40):
        data = uper.encode("PCM", random_pcm(draws))
        flipped = ((int.from_bytes(data) ^ 1 << bit).to_bytes(len(data)) for bit in range(8 * len(data)))
        for damaged in (*flipped, data[:-1], data + b"\1"):
            try:
                judged = flat(uper.decode("PCM", damaged))
            except FrameError:
                judged = None
            ours = LAYOUT.decode(damaged)
            assert ours in (None, judged)
            outcomes.add((ours is None, judged is None))
    assert {(False, False), (True, True)} <= outcomes


@pytest.mark.parametrize("odd", [{"speed": 16383}, {"speed": -1}, {"place": 1.0}, {"maxBrake": 50}])
def test_what_is_out_of_range_or_an_extension_is_left_to_the_library(odd):
    assert LAYOUT.encode(flat(random_pcm(random.Random(3))) | odd) is None


def test_a_type_without_a_fixed_layout_is_refused():
    with pytest.raises(TypeError, match="members has no fixed layout"):
        fixed_layout("PAM")
