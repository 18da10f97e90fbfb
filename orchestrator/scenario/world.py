"""The scenario's `world` section."""

from typing import Annotated, Literal

from pydantic import Field

from platoonbase.inputs.settings import AnyCase, Settings

CURRENT_TOWN = "current"


class WorldSettings(Settings):
    kind: Annotated[Literal["builtin", "carla"], AnyCase] = Field(
        "builtin", description="Which world is stepped."
    )
    host: str = Field("127.0.0.1", min_length=1, max_length=253, description="CARLA: the server's address.")
    port: int = Field(2000, ge=1, le=65535, description="CARLA: the server's RPC port.")
    town: str | None = Field(
        None,
        min_length=1,
        max_length=200,
        description="CARLA: a map to load, or `current` for the loaded one. By default a road is generated.",
    )
    blueprint: str | None = Field(
        None, max_length=200, description="CARLA: the cars' blueprint; by default a mid-size car."
    )
    settle_s: float = Field(
        3.0, ge=0.5, le=60, description="CARLA: simulated time for the cars to settle onto the road."
    )
    spectator: bool = Field(True, description="CARLA: whether the spectator follows vehicle 0.")
    restore_map: bool = Field(True, description="CARLA: whether the town found loaded is loaded again after.")
    connect_timeout_s: float = Field(
        5.0, ge=0.1, le=3600, description="CARLA: how long to wait for the server to come up."
    )
    timeout_s: float = Field(6.0, ge=0.1, le=3600, description="CARLA: how long a tick or a call may take.")
    load_timeout_s: float = Field(
        120.0,
        ge=0.1,
        le=3600,
        description="CARLA: how long a first tick, or loading a map, its road or the cars may take.",
    )
