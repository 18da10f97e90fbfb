"""The scenario's `nodes` section."""

from typing import Annotated, Literal

from pydantic import Field

from v2x.inputs.settings import AnyCase, Settings


class NodeSettings(Settings):
    on_failure: Annotated[Literal["fail", "continue"], AnyCase] = Field(
        "fail",
        description="When a node dies or hangs: end the run, or go on with that car braking and silent.",
    )
