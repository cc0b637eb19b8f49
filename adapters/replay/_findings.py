"""What a what-if finds, as data and in words."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from math import floor, log10
from typing import Any

from alspt_stream import Gain
from alspt_stream.adapters.replay._history import Direction, Range
from alspt_stream.adapters.replay._sweep import Best
from alspt_stream.adapters.replay._words import counted, ending, paragraph, place, table
from alspt_stream.adapters.report import Run
from alspt_stream.adapters.report._saving import Terms, saving
from alspt_stream.adapters.tables import Skipped

#: With a smaller share of its trials near logged rows, a figure is mostly the model's guess.
POOR_COVERAGE = 0.7
THE_LOGGED = "the logged operation"
_SLOW = "The plant answers over time, so the run follows what it stores and pays back."
_QUICK = "The log shows no slow effects. If the plant has any, give --response-time."


@dataclass(frozen=True)
class StrategyOutcome:
    """One strategy's figures, as means over the seeds."""

    strategy: str
    #: The model's value at the setpoints that it applied.
    mean: float
    standard_error: float | None
    #: The share of its trials that had a logged row nearby.
    coverage: float
    breaches: float
    changes: float
    #: From the first seed.
    best: Best | None
    #: Against the logged operation, with a 90% interval. None when the claim is withheld.
    saving: Gain | None = None
    #: The share of its trials that were moved to a setpoint that the log supports.
    clipped: float = 0.0
    #: What its setpoints would save once a slow plant has settled. None on a quick one.
    lasting_saving: float | None = None


@dataclass(frozen=True)
class Accuracy:
    """How well the model predicts rows that it was not given, in the objective's units."""

    held_out_rows: int
    #: The root mean square error on those rows. It includes their noise.
    error: float
    median_error: float
    #: The error of the best guess from the time and the context, without the setpoints.
    error_without_setpoints: float
    #: The standard deviation of the noise in the log, as estimated.
    noise: float


@dataclass(frozen=True)
class FixedSetpoint:
    params: dict[str, float]
    #: Its mean value over the log, in the model.
    mean: float
    #: The share of the log's times at which a row was logged near it.
    coverage: float


@dataclass(frozen=True)
class Schedule:
    """The best supported setpoint for each row's conditions, chosen with hindsight."""

    mean: float
    saving: Gain


