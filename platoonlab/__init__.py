"""platoonlab for notebooks, scripts and plug-ins. docs/python.md and docs/plug-ins.md describe it.

A name is loaded when it is first used, so a vehicle that imports a type from here loads none of the lab.
"""

import importlib
from typing import TYPE_CHECKING, Any

import orchestrator as _orchestrator  # noqa: F401  (it makes `agents` mean ours)
from platoonbase.errors import InputError as InputError, RunError as RunError
from platoonbase.version import VERSION as __version__  # noqa: F401, N811

if TYPE_CHECKING:
    from agents.car import Car as Car
    from agents.following import FollowerLaw as FollowerLaw, FollowView as FollowView
    from agents.plausibility import Plausibility as Plausibility
    from agents.policy import Policy as Policy
    from agents.strategies.baseline import Human as Human
    from agents.strategies.paper.strategy import Paper as Paper
    from agents.strategies.robust.strategy import Robust as Robust
    from agents.tracking import FrontFinder as FrontFinder
    from agents.types import (
        Belief as Belief,
        Decision as Decision,
        Detector as Detector,
        Ego as Ego,
        LaneSight as LaneSight,
        Membership as Membership,
        RadarEcho as RadarEcho,
        SideLane as SideLane,
        SignalSight as SignalSight,
        SpeedLimit as SpeedLimit,
        Strategy as Strategy,
    )
    from agents.view import CarView as CarView
    from netem.models.interface import (
        ChannelContext as ChannelContext,
        ChannelModel as ChannelModel,
        Fate as Fate,
        Link as Link,
        TickFrames as TickFrames,
        TickLinks as TickLinks,
        WaitingFrame as WaitingFrame,
    )
    from platoonbase.tables import read_columns as read_columns
    from platoonlab.api import (
        Account as Account,
        Checked as Checked,
        Falsification as Falsification,
        FleetEnergy as FleetEnergy,
        Run as Run,
        Scenario as Scenario,
        StudyResults as StudyResults,
        check as check,
        energy as energy,
        explain as explain,
        falsify as falsify,
        load_results as load_results,
        load_run as load_run,
        load_scenario as load_scenario,
        plot as plot,
        run as run,
        run_study as run_study,
    )
    from platoonlab.simulation import Simulation as Simulation
    from v2x.messages import (
        Cam as Cam,
        Colour as Colour,
        CustomMessage as CustomMessage,
        Denm as Denm,
        Pam as Pam,
        Pcm as Pcm,
        Phase as Phase,
        Spat as Spat,
        Split as Split,
    )

_NAMES_IN = {
    "agents.car": "Car",
    "agents.following": "FollowerLaw FollowView",
    "agents.plausibility": "Plausibility",
    "agents.policy": "Policy",
    "agents.strategies.baseline": "Human",
    "agents.strategies.paper.strategy": "Paper",
    "agents.strategies.robust.strategy": "Robust",
    "agents.tracking": "FrontFinder",
    "agents.types": (
        "Belief Decision Detector Ego LaneSight Membership RadarEcho SideLane SignalSight SpeedLimit Strategy"
    ),
    "agents.view": "CarView",
    "netem.models.interface": "ChannelContext ChannelModel Fate Link TickFrames TickLinks WaitingFrame",
    "platoonbase.tables": "read_columns",
    "platoonlab.api": (
        "Account Checked Falsification FleetEnergy Run Scenario StudyResults "
        "check energy explain falsify load_results load_run load_scenario plot run run_study"
    ),
    "platoonlab.simulation": "Simulation",
    "v2x.messages": "Cam Colour CustomMessage Denm Pam Pcm Phase Spat Split",
}
_MODULE_OF = {name: module for module, names in _NAMES_IN.items() for name in names.split()}
__all__ = sorted([*_MODULE_OF, "InputError", "RunError", "__version__"])


def __getattr__(name: str) -> Any:
    if name == "envs":  # not in `__all__`, since it needs an extra
        return importlib.import_module("platoonlab.envs")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'platoonlab' has no attribute {name!r}")
    return getattr(importlib.import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return __all__
