"""Every SPaT of a recording, by intersection."""

from collections import defaultdict
from datetime import datetime
from typing import BinaryIO, NamedTuple

from platoonbase.errors import InputError
from v2x.messages import MessageType
from v2x.recordings import pdu, reading
from v2x.recordings.spat_layouts import Skimmed, Skimmer
from v2x.recordings.summary import Record, message_type
from v2x.wire.clock import unix_ms
from v2x.wire.uper import Value

MOST_MESSAGES = 2_000_000


class IntersectionId(NamedTuple):
    id: int
    region: int | None


class Entry(NamedTuple):
    """One intersection in one message. `spat` and `intersection` are parts of the message's layout."""

    captured_ms: int | None
    message: Skimmed
    spat: Value
    intersection: Value


class SpatLog(NamedTuple):
    entries: dict[IntersectionId, list[Entry]]
    """In the file's order."""
    unread_frames: int


def read_spat_log(file: BinaryIO, name: str) -> SpatLog:
    skimmer = Skimmer()

    def skim(message: bytes) -> Record:
        found = pdu.identify(message)
        # Whatever is not SPaT is passed over undecoded: in a run's capture that is most of it.
        record: Record = {"type": found.kind}
        if found.kind is MessageType.SPAT:
            record["skimmed"] = skimmer.skim(found.type_name, found.data)
        return record | pdu.warning_of(found.ignored_bytes)

    entries: dict[IntersectionId, list[Entry]] = defaultdict(list)
    unread_frames = messages = 0
    for record in reading.Reader(skim).read_file(file, name):
        unread_frames += not message_type(record)
        if skimmed := record.get("skimmed"):
            if (messages := messages + 1) > MOST_MESSAGES:
                raise InputError(f"{name}: over the limit of {MOST_MESSAGES:,} SPaT. Split the file.")
            captured: datetime | None = record.get("captured")
            captured_ms = None if captured is None else unix_ms(captured)
            spat = skimmed.layout.get("spat", skimmed.layout)
            for each in spat["intersections"]:
                key = IntersectionId(each["id"]["id"], each["id"].get("region"))
                entries[key].append(Entry(captured_ms, skimmed, spat, each))
    return SpatLog(dict(entries), unread_frames)