@dataclass(frozen=True)
class LogSummary:
    rows: int
    first: str | float
    last: str | float
    breaches: int
    skipped: tuple[Skipped, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class WhatIf:
    """The result of `what_if`. Printing it gives the figures in words.

    `to_dict` and `alspt replay --json` give the same names as keys. A saving is a `Gain` over the
    logged operation, whose `total` is in unit-hours, or is summed over the rows if they have no
    dates. A row is near a setpoint if it is within 10% × √n of the logged range in each of n
    parameters (at most 25%), under like conditions or at a like time.

    Attributes:
        noise: The standard deviation that was added to each reading.
        strategies: The best first, each with its `mean`, `standard_error`, `saving`, `coverage`,
            `breaches`, `changes` and `best`. Its `clipped` is the share of trials that were moved
            back to tried setpoints, and `lasting_saving` is what a slow plant would save once
            settled.
        logged_mean: The mean of the logged readings.
        best_fixed: The best single setpoint in hindsight.
        model: Its `error` (root mean square) and `median_error` on `held_out_rows`, its
            `error_without_setpoints`, and the estimated `noise`.
        bounds_coverage: The share of all setpoints within the bounds that had a logged row nearby.
        log: The `rows` that were used, those `skipped`, and `notes` on what was assumed.
        unit: The objective's, if the config or the journal gives one.
        best_schedule: The best setpoint for each row, in hindsight. It is None without context, on
            a slow plant, or when the claim is withheld.
        confounders: Other columns that explain both the setpoints and the reading. With any, no
            saving is given.
        warnings: Reasons not to trust the figures, such as poor coverage, more breaches than the
            log has, or a saving that is drawn from stored heat.
        slow: Whether the plant was modelled as one that answers over time.
        withheld: Why no saving is given, if none is. The means must then not be trusted.
    """

    objective: str
    direction: Direction
    bounds: Mapping[str, tuple[float, float]]
    steps: int
    seeds: tuple[int, ...]
    noise: float
    strategies: tuple[StrategyOutcome, ...]
    logged_mean: float
    best_fixed: FixedSetpoint
    model: Accuracy
    bounds_coverage: float
    log: LogSummary
    unit: str = ""
    context: tuple[str, ...] = ()
    limits: Mapping[str, Range] = field(default_factory=dict)
    best_schedule: Schedule | None = None
    confounders: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    run: Run | None = field(default=None, repr=False, compare=False)
    slow: bool = False
    withheld: str | None = None

    @property
    def best(self) -> Best | None:
        """What the leading strategy would apply at the end of the log."""
        return self.strategies[0].best

    @property
    def coverage(self) -> float:
        """The share of the leading strategy's trials that had a logged row nearby."""
        return self.strategies[0].coverage

    @property
    def saving(self) -> Gain | None:
        """The leading strategy's, in the objective's units. It is positive when that helps."""
        return self.strategies[0].saving

    def to_dict(self) -> dict[str, Any]:
        """JSON-ready."""
        data = asdict(replace(self, run=None))
        del data["run"]
        leading = {key: data["strategies"][0][key] for key in ("saving", "best", "coverage")}
        return {"kind": "what-if", **leading, **data}

    def verdict(self) -> str:
        """The leading strategy beside the logged operation and the best fixed setpoint."""
        if self.saving is None:
            return f"No saving is given, because {self.withheld}."
        is_dated = isinstance(self.log.first, str)
        terms = Terms(self.direction, self.unit, self.objective, THE_LOGGED, is_dated or None, True)
        return f"{saving(self.saving, terms).sentences} {standing(self)}"

    def __str__(self) -> str:
        log = self.log
        ranges = ", ".join(f"{n} ({low:g} to {high:g})" for n, (low, high) in self.bounds.items())
        given = f", given {', '.join(self.context)}" if self.context else ""
        keeping = f", keeping {', '.join(map(_limit, self.limits.items()))}" if self.limits else ""
        remarks = [
            *(f"Skipped {each}." for each in log.skipped),
            *(f"Note: {note}." for note in log.notes),
        ]
        parts = [
            paragraph(
                f"{self.direction.capitalize()} {self.objective} over {ranges}{given}{keeping}: "
                f"{counted(self.steps, 'trial')} through {log.rows:,} rows from "
                f"{_moment(log.first)} to {_moment(log.last)}."
            ),
            *(self._figures() if self.saving else [paragraph(self.verdict())]),
            "\n".join(map(paragraph, remarks)),
            *(paragraph(f"WARNING: {warning}") for warning in self.warnings),
        ]
        return "\n\n".join(filter(None, parts))

    def _figures(self) -> list[str]:
        log, fit, fixed = self.log, self.model, self.best_fixed
        rows = [["", f"mean {self.objective}", "saving (90%)", "data nearby", "breaches"]]
        for each in self.strategies:
            error = "" if each.standard_error is None else f" +/- {each.standard_error:.2g}"
            figures = [_shown(self, each.mean) + error, _interval(each.saving)]
            rows.append([each.strategy, *figures, f"{each.coverage:.0%}", f"{each.breaches:g}"])
        if schedule := self.best_schedule:
            figures = [_shown(self, schedule.mean), _interval(schedule.saving)]
            rows.append(["best schedule", *figures, "", ""])
        ends = ending(self.strategies[0].strategy, self.best)
        if _shows_fixed(self):
            figures = [_shown(self, fixed.mean), "", f"{fixed.coverage:.0%}"]
            rows.append(["best fixed setpoint", *figures, ""])
            ends += f" The best fixed setpoint is {place(fixed.params)}."
        rows.append(["logged operation", _shown(self, self.logged_mean), "", "", f"{log.breaches}"])
        return [
            table([row if log.breaches or self.limits else row[:-1] for row in rows]),
            paragraph(self.verdict()),
            paragraph(ends),
            paragraph(
                f"{_SLOW if self.slow else _QUICK} The model's error on "
                f"{counted(fit.held_out_rows, 'held-out row')} is {fit.error:.3g} "
                f"({fit.error_without_setpoints:.3g} without the setpoints). The log's noise is "
                f"about {fit.noise:.2g}, and {self.noise:.2g} was added to each trial's reading."
            ),
        ]


def standing(result: WhatIf) -> str:
    """The leading strategy's mean beside the best fixed setpoint's, and what the log supports."""
    leader, unit = result.strategies[0], f" {result.unit}".rstrip()
    sentences = [f"In the model, {leader.strategy} averages {_shown(result, leader.mean)}{unit}."]
    if _shows_fixed(result):
        lead = leader.mean - result.best_fixed.mean
        way = "higher" if lead > 0 else "lower"
        sentences.append(f"That is {_figure(abs(lead))}{unit} {way} than the best fixed setpoint.")
    if result.context or result.slow:
        sentences.append(
            f"{leader.clipped:.0%} of its trials were moved back to setpoints that the log has "
            "tried, so a larger saving may lie beyond those."
        )
    else:
        sentences.append(f"{leader.coverage:.0%} of its trials had logged rows nearby.")
    return " ".join(sentences)


def _shows_fixed(result: WhatIf) -> bool:
    """Where the setpoints followed the conditions, no single one has the log's support."""
    return not result.context or result.best_fixed.coverage >= POOR_COVERAGE


def _shown(result: WhatIf, value: float) -> str:
    """With as many digits as the model's error deserves, and two more."""
    if not value or not result.model.error:
        return f"{value:.6g}"
    digits = floor(log10(abs(value))) - floor(log10(result.model.error)) + 3
    return f"{value:.{min(max(digits, 4), 10)}g}"


def _moment(time: str | float) -> str:
    return time if isinstance(time, str) else f"{time:.12g}"


def _interval(gain: Gain | None) -> str:
    return "" if gain is None else f"{_figure(gain.low)} to {_figure(gain.high)}"


def _figure(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def _limit(limit: tuple[str, Range]) -> str:
    name, (low, high) = limit
    if high is None:
        return f"{name} >= {low:g}"
    return f"{name} <= {high:g}" if low is None else f"{low:g} <= {name} <= {high:g}"
