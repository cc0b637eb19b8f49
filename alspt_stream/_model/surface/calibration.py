"""Fits a surface to a log: its hyperparameters, the scale of its readings, and its lag."""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from alspt_stream._model.surface import log as logs
from alspt_stream._model.surface.drift import DriftClock
from alspt_stream._model.surface.evidence import Evidence, Fit, fit
from alspt_stream._model.surface.frame import Frame
from alspt_stream._model.surface.lag import RUN, LagProfile
from alspt_stream._model.surface.log import INPUTS, SAMPLE, Column, Log
from alspt_stream._model.surface.prior import Variance as V
from alspt_stream._model.surface.surface import Surface
from alspt_stream._model.surface.warp import Warp, span
from alspt_stream._storable import Array, Random

# A sample is small, so the likelihood of those before it counts too, each this much less.
MEMORY = 0.7
# Newton steps in a fit. With the earlier samples behind it, it takes half as many.
STEPS = 4
# The logarithmic scale is tried when readings span the first of these ratios, and must win by a
# margin in log-likelihood. Past the second ratio, it is the plain scale that must. Past the third
# the readings close in on zero, where the logarithm would make a spike of the top.
SPANS, MARGIN = (1.2, 2.0, 15.0), 10.0
# A reading that the others miss by this many standard deviations is weighted down for good.
WILD = 5.0
# The noise is in doubt when its variance seems to have grown by this factor.
STORM = 30.0
# The volatility multiplies these.
VOLATILE = [V.NOISE, V.LEVEL_DRIFT, V.LEVEL_SWING]


