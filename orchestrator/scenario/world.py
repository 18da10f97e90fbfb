"""The scenario's `world` section."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from platoonbase.inputs.settings import AnyCase, Probability, Settings

CURRENT_TOWN = "current"


class WorldSettings(Settings):
    kind: Annotated[Literal["builtin", "carla", "sumo"], AnyCase] = Field(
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
        description="CARLA: how long a first tick, or loading a map, its road or the cars may take. "
        "SUMO: how long loading or a step may take.",
    )
    config: Path | None = Field(
        None, description="SUMO: a .sumocfg, driven along `route.edges`. By default a network is generated."
    )
    demand_scale: float = Field(
        1.0, ge=0, le=10, description="SUMO: the other traffic is multiplied by this."
    )
    warm_up_s: float = Field(
        120.0, ge=0, le=86_400, description="SUMO: how long the others drive before the fleet is lined up."
    )
    scored_s: float = Field(
        300.0,
        gt=0,
        le=86_400,
        description="SUMO: the others are scored for this long, whatever the fleet does.",
    )
    lanes: int = Field(1, ge=1, le=6, description="SUMO, generated: lanes of the road, all one way.")
    traffic_vph: float = Field(
        0.0,
        ge=0,
        le=10_000,
        description="SUMO, generated: other cars an hour that enter the road at its start.",
    )
    cross_traffic_vph: float = Field(
        0.0, ge=0, le=2000, description="SUMO, generated: cars an hour from each side, at every signal."
    )
    pushy_share: Probability = Field(
        0.2, description="SUMO, generated: the share of drivers who change lanes often, and into small gaps."
    )

    @property
    def has_traffic(self) -> bool:
        return self.kind == "sumo" and bool(self.config or self.traffic_vph or self.cross_traffic_vph)
