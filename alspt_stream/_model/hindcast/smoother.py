"""The state of a Kalman filter at every row, given all rows.

    α(t) = F·α(t − 1) + η,   Var η = Q        y(t) = h(t)·α(t) + ε,   Var ε = R(t)

The filter gives each row's innovation v, its variance S and the gain K. The fast state smoother
(Durbin and Koopman, "Time Series Analysis by State Space Methods", 2012, section 4.6.2) then needs
no covariance:

    backwards   r(t) = ρ + h·(v/S − K·ρ),   where ρ = Fᵀ·r(t + 1)
    forwards    α(t) = F·α(t − 1) + Q·r(t)
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from alspt_stream._model.surface.kalman import KalmanFilter
from alspt_stream._storable import Array


class Motion(NamedTuple):
    """F and Q from one row to the next, as `KalmanFilter.predict` takes them."""

    transition: Array
    process_noise: Array
    random_walk: Array


@dataclass(frozen=True)
class Smoother:
    prior: Array  # the state's covariance before the first row
    motions: Sequence[Motion]  # into each row
    features: Array
    noises: Array

    def states(self, readings: Array) -> tuple[Array, Array]:
        """A row for each reading, of which any may be NaN. Also gives −(v²/S + log S)/2."""
        likelihoods = []
        kalman, gains, pulls = self._unread(), np.zeros_like(self.features), np.zeros(len(readings))
        for row, reading in enumerate(readings.tolist()):
            kalman.predict(*self.motions[row])
            if not math.isnan(reading):
                error, variance, cross = kalman.innovation(self.features[row], reading)
                variance, noise = abs(variance), self.noises[row]
                gains[row], pulls[row] = cross / (variance + noise), error / (variance + noise)
                likelihoods.append(-(error * pulls[row] + math.log(variance + noise)) / 2)
                kalman.update(error, variance, cross, noise)

        leading, later = len(self.motions[0].transition), np.zeros(len(self.prior))
        weighted = np.empty_like(gains)
        for row in reversed(range(len(readings))):
            later += self.features[row] * (pulls[row] - gains[row].dot(later))
            weighted[row] = later
            later[:leading] = later[:leading].dot(self.motions[row].transition)

        states, state = np.empty_like(gains), self.prior.dot(later)
        for row, (transition, process_noise, random_walk) in enumerate(self.motions):
            state[:leading] = transition.dot(state[:leading])
            state[:leading] += process_noise.dot(weighted[row, :leading])
            state += random_walk * weighted[row]
            states[row] = state
        return states, np.array(likelihoods)

    def deviation(self, contrasts: Array, readings: Array) -> float:
        """Of Σ contrast(t)·α(t), given the readings. The sum is carried as one more state."""
        kalman, leading = self._unread(), len(self.motions[0].transition)
        with_state, total = np.zeros(len(self.prior)), 0.0
        for row, contrast in enumerate(contrasts):
            kalman.predict(*self.motions[row])
            with_state[:leading] = self.motions[row].transition.dot(with_state[:leading])
            added = kalman.covariance.dot(contrast)
            total += float(contrast.dot(2 * with_state + added))
            with_state += added
            if not math.isnan(readings[row]):
                _, variance, cross = kalman.innovation(self.features[row], 0.0)
                variance, noise = abs(variance), self.noises[row]
                with_reading = float(self.features[row].dot(with_state))
                total -= with_reading**2 / (variance + noise)
                with_state -= cross * (with_reading / (variance + noise))
                kalman.update(0.0, variance, cross, noise)
        return math.sqrt(abs(total))

    def _unread(self) -> KalmanFilter:
        return KalmanFilter(np.zeros(len(self.prior)), self.prior.copy())
