"""The functions of setpoint and context whose weights the filter estimates.

With u the setpoint's offset from an origin and z the standardised context,

    f(u, z) = level + gradient·u + uᵀ·C·u + a·z + uᵀ·B·z + g(u, z).

The remainder g is a Gaussian process with Matérn 5/2 kernels (Rasmussen and Williams, 2006,
eq. 4.17): one on (u, z), and one on z alone. It is held as the weights of
kernels at a few centres, whitened to be independent with variance 1 (Csató and Opper, 2002).

Both parts are computed from `entries`, whose rows are (u, z, 1, 0).
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np

from alspt_stream._model.surface.kalman import row_dots
from alspt_stream._model.surface.prior import Hyperparameters
from alspt_stream._model.surface.prior import Variance as V
from alspt_stream._storable import Array

# The full Hessian costs O(n⁴) a reading. Past this many parameters only its diagonal is kept.
MAX_COUPLED = 12
# Time and memory grow with the square of this. A fresh basis leaves a quarter free.
MAX_CENTRES = 128


def entries_of(inputs: Array) -> Array:
    entries = np.zeros((len(inputs), inputs.shape[1] + 2))
    entries[:, :-2], entries[:, -2] = inputs, 1.0
    return entries


class Polynomial:
    """The layout of the weights: level and gradient, their trends, then the other terms."""

    def __init__(self, dimensions: int, contexts: int) -> None:
        # A term is the variance of its weight, and the two entries whose product is its feature.
        axes, conditions = range(dimensions), range(dimensions, dimensions + contexts)
        one, zero, coupled = -2, -1, axes if dimensions <= MAX_COUPLED else ()
        terms = [(V.RELIEF, one, one), *[(V.GRADIENT, one, i) for i in axes]]
        self.moving = len(terms)
        trends = [V.LEVEL_TREND, *[V.GRADIENT_TREND] * dimensions, V.LEVEL_SWING]
        terms += [(trend, zero, zero) for trend in trends]
        self.leading = len(terms)
        terms += [(V.CURVATURE, i, i) for i in axes]
        self.squares = slice(self.leading, len(terms))
        terms += [(V.COUPLING, i, j) for i in coupled for j in coupled if i < j]
        terms += [(V.CONTEXT, one, k) for k in conditions]
        terms += [(V.CROSS, i, k) for i in axes for k in conditions]
        self.last_noise = len(terms)  # the last reading's, which lag carries into the next
        terms += [(V.NOISE, zero, zero)]
        self.groups, self._left, self._right = map(np.array, zip(*terms, strict=True))

    def features(self, entries: Array) -> Array:
        features: Array = entries.take(self._left, 1) * entries.take(self._right, 1)
        return features


polynomial_for = cache(Polynomial)


def ruler_for(centres: Array, inverse_lengths: Array) -> Array:
    """A matrix that turns (entries², entries) into 5·r² from each centre, kernel by kernel."""
    weights = np.repeat(5.0 * inverse_lengths**2, len(centres), axis=0).T
    centres = np.tile(centres.T, len(inverse_lengths))
    ruler, size = np.zeros((2 * len(centres) + 4, centres.shape[1])), len(centres)
    ruler[:size], ruler[size + 2 : -2] = weights, -2.0 * weights * centres
    ruler[-2] = (weights * centres * centres).sum(axis=0)
    return ruler


def squared_distances(entries: Array, ruler: Array) -> Array:
    """5·r²."""
    squares: Array = np.abs(np.concatenate([entries * entries, entries], axis=1).dot(ruler))
    return squares


def matern(squares: Array) -> Array:
    """(1 + s + s²/3)·e⁻ˢ, where s² = 5·r²."""
    distances = np.sqrt(squares)
    correlations: Array = squares * (1 / 3)
    correlations += distances
    correlations += 1.0
    correlations *= np.exp(np.negative(distances, out=distances), out=distances)
    return correlations


@dataclass
class Kernels:
    amplitudes: Array  # a variance for each kernel
    inverse_lengths: Array  # a row for each kernel
    centres: Array
    whitener: Array  # L⁻ᵀ, where L·Lᵀ is the covariance among the centres
    idle: bool = False  # the polynomial explains all, so they are not worth computing

    @classmethod
    def covering(
        cls, inputs: Array, hyper: Hyperparameters, dimensions: int, tolerance: float
    ) -> Self:
        """Centres from among `inputs` that leave less than `tolerance` of variance unexplained.

        They are chosen greedily, by a pivoted Cholesky factorisation.
        """
        lengths = hyper.inverse_lengths(dimensions)
        amplitudes = hyper.variances[V.JOINT_KERNEL :][: len(lengths)]
        matter = amplitudes >= min(tolerance, amplitudes.max())
        every = cls(amplitudes[matter], lengths[matter], inputs, np.empty((0, 0)))
        covariance, chosen = every.covariance(entries_of(inputs)), list[int]()
        factor, left = np.zeros((MAX_CENTRES * 3 // 4, len(inputs))), covariance.diagonal().copy()
        for row in factor:
            # The first of those that tie, which rounding must not decide.
            pivot = int((left >= left.max() - every.least_residual).argmax())
            if chosen and left[pivot] < max(tolerance, every.least_residual):
                break
            row[:] = (covariance[pivot] - factor[:, pivot].dot(factor)) / math.sqrt(left[pivot])
            left -= row * row
            chosen.append(pivot)
        whitener = np.linalg.inv(np.triu(factor[: len(chosen), chosen]))
        return cls(
            every.amplitudes,
            every.inverse_lengths,
            inputs[chosen],
            whitener,
            every.variance < tolerance,
        )

    @property
    def full(self) -> bool:
        return len(self.centres) >= MAX_CENTRES

    @cached_property
    def variance(self) -> float:
        return float(self.amplitudes.sum())

    @cached_property
    def least_residual(self) -> float:
        """Below this, a residual variance is rounding error."""
        return 1e-9 * self.variance

    @cached_property
    def _ruler(self) -> Array:
        return ruler_for(self.centres, self.inverse_lengths)

    def covariance(self, entries: Array) -> Array:
        """Between each row and each centre."""
        each = matern(squared_distances(entries, self._ruler))
        total: Array = self.amplitudes @ each.reshape(len(entries), -1, len(self.centres))
        return total

    def features(self, entries: Array) -> tuple[Array, Array]:
        """Also gives the variance that the centres cannot express."""
        if self.idle:
            return np.zeros((len(entries), 1)), np.full(len(entries), self.variance)
        features = self.covariance(entries).dot(self.whitener)
        return features, np.abs(self.variance - row_dots(features, features))

    def with_centre(self, centre: Array, features: Array, residual: float) -> "Kernels":
        """The new feature is independent of the earlier ones, which stay as they are."""
        size, deviation = len(self.centres), math.sqrt(residual)
        whitener = np.zeros((size + 1, size + 1))
        whitener[:size, :size] = self.whitener
        whitener[:size, size] = self.whitener @ features / -deviation
        whitener[size, size] = 1 / deviation
        centres = np.vstack([self.centres, centre])
        return Kernels(self.amplitudes, self.inverse_lengths, centres, whitener)
