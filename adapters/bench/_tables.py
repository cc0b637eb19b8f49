"""Turns a grid's outcomes into a table of figures, with the tests of their differences."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import isnan
from statistics import fmean, stdev
from typing import Any

from alspt_stream.adapters.bench._baselines import BASELINES
from alspt_stream.adapters.bench._runs import EARLY_READINGS, Outcome, Run
from alspt_stream.adapters.bench._statistics import CellTest, Ranking, compare_runs, rank_methods
from alspt_stream.adapters.bench._suites import Grid

MEASURE_TITLES = {
    "offline_error": "Offline error",
    "best_error_before_change": "Best error before change",
    "tracked_ratio": "tRatio",
    "global_ratio": "gRatio",
    "loss": "Loss",
    "saving_share": "Share of the possible saving",
    "early_share": f"Share in the first {EARLY_READINGS} readings",
    "worst_share": "Share in the worst run",
    "breach_rate": "Breach rate",
    "gain_share": "Gain over the own controller",
    "travel": "Move a reading",
    "changes_reported": "Changes reported",
}
#: Of these, more is better.
SHARES = ("saving_share", "early_share", "worst_share", "gain_share")
# It says how a method behaves, and neither more nor less of it is better.
_REPORTED = "changes_reported"
_QUOTED = " (quoted)"


@dataclass(frozen=True)
class Figure:
    measure: str
    method: str
    cell: str
    mean: float
    #: The standard deviation between runs.
    deviation: float | None
    #: True for a figure that others published, which has no values.
    quoted: bool = False
    #: One for each run, in the order of the seeds.
    values: list[float] = field(default_factory=list)
    letters: str = ""


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    #: Each cell's simulator, readings a run, runs, and the settings of each method there.
    cells: dict[str, dict[str, Any]]
    figures: list[Figure]
    #: By measure, then by cell.
    tests: dict[str, dict[str, CellTest]]
    #: By the first measure, of the methods that have a figure in every cell.
    ranking: Ranking | None
    findings: list[str] = field(default_factory=list)

    @property
    def measures(self) -> list[str]:
        return list(dict.fromkeys(figure.measure for figure in self.figures))

    def rows(self, measure: str) -> dict[str, dict[str, Figure]]:
        """A measure's figures by method, then by cell."""
        return _rows(self.figures, measure)


def tabulate(grid: Grid, done: Mapping[tuple[str, str], tuple[Run, Sequence[Outcome]]]) -> Table:
    """`done` has the first run and all the outcomes, by the labels of cell and method."""
    figures: list[Figure] = []
    tests: dict[str, dict[str, CellTest]] = {}
    for measure in grid.measures:
        for cell in grid.cells:
            samples = {
                method.label: values
                for method in grid.methods
                if (values := _values(done[cell.label, method.label][1], measure))
                and (measure != _REPORTED or method.name not in BASELINES)
            }
            if samples and measure == _REPORTED:
                outcomes = done[cell.label, grid.methods[0].label][1]
                samples["true changes"] = _values(outcomes, "changes")
            letters = {}
            if len(samples) > 1 and min(map(len, samples.values())) > 1 and measure != _REPORTED:
                test = tests.setdefault(measure, {})[cell.label] = compare_runs(samples)
                letters = test.letters
            figures += [
                _measured(measure, method, cell.label, values, letters.get(method, ""))
                for method, values in samples.items()
            ]
        figures += _quoted(grid, measure)
    cells = {}
    for cell in grid.cells:
        runs = {method.label: done[cell.label, method.label] for method in grid.methods}
        first, outcomes = runs[grid.methods[0].label]
        cells[cell.label] = {
            "simulator": cell.simulator,
            "readings": first.readings,
            "runs": len(outcomes),
            "methods": {label: run.method.identity() for label, (run, _) in runs.items()},
        }
    return Table(grid.name, grid.title, cells, figures, tests, _ranking(grid, figures))


def _values(outcomes: Sequence[Outcome], measure: str) -> list[float]:
    if measure == "worst_share":
        return sorted(_values(outcomes, "saving_share"))[:1]
    return [value for outcome in outcomes if (value := outcome[measure]) is not None]


def _measured(measure: str, method: str, cell: str, values: list[float], letters: str) -> Figure:
    deviation = stdev(values) if len(values) > 1 else None
    return Figure(measure, method, cell, fmean(values), deviation, False, values, letters)


def _quoted(grid: Grid, measure: str) -> list[Figure]:
    deviations = grid.quoted.get("deviation", {})
    return [
        Figure(
            measure,
            method + _QUOTED,
            cell.label,
            row[cell.label],
            deviations.get(method, {}).get(cell.label),
            quoted=True,
        )
        for method, row in grid.quoted.get(measure, {}).items()
        for cell in grid.cells
        if not isnan(row[cell.label])
    ]


def _rows(figures: Sequence[Figure], measure: str) -> dict[str, dict[str, Figure]]:
    rows: dict[str, dict[str, Figure]] = {}
    for figure in figures:
        if figure.measure == measure:
            rows.setdefault(figure.method, {})[figure.cell] = figure
    return rows


def _ranking(grid: Grid, figures: Sequence[Figure]) -> Ranking | None:
    # An ablation's published figures are there to check ours, and are no rivals to them.
    twins = {method.label + _QUOTED for method in grid.methods}
    rows = {
        method: [1 - f.mean if f.measure in SHARES else f.mean for f in row.values()]
        for method, row in _rows(figures, grid.measures[0]).items()
        if len(row) == len(grid.cells) and method not in twins
    }
    if len(rows) < 2 or len(grid.cells) < 2:
        return None
    # Wilcoxon's test weighs differences across cells, so each cell is first brought to one scale.
    scales = [fmean(map(abs, column)) or 1.0 for column in zip(*rows.values(), strict=True)]
    return rank_methods(
        {m: [mean / s for mean, s in zip(row, scales, strict=True)] for m, row in rows.items()}
    )
