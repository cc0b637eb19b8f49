"""What a what-if finds, as data and in words."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from math import floor, log10
from typing import Any

from alspt_stream.adapters.replay._history import Direction
from alspt_stream.adapters.replay._sweep import Best
from alspt_stream.adapters.replay._tables._ledger import Skipped
from alspt_stream.adapters.replay._words import ending, paragraph, place, table
from alspt_stream.adapters.report import Run

#: With a smaller share of its trials near logged rows, a figure is mostly the model's guess.
POOR_COVERAGE = 0.7


@dataclass(frozen=True)
class Outcome:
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


@dataclass(frozen=True)
class Fit:
    """How well the model predicts rows that it was not given, in the objective's units."""

    held_out_rows: int
    #: The root mean square error on those rows. It includes their noise.
    error: float
    median_error: float
    #: The error of the best moving mean, which knows the time and not the setpoints.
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
class LogSummary:
    rows: int
    first: str | float
    last: str | float
    breaches: int
    skipped: tuple[Skipped, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class WhatIf:
    """The result of `what_if`. Printing it gives the figures in words."""

    objective: str
    direction: Direction
    bounds: Mapping[str, tuple[float, float]]
    steps: int
    seeds: tuple[int, ...]
    #: The standard deviation that was added to each reading.
    noise: float
    #: The best first.
    strategies: tuple[Outcome, ...]
    #: The mean of the logged readings.
    logged_mean: float
    best_fixed: FixedSetpoint
    model: Fit
    #: The share of all setpoints within the bounds that had a logged row nearby.
    bounds_coverage: float
    log: LogSummary
    #: Reasons not to trust the figures.
    warnings: tuple[str, ...] = ()
    run: Run | None = field(default=None, repr=False, compare=False)

    @property
    def best(self) -> Best | None:
        """What the leading strategy would apply at the end of the log."""
        return self.strategies[0].best

    @property
    def coverage(self) -> float:
        """The share of the leading strategy's trials that had a logged row nearby."""
        return self.strategies[0].coverage

    def to_dict(self) -> dict[str, Any]:
        """JSON-ready."""
        data = asdict(replace(self, run=None))
        del data["run"]
        best = data["strategies"][0]["best"]
        return {"kind": "what-if", "best": best, "coverage": self.coverage, **data}

    def verdict(self) -> str:
        """The leading strategy beside the logged operation and the best fixed setpoint."""
        leader = self.strategies[0]
        # What is left of the held-out error once the noise is taken out is the model's own.
        margin = max(self.model.error**2 - self.model.noise**2, 0) ** 0.5

        def beside(other: float, what: str) -> str:
            gain = (leader.mean - other) * (1 if self.direction == "maximize" else -1)
            doubt = " (less than the model's error)" if abs(gain) < margin else ""
            return f"{abs(gain):.3g} {'better' if gain > 0 else 'worse'} than {what}{doubt}"

        return (
            f"In the model, {leader.strategy} averages {self._shown(leader.mean)}: "
            f"{beside(self.logged_mean, 'the logged operation')}, and "
            f"{beside(self.best_fixed.mean, 'the best fixed setpoint')}. "
            f"{leader.coverage:.0%} of its trials had logged rows nearby."
        )

    def __str__(self) -> str:
        log, fit, fixed = self.log, self.model, self.best_fixed
        ranges = ", ".join(f"{n} ({low:g} to {high:g})" for n, (low, high) in self.bounds.items())
        rows = [["", f"mean {self.objective}", "data nearby", "breaches"]]
        for each in self.strategies:
            error = "" if each.standard_error is None else f" +/- {each.standard_error:.2g}"
            figures = [self._shown(each.mean) + error, f"{each.coverage:.0%}"]
            rows.append([each.strategy, *figures, f"{each.breaches:g}"])
        rows.append(["best fixed setpoint", self._shown(fixed.mean), f"{fixed.coverage:.0%}", ""])
        rows.append(["logged operation", self._shown(self.logged_mean), "", f"{log.breaches}"])
        remarks = [
            *(f"Skipped {each}." for each in log.skipped),
            *(f"Note: {note}." for note in log.notes),
        ]
        parts = [
            paragraph(
                f"{self.direction.capitalize()} {self.objective} over {ranges}: {self.steps:,} "
                f"trials through {log.rows:,} rows from {log.first} to {log.last}."
            ),
            table([row if log.breaches else row[:-1] for row in rows]),
            paragraph(self.verdict()),
            paragraph(
                f"{ending(self.strategies[0].strategy, self.best)} "
                f"The best fixed setpoint is {place(fixed.params)}."
            ),
            paragraph(
                f"The model's error on {fit.held_out_rows:,} held-out rows is {fit.error:.3g} "
                f"({fit.error_without_setpoints:.3g} from the time alone). The log's noise is "
                f"about {fit.noise:.2g}, and {self.noise:.2g} was added to each trial's reading."
            ),
            "\n".join(map(paragraph, remarks)),
            *(paragraph(f"WARNING: {warning}") for warning in self.warnings),
        ]
        return "\n\n".join(filter(None, parts))

    def _shown(self, value: float) -> str:
        """With as many digits as the model's error deserves, and two more."""
        if not value or not self.model.error:
            return f"{value:.6g}"
        digits = floor(log10(abs(value))) - floor(log10(self.model.error)) + 3
        return f"{value:.{min(max(digits, 4), 10)}g}"
