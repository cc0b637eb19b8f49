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
        self.glide = slice(SCALARS + n, SCALARS + n + n * self.gliding)
        self.size = self.glide.stop + len(self.rows)
        self.curvature = slice(self.glide.stop, self.size)
        self._curvature_indices = np.arange(self.glide.stop, self.size)
        self._weights = np.where(self.on_diagonal, -0.5, -1.0)
        self._identity = np.eye(self.glide.stop, self.size)
        self._slope_indices = np.arange(SCALARS, SCALARS + n)

    def features(self, offset: Array, time: float) -> Array:
        """What the terms are multiplied by, to give the steady value."""
        features = np.zeros(self.size)
        features[LEVEL], features[TREND] = 1.0, time
        features[self.slope] = offset
        if self.gliding:
            features[self.glide] = offset * time
        features[self.curvature] = offset[self.rows] * offset[self.columns] * self._weights
        return features

    def bend_features(self, directions: Array) -> Array:
        """For each column, what the curvature terms are multiplied by to give dᵀ·curvature·d."""
        weights = -2 * self._weights[:, None]
        features: Array = directions[self.rows] * directions[self.columns] * weights
        return features

    def curvature_matrix(self, terms: Array) -> Array:
        matrix = np.zeros((self.dimensions, self.dimensions))
        matrix[self.rows, self.columns] = matrix[self.columns, self.rows] = terms[self.curvature]
        return matrix

    def transition(self, step: Array, time: float) -> Array:
        """The matrix that gives all terms but the curvature, `step` away and `time` readings on."""
        matrix = self._identity.copy()
        matrix[LEVEL] = self.features(step, time)
        slopes = self._slope_indices
        matrix[slopes[self.rows], self._curvature_indices] = -step[self.columns]
        matrix[slopes[self.columns], self._curvature_indices] = -step[self.rows]
        if self.gliding:
            glides = slopes + self.dimensions
            matrix[slopes, glides] = time
            matrix[glides, glides] = GLIDE_KEPT**time
        return matrix


terms_for = cache(Terms)
