"""The record of what came in over a bridge: a line of JSON for each tick in which anything did."""

import json
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from platoonbase.errors import InputError
from platoonbase.text import decode_text, printable, read_bytes

FILE_NAME = "bridge.jsonl"
_FORMAT = 1
FIRST_LINE = json.dumps({"format": _FORMAT}) + "\n"
MOST_FRAME_BYTES = 2**27
"""Of all frames in one run. As hex they take twice that."""
_LIMIT_BYTES = 4 * MOST_FRAME_BYTES

Refusal = Literal["malformed", "too_large", "too_many", "our_address"]
_Count = Annotated[int, Field(ge=0, le=2**53)]


class Intake(BaseModel):
    """What a bridge took in before one tick."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        defer_build=True,
        ser_json_bytes="hex",
        val_json_bytes="hex",
    )

    t: float = Field(ge=0)
    frames: tuple[bytes, ...] = ()
    """Those that were admitted."""
    left: tuple[bytes, ...] = ()
    """The addresses of the stations whose connection has closed."""
    dropped: dict[Refusal, _Count] = {}
    unsent: _Count = 0
    """Frames that a peer was too slow to take."""
    behind_s: float = Field(0.0, ge=0)
    """How late the tick was, if that is worth telling."""

    def line(self) -> str:
        """Return its line of the record, which is empty if nothing happened."""
        is_news = self.frames or self.left or self.dropped or self.unsent or self.behind_s
        return self.model_dump_json(exclude_defaults=True) + "\n" if is_news else ""


def read_recording(path: Path) -> tuple[Intake, ...]:
    """Read a record, and return its ticks in time order. Raises InputError."""
    text = decode_text(read_bytes(path, _LIMIT_BYTES), str(path))
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if not lines or "".join(lines[0][1].split()) != "".join(FIRST_LINE.split()):
        raise InputError(
            f"{path}: does not begin with {FIRST_LINE.strip()}. Name the {FILE_NAME} of a run with --bridge, "
            "or upgrade platoonlab if its format is later."
        )
    return tuple(sorted((_intake(path, *each) for each in lines[1:]), key=lambda intake: intake.t))


def _intake(path: Path, number: int, line: str) -> Intake:
    try:
        return Intake.model_validate_json(line)
    except ValidationError as failure:
        problem = failure.errors()[0]
        where = "".join(f", {part}" for part in problem["loc"][:1])[:60]
        raise InputError(
            printable(f"{path}: line {number}{where}: {problem['msg']}. Mend the line, or remove it.")
        ) from None
