"""A log's setpoints and conditions, on the scales that its model uses."""

import numpy as np

from alspt_stream.adapters.replay._history import Floats, History


class Axes:
    def __init__(self, history: History) -> None:
        setpoints = history.setpoints
        self._log = np.array([p.log for p in history.params.values()]) & (setpoints > 0).all(0)
        warped = self._warp(setpoints)
        self._low, self._range = warped.min(0), np.ptp(warped, axis=0)
        columns = [_scaled(each) for each in history.context.values()]
        #: A column for each condition, with a range of about 1.
        self.context: Floats = np.reshape(columns, (len(columns), len(history))).T.copy()

    def scaled(self, setpoints: Floats) -> Floats:
        """From 0 to 1 over the logged range."""
        scaled: Floats = (self._warp(setpoints) - self._low) / self._range
        return scaled

    def unscaled(self, scaled: Floats) -> Floats:
        warped = self._low + self._range * scaled
        return np.where(self._log, np.exp(np.where(self._log, warped, 0)), warped)

    def _warp(self, setpoints: Floats) -> Floats:
        if not self._log.any():
            return setpoints
        return np.where(self._log, np.log(np.where(self._log, setpoints, 1)), setpoints)


def _scaled(values: Floats) -> Floats:
    """A wild value does not stretch the range."""
    low, high = np.quantile(values, [0.01, 0.99])
    scaled: Floats = (values - low) / (high - low or np.ptp(values) or 1.0)
    return scaled.clip(-10, 10)
