"""A Kalman filter for the linear Gaussian model (Kalman, 1960).

state′  = F·state + process noise       with covariance Q
reading = h·state + measurement noise   with variance R
"""

import math
from dataclasses import dataclass

import numpy as np

from alspt_stream._storable import Array


@dataclass(slots=True)
class KalmanFilter:
    mean: Array
    covariance: Array  # P

    def predict(self, transition: Array, process_noise: Array, random_walk: Array) -> None:
        """P ← F·P·Fᵀ + Q.

        `transition` and `process_noise` are F and Q for the leading states. The others stay, but
        for `random_walk`, the diagonal of Q for all states.
        """
        leading, covariance = len(transition), self.covariance
        self.mean[:leading] = transition.dot(self.mean[:leading])
        rows = transition.dot(covariance[:leading])
        rows[:, :leading] = rows[:, :leading].dot(transition.T) + process_noise
        covariance[:leading], covariance[:, :leading] = rows, rows.T
        covariance.ravel("K")[:: len(covariance) + 1] += random_walk

    def variances(self, features: Array) -> Array:
        """h·P·h for each row."""
        variances: Array = np.abs(row_dots(features.dot(self.covariance), features))
        return variances

    def innovation(self, features: Array, reading: float) -> tuple[float, float, Array]:
        """The reading less h·mean; h·P·h; and P·h."""
        cross = self.covariance.dot(features)
        return reading - float(features.dot(self.mean)), float(features.dot(cross)), cross

    def update(
        self, error: float, variance: float, cross: Array, noise: float, keep: int | None = None
    ) -> None:
        """Take an `innovation`: S = h·P·h + R, K = P·h/S, mean += K·error, P −= K·S·Kᵀ.

        The state at `keep` becomes this reading's noise, so that a later reading can share it.
        """
        deviation = math.sqrt(variance + noise)
        cross = cross / deviation
        if keep is not None:
            self.reset(keep, noise)
            cross[keep] = noise / deviation
        self.mean += cross * (error / deviation)
        self.covariance -= np.dot(cross[:, None], cross[None])

    def update_many(self, features: Array, readings: Array, noise: Array) -> None:
        """Take several readings at once, whose errors have the covariance `noise`."""
        cross = features @ self.covariance
        innovations = cross @ features.T + noise  # S
        # An ill-conditioned S would let rounding take more from P than there is.
        innovations.flat[:: len(noise) + 1] += 1e-9 * np.abs(innovations.diagonal()).mean()
        whitener = inverse_root(innovations)
        cross = whitener @ cross
        self.mean += (whitener @ (readings - features @ self.mean)) @ cross
        self.covariance -= cross.T @ cross

    def reset(self, state: int, variance: float) -> None:
        """Make a state independent of the others, with mean zero."""
        self.mean[state] = self.covariance[state] = self.covariance[:, state] = 0.0
        self.covariance[state, state] = variance

    def extend(self, variance: float) -> None:
        """Add such a state."""
        size = len(self.mean)
        covariance = np.zeros((size + 1, size + 1))
        covariance[:size, :size], covariance[size, size] = self.covariance, variance
        self.mean, self.covariance = np.append(self.mean, 0.0), covariance


def row_dots(left: Array, right: Array) -> Array:
    dots: Array = np.matmul(left[:, None], right[:, :, None])[:, 0, 0]
    return dots


def inverse_root(covariance: Array) -> Array:
    """L⁻¹, where L·Lᵀ = covariance. What rounding has made indefinite is mended first."""
    jitter = 0.0
    while True:
        try:
            return _invert_triangle(np.linalg.cholesky(covariance))
        except np.linalg.LinAlgError:
            jitter = max(100 * jitter, 1e-14 * np.abs(covariance).max(), 1e-300)
            covariance = covariance + jitter * np.eye(len(covariance))


def _invert_triangle(lower: Array) -> Array:
    """By halves, which takes a third of the time that numpy's general inverse does."""
    half = len(lower) // 2
    if half < 20:
        return np.linalg.inv(lower)
    inverse = np.zeros_like(lower)
    first = inverse[:half, :half] = _invert_triangle(lower[:half, :half])
    second = inverse[half:, half:] = _invert_triangle(lower[half:, half:])
    inverse[half:, :half] = -second @ (lower[half:, :half] @ first)
    return inverse
