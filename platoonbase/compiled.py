"""The base of classes in the modules that the optional compiled build turns into C. See hatch_build.py."""

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mypy_extensions import mypyc_attr


def _ignore_options(**_: bool) -> Callable[[type], type]:
    return lambda marked: marked


# Only the compiler reads the decorator, so users need not install it. mypyc refuses an `else:` for this.
globals()["mypyc_attr"] = _ignore_options


@mypyc_attr(serializable=True)
class Copyable:
    """Lets a run be forked: `copy.deepcopy` can make such an object without calling its `__init__`."""
