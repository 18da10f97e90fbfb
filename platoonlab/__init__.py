"""platoonlab for notebooks, scripts and plug-ins. docs/python.md and docs/plug-ins.md describe it.

A name is loaded when it is first used, so a vehicle that imports a type from here loads none of the lab.
"""

import importlib
from typing import TYPE_CHECKING, Any

import orchestrator as _orchestrator  # noqa: F401  (it makes `agents` mean ours)
from platoonbase.errors import InputError, RunError
from platoonbase.version import VERSION as __version__  # noqa: N811

if TYPE_CHECKING:
    from agents.baseline.driver import Human
    from agents.driver import Belief, Decision, Ego, Membership, Strategy
    from agents.following.view import FollowerLaw, FollowView
    from agents.interface import RadarEcho, SignalSight
    from agents.neighbours.front_finder import FrontFinder
    from agents.onboard import Car
    from agents.paper.driver import Paper
    from agents.robust.driver import Robust
    from agents.trust.detector import Detector
    from agents.trust.plausibility import Plausibility
    from netem.models.interface import ChannelContext, ChannelModel, Fate
    from netem.traffic.tick_frames import TickFrames, WaitingFrame
    from netem.traffic.tick_links import Link, TickLinks
    from platoonbase.inputs.table import read_columns
    from platoonlab.explanations import Account, explain
    from platoonlab.runs import (
        Checked,
        FleetEnergy,
        Run,
        Scenario,
        check,
        energy,
        load_run,
        load_scenario,
        run,
    )
    from platoonlab.searches import Falsification, falsify
    from platoonlab.studies import StudyResults, load_results, plot, run_study
    from v2x.messages import Colour, CustomMessage, Pam, Pcm, Phase, Spat, Split

_NAMES_IN = {
    "netem.models.interface": ("ChannelContext", "ChannelModel", "Fate"),
    "netem.traffic.tick_frames": ("TickFrames", "WaitingFrame"),
    "netem.traffic.tick_links": ("Link", "TickLinks"),
    "platoonbase.inputs.table": ("read_columns",),
    "agents.baseline.driver": ("Human",),
    "agents.paper.driver": ("Paper",),
    "agents.robust.driver": ("Robust",),
    "agents.driver": ("Belief", "Decision", "Strategy", "Ego", "Membership"),
    "agents.neighbours.front_finder": ("FrontFinder",),
    "agents.trust.detector": ("Detector",),
    "agents.trust.plausibility": ("Plausibility",),
    "agents.onboard": ("Car",),
    "agents.interface": ("RadarEcho", "SignalSight"),
    "agents.following.view": ("FollowerLaw", "FollowView"),
    "v2x.messages": ("Colour", "CustomMessage", "Pam", "Pcm", "Phase", "Spat", "Split"),
    "platoonlab.runs": (
        "Checked",
        "check",
        "FleetEnergy",
        "Run",
        "Scenario",
        "energy",
        "load_run",
        "load_scenario",
        "run",
    ),
    "platoonlab.studies": ("StudyResults", "load_results", "plot", "run_study"),
    "platoonlab.explanations": ("Account", "explain"),
    "platoonlab.searches": ("Falsification", "falsify"),
}

__all__ = [
    "Account",
    "Belief",
    "Car",
    "ChannelContext",
    "ChannelModel",
    "Checked",
    "Colour",
    "CustomMessage",
    "Decision",
    "Detector",
    "Ego",
    "Falsification",
    "Fate",
    "FleetEnergy",
    "FollowView",
    "FollowerLaw",
    "FrontFinder",
    "Human",
    "InputError",
    "Link",
    "Membership",
    "Pam",
    "Paper",
    "Pcm",
    "Phase",
    "Plausibility",
    "RadarEcho",
    "Robust",
    "Run",
    "RunError",
    "Scenario",
    "SignalSight",
    "Spat",
    "Split",
    "Strategy",
    "StudyResults",
    "TickFrames",
    "TickLinks",
    "WaitingFrame",
    "__version__",
    "check",
    "energy",
    "explain",
    "falsify",
    "load_results",
    "load_run",
    "load_scenario",
    "plot",
    "read_columns",
    "run",
    "run_study",
]


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_IN.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'platoonlab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
