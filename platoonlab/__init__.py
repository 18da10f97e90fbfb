"""platoonlab for notebooks and scripts. docs/python.md describes it."""

from platoonlab.runs import FleetEnergy, Run, Scenario, energy, load_run, load_scenario, run
from platoonlab.studies import StudyResults, load_results, run_study
from v2x.errors import InputError, RunError
from v2x.version import VERSION as __version__  # noqa: N811

__all__ = [
    "FleetEnergy",
    "InputError",
    "Run",
    "RunError",
    "Scenario",
    "StudyResults",
    "__version__",
    "energy",
    "load_results",
    "load_run",
    "load_scenario",
    "run",
    "run_study",
]
