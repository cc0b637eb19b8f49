"""The log as a world that can be read at any setpoint and at any logged time."""

import numpy as np
from numpy.typing import NDArray

from alspt_stream import DataError
from alspt_stream.adapters.replay._findings import Fit
from alspt_stream.adapters.replay._history import Floats, History
from alspt_stream.adapters.replay._model._kriging import KDTree, Kriging, fit_scales

_HELD_OUT = 0.1  # the share of the stays at a setpoint that the model is tested on
_MOST_TESTED = 600
_REPEATS = 20  # this many readings of one setpoint in a row show the noise directly
_NO_NOISE = 2e-4  # in standard deviations of the readings; rounding in a file leaves this much
_NORMAL_80 = 1.2816  # four fifths of a normal variable's sizes lie below this


class Landscape:
    """Its points are setpoints in logged ranges, with the time last."""

    def __init__(self, history: History) -> None:
        setpoints = history.setpoints
        self._log = np.array([p.log for p in history.params.values()]) & (setpoints > 0).all(0)
        warped = self._warp(setpoints)
        self._low, self._range = warped.min(0), np.ptp(warped, axis=0)
        #: The time of each row, on a scale on which the log lasts about 1.
        self.clock = _clock(history)
        points = self.points(setpoints, self.clock)
        read = np.isfinite(history.readings)
        readings = history.readings[read]
        self._mean, self._spread = float(readings.mean()), float(readings.std())
        if not self._spread or readings.min() == readings.max():
            raise DataError(f"the objective {history.objective!r} never varied; check its columns")
        values = (readings - self._mean) / self._spread
        self._kriging, self.fit = self._fit(points[read], values)
        self.lengths = self._kriging.scales.lengths
        self._breaches = history.unsafe
        self._rows = KDTree(points / self.lengths) if history.unsafe.any() else None

    def points(self, setpoints: Floats, clock: Floats) -> Floats:
        return np.column_stack([(self._warp(setpoints) - self._low) / self._range, clock])

    def values(self, points: Floats) -> Floats:
        return self._mean + self._spread * self._kriging.predict(points)

    def unsafe(self, points: Floats) -> NDArray[np.bool_]:
        """Whether the nearest logged row breached a limit."""
        if self._rows is None:
            return np.zeros(len(points), bool)
        breached: NDArray[np.bool_] = self._breaches[self._rows.query(points / self.lengths)[1]]
        return breached

    def _warp(self, setpoints: Floats) -> Floats:
        if not self._log.any():
            return setpoints
        return np.where(self._log, np.log(np.where(self._log, setpoints, 1)), setpoints)

    def _fit(self, points: Floats, values: Floats) -> tuple[Kriging, Fit]:
        moves = np.append(False, (points[1:, :-1] != points[:-1, :-1]).any(axis=1))
        # Whole stays are held out: a row beside its own repeats would be too easy.
        stays, rng = np.cumsum(moves), np.random.default_rng(0)
        count = min(max(1, round(_HELD_OUT * (stays[-1] + 1))), _MOST_TESTED)
        held = np.isin(stays, rng.choice(stays[-1] + 1, count, replace=False))
        if held.all():
            raise DataError("the setpoint never varied in the rows that have a reading")
        tested = rng.permutation(np.flatnonzero(held))[:_MOST_TESTED]
        gaps = np.diff(points[:, -1])
        tick = min(float(np.median(gaps[gaps > 0])), 1.0) if gaps.any() else 1.0
        scales = fit_scales(points[~held], values[~held], tick)
        guesses = Kriging(points[~held], values[~held], scales).predict(points[tested])
        errors = np.abs(guesses - values[tested])
        blind = _error_by_time(points[~held, -1], values[~held], points[tested, -1], values[tested])
        noise = _noise_of_repeats(np.diff(values)[~moves[1:]], scales.noise)
        noise = min(noise, _rms(errors)) if noise > _NO_NOISE else 0
        figures = (_rms(errors), np.median(errors), blind, noise)
        fit = Fit(len(tested), *(float(self._spread * figure) for figure in figures))
        return Kriging(points, values, scales), fit


def _clock(history: History) -> Floats:
    elapsed = history.time - history.time[0]
    if history.dated:
        elapsed = np.rint(elapsed * 1e6)  # whole microseconds are the same in any zone
    # One row from a clock that was not set yet must not squeeze all others into an instant.
    early, late = np.quantile(elapsed, [0.05, 0.95])
    if late > early:
        elapsed = np.append(0, np.cumsum(np.minimum(np.diff(elapsed), late - early)))
    clock: Floats = elapsed / (elapsed[-1] or 1.0)
    return clock


def _error_by_time(time: Floats, values: Floats, at: Floats, truth: Floats) -> float:
    """The least error of a moving mean, of any width."""
    sums, place = np.append(0, np.cumsum(values)), np.searchsorted(time, at)
    errors = []
    for width in 4 ** np.arange(int(np.log(len(time)) / np.log(4)) + 2):
        first, last = np.maximum(place - width, 0), np.minimum(place + width, len(time))
        errors.append(_rms((sums[last] - sums[first]) / (last - first) - truth))
    return min(errors)


def _noise_of_repeats(differences: Floats, otherwise: float) -> float:
    if len(differences) < _REPEATS:
        return otherwise
    return float(np.quantile(np.abs(differences), 0.8) / _NORMAL_80 / 2**0.5)


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))
