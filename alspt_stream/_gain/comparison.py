"""Estimates the gain over holding the start, from readings taken there at random times.

    gain = (mean of all readings) - (mean that the start would have given at the same times)

The baseline's blocks are a random sample of those times, so the second mean is estimated as in
a survey, by the regression estimator (Cochran 1977, "Sampling Techniques", chapter 7):

    ȳ_start = ȳ_sample + β · (z̄_all - z̄_sample)

The covariates z are the context, and the level of the readings just before. Each block is weighted
by the readings that it stands for, and the variance comes from leave-one-out residuals. The
interval rests on the random times and not on the regression being right, so autocorrelation, wear
and curvature can widen it, but do not bias it.

At times when the start would breach a limit, it is not read. The strategy's forecast stands in for
it there, and the interval is widened as if all those forecasts erred the same way.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from alspt_stream._gain.regression import NORMAL_95, Regression
from alspt_stream._model.readings import HUGE
from alspt_stream._storable import Array

# With fewer blocks their scatter says too little.
MIN_BLOCKS = 8
# Past this many, neighbouring blocks are averaged. That bounds the state and keeps the estimate.
CAPACITY = 96
# The weight of each new reading in the slower of the two levels.
SMOOTHING = 0.2
# A set of covariates is tried once there are this many blocks for each.
BLOCKS_PER_COVARIATE = 3
# A context value that shifts by this many standard errors as a block begins follows the setpoint.
FOLLOWS = 3.0
# With exact readings the interval still allows for the rounding of long sums.
ROUNDING = 1e-10
# The columns of a row that hold the levels, and the first that comes from context.
LEVELS, FIRST_TERM = [2, 3], 4


@dataclass(frozen=True)
class Gain:
    """The mean improvement of a reading over `usual`, in the reading's units.

    It is positive when the optimizer helps, whether it maximises or minimises.

    Attributes:
        value: The estimate.
        low: The lower end of its 90% confidence interval.
        high: The upper end.
        share: `value` as a share of what `usual` would have read, or None if that is 0.
        total: `value` summed over the run: in unit-hours if `time` is given, else over readings.
    """

    value: float
    low: float
    high: float
    share: float | None = None
    total: float | None = None


@dataclass(frozen=True)
class Visits:
    """The blocks that are over, a row each. It is replaced whole, so its fit can be kept."""

    rows: Array

    def with_row(self, row: Array) -> "Visits":
        rows = np.vstack([self.rows, row])
        if len(rows) > CAPACITY:
            lightest = int((rows[:-1, 0] + rows[1:, 0]).argmin())
            rows[lightest] += rows[lightest + 1]
            rows = np.delete(rows, lightest + 1, axis=0)
        return Visits(rows)

    @cached_property
    def fit(self) -> tuple[list[int], Regression]:
        """The columns that predict the start's reading best, and the regression on them."""
        weights, means = self.rows[:, 0] / self.rows[:, 0].sum(), self.rows / self.rows[:, :1]
        fits = [
            (columns, Regression(means[:, 1], means[:, columns], weights))
            for columns in _covariate_sets(means, weights)
            if BLOCKS_PER_COVARIATE * len(columns) <= len(weights)
        ]
        return min(fits, key=lambda fit: fit[1].error)


