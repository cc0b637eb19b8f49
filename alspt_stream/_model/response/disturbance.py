"""What moves a quantity and is not measured: noise, two wanders, a drift and a trend.

They are white noise through 1, one lag, two lags, an integrator, and a long lag and an integrator.
Without the last, a smooth swing of the load would pass for a slow effect of the setpoint.

The cosine transform makes such a sum nearly independent from one frequency to the next (Ahmed,
Natarajan and Rao, 1974), which is how it is fitted. A Kalman filter with its steady gain follows it
from reading to reading.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from alspt_stream._storable import Array

# What each wander, and the trend's rate, keeps from one step to the next.
QUICK, SMOOTH, STEADY = math.exp(-1 / 3), math.exp(-1 / 8), math.exp(-1 / 100)
# These bring the five to a like size where they matter, so that they can share a prior.
SIZES = np.array([1.0, 4 * (1 - QUICK) ** 2, 16 * (1 - SMOOTH) ** 2, 0.01, 1e-5])
# The state is the quick wander, the smooth one's two lags, the level, and the rate of its trend.
TRANSITION = np.diag([QUICK, SMOOTH, SMOOTH, 1.0, STEADY])
TRANSITION[2, 1], TRANSITION[3, 4] = 1 - SMOOTH, 1.0
SHOWN = np.array([1.0, 0.0, 1.0, 1.0, 0.0])
DRIFT = 3
# The Riccati equation has all but converged after so many steps. No forecast looks farther.
STEPS = 96


def transformed(rows: Array) -> Array:
    """The orthonormal cosine transform down the columns, less the mean, which is left unknown."""
    size = len(rows)
    spectrum = np.fft.rfft(np.concatenate([rows, rows[::-1]]), axis=0)[1:size]
    turns = np.exp(-0.5j * np.pi / size * np.arange(1, size)) / math.sqrt(2 * size)
    cosines: Array = (spectrum * turns[:, None]).real
    return cosines


@lru_cache(maxsize=8)
def spectra(size: int) -> Array:
    """The variance that each of the five gives to each row of `transformed`."""
    cosines = np.cos(np.pi / size * np.arange(1, size))
    quick, smooth, drift, rate = (
        1 / (1 + a * a - 2 * a * cosines) for a in (QUICK, SMOOTH, 1.0, STEADY)
    )
    columns = [np.ones(size - 1), quick, (smooth * (1 - SMOOTH)) ** 2, drift, rate * drift]
    each: Array = np.column_stack(columns) * SIZES
    return each


# Row h turns the state into the disturbance at horizon h, where 0 is the next reading.
AHEAD = np.array([SHOWN @ np.linalg.matrix_power(TRANSITION, h + 1) for h in range(STEPS)])


@dataclass(slots=True)
class Disturbance:
    """The same filter runs on each feature and on the quantity, in a column each (de Jong, 1991).

    Whatever the weights are, the disturbance's state is then a weighted sum of the columns.
    """

    gain: Array
    variances: Array  # of a reading at each horizon, with the weights known
    columns: Array

    @classmethod
    def after(cls, rows: Array, variances: Array) -> Self:
        """The filter for these `variances` of the five, when it has read `rows`."""
        noise, quick, smooth, drift, trend = (variances * SIZES).tolist()
        process = np.diag([quick, smooth, 0.0, drift, trend])
        covariance = 10 * process
        for _ in range(STEPS // 2):
            covariance = TRANSITION @ covariance @ TRANSITION.T + process
            cross = covariance @ SHOWN
            gain = cross / (cross @ SHOWN + noise)
            covariance = covariance - gain[:, None] * cross
        fresh = np.vstack([SHOWN, AHEAD[:-1]]) ** 2 @ process.diagonal()
        ahead = ((AHEAD @ covariance) * AHEAD).sum(axis=1) + fresh.cumsum() + noise
        self = cls(gain, ahead, np.zeros((len(gain), rows.shape[1])))
        self.restart(rows[0])
        for row in rows:
            self.update(self.innovations(row))
        return self

    def restart(self, row: Array) -> None:
        """Take the level from this row alone."""
        self.columns[:] = 0.0
        self.columns[DRIFT] = row

    def innovations(self, row: Array) -> Array:
        innovations: Array = row - AHEAD[0].dot(self.columns)
        return innovations

    def update(self, innovations: Array) -> None:
        self.columns = TRANSITION.dot(self.columns) + self.gain[:, None] * innovations

    def ahead(self, horizons: Array) -> Array:
        """The columns' forecasts, a row for each horizon."""
        rows: Array = AHEAD[np.minimum(horizons, STEPS - 1).astype(int)].dot(self.columns)
        return rows
