import json

from tests.v2x.captures.field import spat
from v2x.captures.decoding import identify
from v2x.captures.spat_layouts import Skimmer
from v2x.messages import SPAT
from v2x.wire import uper
from v2x.wire.errors import FrameError


def filled(skimmed, part):
    if isinstance(part, list):
        return [filled(skimmed, item) for item in part]
    if isinstance(part, dict):
        return {name: filled(skimmed, value) for name, value in skimmed.own(part).items()}
    return part


def assert_skims_as_it_decodes(message, every=1):
    found, skimmer = identify(message, [SPAT]), Skimmer()

    def skim(type_name, data):
        skimmed = skimmer.skim(type_name, data)
        return filled(skimmed, skimmed.layout)

    def outcome(read, data):
        try:
            return read(found.asn1_name, data)
        except FrameError as error:
            return str(error)

    for flip in (0, *(1 << bit for bit in range(0, 8 * len(found.data), every))):
        data = (int.from_bytes(found.data) ^ flip).to_bytes(len(found.data))
        assert outcome(skim, data) == outcome(uper.decode, data)


def test_with_any_bit_flipped_a_message_skims_as_it_decodes():
    assert_skims_as_it_decodes(spat(3.0))


def test_so_do_public_messages(shared_data):
    vectors = map(json.loads, (shared_data / "spat-map-vectors.jsonl").read_text().splitlines())
    for vector in vectors:
        if vector["kind"] == "spat":
            assert_skims_as_it_decodes(bytes.fromhex(vector["hex"]), every=101)


def test_messages_that_differ_only_in_their_times_share_a_layout():
    skimmer = Skimmer()
    first, second = (skimmer.skim("SPAT", identify(spat(t_s), [SPAT]).data) for t_s in (1.0, 21.3))
    assert first.layout is second.layout
