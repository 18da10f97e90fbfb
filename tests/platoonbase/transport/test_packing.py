import contextlib
import pickle

import msgpack
import pytest
from hypothesis import given, settings, strategies as st

from agents.route import Pose
from agents.types import Control, Decision, Ego, Insight, Membership, Observation, RadarEcho, SignalSight
from platoonbase.transport.messages import Dismissal, Hello, MalformedError, Reader, pack
from v2x.messages import Colour

READER = Reader(Hello, Control, Observation)
PLAIN_DATA = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**63) | st.floats() | st.text("ab") | st.binary(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text("ab"), inner),
    max_leaves=10,
)


def test_a_message_arrives_with_every_bit_and_every_type():
    ego = Ego(0.1 + 0.2, -0.0, 1e-320, 3.0, 4.0, 5.0, RadarEcho(1 / 3, 2.0), (SignalSight(9.0, Colour.RED),))
    sent = Observation(ego, Pose(1.0, 2.0, 3.0))
    assert repr(READER.read(pack(sent))) == repr(sent)
    event = {"type": "split", "front": [0, 1], "number": 1, "share": 1.0, "sure": True}
    control = Control(1.0, 0.0, Decision(1.0, "leader", membership=Membership((0, 1), 0), events=(event,)))
    assert repr(READER.read(pack(control))) == repr(control)


def test_fields_that_a_peer_leaves_out_take_their_defaults():
    control = Control(1.0, 0.0)._replace(insight=[])
    assert READER.read(pack(control)).insight == Insight()


def test_the_greeting_and_its_refusal_keep_the_form_that_every_version_reads():
    assert pack(Hello(1, "0.1", "rsu", None)) == b"\x92\xa5Hello\x94\x01\xa30.1\xa3rsu\xc0"
    assert pack(Dismissal("no", True)) == b"\x92\xa9Dismissal\x92\xa2no\xc3"


@pytest.mark.parametrize(
    "data",
    [
        b"",
        pack(Dismissal("not expected here", True)),
        pack(Hello(1, "0.1", "rsu", None)) + b"\x00",
        msgpack.packb(["Control", ["fast", 0.0]]),
        msgpack.packb([["Hello"], []]),
        pickle.dumps(Hello(1, "0.1", "rsu", None)),
        b"\x91" * 100_000,
        b"\xdd\xff\xff\xff\xff",
    ],
    ids=["empty", "other kind", "trailing", "wrong type", "no name", "pickle", "deep", "huge array"],
)
def test_anything_else_is_malformed(data):
    with pytest.raises(MalformedError):
        READER.read(data)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.binary() | st.tuples(st.sampled_from(["Hello", "Control"]), PLAIN_DATA).map(msgpack.packb))
def test_any_bytes_give_a_known_message_or_a_refusal(data):
    with contextlib.suppress(MalformedError):
        assert isinstance(READER.read(data), Hello | Control | Observation)
