"""Plans a study from its file, and checks every combination before any run starts."""

import contextlib
import hashlib
import itertools
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from agents.settings import WITH_RADIO
from agents.strategy_table import BASELINE
from netem.faults import Fault
from netem.settings import CV2X_ANTENNA_HEIGHT_M, PHYSICAL_MODELS, ChannelSettings
from orchestrator.plan import RunPlan
from orchestrator.planning import plan_run
from orchestrator.record.folder import SCENARIO
from orchestrator.record.scenario_copy import input_files, scenario_data, scenario_files
from orchestrator.scenario import yaml_file
from orchestrator.scenario.fleet import CarChanges
from orchestrator.scenario.keys import is_within, leaves, validated
from orchestrator.scenario.loading import (
    CONFIGS,
    find_config,
    load_scenario,
    named_files,
    overridden,
    with_overrides,
)
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.plugins import require_sources, used_plugins
from orchestrator.scenario.sections import MeasureLook
from platoonbase.errors import InputError, naming
from platoonbase.plugins.notebook import is_transient
from platoonbase.settings import NoEffect, needs_of
from platoonbase.text import printable
from platoonlab.jobs.beginnings import Beginning, beginning_of
from platoonlab.jobs.software import software
from platoonlab.study.definition import MAX_LABEL_LENGTH, LoadedStudy, Study, is_label
from platoonlab.study.design import CONTENDER, SCENARIOS, STRATEGY, Axis, Cell, Combination, Design, cell_text
from platoonlab.study.measures import check_own_names

UNREAD_BY_BASELINE = tuple(key for key in Scenario.model_fields if WITH_RADIO in needs_of(Scenario, key))
"""Baseline cars have no radio and no controller, and see the car ahead with or without radar."""
_MAX_RUNS = 10_000

Files = dict[str, bytes]


class _Level(NamedTuple):
    """One value of a varied key, with its label if it has one."""

    value: Any
    label: str | None

    def cell(self, resolved: Any) -> Cell:
        """Return it as results.csv has it. `resolved` is what the scenario made of it: 0.3 for `30%`."""
        if self.label is not None:
            return self.label
        if isinstance(self.value, Cell):
            is_path = isinstance(resolved, str) and resolved != str(self.value).strip().lower()
            cell = resolved if isinstance(resolved, Cell) and not is_path else self.value
            return printable(cell) if isinstance(cell, str) else cell
        return _json_text(self.value)


class StudyPlan(NamedTuple):
    design: Design
    files: dict[str, Files]
    """For each scenario id: scenario.yaml and the files that it names."""
    needs_server: bool
    """A simulator's server takes one run at a time."""
    sources: set[Path]
    """The files that all this was read from, which --force must spare."""
    beginnings: dict[str, Beginning | None]
    """For each scenario id: what it shares with those that differ only in their faults."""
    seedless: set[str]
    """The ids of the baselines in which nothing is random, so that one run stands for every seed."""


