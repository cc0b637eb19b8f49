"""A moving quadratic as a vector of terms.

    steady = level + trend·t + (slope + glide·t)·d − ½ dᵀ·curvature·d
    shown  = lag · (shown before) + (1 − lag) · steady

Here d is the offset from the centre and t the readings since the centre last moved. The trend
keeps a moving level from being read as slope. The glide follows a drifting optimum without delay.
A reading is what is shown, plus noise.
"""

from functools import cache

import numpy as np

from alspt_stream._storable import Array

LEVEL, TREND, SHOWN = range(3)
SCALARS = 3
# The full curvature costs O(n⁴) a reading. Past this many parameters only its diagonal is kept.
MAX_COUPLED = 10
# Past this many, a round of probes takes so long that a glide could not be told from noise.
MAX_GLIDING = 24
# A drift seldom holds its course for much more than a thousand readings.
GLIDE_KEPT = 0.999


class Terms:
    """Where each term lies in the vector."""

    def __init__(self, dimensions: int) -> None:
        n = self.dimensions = dimensions
        self.coupled = n <= MAX_COUPLED
        self.gliding = n <= MAX_GLIDING
        self.rows, self.columns = np.triu_indices(n) if self.coupled else np.diag_indices(n)
        self.on_diagonal = self.rows == self.columns
        self.slope = slice(SCALARS, SCALARS + n)
        self.glide = slice(self.slope.stop, self.slope.stop + n * self.gliding)
        self.size = self.glide.stop + len(self.rows)
        self.curvature = slice(self.glide.stop, self.size)

        # Each feature is a weight times two entries of (1, t, d).
        one, time, axes = 0, 1, range(2, 2 + n)
        products = [(1.0, one, one), (1.0, one, time), (0.0, one, one)]
        products += [(1.0, one, axis) for axis in axes]
        products += [(1.0, time, axis) for axis in axes if self.gliding]
        for row, column in zip(self.rows, self.columns, strict=True):
            products.append((-0.5 if row == column else -1.0, axes[row], axes[column]))
        self._weights, self._left, self._right = map(np.array, zip(*products, strict=True))
        self._bend_weights = -2 * self._weights[self.curvature, None]

        # Flat positions in the transition matrix.
        self._identity = np.eye(self.glide.stop, self.size)
        slope_rows = np.arange(self.slope.start, self.slope.stop) * self.size
        curvatures = np.tile(np.arange(self.curvature.start, self.size), 2)
        self._couplings = slope_rows[np.r_[self.rows, self.columns]] + curvatures
        self._coupled_axes = np.r_[self.columns, self.rows]
        glides = np.arange(self.glide.start, self.glide.stop)
        self._glide_into_slope = slope_rows[: len(glides)] + glides
        self._glide_kept = glides * (self.size + 1)

    def features(self, offset: Array, time: float) -> Array:
        """What the terms are multiplied by, to give the steady value."""
        entries = np.array([1.0, time, *offset.tolist()])
        features: Array = entries[self._left] * entries[self._right] * self._weights
        return features

    def bend_features(self, directions: Array) -> Array:
        """For each column, what the curvature terms are multiplied by to give dᵀ·curvature·d."""
        rows, columns = directions.take(self.rows, 0), directions.take(self.columns, 0)
        features: Array = rows * columns * self._bend_weights
        return features

    def curvature_matrix(self, terms: Array) -> Array:
        """Its lower triangle, which is all that `eigh` reads."""
        matrix = np.zeros((self.dimensions, self.dimensions))
        matrix[self.columns, self.rows] = terms[self.curvature]
        return matrix

    def transition(self, step: Array, time: float) -> Array:
        """The matrix that gives all terms but the curvature, `step` away and `time` readings on."""
        matrix = self._identity.copy()
        matrix[LEVEL] = self.features(step, time)
        flat = matrix.reshape(-1)
        flat[self._couplings] = -step[self._coupled_axes]
        flat[self._glide_into_slope], flat[self._glide_kept] = time, GLIDE_KEPT**time
        return matrix


terms_for = cache(Terms)
