"""A log as the model of a response reads it: its terms, through lags as long as it can show."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from alspt_stream._model.hindcast.rows import Indices, LoggedRows
from alspt_stream._model.response import lags
from alspt_stream._model.response.daily import DAY, Daily
from alspt_stream._model.response.evidence import Sample
from alspt_stream._model.response.series import MAX_GAPS, Cleaned, Series, delayed
from alspt_stream._model.response.terms import Terms
from alspt_stream._storable import Array

# A longer log is averaged in groups of rows, which bounds the cost and lets the lags reach farther.
MOST_STEPS = 5000
# A log can show slower effects than the bank spans. So a bank is added that is so many times
# slower, and further ones while their last time constant stays under this share of the log.
SLOWER, SLOWEST_SHARE = 3.0, 0.25
# Of these banks, only the last link and one that falls between the others' are needed.
LINKS = [-3, -1]
# In steps. A shorter gap, such as a few skipped rows, leaves the level known.
LONG_GAP = 20.0
# The level has jumped where an unexplained change is so many times larger than 99 in 100 are, and
# over this share of the largest explained one, which is as much as the model may miss of a move.
JUMP, MISSED = 8.0, 0.5
# Only so many of the lags change much from one step to the next.
QUICK_LAGS = 3


class Banks:
    """The bank of lags, and some links of slower ones. In a gap, the next row's terms act."""

    def __init__(self, paces: Array, terms: Array) -> None:
        self._paces, self._banks = paces, [lags.Bank.settled_at(terms) for _ in paces]

    def advance(self, terms: Array, steps: Array) -> Array:
        """As `Bank.advance`."""
        pairs = zip(self._banks, self._paces, strict=True)
        first, *slower = (bank.advance(terms, steps * pace, terms) for bank, pace in pairs)
        return np.concatenate([first, *(each[:, LINKS] for each in slower)], axis=1)


@dataclass(frozen=True)
class Lagged:
    logged: LoggedRows  # with a row for each step
    stride: int
    paces: Array  # of each bank
    series: Series
    cleaned: Cleaned

    @classmethod
    def of(cls, logged: LoggedRows, values: Array) -> Self | None:
        """None if the quantity has too few readings, or only equal ones."""
        stride = math.ceil(len(logged) / MOST_STEPS)
        points, context = grouped(logged.points, stride), grouped(logged.context, stride)
        logged = LoggedRows(logged.seconds[::stride], points, context)
        seconds = np.diff(logged.seconds)
        interval = float(np.median(seconds)) or 1.0
        steps = np.append(1.0, seconds / interval)
        reach = SLOWEST_SHARE * len(steps) / lags.TIME_CONSTANTS[-1]
        paces = SLOWER ** -np.arange(1.0 + max(math.floor(math.log(reach, SLOWER)), 1))
        terms = Terms.about(points, context)
        terms.origin[: terms.dimensions] = points.mean(axis=0)
        rows = terms.of(terms.entries(points, context))
        before = rows[: int(lags.TIME_CONSTANTS[-1])].mean(axis=0)
        lagged = Banks(paces, before).advance(rows, steps)
        daily = Daily.of(interval, logged.seconds[-1] / DAY % 1)
        measured = grouped(values[:, None], stride)
        series = Series(terms, lags.Bank.settled_at(before), lagged, measured, steps, daily)
        cleaned = series.cleaned(0, None)
        if cleaned is None:
            return None
        cleaned = cleaned._replace(jumps=sorted({*cleaned.jumps, *_jumps(series, cleaned)}))
        return cls(logged, stride, paces, series, cleaned)

    def moved(self, points: Array, steps: slice | Indices) -> Array:
        """The terms of a point in each of the steps, less the logged ones."""
        terms = self.series.terms
        tried = terms.of(terms.entries(points, self.logged.context[steps]))
        moved: Array = tried - self.series.lagged[steps, 0]
        return moved

    def step_responses(self, horizons: Array) -> Array:
        """As `lags.step_responses`."""
        slower = (lags.step_responses(horizons * pace)[:, LINKS] for pace in self.paces[1:])
        return np.column_stack([lags.step_responses(horizons), *slower])

    def sample(self, features: Array) -> Sample:
        """All rows count alike. What the plant had stored at the first is unknown, and fades."""
        return self.sample_with(features, features[:, :0])[0]

    def sample_with(self, features: Array, kernels: Array) -> tuple[Sample, slice]:
        """A `sample` with further columns, whose weights have the variance 1, and their place."""
        times, cleaned = self.series.steps.cumsum(), self.cleaned
        pauses = np.diff(times[cleaned.rows], prepend=-np.inf)
        gaps = [int(each) for each in np.argsort(-pauses)[:MAX_GAPS] if pauses[each] > LONG_GAP]
        stored = 1 - self.step_responses(times - times[0])[:, 2:]
        columns = np.hstack([features, stored, kernels / cleaned.values.std()])[cleaned.rows]
        sample = Sample.of(columns, cleaned.values, cleaned.jumps, gaps)
        sample = sample._replace(ages=np.ones(len(sample.ages)), weights=features.shape[1])
        return sample, slice(columns.shape[1] - kernels.shape[1], columns.shape[1])


def _jumps(series: Series, cleaned: Cleaned) -> list[int]:
    """Such as a new meter makes. They are found in a plain fit of each change to the terms'."""
    terms, dead_time = series.lagged[:, :QUICK_LAGS], series.likely_dead_time(cleaned)
    design = np.hstack([delayed(terms, steps) for steps in {0, dead_time}])[cleaned.rows]
    design, changes = np.diff(design.reshape(len(design), -1), axis=0), np.diff(cleaned.values)
    explained = design @ np.linalg.lstsq(design, changes, None)[0]
    left = np.abs(changes - explained)
    least = max(JUMP * np.quantile(left, 0.99), MISSED * np.abs(explained).max())
    return [int(each) + 1 for each in np.flatnonzero(left > least)]


def grouped(rows: Array, stride: int) -> Array:
    """The mean of the known values in each `stride` rows."""
    if stride == 1:
        return rows
    firsts, known = np.arange(0, len(rows), stride), np.isfinite(rows)
    counts = np.add.reduceat(known.astype(float), firsts)
    means: Array = np.add.reduceat(np.where(known, rows, 0.0), firsts) / np.maximum(counts, 1)
    means[counts == 0] = np.nan
    return means
