"""pycrate encodes random values from the whole of the standard's modules, and we read back every field."""

import random

import pytest
from pycrate_asn1dir import ITS, ITS_CAM_2, ITS_DENM_3, ITS_IS

from tests.stacks import their_frame
from tests.v2x.captures.framings import only_record, signed
from tests.v2x.samples import CODEC
from v2x.captures.records import rows

PRIVATE_REGION = 200


class Inventor:
    """Gives a value of a pycrate type both as pycrate takes it and as our JSON should show it."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.offered, self.used = set(), set()

    def value(self, asn1_type):
        return getattr(self, asn1_type.TYPE.lower().replace(" ", "_"))(asn1_type)

    def within(self, constraint, at_most=None):
        root = constraint.root[0]
        if isinstance(root, int):
            return root
        # Lists are mostly short, or nested ones would grow without end.
        highest = root.ub if at_most is None else min(root.ub, at_most)
        return self.random.choice([root.lb, highest, self.random.randint(root.lb, highest)])

    def integer(self, asn1_type):
        return (self.within(asn1_type._const_val),) * 2

    def boolean(self, _):
        return (self.random.random() < 0.5,) * 2

    def ia5string(self, asn1_type):
        return (
            "".join(chr(self.random.randint(32, 126)) for _ in range(self.within(asn1_type._const_sz))),
        ) * 2

    def numericstring(self, asn1_type):
        return ("".join(self.random.choices(" 0123456789", k=self.within(asn1_type._const_sz))),) * 2

    def utf8string(self, asn1_type):
        return ("".join(self.random.choices("aÖ€", k=self.within(asn1_type._const_sz))),) * 2

    def octet_string(self, asn1_type):
        content = self.random.randbytes(self.within(asn1_type._const_sz))
        return content, content.hex()

    def enumerated(self, asn1_type):
        if asn1_type._ext is not None and self.random.random() < 0.1:
            return "_ext_2", None
        return (self.random.choice(list(asn1_type._cont)),) * 2

    def bit_string(self, asn1_type):
        size = self.within(asn1_type._const_sz)
        if asn1_type._const_sz.ext is not None and self.random.random() < 0.3:
            size += self.random.randint(1, 20)
        bits = self.random.getrandbits(size) | 1
        return (bits, size), (bits << (-size % 8)).to_bytes((size + 7) // 8).hex()

    def sequence_of(self, asn1_type):
        pairs = [self.value(asn1_type._cont) for _ in range(self.within(asn1_type._const_sz, at_most=2))]
        return [theirs for theirs, _ in pairs], [ours for _, ours in pairs]

    def choice(self, asn1_type):
        if asn1_type._ext is not None and self.random.random() < 0.1:
            return ("_ext_1", b"later"), None
        name = self.random.choice(list(asn1_type._cont))
        theirs, ours = self.member(asn1_type, name)
        return (name, theirs), {name: ours}

    def sequence(self, asn1_type):
        if "regExtValue" in asn1_type._cont:
            content = self.random.randbytes(self.random.choice([1, 5, 200]))
            return (
                {"regionId": PRIVATE_REGION, "regExtValue": ("_unk_004", content)},
                {"regionId": PRIVATE_REGION, "regExtValue": content.hex()},
            )
        names = [
            name for name, member in asn1_type._cont.items() if not member._opt or self.random.random() < 0.6
        ]
        pairs = {name: self.member(asn1_type, name) for name in names}
        theirs = {name: pair[0] for name, pair in pairs.items()}
        if asn1_type._ext is not None and self.random.random() < 0.1:
            theirs["_ext_2"] = b"a field of a later edition"
        return theirs, {name: pair[1] for name, pair in pairs.items()}

    def member(self, asn1_type, name):
        siblings = tuple(asn1_type._cont)
        self.offered.update((siblings, sibling) for sibling in siblings)
        self.used.add((siblings, name))
        return self.value(asn1_type._cont[name])


@pytest.mark.parametrize(
    ("asn1_type", "message_id", "body"),
    [(ITS_IS.SPATEM_PDU_Descriptions.SPATEM, 4, "spat"), (ITS_IS.MAPEM_PDU_Descriptions.MAPEM, 5, "map")],
    ids=["SPATEM", "MAPEM"],
)
def test_every_field_extension_and_later_addition_is_read(asn1_type, message_id, body):
    inventor = Inventor(seed=1)
    for number in range(100):
        theirs, ours = inventor.value(asn1_type._cont[body])
        header = {"protocolVersion": 1 + number % 2, "messageID": message_id, "stationID": number}
        record = only_record(asn1_type.to_uper({"header": header, body: theirs}))
        assert record.get("message") == ours, record.get("error")
    assert inventor.used == inventor.offered


@pytest.mark.parametrize(
    ("asn1_type", "version", "message_id", "body"),
    [
        (ITS_CAM_2.CAM_PDU_Descriptions.CAM, 2, 2, "cam"),
        (ITS_DENM_3.DENM_PDU_Descriptions.DENM, 2, 1, "denm"),
        (ITS.CAM_PDU_Descriptions.CAM, 1, 2, "cam"),
        (ITS.DENM_PDU_Descriptions.DENM, 1, 1, "denm"),
    ],
    ids=["CAM", "DENM", "CAM-1", "DENM-1"],
)
def test_every_field_of_a_cam_and_a_denm_is_read_by_decode_and_by_cars(asn1_type, version, message_id, body):
    inventor = Inventor(seed=1)
    for number in range(400):
        theirs, ours = inventor.value(asn1_type._cont[body])
        header = {"protocolVersion": version, "messageID": message_id, "stationID": number}
        frame = their_frame(
            asn1_type.to_uper({"header": header, body: theirs}), secure=signed if number % 2 else None
        )
        record = only_record(frame)
        assert record.get("message") == ours, record.get("error")
        assert CODEC.decode(frame).speed_mps == record["speed_mps"]
        assert next(rows(record))
    assert inventor.used == inventor.offered