@dataclass(slots=True)
class Comparison:
    """A row holds a weight, and that times the reading, two levels and the context's terms.

    A context value has three: its change since the last ordinary reading, itself and its square.
    """

    total: Array  # the sum of the rows of all readings
    block: Array  # the sum of the rows of the block in progress
    sample: Visits
    origin: Array  # the first value of each context
    context_before: Array  # at the last ordinary reading
    levels: tuple[float, float] | None = None  # the last ordinary reading, and a smoothed one
    # Of the readings set against a forecast: their number, their gains and its deviations, summed.
    forecast: Array = field(default_factory=lambda: np.zeros(3))
    awaited: int = 0  # readings that count towards the total, though their value has not come

    @classmethod
    def empty(cls, contexts: int) -> Self:
        width, unknown = FIRST_TERM + 3 * contexts, np.full(contexts, math.nan)
        return cls(np.zeros(width), np.zeros(width), Visits(np.empty((0, width))), unknown, unknown)

    def add(self, value: float, context: Array, counts: bool, ordinary: bool, sample: bool) -> None:
        """Take a reading. It is `ordinary` outside blocks, and a `sample` once settled in one."""
        value, context = min(max(value, -HUGE), HUGE), np.minimum(np.maximum(context, -HUGE), HUGE)
        self.origin = np.where(np.isnan(self.origin), context, self.origin)
        last, smooth = self.levels or (value, value)
        if counts:
            offset = context - self.origin
            terms = np.array([context - self.context_before, offset, offset**2]).ravel("F")
            row = np.concatenate([(1.0, value, last, smooth), np.where(np.isnan(terms), 0, terms)])
            self.total = self.total + row
            if sample:
                self.block = self.block + row
        if ordinary:
            self.levels = (value, smooth + SMOOTHING * (value - smooth))
            self.context_before = context

    def add_late(self, value: float, context: Array, weight: float | None) -> None:
        """Take a reading out of order. `weight` is 0 outside visits, and None if not compared."""
        # The readings just before it are unknown, so it takes the levels as they stand.
        self.levels, self.awaited = self.levels or (0.0, 0.0), self.awaited - 1
        in_progress, self.block = self.block, np.zeros_like(self.block)
        self.add(value, context, weight is not None, ordinary=False, sample=bool(weight))
        self.end_block(weight or 0.0)
        self.block = in_progress

    def add_forecast(self, gain: float, deviation: float) -> None:
        if math.isfinite(gain + deviation):
            self.forecast = self.forecast + np.clip([1.0, gain, deviation], -HUGE, HUGE)

    def end_block(self, weight: float) -> None:
        if self.block[0]:
            self.sample = self.sample.with_row(self.block * (weight / self.block[0]))
            self.block = np.zeros_like(self.block)

    def drop_visits(self) -> None:
        self.sample, self.block = Visits(self.sample.rows[:0]), np.zeros_like(self.block)

    def with_context(self, sources: Sequence[int | None]) -> "Comparison":
        """The same with other context values: for each, its index so far, or None if it is new."""
        new = Comparison.empty(len(sources))
        new.levels, new.forecast, new.awaited = self.levels, self.forecast, self.awaited
        rows = np.vstack([self.total, self.block, self.sample.rows])
        parts = [
            np.zeros((len(rows), 3)) if old is None else rows[:, FIRST_TERM + 3 * old :][:, :3]
            for old in sources
        ]
        rows = np.hstack([rows[:, :FIRST_TERM], *parts])
        new.total, new.block, new.sample = rows[0], rows[1], Visits(rows[2:])
        new.origin = np.array([math.nan if old is None else self.origin[old] for old in sources])
        return new

    def gain(self) -> Gain | None:
        if len(self.sample.rows) < MIN_BLOCKS:
            return None
        (columns, regression), means = self.sample.fit, self.total / self.total[0]
        at_start, half_width = regression.predict_mean(means[columns])
        value, half_width = float(means[1]) - at_start, half_width + ROUNDING * abs(at_start)
        compared, (count, gains, deviations) = float(self.total[0]), self.forecast.tolist()
        value = (compared * value + gains) / (compared + count)
        half_width = math.hypot(compared * half_width, NORMAL_95 * deviations) / (compared + count)
        share = value / abs(at_start) if at_start else None
        total = value * (compared + count + max(self.awaited, 0))
        return Gain(value, value - half_width, value + half_width, share, total)


def _covariate_sets(means: Array, weights: Array) -> list[list[int]]:
    """The sets among which cross-validation chooses. They are few, so it cannot flatter much."""
    firsts = range(FIRST_TERM, means.shape[1], 3)
    # Adjusting for a context value that the setpoint moves would explain the gain away.
    changes = [column for column in firsts if _is_balanced(means[:, column], weights)]
    linear, squares = [column + 1 for column in changes], [column + 2 for column in changes]
    everything = LEVELS + changes + linear + squares
    with_context = [linear, linear + squares, [LEVELS[0], *changes], everything]
    return [LEVELS, *(with_context if changes else ())]


def _is_balanced(changes: Array, weights: Array) -> bool:
    mean = weights @ changes
    return bool(abs(mean) <= FOLLOWS * np.linalg.norm(weights * (changes - mean)))