def plan_study(
    loaded: LoadedStudy,
    seeds: int | Sequence[int] | None = None,
    overrides: Mapping[str, Any] | None = None,
    max_runs: int | None = None,
    energy: bool = False,
) -> StudyPlan:
    """Plan a study. `seeds` and `overrides` win over its file. Paths in `overrides` start from here."""
    study, source = loaded.study, loaded.source
    asked = validated(Study, {"set": dict(overrides or {}), "seeds": seeds}, lambda _: source)
    # An empty section, such as the parameters of a class that was given none, leaves nothing to clash with.
    fixed = {
        key: value for key, value in (study.set | asked.set).items() if value != {} or key not in study.vary
    }
    energy = energy or study.energy
    needed_software = software(energy)
    levels = {key: _read_levels(key, listed, source) for key, listed in study.vary.items() if key != "seed"}
    if "seed" in fixed and "seed" in study.vary:
        raise InputError(f"{source}: seed is both set and varied. Keep one of the two.")
    _check_apart(fixed, levels, source)
    _check_contenders(study.contenders, asked.set, levels, source)
    expansion = _Expansion(loaded, fixed, list(asked.set))
    chosen_seeds = asked.seeds or _own_seeds(study, source)
    count = chosen_seeds if isinstance(chosen_seeds, int) else len(chosen_seeds)
    contenders = [*study.contenders] or [""]
    _check_size(source, len(contenders) * math.prod(map(len, levels.values())), count, max_runs or _MAX_RUNS)
    combinations = [
        expansion.combination(contender, dict(zip(levels, chosen, strict=True)))
        for contender in contenders
        for chosen in itertools.product(*levels.values())
    ]
    if _has_unequal_antennas(expansion.channels):
        equal = {**(overrides or {}), "channel.radio.antenna_height_m": CV2X_ANTENNA_HEIGHT_M}
        return plan_study(loaded, seeds, equal, max_runs, energy)
    if isinstance(chosen_seeds, int):
        chosen_seeds = tuple(range(expansion.first_seed, expansion.first_seed + chosen_seeds))
    design = Design(
        name=study.name,
        description=study.description,
        scenario=expansion.base.name,
        fixed=_texts(fixed),
        contenders={name: _texts(keys) for name, keys in study.contenders.items()},
        axes=[
            expansion.axis(key, len(levels.get(key, [None])), combinations) for key in combinations[0].values
        ],
        seeds=list(chosen_seeds),
        software=needed_software | expansion.simulators,
        combinations=combinations,
        energy=energy,
        traffic=expansion.has_traffic,
        measures=expansion.measures,
    )
    with naming(source):
        check_own_names(design)
    return StudyPlan(
        design,
        expansion.files,
        expansion.needs_server,
        expansion.sources,
        expansion.beginnings(),
        expansion.seedless,
    )


def baseline_of(scenario: Scenario) -> Scenario:
    """Return a scenario's baseline.

    It is the same for all scenarios that differ only in what baseline cars never read, so that it runs once.
    """
    defaults = {key: Scenario.model_fields[key].default for key in UNREAD_BY_BASELINE}
    cars = {number: _as_human(own) for number, own in scenario.fleet.cars.items()}
    differing = {number: own for number, own in cars.items() if own.model_fields_set}
    fleet = scenario.fleet.model_copy(update={"radar": True, "cars": differing})
    return scenario.model_copy(update={**defaults, "fleet": fleet, "strategy": BASELINE})


def _is_seedless(baseline: Scenario) -> bool:
    """Tell whether a baseline scores the same with every seed. Its drivers have no radio and no noise."""
    return (
        not baseline.world_kind.is_seeded
        and all(signal.max_red_s is None for signal in baseline.signals)
        and not (baseline.outside.recording or used_plugins(baseline))
    )


def _as_human(car: CarChanges) -> CarChanges:
    kept = car.model_fields_set - {"strategy", *UNREAD_BY_BASELINE}
    return CarChanges.model_construct(kept, **{key: getattr(car, key) for key in kept})


