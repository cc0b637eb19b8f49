"""Chooses a suite's runs, has them done, and reports them."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from os import PathLike
from pathlib import Path

from alspt_stream._errors import UsageError, suggest
from alspt_stream.adapters.bench._cache import Cache
from alspt_stream.adapters.bench._findings import findings
from alspt_stream.adapters.bench._report import Report
from alspt_stream.adapters.bench._runner import Progress, Runner
from alspt_stream.adapters.bench._runs import Run, is_site
from alspt_stream.adapters.bench._suites import (
    HELD_OUT,
    SUITES,
    Cell,
    Grid,
    custom_grid,
    parse_methods,
)
from alspt_stream.adapters.bench._tables import tabulate
from alspt_stream.adapters.bench._tuning import TUNING_SEEDS, tune
from alspt_stream.simulators import make_simulator

# Away from the small seeds that people use while they develop and tune.
FIRST_SEED = 7000
CHANGES, PLANT_READINGS, SITE_READINGS = 100, 4000, 3000
MOST_RUNS = 10_000


def benchmark(
    suite: str = "paper",
    *,
    tables: Sequence[str] = (),
    cells: Sequence[str] = (),
    methods: Sequence[str] = (),
    simulators: Sequence[str] = (),
    runs: int | None = None,
    first_seed: int = FIRST_SEED,
    changes: int = CHANGES,
    readings: int | None = None,
    executor: Executor | None = None,
    cache: str | PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Report:
    """Run the suite "paper", "search", "gmpb", "live", "context", "slow" or "custom".

    `tables` and `cells` choose a part of the suite, and `methods` replace its own. Only "custom"
    takes `simulators`. The table "held-out" runs only when it, or a cell of it, is named. A run
    lasts for `changes` environments (4,000 readings on a plant, 3,000 on a site) unless `readings`
    is given. Runs go to `executor`, or else are done here. Each is kept in the folder `cache` as
    it ends, and is not done again. `progress` is called with a stage's name, its runs done and its
    runs in all.
    """
    _check_range("runs", runs, 1, MOST_RUNS)
    _check_range("first_seed", first_seed, 0, TUNING_SEEDS[0] - MOST_RUNS)
    _check_range("changes", changes, 1, 10**9)
    _check_range("readings", readings, 1, 10**12)
    grids = _plan(suite, _listed(methods), _listed(simulators))
    grids = _narrow(grids, _listed(tables), _listed(cells))

    def length(cell: Cell) -> int:
        period = make_simulator(cell.simulator).period
        running = SITE_READINGS if is_site(cell.simulator) else PLANT_READINGS
        return readings or (changes * period if period > 1 else running)

    slots = [(grid, cell, m) for grid in grids for cell in grid.cells for m in grid.methods]
    firsts = [
        Run(cell.simulator, method, length(cell), first_seed, cell.gaps)
        for _, cell, method in slots
    ]
    runner = Runner(
        Cache(None if cache is None else Path(cache)), executor, progress or (lambda *_: None)
    )
    firsts = [replace(run, method=m) for run, m in zip(firsts, tune(firsts, runner), strict=True)]
    groups = [
        [replace(first, seed=first_seed + n) for n in range(runs or cell.runs)]
        for first, (_, cell, _) in zip(firsts, slots, strict=True)
    ]
    results = list(zip(slots, firsts, runner.outcomes("runs", groups), strict=True))

    made = []
    for grid in grids:
        done = {(c.label, m.label): (run, out) for (g, c, m), run, out in results if g is grid}
        table = tabulate(grid, done)
        made.append(replace(table, findings=findings(table)))
    return Report(suite, first_seed, made)


def _check_range(name: str, value: object, least: int, most: int) -> None:
    if value is not None and not (isinstance(value, int) and least <= value <= most):
        raise UsageError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}")


def _listed(given: Sequence[str]) -> list[str]:
    return [given] if isinstance(given, str) else [str(each) for each in given]


def _plan(suite: str, methods: list[str], simulators: list[str]) -> list[Grid]:
    if suite == "custom":
        if not (simulators and methods):
            raise UsageError("the custom suite needs at least one simulator and one method")
        return [custom_grid(simulators, parse_methods(methods))]
    if suite not in SUITES:
        raise UsageError(f"no suite {suite!r}: {suggest(suite, [*SUITES, 'custom', 'speed'])}")
    if simulators:
        raise UsageError(f"the {suite} suite has its own simulators: use the suite 'custom'")
    return [replace(g, methods=parse_methods(methods) or g.methods) for g in SUITES[suite]()]


def _narrow(grids: list[Grid], tables: list[str], cells: list[str]) -> list[Grid]:
    if names := known_names("table", tables, [grid.name for grid in grids]):
        grids = [grid for grid in grids if grid.name in names]
    if labels := known_names("cell", cells, [cell.label for grid in grids for cell in grid.cells]):
        grids = [replace(g, cells=[c for c in g.cells if c.label in labels]) for g in grids]
    return [grid for grid in grids if grid.cells and (names or labels or grid.name != HELD_OUT)]


def known_names(kind: str, asked: list[str], known: list[str]) -> set[str]:
    """The names asked for, in any case, and several to a text if commas part them."""
    spellings = {name.lower(): name for name in known}
    names = [name.strip() for text in asked for name in text.split(",")]
    for name in names:
        if name.lower() not in spellings:
            raise UsageError(f"no {kind} {name!r} here: {suggest(name, spellings.values())}")
    return {spellings[name.lower()] for name in names}