@dataclass(slots=True)
class Calibration:
    known_noise: float | None  # a variance
    may_warp: bool
    logs: Array | None = None  # the last hyperparameters
    earlier: Array | None = None  # the likelihood of earlier samples, as in `Fit`
    started_afresh: bool = False  # at the last fit, which made every volatility 1
    lags: LagProfile = field(default_factory=LagProfile)

    def forget_earlier_fits(self) -> None:
        self.earlier = None

    def rescale(self, volatility: float) -> None:
        """What was this volatility is to count as 1."""
        shift = np.zeros(0 if self.logs is None else len(self.logs))
        if self.logs is not None:
            shift[VOLATILE] = math.log(volatility)
            self.logs = self.logs + shift
        if self.earlier is not None:
            self.earlier[-1] += self.earlier[:-1] @ shift

    def surface(
        self,
        log: Log,
        clocks: list[float],
        last: Surface | None,
        origin: Array,
        fresh: int,
        rng: Random,
    ) -> Surface:
        """One about the point `origin` that has read the log, whose last `fresh` rows are new."""
        warp, lag = (last.frame.warp, last.frame.lag) if last else (Warp(), 0.0)
        frame = Frame.of(log.table, origin, warp, lag)
        chosen = log.thin_and_sample(frame.inputs(log.inputs), len(origin), rng)
        ages = logs.ages(log.table, clocks)
        sample = log.table[chosen], ages[chosen]
        steps = STEPS if self.earlier is None else STEPS // 2
        fitted = fit(Evidence(frame, *sample), self.logs, self.known_noise, self.earlier, steps)
        if (fresh_start := self._start_afresh(frame, fitted, *sample)) is not None:
            log.table[:, Column.VOLATILITY] = 1.0
            ages[:, DriftClock.LEVEL_TIME] = ages[:, DriftClock.TIME]
            log.table[:, Column.LEVEL_TIME] = log.table[:, Column.TIME]
            fitted, sample, self.earlier = fresh_start, (log.table[chosen], ages[chosen]), None
        self.started_afresh = fresh_start is not None
        if self.may_warp and log.count > MARGIN:
            frame, fitted = self._choose_scale(frame, fitted, log, sample, rng)
        best, self.logs = fitted.best, fitted.best.hyper.logs
        if log.count > SAMPLE:
            known = 0.0 if self.earlier is None else self.earlier
            self.earlier = MEMORY * (known + min(fresh / RUN, 1.0) * fitted.likelihood)
        frame = replace(frame, lag=self._lag(frame, log.table, ages, fresh))
        wild = best.errors > WILD
        log.table[chosen[wild], Column.VOLATILITY] *= (2 * best.errors[wild] / WILD) ** 2
        spread = float(frame.readings(log.table).var())
        surface = Surface.unread(frame, best.hyper, frame.inputs(log.inputs[chosen]), spread)
        surface.replay(log.table, ages)
        return surface

    def _start_afresh(self, frame: Frame, fitted: Fit, table: Array, ages: Array) -> Fit | None:
        """A fit from the prior with even noise, if it is better.

        A peak that rises out of level ground is first taken for a storm of noise.
        """
        volatility = table[:, Column.VOLATILITY]
        if np.median(volatility[-RUN:]) < STORM * np.quantile(volatility, 0.1):
            return None
        table, ages = table.copy(), ages.copy()
        table[:, Column.VOLATILITY], ages[:, DriftClock.LEVEL_TIME] = 1.0, ages[:, DriftClock.TIME]
        tried = fit(Evidence(frame, table, ages), None, self.known_noise, None, 2 * STEPS)
        return tried if tried.best.cost < fitted.best.cost - MARGIN else None

    def _choose_scale(
        self, frame: Frame, fitted: Fit, log: Log, sample: tuple[Array, Array], rng: Random
    ) -> tuple[Frame, Fit]:
        margin, start = _margin_to_switch(frame, log), fitted.best.hyper.logs
        # The scale matters most at first, and is tried ever more seldom.
        if margin == math.inf or (margin > -math.inf and rng.random() * log.count > 2 * SAMPLE):
            return frame, fitted
        rival = Warp() if frame.warp.usual else Warp(abs(frame.usual))
        other, noise = replace(frame, warp=rival), self.known_noise
        tried = fit(Evidence(other, *sample), start, noise, None, STEPS)
        alone = (
            fitted if self.earlier is None else fit(Evidence(frame, *sample), start, noise, None, 1)
        )
        if tried.cost >= alone.cost - margin:
            return frame, fitted
        self.earlier = None
        return other, tried

    def _lag(self, frame: Frame, table: Array, ages: Array, fresh: int) -> float:
        """From the run of new, consecutive readings in which the setpoint moved the most."""
        assert self.logs is not None
        # The last rows wait: without the way back, a far reading and one half way look like lag.
        waiting = min(len(table) // 10, 4)
        rows = slice(-max(fresh + RUN // 2, RUN) - waiting, len(table) - waiting)
        table, ages = table[rows], ages[rows]
        moves = (np.diff(table[:, INPUTS][:, : frame.dimensions], axis=0) ** 2).sum(axis=1)
        totals = np.convolve(moves, np.ones(min(RUN, len(table)) - 1), "valid")
        first = len(totals) - 1 - int(totals[::-1].argmax())
        gaps = np.flatnonzero(~logs.consecutive(table[first : first + RUN])) + first + 1
        ends = [first, *gaps.tolist(), min(first + RUN, len(table))]
        start, stop = max(pairwise(ends), key=lambda pair: pair[1] - pair[0])
        if stop - start < 4:
            return frame.lag
        run = table[start:stop]
        parts = Evidence(frame, run, ages[start:stop]).evaluate(self.logs)
        readings = frame.warp.apply(run[:, Column.VALUE]) - frame.offset
        noise = run[:, Column.VOLATILITY] * parts.hyper.variances[V.NOISE]
        new = max(stop - max(len(table) - fresh, start), 0)
        return self.lags.revise(readings, parts.response, parts.drift, noise, frame.lag, new)


def _margin_to_switch(frame: Frame, log: Log) -> float:
    """The log-likelihood by which the other scale must win."""
    # The first half of the log may be the first climb, which says nothing of the level.
    ratio, warped = span(log.values[log.count // 2 :]), bool(frame.warp.usual)
    usual = abs(frame.warp.usual or frame.usual)
    if ratio > SPANS[2] or np.abs(log.values).max() > SPANS[2] * usual:
        return -math.inf if warped else math.inf
    if ratio > SPANS[1] and log.count > SAMPLE // 2:
        return MARGIN if warped else -MARGIN
    if warped:
        return 0.0
    return MARGIN if ratio > SPANS[0] else math.inf
