"""A route's points from an OpenDRIVE file, read by CARLA's client library without a server."""

import functools
import json
import subprocess
import sys
from pathlib import Path
from xml.parsers import expat

import numpy as np

from orchestrator.routes.polyline import Floats
from orchestrator.routes.settings import LONGEST_ROUTE_M, RouteSettings
from orchestrator.worlds.carla.extra import require_carla
from v2x.errors import InputError
from v2x.inputs.text import read_text

_LIMIT_BYTES = 64 * 2**20
_READING_S = 12.0


def opendrive_text(path: Path) -> str:
    text = read_text(path, _LIMIT_BYTES).strip()
    try:
        expat.ParserCreate("utf-8").Parse(text.encode(), True)
    except expat.ExpatError as error:
        raise InputError(
            f"{path}, line {error.lineno}: not well-formed XML ({expat.ErrorString(error.code)}). "
            "Export the OpenDRIVE file again."
        ) from None
    return text


def read_lane(path: Path, settings: RouteSettings) -> tuple[Floats, bool | None]:
    """The lane's centre line, and whether its links close it. Its ends may meet without a link."""
    require_carla("route.opendrive")
    answer = json.loads(_ask_reader(opendrive_text(path), settings.roads, settings.lane))
    if "problem" in answer:
        raise InputError(f"{path}: {answer['problem']}")
    return np.array(answer["points_m"]), answer["closed"] or None


@functools.lru_cache(maxsize=4)
def _ask_reader(text: str, roads: tuple[int, ...], lane: int | None) -> str:
    """In a process of its own, because the library aborts or hangs on some damaged files."""
    request = {"text": text, "roads": roads, "lane": lane, "longest_m": LONGEST_ROUTE_M}
    try:
        reader = subprocess.run(
            [sys.executable, "-P", "-m", "orchestrator.routes.lane_walk"],
            input=json.dumps(request),
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_READING_S,
            check=True,
        )
    except subprocess.TimeoutExpired:
        return json.dumps(
            {"problem": f"not read within {_READING_S:g} s. Check it, or export a smaller area."}
        )
    except subprocess.CalledProcessError:
        return json.dumps({"problem": "CARLA's reader cannot make roads of it. Export it again."})
    return reader.stdout.splitlines()[-1]  # the library prints its warnings before
