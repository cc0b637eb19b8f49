"""A quantity that answers at once: a `Surface`, with its drifting weights smoothed over the log."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from alspt_stream._model.hindcast.rows import (
    Difference,
    Doubted,
    Hindcast,
    Indices,
    LoggedRows,
    Mask,
    Player,
)
from alspt_stream._model.hindcast.smoother import Motion, Smoother
from alspt_stream._model.surface import drift, evidence
from alspt_stream._model.surface.basis import entries_of
from alspt_stream._model.surface.drift import DriftClock
from alspt_stream._model.surface.frame import Frame
from alspt_stream._model.surface.kalman import row_dots
from alspt_stream._model.surface.log import CLOCKS, INPUTS, Column
from alspt_stream._model.surface.prior import Hyperparameters
from alspt_stream._model.surface.prior import Variance as V
from alspt_stream._model.surface.surface import Surface
from alspt_stream._model.surface.warp import Warp
from alspt_stream._storable import Array

# A longer log is thinned to so many rows, which bounds the time and the memory.
MOST_ROWS = 10_000
# The hyperparameters cost the cube of the rows that they are fitted to. These are runs of
# consecutive rows, as a length and a count: long ones show the noise, and short ones the drift.
RUNS, NEWTON_STEPS = ((48, 3), (4, 44)), 16
# The kernels' centres are chosen from so many rows, as if the noise's variance were so much less.
CANDIDATES, FINER = 600, 30.0
# Those centres cover the log evenly, which blunts a narrow peak. So more are taken from among so
# many of the highest and lowest readings.
EXTREMES = 128
# What lingers in a sensor is followed until this share of it is left.
FORGOTTEN = 1e-3
# Readings are taken for exact when the noise's variance is within this factor of its floor.
EXACT = 4.0
# So many readings that repeat the inputs of the one before show the noise directly.
REPEATS = 20
# Four fifths of a normal variable's sizes lie below this.
NORMAL_80 = 1.2816


class QuickHindcast(Hindcast):
    def __init__(self, logged: LoggedRows, values: Array, lag: float) -> None:
        """`lag` is the share of one reading that lingers in the next."""
        self._logged, self._values, self.lag = logged, values, lag
        rng, read = np.random.default_rng(0), np.flatnonzero(np.isfinite(values))
        self._kept = kept = read[_spread(len(read), MOST_ROWS, rng)]
        ages = np.zeros((len(logged), len(DriftClock)))
        ages[:, DriftClock.TIME] = ages[:, DriftClock.LEVEL_TIME] = logged.elapsed * len(kept)
        ages = ages[-1] - ages
        self._surface = surface = _unread_surface(logged, values, ages, lag, rng)

        @cache
        def motion(*clocks: float) -> Motion:
            variances = surface.hyper.variances.tolist()
            transition, noise, share = drift.step(surface.frame.dimensions, variances, clocks)
            return Motion(transition, noise, surface.shape * share)

        steps = -np.diff(ages[kept], axis=0, prepend=ages[kept[:1]]).round(3)
        features, residuals = self._shown(kept)
        noise = float(surface.hyper.variances[V.NOISE])
        motions = [motion(*each) for each in steps.tolist()]
        self._smoother = Smoother(surface.filter.covariance, motions, features, noise + residuals)
        self._readings = values[kept] - surface.frame.offset
        self._weights, likelihoods = self._smoother.states(self._readings)
        #: The mean logarithm of a reading's likelihood, on the scale of `Posterior.log_evidence`.
        self.evidence = float(likelihoods.mean())
        self._places = np.searchsorted(kept, np.arange(len(logged))).clip(max=len(kept) - 1)
        is_exact = noise < EXACT * evidence.LEAST_NOISE * values[kept].var()
        self.noise = 0.0 if is_exact else _noise_of_repeats(logged, values) or math.sqrt(noise)

    def _features(self, points: Array, rows: Indices) -> tuple[Array, Array]:
        surface = self._surface
        entries = entries_of(surface.frame.inputs(np.hstack([points, self._logged.context[rows]])))
        whitened, residuals = surface.kernels.features(entries)
        features = np.zeros((len(rows), len(surface.shape)))
        size = len(surface.polynomial.groups)
        features[:, :size], features[:, size:] = surface.polynomial.features(entries), whitened
        return features, residuals

    def _shown(self, rows: Indices) -> tuple[Array, Array]:
        """The features of logged rows, through the sensor's lag."""
        depth = math.ceil(math.log(FORGOTTEN, self.lag)) if self.lag else 0
        earlier = [np.maximum(rows - back, 0) for back in range(depth, -1, -1)]
        shown, residuals = self._features(self._logged.points[earlier[0]], earlier[0])
        for each in earlier[1:]:
            features, residuals = self._features(self._logged.points[each], each)
            shown = features + self.lag * (shown - features)
        return shown, residuals

    def settled(self, points: Array, rows: Indices) -> Array:
        values = row_dots(self._features(points, rows)[0], self._weights[self._places[rows]])
        return values + self._surface.frame.offset

    def kernels(self, points: Array, rows: Indices) -> Array:
        """The features that a polynomial lacks."""
        return self._features(points, rows)[0][:, len(self._surface.polynomial.groups) :]

    def player(self) -> Player:
        shown, last_row = 0.0, None

        def play(point: Array, row: int) -> Doubted:
            nonlocal shown, last_row
            settled = float(self.settled(point[None], np.array([row]))[0])
            lingering = 0.0 if last_row is None else self.lag ** max(row - last_row, 1)
            shown, last_row = settled + lingering * (shown - settled), row
            return Doubted(shown, 0.0)  # it has no effects to come, which the log might lack

        return play

    def difference(self, points: Array, rows: Indices) -> Difference:
        some = _spread(len(rows), MOST_ROWS, np.random.default_rng(0))
        contrasts = np.zeros_like(self._weights)
        # Each side is set against the middle at its own rows, so their choice does not count.
        sides = (1, points[some], rows[some]), (-1, self._logged.points[self._kept], self._kept)
        for sign, tried, at in sides:
            moved = self._features(tried, at)[0] - self._features(self._logged.middle[at], at)[0]
            np.add.at(contrasts, self._places[at], sign * moved / len(at))
        mean = float(np.vdot(contrasts, self._weights))
        # What the kernels cannot express is taken to be the same at all of the points.
        unexpressed = math.sqrt(self._features(points[some], rows[some])[1].mean())
        deviation = self._smoother.deviation(contrasts, self._readings)
        doubted = Doubted(mean, math.hypot(deviation, unexpressed))
        return Difference(doubted, mean, doubted)

    def errors(self, held: Mask) -> Array:
        weights = self._smoother.states(np.where(held[self._kept], np.nan, self._readings))[0]
        errors = np.full(len(held), np.nan)
        errors[self._kept] = self._readings - row_dots(self._smoother.features, weights)
        return errors

    def without_setpoints(self) -> "QuickHindcast":
        blind = replace(self._logged, points=np.zeros((len(self._logged), 1)))
        return QuickHindcast(blind, self._values, self.lag)