class _Expansion:
    """Makes the combinations of a study, and collects their files and what they need."""

    def __init__(self, loaded: LoadedStudy, fixed: Mapping[str, Any], keys_from_here: Sequence[str]) -> None:
        self._loaded, self._fixed, self._keys_from_here = loaded, fixed, keys_from_here
        try:
            path = find_config(_scenario_name(loaded), CONFIGS, "scenario")
            self._reference = path.stem if path.parent == CONFIGS else str(path.absolute())
            self.base = load_scenario(path)
        except InputError as error:
            raise InputError(f"{loaded.source}: scenario: {error}") from None
        self._base_data = self.base.model_dump(mode="json")
        self._baseline_ids: dict[str, str] = {}
        self.files: dict[str, Files] = {}
        self.seedless: set[str] = set()
        self._faults: dict[str, dict[str, Sequence[Fault]]] = {}
        """Each scenario's faults: by a digest of all else, and then by its id."""
        self.channels: list[ChannelSettings] = []
        self.first_seed = self.base.seed
        self.needs_server = self.has_traffic = False
        self.simulators: dict[str, str] = {}
        self.measures: dict[str, dict[str, Any]] = {}
        self.sources = {path.resolve()}

    def combination(self, contender: str, chosen: Mapping[str, _Level]) -> Combination:
        """Plan one value of each varied key for a contender, whose name is empty if the study has none."""
        own = self._loaded.study.contenders.get(contender, {})
        shared = {key: value for key, value in self._fixed.items() if not _is_replaced(key, own)}
        labelled = own | {key: level.value for key, level in chosen.items()}
        # A whole section goes in before a key inside it, which it would otherwise undo.
        changes = dict(sorted((shared | labelled).items(), key=lambda change: change[0].count(".")))
        try:
            run_plan, paths = self._plan(changes, labelled)
        except InputError as error:
            places = [f"{key} = {each.label or _yaml_text(each.value)[:60]}" for key, each in chosen.items()]
            where = ", ".join([f"{CONTENDER} = {contender}"] * bool(contender) + places)
            problem = str(error).removeprefix(f"{self.base.name}: ")
            raise InputError(f"{self._loaded.source}{f' (at {where})' if where else ''}: {problem}") from None
        scenario = run_plan.scenario
        self.first_seed = scenario.seed
        self.channels.append(scenario.channel)
        self.sources |= {path.resolve() for path in input_files(scenario).values()}
        self.needs_server |= scenario.world_kind.needs_server
        self.simulators |= scenario.world_kind.versions()
        self.has_traffic |= scenario.world.has_traffic
        self.measures |= {name: each.look for name, each in scenario.scoring.measures.items()}
        resolved = scenario.model_dump(mode="json")
        values: dict[str, Cell] = {key: level.cell(_value_at(resolved, key)) for key, level in chosen.items()}
        settings = {key: value for key, value in (changes | paths).items() if key not in ("seed", "strategy")}
        words = itertools.starmap(_run_arguments, {"strategy": scenario.strategy, **settings}.items())
        scenario_id, arguments = self._keep(scenario), [self._reference, *itertools.chain(*words)]
        if any(is_transient(path) for _, path in named_files(scenario)):
            arguments = [f"{SCENARIOS}/{scenario_id}"]
        return Combination(
            values={**({CONTENDER: contender} if contender else {STRATEGY: scenario.strategy}), **values},
            contender_strategy=scenario.strategy if contender else None,
            scenario_name=scenario.name,
            scenario_id=scenario_id,
            baseline_id=self._keep_baseline(baseline_of(scenario)),
            arguments=arguments,
            unread={str(text): list(text.unread) for text in run_plan.warnings if isinstance(text, NoEffect)},
        )

    def axis(self, key: str, listed: int, combinations: Sequence[Combination]) -> Axis:
        values = list({cell_text(each.values[key]): each.values[key] for each in combinations}.values())
        if len(values) < listed:
            raise InputError(f"{self._loaded.source}: vary.{key} lists a value or a label twice. Keep one.")
        # A fault's own value is no mild one to start from: that of a search's find is already fatal.
        usual = None if key.startswith("faults.") else _value_at(self._base_data, key)
        return Axis(key=key, values=values, usual=usual if type(usual) in (int, float) else None)

    def beginnings(self) -> dict[str, Beginning | None]:
        found: dict[str, Beginning | None] = {}
        for digest, alike in self._faults.items():
            found |= dict.fromkeys(alike, beginning_of(digest, list(alike.values())))
        return found

    def _plan(
        self, changes: Mapping[str, Any], labelled: Mapping[str, Any]
    ) -> tuple[RunPlan, dict[str, str]]:
        """Plan one combination. Return also the full paths of the files that the changes name."""
        data = overridden(self._base_data, changes)
        _check_kept(labelled, data)
        draft = validated(Scenario, data, lambda _: self.base.name)
        paths = {
            key: str(self._folder_of(key, labelled) / path.expanduser())
            for key, path in named_files(draft)
            if not path.is_absolute()
        }
        scenario = with_overrides(draft, paths)
        require_sources(scenario, "A study")
        return plan_run(scenario), paths

    def _folder_of(self, key: str, labelled: Mapping[str, Any]) -> Path:
        is_set_here = any(is_within(key, outer) for outer in self._keys_from_here)
        return Path.cwd() if is_set_here and not _is_replaced(key, labelled) else self._loaded.folder

    def _keep_baseline(self, baseline: Scenario) -> str:
        """Keep each baseline once. Most are the same, and writing YAML takes most of the planning time."""
        if (settings := baseline.model_dump_json()) not in self._baseline_ids:
            self._baseline_ids[settings] = self._keep(baseline)
            if _is_seedless(baseline):
                self.seedless.add(self._baseline_ids[settings])
        return self._baseline_ids[settings]

    def _keep(self, scenario: Scenario) -> str:
        """Keep a scenario's files under an id of all that its runs depend on, so without its mere words."""
        files = scenario_files(scenario)
        data = scenario_data(scenario, files)
        del data["name"], data["description"]
        for measure in data["scoring"]["measures"].values():
            measure |= dict.fromkeys(MeasureLook.model_fields)
        of_inputs = b"".join(
            hashlib.sha256(each).digest() for name, each in files.items() if name != SCENARIO
        )

        def digest(settings: Mapping[str, Any]) -> str:
            return hashlib.sha256(
                hashlib.sha256(json.dumps(settings).encode()).digest() + of_inputs
            ).hexdigest()

        scenario_id = f"{scenario.strategy}-{digest(data)[:12]}"
        self._faults.setdefault(digest(data | {"faults": []}), {})[scenario_id] = scenario.faults
        self.files[scenario_id] = files
        return scenario_id


