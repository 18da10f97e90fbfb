"""Reproduces Table 1 and the four figures of results of arXiv:2505.06071, and says where ours differ."""

import contextlib
import math
import statistics
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from agents.strategy_table import BASELINE
from orchestrator.planning import plan_run
from orchestrator.record.folder import FIGURES, REPORT, check_free, new_folder
from orchestrator.record.manifest import REPRODUCTION, OutputFolder
from orchestrator.record.reading import read_run
from orchestrator.record.scenario_copy import scenario_files
from orchestrator.runner import Destination, check_destination, choose_fleet, execute
from orchestrator.scenario.loading import CONFIGS, load_scenario
from orchestrator.scores import harm_text
from platoonbase.errors import RunError
from platoonlab.jobs.execution import runs_progress, usable_cores
from platoonlab.jobs.local import LocalPool
from platoonlab.jobs.worker import Job, JobResult
from platoonlab.report.drawing import Diagram, Plot, data_url
from platoonlab.report.figures.files import render, run_plots
from platoonlab.report.figures.paper_tables import Block, Entry, Grid, PaperTable
from platoonlab.report.run_charts import leader_fuel_plot
from platoonlab.report.run_page import write_run_report
from platoonlab.report.tables import TextTable
from platoonlab.report.templating import write_page
from platoonlab.study.axes import slug
from platoonlab.study.intervals import interval_cells, mean_interval

PAPER = "paper"
RUN_FOLDERS = {BASELINE: "without-advice", PAPER: "with-advice"}
"""Where the runs of the first seed are recorded."""


class _Count(NamedTuple):
    """A way of counting fuel, with the paper's figures if it counts so."""

    whose: str
    key: str
    published: tuple[float, float, float] | None = None
    """Millilitres without and with advice, and the saving in per cent. The paper gives litres to 0.01."""


_COUNTS = {
    "Until the leader has driven two laps, as the paper counts": (
        _Count("Leader", "leader_fuel_ml", (80, 50, 37.5)),
        _Count("Fleet", "fuel_ml", (630, 370, 41.2)),
    ),
    "Each car over its own two laps": (
        _Count("Fleet", "whole_fuel_ml"),
        _Count("Fleet, corrected for finishing speed", "corrected_fuel_ml"),
    ),
}
_COLUMNS = {
    "without_advice_ml": "Without advice (mL)",
    "with_advice_ml": "With advice (mL)",
    "saving_pct": "Saving (%)",
}
_PUBLISHED_SPLITS = "cars 6 and 7 at 30 s, and cars 4 and 5 between 60 and 70 s"

Results = Mapping[str, Sequence[JobResult]]
"""Each strategy's runs, by rising seed."""


class Reproduction(NamedTuple):
    folder: Path
    table: TextTable
    remarks: list[str]


def reproduce(seeds: int, out: Path | None, overwrite: bool, jobs: int | None) -> Reproduction:
    """Drive `ring` with and without advice, and write the table, the figures and a report."""
    # By its path, since a file of the user's that is called ring would come first.
    scenarios = {name: load_scenario(CONFIGS / "ring.yaml", {"strategy": name}) for name in RUN_FOLDERS}
    plans = {name: plan_run(scenario) for name, scenario in scenarios.items()}
    inputs = {name: scenario_files(scenario) for name, scenario in scenarios.items()}
    folder = OutputFolder(out or new_folder(PAPER), REPRODUCTION)

    def check() -> None:
        check_free(folder, {REPORT: None}, overwrite)
        for name, plan in plans.items():
            check_destination(plan, _destination(folder.path / RUN_FOLDERS[name]))

    with folder.locked(check):
        folder.replace({REPORT: None})
        runs = {
            (name, seed): Job(
                drive_seed,
                inputs[name],
                {"seed": seed, "out": seed == 1 and str(folder.path.absolute() / RUN_FOLDERS[name])},
            )
            for seed in range(1, seeds + 1)
            for name in scenarios
        }
        done = dict(_performed(runs, folder.path, jobs))
        results = {name: [done[name, seed] for seed in range(1, seeds + 1)] for name in scenarios}
        table, remarks, plots = _table(results), list(_remarks(results)), _plots(folder.path)
        rendered = [render(table), *map(render, plots)]
        files = {name: content for each in rendered for name, content in each.files.items()}
        folder.write({f"{FIGURES}/{name}": content for name, content in files.items()})
        for name in RUN_FOLDERS.values():
            write_run_report(folder.path / name)
        shown = table.grid.text_table()
        write_page(
            folder.path,
            "reproduction.html",
            seeds=seeds,
            table=shown,
            remarks=remarks,
            plots=plots,
            images={plot.name: data_url(files[f"{plot.name}.png"], "png") for plot in plots},
            links={name.replace("-", " "): f"{name}/{REPORT}" for name in RUN_FOLDERS.values()},
            versions=results[PAPER][0]["versions"],
        )
    return Reproduction(folder.path, shown, remarks)


def drive_seed(scenario: Path, job: Mapping[str, Any]) -> JobResult:
    """Perform one run, in a worker. It is recorded if the job has a folder as `out`."""
    plan, events = plan_run(load_scenario(scenario, {"seed": job["seed"]})), list[Mapping[str, Any]]()
    destination = _destination(Path(job["out"])) if job["out"] else None
    make_fleet = choose_fleet(in_process=True)
    summary, _ = execute(plan, destination, make_fleet, lambda tick: events.extend(tick.events))
    fleet = summary["fleet"]
    return (fleet["at_leader_finish"] or {}) | {
        "status": summary["status"],
        "error": summary["error"] or harm_text(fleet),
        "versions": summary["versions"],
        "whole_fuel_ml": fleet["fuel_ml"],
        "corrected_fuel_ml": fleet["corrected_fuel_ml"],
        "whole_distance_m": fleet["distance_m"],
        "splits": [(event["t"], event["rear"]) for event in events if event["type"] == "split"],
    }


