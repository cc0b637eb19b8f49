"""The latest readings of a history, made ready for a fit: lagged, and free of spikes and jumps."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from alspt_stream._model.readings import GAP, History
from alspt_stream._model.response.daily import Daily
from alspt_stream._model.response.denoise import denoised
from alspt_stream._model.response.evidence import Sample
from alspt_stream._model.response.lags import Bank
from alspt_stream._model.response.terms import Terms
from alspt_stream._storable import Array

# In steps.
MAX_DEAD_TIME = 24
# Each gap adds to the cost of a fit, which therefore goes back over no more than these.
MAX_GAPS = 24
# A quantity is fitted from so many readings on, not counting the first after each gap.
LEAST_READINGS = 8
# What the response leaves unexplained is a spike, or a jump, when it moves by so many times more
# than it does in nine steps of ten.
# Without a response to go by, a far trial may truly read like one, so it takes so many times more.
SPIKE, UNFORESEEN = 5.0, 6.0


class Cleaned(NamedTuple):
    """One quantity."""

    rows: Array  # those of the series in which it was read
    values: Array
    jumps: list[int]  # places in `rows`
    gaps: list[int]

    @property
    def starts(self) -> list[int]:
        return [*self.jumps, *self.gaps]


@dataclass(slots=True)
class Series:
    terms: Terms
    bank: Bank  # after the last row
    lagged: Array  # (rows, lags, terms)
    measured: Array
    steps: Array
    daily: Daily
    trend: int = 0  # the degree of a polynomial in time that the level may follow
    gusty: bool = False  # the level moves far more at some times than at others

    @classmethod
    def of(
        cls, history: History, length: int, used: Array, daily: Daily, denoise: bool = False
    ) -> Self:
        """Of the last `length` rows, with only the context values that are `used`."""
        first = max(len(history) - length, 0)
        gaps = np.flatnonzero(history.steps(first) > GAP)
        first += int(gaps[-MAX_GAPS]) if len(gaps) >= MAX_GAPS else 0
        points, context = history.points[first:], np.where(used, history.context[first:], np.nan)
        if denoise:
            context = np.apply_along_axis(denoised, 0, context)
        terms, steps = Terms.about(points, context), history.steps(first)
        rows, usual = (
            terms.of(terms.entries(at, context)) for at in (points, history.usuals[first:])
        )
        bank = Bank.settled_at(rows[0])
        return cls(
            terms, bank, bank.advance(rows, steps, usual), history.measured[first:], steps, daily
        )

    def features(self, dead_time: int) -> Array:
        times = np.where(self.steps < np.inf, self.steps, 0.0).cumsum()
        columns = self.lagged.reshape(len(times), -1), self.daily.at(times - times[-1])
        return delayed(np.hstack(columns), dead_time)

    def cleaned(self, quantity: int, expected: Array | None) -> Cleaned | None:
        """`expected` is the response as far as it is known. None if there is too little to fit."""
        rows = np.flatnonzero(np.isfinite(self.measured[:, quantity]))
        values, spells = self.measured[rows, quantity], (self.steps > GAP).cumsum()[rows]
        gaps = [0, *(np.flatnonzero(np.diff(spells)) + 1).tolist()]
        if len(rows) - len(gaps) < LEAST_READINGS or values.min() == values.max():
            return None
        errors = values if expected is None else values - expected[rows]
        padded = np.pad(errors, 2, mode="reflect")
        smooth = np.median(np.lib.stride_tricks.sliding_window_view(padded, 5), axis=1)
        # An error is in doubt only if it is large beside what the plant is seen to do, too.
        usual = max(_usual_change(errors), _usual_change(values) / 2)
        if expected is None:
            usual = UNFORESEEN * max(usual, float(np.diff(np.quantile(values, [0.15, 0.85]))[0]))
        if not usual:
            return Cleaned(rows, values, [], gaps)
        spikes = np.abs(errors - smooth) > SPIKE * usual
        values = np.where(spikes, values - errors + smooth, values)
        changes = np.abs(np.diff(np.where(spikes, smooth, errors)))
        return Cleaned(rows, values, (np.flatnonzero(changes > SPIKE * usual) + 1).tolist(), gaps)

    def sample(self, cleaned: Cleaned, features: Array) -> Sample:
        rows, values, jumps, gaps = cleaned
        return Sample.of(features[rows], values, jumps, gaps, self.trend, self.gusty)

    def likely_dead_time(self, cleaned: Cleaned) -> int:
        """The delay at which the setpoint's moves explain the most of the quantity's."""
        points, changes = self.lagged[:, 0, : self.terms.dimensions], np.diff(cleaned.values)
        explained = []
        for delay in range(min(MAX_DEAD_TIME, len(changes) // 8) + 1):
            moves = np.diff(delayed(points, delay)[cleaned.rows], axis=0)
            explained.append(((changes @ moves) ** 2 / ((moves * moves).sum(0) + 1e-100)).sum())
        return int(np.argmax(explained))


def delayed(rows: Array, steps: int) -> Array:
    return rows[np.maximum(np.arange(len(rows)) - steps, 0)] if steps else rows


def _usual_change(values: Array) -> float:
    changes = np.sort(np.abs(np.diff(values)))
    return float(changes[min(len(changes) * 9 // 10, len(changes) - 5)])
