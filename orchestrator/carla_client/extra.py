"""Whether the `carla` extra is there."""

import importlib

from platoonbase.errors import InputError

CARLA_VERSION = "0.9.16"
INSTALL_HINT = (
    f"Install it beside platoonlab with `pip install carla=={CARLA_VERSION}`, which is the extra "
    "platoonlab[carla] (x86-64, Python 3.12 or older)."
)


def require_carla(needed_by: str) -> None:
    try:
        # A folder named carla, such as the one in CARLA's PythonAPI, imports as an empty package.
        reason = "" if hasattr(importlib.import_module("carla"), "Client") else "is not installed"
    except ImportError as error:
        is_absent = isinstance(error, ModuleNotFoundError) and error.name == "carla"
        reason = "is not installed" if is_absent else f"does not load ({error})"
    if reason:
        raise InputError(f"{needed_by} needs CARLA's client library, which {reason}. {INSTALL_HINT}")
