"""The energy of the runs that a folder holds."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from agents.settings.driving import DrivingSettings
from orchestrator.energy.fleet import FleetEnergy, score_traces
from orchestrator.energy.traces import trip_traces
from orchestrator.record.comparison import check_same_scenario, compared_folders
from orchestrator.record.folder import TRAJECTORIES
from orchestrator.record.reading import RunRecord, read_run
from orchestrator.scenario.keys import is_within, leaves
from platoonbase.errors import InputError

_TRIP_KEYS = (
    *("route", "laps", "signals", "speed_limit_kmh", "script", "fleet.size", "fleet.start_speed_kmh"),
    *("world.kind", "world.config", "world.traffic_vph", "world.demand_scale"),
)


def score_record(record: RunRecord) -> FleetEnergy:
    path = record.folder / TRAJECTORIES
    try:
        driven = record.trajectories()
        if not len(driven.t_s):
            raise InputError(f"{path}: is missing, or holds no tick. Restore it, or run again.")
        in_order = (driven["vehicle"] == np.arange(driven["vehicle"].shape[1])).all()
        if not (in_order and (np.diff(driven.t_s) > 0).all() and np.isfinite(driven["speed"]).all()):
            raise ValueError("rows or speeds are missing, or out of order")
        traces = trip_traces(record.summary, driven.t_s, driven["speed"])
        limit_kmh = record.settings.get("speed_limit_kmh", DrivingSettings().speed_limit_kmh)
        return replace(score_traces(traces, record.summary, limit_kmh / 3.6), trip=_trip(record.settings))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Restore it.") from None
    except (ValueError, LookupError, TypeError, ZeroDivisionError):
        raise InputError(
            f"{path}: it or the summary beside it is not as platoonlab wrote it. Restore them, or run again."
        ) from None


def _trip(settings: Mapping[str, Any]) -> dict[str, Any]:
    given = (leaf for name, section in settings.items() for leaf in leaves(section, name))
    trip = {key: value for key, value in given if any(is_within(key, each) for each in _TRIP_KEYS)}
    return trip | {name: len(settings[name] or ()) for name in ("signals", "script") if name in settings}


def score_comparison(folder: Path) -> dict[str, FleetEnergy]:
    """By strategy. Empty if the folder holds no comparison."""
    records = {run.name: read_run(run) for run in compared_folders(folder)}
    check_same_scenario(folder, records)
    return {strategy: score_record(record) for strategy, record in records.items()}
