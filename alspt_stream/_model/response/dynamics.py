"""The responses of a plant's objective and outputs, kept in step with its history."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from alspt_stream._model.readings import GAP, RECENT, History
from alspt_stream._model.response import lags
from alspt_stream._model.response.daily import Daily
from alspt_stream._model.response.response import Held, Response
from alspt_stream._model.response.series import MAX_DEAD_TIME, Series, delayed
from alspt_stream._model.response.terms import Terms
from alspt_stream._storable import Array

# A fit is due when the rows have grown by this share, but at least and at most by so many.
GROWTH, LEAST_INTERVAL, MAX_INTERVAL = 0.18, 4, 256
# A context value this many standard deviations from its mean calls for a new scale.
UNFAMILIAR = 6.0
# The lags have all but forgotten what came so many rows before.
RUN_UP = 256
# The horizon at which the plant has settled.
FOR_GOOD = lags.Horizons(1e6)


class Lead(NamedTuple):
    """Of the objective over what the usual setpoints would have given, summed over some rows."""

    gain: float
    deviation: float
    value: float  # of the objective itself
    rows: int


@dataclass(slots=True)
class Dynamics:
    terms: Terms
    bank: lags.Bank
    daily: Daily
    recent: Array  # the features of the last rows, as far back as any dead time goes
    responses: list[Response | None]  # of the objective, and then of each output
    response_time: float  # of the slowest, in rows
    due_in: int  # rows until the next fit

    @classmethod
    def fit(cls, history: History, used: Array, last: "Dynamics | None") -> Self:
        """`used` says which context values are."""
        interval = history.interval()
        daily = Daily.of(interval and interval * history.stride, last.daily.phase if last else 0.0)
        series = Series.of(history, RECENT, used, daily)
        quantities = history.measured.shape[1]
        known = [None] * quantities if last is None else last._on_the_scale_of(series.terms)
        responses = [Response.fit(series, index, each) for index, each in enumerate(known)]
        recent = series.features(0)[-1 - MAX_DEAD_TIME :].copy()
        due_in = min(max(int(GROWTH * len(history)), LEAST_INTERVAL), MAX_INTERVAL)
        self = cls(series.terms, series.bank, daily, recent, responses, 0.0, due_in)
        slopes = series.terms.slopes(series.terms.entries(history.points[-1], history.context[-1]))
        times = [each.measure_times(slopes) for each in responses if each is not None]
        self.response_time = max(times, default=0.0)
        return self

    def _on_the_scale_of(self, terms: Terms) -> list[Response | None]:
        """The responses, with the weights that give the same forecasts from these `terms`."""
        old, layout, size = self.terms, terms.layout, len(terms.origin)
        # Each old entry is a multiple of the new one, plus a constant.
        stretch = np.divide(old.scales, terms.scales, out=np.zeros(size), where=terms.scales > 0)
        change = np.diag(np.append(stretch, 1.0))
        change[:-1, -1] = (terms.origin - old.origin) * old.scales
        left, right = change[layout.left], change[layout.right]
        mix = left[:, layout.left] * right[:, layout.right]
        mix += left[:, layout.right] * right[:, layout.left] * (layout.left != layout.right)
        for response in filter(None, self.responses):
            response.lagged_weights[:] = response.lagged_weights @ mix
        return self.responses

    @property
    def dead_time(self) -> int:
        """The longest, in rows."""
        return max((response.dead_time for response in filter(None, self.responses)), default=0)

    @property
    def surprised(self) -> bool:
        """By at least two readings in a row."""
        return any(abs(response.surprises) > 1 for response in filter(None, self.responses))

    def take(self, history: History) -> bool:
        """Learn from the history's last row. Says whether it shows a jump."""
        entries = self.terms.entries(history.points[-1], history.context[-1])
        steps = history.steps(len(history) - 1)
        self.daily.advance(float(steps[0]))
        terms = usual = self.terms.of(entries)[None]
        if steps[0] > GAP:
            usual = self.terms.of(self.terms.entries(history.usuals[-1:], history.context[-1:]))
            self.interrupt()
        lagged = self.bank.advance(terms, steps, usual).reshape(1, -1)
        features = np.concatenate([lagged, self.daily.at(np.zeros(1))], axis=1)
        before = self.recent[-MAX_DEAD_TIME:] if steps[0] <= GAP else features
        self.recent = np.concatenate([before, features])
        self.due_in -= 1
        jumped = False
        for response, value in zip(self.responses, history.measured[-1].tolist(), strict=True):
            if response is not None and math.isfinite(value):
                jumped |= response.take(
                    self.recent[max(-1 - response.dead_time, -len(self.recent))], value
                )
        if jumped or np.abs(entries[self.terms.dimensions :]).max() > UNFAMILIAR:
            self.due_in = min(self.due_in, 2 * LEAST_INTERVAL)
        return jumped

    def amend(self, history: History, age: int, measured: list[float]) -> bool:
        """Learn from late results of the row so many before the last. Says whether they jump."""
        rows = slice(max(len(history) - age - RUN_UP, 0), len(history) - age)
        terms, usual = (
            self.terms.of(self.terms.entries(points[rows], history.context[rows]))
            for points in (history.points, history.usuals)
        )
        steps = history.steps(rows.start)
        lagged = lags.Bank.settled_at(terms[0]).advance(terms, steps[: len(terms)], usual)
        since = steps[len(terms) :]
        daily, jumped = self.daily.at(-since[since < np.inf].sum(keepdims=True)), False
        for response, value in zip(self.responses, measured, strict=True):
            if response is not None and math.isfinite(value):
                features = np.append(lagged[max(-1 - response.dead_time, -len(lagged))], daily)
                jumped |= response.take(features, value)
        return jumped

    def interrupt(self) -> None:
        for response in filter(None, self.responses):
            response.interrupt()

    def held(self, point: Array, context: Array, horizons: lags.Horizons) -> Held:
        entries, shares = self.terms.entries(point, context), horizons.shares
        features = self.bank.past(horizons) + shares[:, :, None] * self.terms.of(entries)
        slopes = self.terms.slopes(entries)
        each = (shares[:, None, :, None] * slopes[:, None]).reshape(len(shares), len(point), -1)
        return Held(horizons.steps, features.reshape(len(shares), -1), each, slopes, self.daily)

    def settled(self, point: Array, context: Array) -> Held:
        return self.held(point, context, FOR_GOOD)

    def levels(self, quantity: int, points: Array, context: Array) -> Array:
        """Where a quantity would settle at each of the points, but for a constant."""
        response = self.responses[quantity]
        assert response is not None
        entries = self.terms.entries(points, context[None].repeat(len(points), axis=0))
        levels: Array = self.terms.of(entries).dot(response.settled_weights())
        return levels

    def lead(self, history: History, back: int, count: int) -> Lead | None:
        """Over `count` rows of the history, from `back` rows before its end."""
        objective, terms = self.responses[0], self.terms
        if objective is None or not count:
            return None
        first, start = max(len(history) - back - RUN_UP, 0), max(len(history) - back, 0)
        ours = terms.of(terms.entries(history.points[first:], history.context[first:]))
        usual = terms.of(terms.entries(history.usuals[first:], history.usual_context[first:]))
        lagged = lags.Bank.settled_at(0 * ours[0]).advance(
            ours - usual, history.steps(first), 0 * usual
        )
        rows = start + np.flatnonzero(np.isfinite(history.measured[start : start + count, 0]))
        total = delayed(lagged, objective.dead_time)[rows - first].sum(axis=0).ravel()
        gain, deviation = objective.effect(total, terms.layout)
        return Lead(gain, deviation, float(history.measured[rows, 0].sum()), len(rows))

    def step_response(self, quantity: int, entries: Array, rows: int) -> tuple[Array, Array] | None:
        """To a step of a whole range along each axis, at each row, and its standard deviation."""
        if (response := self.responses[quantity]) is None:
            return None
        since = np.arange(rows, dtype=float) - response.dead_time
        shares = lags.step_responses(np.maximum(since, 0)) * (since >= 0)[:, None]
        means, variances = response.steps(self.terms.slopes(entries), shares)
        return means, np.sqrt(variances)
