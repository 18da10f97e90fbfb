"""The table of strategies. Other code asks what a strategy is like, and does not compare its name.

To add a strategy, write its class and give it an entry here. If it has settings of its own, add their
section to `DrivingSettings`.
"""

import pkgutil
from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:  # so that the command's help can list the names without loading NumPy
    from agents.types import Strategy


class StrategyKind(NamedTuple):
    """What the rest of the program needs to know about a strategy."""

    builder: str
    """`module:name` of what builds it from a `Car`. A process imports only the strategy that it drives."""
    steady_gap: str = ""
    """`module:name` of what gives the gap that its own law keeps, from a car's settings and its speed."""
    has_radio: bool = True
    has_safety_layer: bool = False
    """Whether it always drives with the safety layer and the lie detector that the `robust` keys set."""
    has_paper_method: bool = False
    """Whether it drives by the paper's method, which the `advice`, `mpc` and `cacc` keys set."""
    is_users: bool = False
    """Whether a user's class drives. That may wrap any of ours, and so may read any key."""
    is_external: bool = False
    """Whether another program drives, as the `external` keys say."""

    def load(self) -> Callable[..., "Strategy"]:
        builder: Callable[..., Strategy] = pkgutil.resolve_name(self.builder)
        return builder


BASELINE = "baseline"
"""The strategy of human drivers, against which savings are measured."""
DEFAULT_STRATEGY = "robust"

STRATEGIES = {
    BASELINE: StrategyKind(
        "agents.strategies.baseline:Human", "agents.strategies.baseline:steady_gap_m", has_radio=False
    ),
    "paper": StrategyKind(
        "agents.strategies.paper.strategy:Paper",
        "agents.strategies.paper.follower:steady_gap_m",
        has_paper_method=True,
    ),
    DEFAULT_STRATEGY: StrategyKind(
        "agents.strategies.robust.strategy:Robust",
        "agents.strategies.robust.motion:steady_gap_m",
        has_safety_layer=True,
    ),
    "custom": StrategyKind("agents.strategies.custom:build_custom", is_users=True),
    "external": StrategyKind("agents.strategies.external:build_external", is_external=True),
}

if TYPE_CHECKING:
    StrategyName = str
else:
    StrategyName = Literal[*STRATEGIES]
