"""The scenario's `world` section."""

from typing import Annotated, Literal

from pydantic import Field

from v2x.inputs.settings import AnyCase, Settings


class WorldSettings(Settings):
    kind: Annotated[Literal["builtin"], AnyCase] = Field("builtin", description="Which world is stepped.")
