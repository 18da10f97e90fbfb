"""One run: scenario, routes, plan, worlds, sensors, scoring, recording, fleets and the lockstep."""

import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path


def _claim_agents_package() -> None:
    """Make `import agents` mean our package, even if CARLA's package of that name is on the path.

    Our folder is searched first and CARLA's second, so `agents.navigation` can still be imported.
    """
    install_root = Path(__file__).resolve().parent.parent
    ours = str(install_root / "agents")
    if (loaded := sys.modules.get("agents")) is not None and hasattr(loaded, "__path__"):
        loaded.__path__ = [ours, *(folder for folder in loaded.__path__ if folder != ours)]
        return
    spec = PathFinder.find_spec("agents", [str(install_root)])
    if spec is None or spec.loader is None:
        raise ImportError(f"platoonlab is damaged: {ours} is missing. Install it again.")
    package = sys.modules["agents"] = module_from_spec(spec)
    spec.loader.exec_module(package)
    if (first_on_path := PathFinder.find_spec("agents")) is not None:
        folders = first_on_path.submodule_search_locations or []
        package.__path__ = [ours, *(folder for folder in folders if folder != ours)]


_claim_agents_package()  # before any module of this package imports `agents`