def _is_replaced(key: str, keys: Mapping[str, Any]) -> bool:
    """Whether one of these keys gives a value for that key, by itself or as a part of a section or list."""
    return key in keys or any(
        is_within(leaf, key)
        for outer, value in keys.items()
        if is_within(key, outer)
        for leaf, _ in leaves(value, outer)
    )


def _check_contenders(
    contenders: Mapping[str, Mapping[str, Any]],
    overrides: Mapping[str, Any],
    varied: Mapping[str, Sequence[_Level]],
    source: str,
) -> None:
    for name, own in contenders.items():
        where = f"{source}: contenders.{name}"
        if "seed" in own:
            raise InputError(f"{where}: has a seed, but all contenders share the study's `seeds`. Remove it.")
        _check_apart(own, varied, where)
    for key in overrides:
        if contenders and all(_is_replaced(key, own) for own in contenders.values()):
            raise InputError(f"{source}: every contender has its own {key}, so --set has no effect. Drop it.")


def _check_apart(fixed: Mapping[str, Any], varied: Mapping[str, Sequence[_Level]], source: str) -> None:
    """Refuse a key that is given twice, also inside another's section or list.

    A row must have run with the values that it is labelled with, so no other key may undo one.
    """
    given = [(key, "set", [value]) for key, value in fixed.items()]
    given += [(key, "varied", [level.value for level in levels]) for key, levels in varied.items()]
    for (outer, how, values), (inner, inner_how, _) in itertools.permutations(given, 2):
        if "varied" in (how, inner_how) and any(_is_replaced(inner, {outer: value}) for value in values):
            twice = "varied twice" if how == inner_how else "both set and varied"
            where = f", once as a part of {outer}" if inner != outer else ""
            raise InputError(f"{source}: {inner} is {twice}{where}. Keep one of the two.")


def _check_kept(labelled: Mapping[str, Any], data: Mapping[str, Any]) -> None:
    """Refuse keys that undo each other without overlapping, as two kinds of route do."""
    for key, given in labelled.items():
        section = key.partition(".")[0]
        found = {
            leaf: value for name in data if name == section for leaf, value in leaves(data[name], section)
        }
        for leaf, value in leaves(given, key):
            if value not in (None, {}) and repr(found.get(leaf)) != repr(value):
                raise InputError(
                    f"{leaf} is varied or a contender's, but another key undoes it. Keep one of the two."
                )


