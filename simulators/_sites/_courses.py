"""The shapes in time from which a site's weather and load are made."""

from math import pi

import numpy as np

from alspt_stream.simulators._simulator import Array
from alspt_stream.simulators._weather import recorded_weather

_WAVES = 16
# Levels that a course of batches passes through before it repeats.
_BATCHES = 1021


class Courses:
    """Gives courses at `times`, which count readings.

    With the same `key`, the same calls in the same order continue the same courses at other times.
    """

    def __init__(self, times: Array, key: int) -> None:
        self._times, self._rng = times, np.random.default_rng(key)
        self._phase = self._rng.random()

    def swell(self, period: float) -> Array:
        """Smooth noise of mean 0 and variance 1, of periods from a third to thrice `period`."""
        periods = period * 3 ** self._rng.uniform(-1, 1, _WAVES)
        turns = self._times[:, None] / periods + self._rng.random(_WAVES)
        course: Array = np.sin(2 * pi * turns).sum(axis=1) / np.sqrt(_WAVES / 2)
        return course

    def daily(self, day: float, peak_hour: float) -> Array:
        """A wave from −1 to 1, where a day has `day` readings."""
        return np.cos(2 * pi * (self._times / day + self._phase - peak_hour / 24))

    def rush(self, day: float, peak_hour: float, hours: float) -> Array:
        """A daily bell from 0 to 1, with a standard deviation of `hours`."""
        return np.exp((self.daily(day, peak_hour) - 1) * (24 / (2 * pi * hours)) ** 2)

    def batches(self, length: float, ramp: float) -> Array:
        """A level from 0 to 1 that is held, and moves to a new one in the last `ramp` readings."""
        levels = self._rng.random(_BATCHES)
        batch, into = np.divmod(self._times + length * self._rng.random(), length)
        this, following = (levels[(batch.astype(int) + n) % _BATCHES] for n in (0, 1))
        course: Array = this + (following - this) * np.clip((into - length) / ramp + 1, 0, 1)
        return course

    def weather(self, day: float, first_day: int, last_day: int) -> tuple[Array, Array]:
        """Recorded air temperature and dew point, from a day of the year in the given range."""
        hours = 24 * (self._rng.integers(first_day, last_day) + self._phase + self._times / day)
        return recorded_weather("air", hours), recorded_weather("dew_point", hours)