def _unread_surface(
    logged: LoggedRows, values: Array, ages: Array, lag: float, rng: np.random.Generator
) -> Surface:
    """The prior under which a sample of the rows is likeliest."""
    inputs, dimensions = np.hstack([logged.points, logged.context]), logged.points.shape[1]
    table = np.ones((len(logged), len(Column) + inputs.shape[1]))
    table[:, Column.VALUE], table[:, Column.SERIAL] = values, np.arange(len(logged))
    before = np.append(values[0], values[:-1])
    table[:, Column.PREVIOUS] = np.where(np.isnan(before), values, before)
    table[:, CLOCKS], table[:, INPUTS] = -ages, inputs
    table, ages = table[np.isfinite(values)], ages[np.isfinite(values)]
    frame = Frame.of(table, logged.points.mean(axis=0), Warp(), lag)
    sample = _sample(len(table), rng)
    likelihood = evidence.Evidence(frame, table[sample], ages[sample])
    hyper = evidence.fit(likelihood, None, None, None, NEWTON_STEPS).best.hyper
    centres = frame.inputs(table[_spread(len(table), CANDIDATES, rng), INPUTS])
    # The centres are chosen to leave less than a reading's noise, but many rows show finer detail.
    finer = Hyperparameters(hyper.logs - math.log(FINER) * (np.arange(len(hyper.logs)) == V.NOISE))
    surface = Surface.unread(frame, finer, centres, float(table[:, Column.VALUE].var()))
    extremes = np.argsort(-np.abs(table[:, Column.VALUE] - frame.usual))[:EXTREMES]
    for row in table[extremes[::2], INPUTS]:
        point, context = row[:dimensions], row[dimensions:]
        features, residual = surface.reading_at(point, context)
        if residual > finer.variances[V.NOISE]:
            surface.grow(point, context, features, residual)
    return replace(surface, hyper=hyper)


def _sample(size: int, rng: np.random.Generator) -> Indices:
    if size <= sum(length * count for length, count in RUNS):
        return np.arange(size)
    runs = [_spread(size - length, count, rng)[:, None] + range(length) for length, count in RUNS]
    return np.unique(np.concatenate(runs, axis=None))


def _spread(size: int, count: int, rng: np.random.Generator) -> Indices:
    """A row from each of `count` stretches, at random, so that no cycle is met at one phase."""
    if size <= count:
        return np.arange(size)
    edges = np.arange(count + 1) * size // count
    return rng.integers(edges[:-1], edges[1:])


def _noise_of_repeats(logged: LoggedRows, values: Array) -> float | None:
    """The fitted noise also takes up jumps and kinks, which repeats do not."""
    same = ~np.diff(np.hstack([logged.points, logged.context]), axis=0).any(axis=1)
    changes = np.abs(np.diff(values)[same])
    changes = changes[np.isfinite(changes)]
    if len(changes) < REPEATS:
        return None
    return float(np.quantile(changes, 0.8) / NORMAL_80 / math.sqrt(2))
