"""What a user's model is built with: the facts of the run, seeded randomness, and our models to wrap."""

from collections.abc import Callable
from random import Random

from netem.models.interface import BuiltinModel, FateTable, Scheduler, TableModel
from netem.settings.channel import read_model_name
from netem.settings.setup import ChannelSetup
from netem.traffic.tick_links import TickLinks
from platoonbase.seeds import stream


class Context:
    """Ours keep state from tick to tick, so each works once a tick, however often the user's asks it."""

    def __init__(self, setup: ChannelSetup, build: Callable[[str], BuiltinModel]) -> None:
        self.step_s = setup.step_s
        self.stations = {station.name: station.station_id for station in setup.stations}
        self.message_types = tuple(setup.message_types)
        self.wrapped: dict[str, BuiltinModel] = {}
        self.is_built = False
        """Whether the user's __init__ is over."""
        self._seed, self._build = setup.seed, build
        self._streams: dict[tuple[str | int, ...], Random] = {}
        self._links: TickLinks | None = None
        self._tables: dict[str, FateTable] = {}

    def random(self, *name: str | int) -> Random:
        if name not in self._streams:
            self._streams[name] = stream(self._seed, "channel", "custom", *name)
        return self._streams[name]

    def model(self, name: str) -> TableModel:
        name = read_model_name(str(name))
        if name not in self.wrapped:
            if self.is_built:
                raise ValueError(f"call channel.model({name!r}) in __init__, so that it sees every tick")
            model = self._build(name)
            rivals = [other for other, built in self.wrapped.items() if isinstance(built, Scheduler)]
            if rivals and isinstance(model, Scheduler):
                raise ValueError(f"{rivals[0]} and {name} would both decide when frames leave; wrap only one")
            self.wrapped[name] = model
        return _Wrapped(lambda links: self._table(name, links))

    def advance(self, links: TickLinks) -> list[FateTable]:
        self._links = links
        self._tables = {name: model.fates(links) for name, model in self.wrapped.items()}
        return list(self._tables.values())

    def _table(self, name: str, links: TickLinks) -> FateTable:
        if links is not self._links:
            raise ValueError("give our model the very `links` that yours was given, and pick from its answer")
        return self._tables[name]


class _Wrapped:
    def __init__(self, answer: Callable[[TickLinks], FateTable]) -> None:
        self._answer = answer

    def fates(self, links: TickLinks) -> FateTable:
        return self._answer(links)