def _destination(path: Path) -> Destination:
    return Destination(path, overwrite=True, is_inner=True)


def _performed(
    runs: Mapping[tuple[str, int], Job], folder: Path, jobs: int | None
) -> Iterator[tuple[tuple[str, int], JobResult]]:
    """Yield each run's result. One that did not finish safely has no fuel to compare, and ends all."""
    with (
        contextlib.closing(LocalPool(jobs or usable_cores())) as pool,
        runs_progress(f"{folder}: {len(runs)} runs", len(runs), len(runs), quiet=False) as advance,
    ):
        for (strategy, seed), result in pool.perform(runs):
            if result["status"] != "completed" or result["error"]:
                why = result["error"] or result["status"]
                raise RunError(f"`{strategy}` did not finish safely with seed {seed}: {why}")
            advance(result)
            yield (strategy, seed), result


def _table(results: Results) -> PaperTable:
    blocks, rows = [], list[dict[str, Any]]()
    for heading, counts in _COUNTS.items():
        lines = []
        for whose, key, published in counts:
            without, advised = ([run[key] for run in results[name]] for name in (BASELINE, PAPER))
            savings = [100 * (1 - own / base) for base, own in zip(without, advised, strict=True)]
            estimates = [mean_interval(values) for values in (without, advised, savings)]
            if published:
                lines.append([f"{whose}, published", *(f"{value:g}" for value in published)])
            lines.append([whose + ", here" * bool(published), *(f"{each.mean:.1f}" for each in estimates)])
            for measure, estimate, theirs in zip(_COLUMNS, estimates, published or [None] * 3, strict=True):
                cells = {"published": theirs, **interval_cells(estimate, 2), "runs": estimate.runs}
                rows.append({"counted": heading, "whose": whose, "measure": measure, **cells})
        blocks.append(Block(heading, [list(map(Entry, line)) for line in lines]))
    note = "Ours are of one seed."
    if (seeds := len(results[PAPER])) > 1:
        widest = math.ceil(10 * max(row["high"] - row["mean"] for row in rows)) / 10
        note = f"Ours are means of {seeds} seeds. No 95% interval is wider than ±{widest:g}."
    grid = Grid(["Fuel", *_COLUMNS.values()], blocks, f"{note} The paper rounds to 10 mL.")
    return PaperTable("table-1", grid, rows)


def _remarks(results: Results) -> Iterator[str]:
    driven_km, advised_km, whole_km = (
        statistics.fmean(run[key] for run in results[name]) / 1000
        for name, key in ((BASELINE, "distance_m"), (PAPER, "distance_m"), (PAPER, "whole_distance_m"))
    )
    yield (
        "The paper stops counting when the leader finishes, so cars behind a red are not charged for the "
        f"rest of their trip. Our fleet has by then driven {driven_km:.1f} km of its {whole_km:.1f} without "
        f"advice, and {advised_km:.1f} km with it."
    )
    yield (
        "The authors' code divides the idle rate by 3600, so braking and standing cost almost nothing there. "
        "Here they burn fuel at the idle rate. The authors drove in CARLA, and we in the built-in world."
    )
    yield "That does not explain all of the difference with advice. We have not tuned toward their figures."
    splits = [run["splits"] for run in results[PAPER]]
    ours = ", and ".join(f"{_cars_text(rear)} at {t_s:.0f} s" for t_s, rear in splits[0]) or "no car"
    alike = sum([rear for _, rear in each] == [rear for _, rear in splits[0]] for each in splits)
    of_seeds = f" The same cars split off in {alike} of {len(splits)} seeds." * (len(splits) > 1)
    yield (
        f"Our splits come at other moments. The paper splits off {_PUBLISHED_SPLITS}. Our seed 1 splits off "
        f"{ours}.{of_seeds} The paper gives neither the saturation speed nor two steps of its algorithm, "
        "which decide a split."
    )


def _cars_text(cars: Sequence[int]) -> str:
    if len(cars) == 1:
        return f"car {cars[0]}"
    return f"cars {cars[0]} {'and' if len(cars) == 2 else 'to'} {cars[-1]}"


def _plots(folder: Path) -> list[Plot[Diagram]]:
    """Return the paper's figures 3 to 6, from the recorded runs."""
    without, advised = (
        {plot.name: plot for plot in run_plots(folder / name)} for name in RUN_FOLDERS.values()
    )
    records = {name: read_run(folder / RUN_FOLDERS[name]) for name in RUN_FOLDERS}
    fuel = leader_fuel_plot(records, {BASELINE: "Without advice", PAPER: "With advice"})
    figures = (
        (3, advised["time-space"], "Trajectories with advice"),
        (4, advised["speed"], "Speeds with advice"),
        (
            5,
            without["time-space"]._replace(caption="Each car drives by itself."),
            "Trajectories without advice",
        ),
        (6, fuel, fuel.title),
    )
    return [
        plot._replace(name=f"figure-{number}-{slug(title.lower())}", title=f"Figure {number}: {title}")
        for number, plot, title in figures
    ]
