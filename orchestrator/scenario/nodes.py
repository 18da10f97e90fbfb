"""The scenario's `nodes` section."""

from typing import Annotated, Literal

from pydantic import Field

from platoonbase.inputs.settings import AnyCase, Settings


class NodeSettings(Settings):
    on_failure: Annotated[Literal["fail", "continue"], AnyCase] = Field(
        "fail",
        description="When a node dies or hangs: end the run, or go on with that car braking and silent.",
    )
    deadline_s: float = Field(
        10.0, ge=1, le=3600, description="Real time after which a node that does not answer counts as hung."
    )