def _has_unequal_antennas(channels: Sequence[ChannelSettings]) -> bool:
    """Whether the models' default heights would give `cv2x` 6 dB over a radio that it is compared with."""
    models = {channel.model for channel in channels}.intersection(PHYSICAL_MODELS)
    return models > {"cv2x"} and all(channel.radio.antenna_height_m is None for channel in channels)


def _texts(keys: Mapping[str, Any]) -> dict[str, str]:
    return {key: _yaml_text(_lasting(value)) for key, value in keys.items()}


def _lasting(value: Any) -> Any:
    """Keep only the name of a file that was written for a class, since its path means nothing later."""
    return Path(value).name if isinstance(value, str) and is_transient(Path(value)) else value


def _own_seeds(study: Study, source: str) -> int | tuple[int, ...]:
    if "seed" not in study.vary:
        return study.seeds or 1
    if study.seeds is not None or not isinstance(study.vary["seed"], list):
        raise InputError(f"{source}: list the seeds under `seeds`, and drop vary.seed.")
    return validated(Study, {"seeds": study.vary["seed"]}, lambda _: source).seeds or 1


def _check_size(source: str, combinations: int, seeds: int, max_runs: int) -> None:
    if combinations * seeds > max_runs:
        raise InputError(
            f"{source}: {combinations:,} combinations with {seeds:,} seeds make "
            f"{combinations * seeds:,} runs, more than the limit of {max_runs:,}. "
            "Vary less or use fewer seeds; if you mean it, raise --max-runs."
        )


def _scenario_name(loaded: LoadedStudy) -> str | Path:
    """Prefer a scenario file beside the study. find_config tells what is wrong with any other name."""
    with contextlib.suppress(OSError, RuntimeError):
        beside = loaded.folder / Path(loaded.study.scenario).expanduser()
        if beside.is_file() or (beside / SCENARIO).is_file():
            return beside
    return loaded.study.scenario


def _value_at(data: Any, key: str) -> Any:
    """Return the value of a dotted key, or None where the key leads nowhere."""
    try:
        for part in key.split("."):
            data = data[int(part)] if isinstance(data, list) else data[part]
    except (LookupError, TypeError, ValueError):
        return None
    return data


def _read_levels(key: str, listed: Any, source: str) -> list[_Level]:
    if not isinstance(listed, list) or not listed:
        raise InputError(
            f"{source}: vary.{key} needs a list of values, such as [1, 2]. A fixed value goes under `set`."
        )
    return [_level(key, item, source) for item in listed]


def _run_arguments(key: str, value: Any) -> list[str]:
    """Return the words with which `platoonlab run` sets a key."""
    if key == "strategy":
        return ["--strategy", value]
    is_prose = key in ("name", "description")
    return [
        "--set",
        f"{key}={printable('' if value is None else str(value)) if is_prose else _yaml_text(value)}",
    ]


def _yaml_text(value: Any) -> str:
    """Write a value as YAML, on one line."""
    is_word = isinstance(value, str) and value.isidentifier() and yaml_file.parse(value, value) == value
    return str(value) if is_word else _json_text(value)


def _json_text(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if text.isprintable() else json.dumps(value)


def _level(key: str, item: Any, source: str) -> _Level:
    parts = {name.lower(): part for name, part in item.items()} if isinstance(item, dict) else {}
    if "label" not in parts:
        return _Level(item, None)
    label = str(parts["label"])
    if key == "strategy":
        raise InputError(f"{source}: vary.strategy takes no labels. To name strategies, use `contenders`.")
    if parts.keys() != {"label", "value"} or not is_label(label):
        raise InputError(
            f"{source}: vary.{key} has a label that cannot be used. Write {{label: TEXT, value: VALUE}}, "
            f"with one line of at most {MAX_LABEL_LENGTH} characters as TEXT."
        )
    return _Level(parts["value"], label)
