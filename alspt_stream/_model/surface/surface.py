"""One measured quantity as a function of setpoint, context and time.

    settled reading = f(setpoint, context) + noise

The weights of f (see `basis`) are the state of a Kalman filter, and they `drift`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from alspt_stream._model.surface import basis, drift
from alspt_stream._model.surface.frame import Frame
from alspt_stream._model.surface.kalman import KalmanFilter
from alspt_stream._model.surface.log import INPUTS
from alspt_stream._model.surface.prior import Hyperparameters
from alspt_stream._model.surface.prior import Variance as V
from alspt_stream._storable import Array

# A reading becomes a centre when the basis misses more than this share of its noise's variance.
NOVELTY = 0.15
# The log is replayed in blocks of this many readings, but for the last few.
BLOCK, SINGLY = 64, 4


class Prediction(NamedTuple):
    """Where readings would settle, at several points."""

    mean: Array
    features: Array
    residual: Array  # the variance that the features cannot express


@dataclass
class Surface:
    frame: Frame
    hyper: Hyperparameters
    kernels: basis.Kernels
    filter: KalmanFilter
    shape: Array  # the prior variance of each weight that is neither level nor gradient
    # Points that are about to be read, and for each its features and then its residual. These
    # cost little more together than one does alone.
    expected: list[list[float]] = field(default_factory=list)
    expected_rows: Array = field(default_factory=lambda: np.empty((0, 0)))

    @classmethod
    def unread(cls, frame: Frame, hyper: Hyperparameters, centres: Array, spread: float) -> Self:
        """The prior, for readings of variance `spread`. `centres` are inputs to choose from."""
        dimensions, variances = frame.dimensions, hyper.variances
        kernels = basis.Kernels.covering(centres, hyper, dimensions, NOVELTY * variances[V.NOISE])
        polynomial = basis.polynomial_for(dimensions, len(frame.origin) - dimensions)
        covariance = np.diag(np.append(variances[polynomial.groups], np.ones(len(kernels.centres))))
        trend = slice(polynomial.moving + 1, 2 * polynomial.moving)
        covariance[0, 0] = 100 * (spread + variances[V.NOISE])
        covariance[trend, trend] = variances[V.GRADIENT_TREND] * np.eye(dimensions)
        covariance[polynomial.squares, polynomial.squares] += variances[V.BOWL]
        shape = covariance.diagonal().copy()
        shape[: polynomial.leading] = shape[polynomial.last_noise] = 0.0
        return cls(frame, hyper, kernels, KalmanFilter(np.zeros(len(shape)), covariance), shape)

    def replay(self, table: Array, ages: Array) -> None:
        """Read a log's rows, and come to the moment that their `ages` count from."""
        frame, last = self.frame, max(len(table) - SINGLY, 0)
        entries = basis.entries_of(frame.inputs(table[:, INPUTS]))
        values, firsts = frame.readings(table), [*range(0, last, BLOCK), *range(last, len(table))]
        ages = np.vstack([ages, np.zeros(ages.shape[1])])
        for first, stop in zip(firsts, [*firsts[1:], len(table)], strict=True):
            rows = slice(first, stop)
            features, residuals = self._features(entries[rows])
            noise = self._variances[V.NOISE] * frame.noise(table[rows]) + np.diag(residuals)
            if stop - first > 1:
                noise += self._drift_within(features, ages[first] - ages[rows])
            self.filter.update_many(features, values[rows], noise)
            self.advance((ages[first] - ages[stop]).tolist())

    def _drift_within(self, features: Array, since: Array) -> Array:
        """Drift within a block, as noise that its readings share. Adds the trends' features."""
        moving, variances, time = self.polynomial.moving, self.hyper.variances, since[:, :1]
        trends = slice(moving, 2 * moving)
        features[:, trends] = features[:, :moving] * drift.reach(time, drift.TREND_TIME)
        features[:, trends.stop] = drift.reach(time[:, 0], drift.SWING_TIME)
        drifts = drift.Drifts(since, features[:, 1:moving], known=True)
        shapes = (features * self.shape) @ features.T * drift.weighted(drifts.shares, variances)
        noise: Array = drift.weighted(drifts.additive, variances) + drifts.fixed + shapes
        return noise

    @cached_property
    def polynomial(self) -> basis.Polynomial:
        frame = self.frame
        return basis.polynomial_for(frame.dimensions, len(frame.origin) - frame.dimensions)

    @cached_property
    def _variances(self) -> list[float]:
        return list(self.hyper.variances.tolist())

    @cached_property
    def noise(self) -> float:
        """The variance that a reading's own noise gives to its settled value."""
        return self._variances[V.NOISE] / (1 - self.frame.lag) ** 2

    @cached_property
    def unrest(self) -> float:
        """What the level's own motion adds to that, when two readings in a row are compared."""
        return self._variances[V.LEVEL_DRIFT] / 2 + self._variances[V.LEVEL_SWING] / 4

    def advance(self, clocks: Sequence[float]) -> None:
        """Let the clocks run on by so much."""
        transition, noise, share = drift.step(self.frame.dimensions, self._variances, clocks)
        self.filter.predict(transition, noise, self.shape * share)

    def tick(self, volatility: float) -> None:
        """`advance` by one reading."""
        transition, calm, restless, share = self._tick
        self.filter.predict(transition, calm + volatility * restless, self.shape * share)

    @cached_property
    def _tick(self) -> tuple[Array, Array, Array, float]:
        size, variances = self.frame.dimensions, self._variances
        transition, calm, share = drift.step(size, variances, [1, 0, 0, 0, 0])
        return transition, calm, drift.step(size, variances, [1, 1, 0, 0, 0])[1] - calm, share

    def _features(self, entries: Array) -> tuple[Array, Array]:
        whitened, residuals = self.kernels.features(entries)
        return np.concatenate([self.polynomial.features(entries), whitened], axis=1), residuals

    def forecast(self, points: Array, context: Array) -> Prediction:
        features, residuals = self._features(self.frame.entries(points, context))
        return Prediction(features.dot(self.filter.mean) + self.frame.offset, features, residuals)

    def means(self, points: Array, context: Array) -> Array:
        means: Array = self._features(self.frame.entries(points, context))[0].dot(self.filter.mean)
        return means + self.frame.offset

    def means_at(self, inputs: Array) -> Array:
        """For rows of a point and its own context."""
        features = self._features(basis.entries_of(self.frame.inputs(inputs)))[0]
        means: Array = features.dot(self.filter.mean) + self.frame.offset
        return means

    def variances(self, forecast: Prediction) -> Array:
        variances: Array = self.filter.variances(forecast.features) + forecast.residual
        return variances

    def gap_variances(self, forecast: Prediction) -> Array:
        """Of each point's difference from the first, in which the level cancels."""
        features, residual = forecast.features, forecast.residual
        variances: Array = self.filter.variances(features - features[0])
        variances += np.abs(residual - residual[0])
        return variances

    def centres(self) -> Array:
        """Points that cover those that were read."""
        size = self.frame.dimensions
        points: Array = self.kernels.centres[:, :size] + self.frame.origin[:size]
        return points

    def expect(self, points: Array) -> None:
        """Prepare for readings at these points, of a plant without context."""
        self.expected, self.expected_rows = points.tolist(), self._rows(points, np.empty(0))

    def _rows(self, points: Array, context: Array) -> Array:
        features, residuals = self._features(self.frame.entries(points, context))
        features[:, self.polynomial.last_noise] = -self.frame.lag
        return np.concatenate([features, residuals[:, None]], axis=1)

    def reading_at(self, point: Array, context: Array) -> tuple[Array, float]:
        """The features of a settled reading, and its residual variance."""
        if self.expected and (key := point.tolist()) in self.expected:
            row = self.expected_rows[self.expected.index(key)]
        else:
            row = self._rows(point[None], context)[0]
        return row[:-1], float(row[-1])

    def grow(self, point: Array, context: Array, features: Array, residual: float) -> Array | None:
        """Make a reading a centre, if the basis misses much of it. Gives its features then."""
        kernels, size = self.kernels, len(self.kernels.centres)
        if kernels.idle or kernels.full or residual <= kernels.least_residual:
            return None
        centre = self.frame.entries(point[None], context)[0, :-2]
        self.kernels = kernels.with_centre(centre, features[-size:], residual)
        self.filter.extend(1.0)
        self.shape = np.append(self.shape, 1.0)
        if self.expected:
            self.expect(np.array(self.expected))
        return np.append(features, math.sqrt(residual))
