"""Where outside frames come from: a live bridge, which also keeps the run to real time, or its recording."""

import contextlib
import copy
import logging
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

from orchestrator.bridge.links import BridgeUrl, Link, Ports
from orchestrator.bridge.recording import FILE_NAME, FIRST_LINE, Intake, Refusal, read_recording
from orchestrator.bridge.stations import OutsideStations, RefusedError
from orchestrator.plan import RunPlan
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.sections import OutsideSettings
from v2x.frame import source_address

_LEAD_S, _LEAD_S_A_NODE = 2.5, 0.04
"""Time zero lies this far ahead, so that the nodes have started by then."""
_LATE_FROM_S = 0.2
_LEAST_READING_S = 0.005
"""Even a late tick reads its sockets for up to this long."""
_log = logging.getLogger(__name__)


class Replay:
    """Feeds a recording. Its frames are checked again, since the file or the scenario may have changed."""

    def __init__(self, recording: Path) -> None:
        self._recording, self._next = read_recording(recording), 0

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return copy.copy(self)  # forks share the recording

    def feed(self, t_s: float, stations: OutsideStations) -> Intake:
        """Offer the stations the frames that came before a tick, and return the rest of the intake."""
        dropped, due = Counter[Refusal](), []
        while self._next < len(self._recording) and self._recording[self._next].t <= t_s:
            due.append(intake := self._recording[self._next])
            self._next += 1
            dropped.update(intake.dropped)
            for frame in intake.frames:
                try:
                    stations.admit(frame)
                except RefusedError as error:
                    dropped[error.refusal] += 1
        return Intake.model_construct(
            t=t_s,
            left=tuple(address for intake in due for address in intake.left),
            dropped=dict(dropped),
            unsent=sum(intake.unsent for intake in due),
            behind_s=max((intake.behind_s for intake in due), default=0.0),
        )


class Bridge:
    """Exchanges frames with live peers. `open_bridge` makes it."""

    def __init__(self, ports: Ports, blank_recording: Path) -> None:
        self._ports, self._blank_recording = ports, blank_recording
        self._zero_s = 0.0
        self._links: dict[bytes, Link] = {}
        """By a station's address, the link on which it was last heard."""
        self._unsent = 0
        self._has_told: set[str] = set()

    @property
    def urls(self) -> list[BridgeUrl]:
        return self._ports.urls

    def recorded_in(self, scenario: Scenario) -> Scenario:
        """Give a scenario a blank recording. The run copies that as any input, and adds to the copy."""
        return scenario.model_copy(update={"outside": OutsideSettings(recording=self._blank_recording)})

    def start_clock(self, plan: RunPlan) -> RunPlan:
        """Return the plan of a run that begins in a moment."""
        now_s = time.time()
        start_s = round(now_s + _LEAD_S + _LEAD_S_A_NODE * len(plan.stations), 1)
        self._zero_s = time.monotonic() + start_s - now_s
        return plan.starting_at(datetime.fromtimestamp(start_s, UTC))

    def feed(self, t_s: float, stations: OutsideStations) -> Intake:
        """Read the sockets until the tick is due. Otherwise it is as `Replay.feed`."""
        due_s, now_s, dropped = self._zero_s + t_s, time.monotonic(), Counter[Refusal]()
        until_s, is_flowing = max(due_s, now_s + _LEAST_READING_S), True
        while now_s < due_s or (is_flowing and now_s < until_s):
            is_flowing = False
            for link, frame in self._ports.receive(max(due_s - now_s, 0.0)):
                is_flowing = True
                try:
                    self._links[stations.admit(frame).address] = link
                except RefusedError as error:
                    dropped[error.refusal] += 1
                    self._tell_once(
                        error.refusal, f"The bridge drops a frame: {error}. More such are only counted."
                    )
            now_s = time.monotonic()
        left = tuple(address for address, link in self._links.items() if not link.is_open)
        self._links = {
            address: link
            for address, link in self._links.items()
            if link.is_open and address in stations.by_address
        }
        behind_s = round(now_s - due_s, 3) if now_s - due_s >= _LATE_FROM_S else 0.0
        if behind_s:
            self._tell_once(
                "late", f"The run is {behind_s:.1f} s behind real time at {t_s:g} s. It tries to catch up."
            )
        unsent, self._unsent = self._unsent, 0
        return Intake(
            t=t_s, left=left, dropped=dict(sorted(dropped.items())), unsent=unsent, behind_s=behind_s
        )

    def send(self, frames: Sequence[bytes], inboxes: Mapping[bytes, Sequence[int]]) -> None:
        """Send each link all that its stations have heard, but for what came from that link.

        `inboxes` has the indices of each station's frames, by its address.
        """
        heard: defaultdict[Link, list[Sequence[int]]] = defaultdict(list)
        for address, link in self._links.items():
            heard[link].append(inboxes.get(address, ()))
        for link, (first, *others) in heard.items():
            more = sorted(set().union(*others).difference(first))
            theirs = (frames[index] for index in (*first, *more))
            self._unsent += link.send(
                [each for each in theirs if self._links.get(source_address(each)) != link]
            )

    def _tell_once(self, topic: str, news: str) -> None:
        if topic not in self._has_told:
            self._has_told.add(topic)
            _log.warning("%s", news)


@contextlib.contextmanager
def open_bridge(urls: Sequence[BridgeUrl]) -> Iterator[Bridge]:
    """Listen for as long as the block lasts. Raises InputError."""
    with (
        contextlib.closing(Ports(urls)) as ports,
        tempfile.TemporaryDirectory(prefix="platoonlab-") as folder,
    ):
        (blank := Path(folder, FILE_NAME)).write_text(FIRST_LINE, encoding="utf-8")
        yield Bridge(ports, blank)
