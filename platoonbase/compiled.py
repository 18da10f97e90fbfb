"""What a class needs in a module that the optional compiled build turns into C. hatch_build.py lists those.

Derive it from `Copyable`, so that a run can be forked. If users may subclass it, mark it with
`@mypyc_attr(native_class=False)` instead. It then stays a Python class, and a copy keeps their attributes.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mypy_extensions import mypyc_attr as mypyc_attr


def _ignore_options(**_: bool) -> Callable[[type], type]:
    return lambda marked: marked


# Only the compiler reads the decorator, so users need not install it. mypyc refuses an `else:` for this.
globals()["mypyc_attr"] = _ignore_options


@mypyc_attr(serializable=True)
class Copyable:
    """Lets `copy.deepcopy` make a compiled object without calling its `__init__`."""
