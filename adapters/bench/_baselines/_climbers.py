"""The classical trackers of a running plant. Lengths are shares of each parameter's range."""

from itertools import cycle

import numpy as np
from pydantic import Field

from alspt_stream.adapters.bench._baselines._baseline import Baseline, Readings, in_cube
from alspt_stream.simulators._simulator import Array, Settings


class PerturbObserveSettings(Settings):
    step: float = Field(0.02, gt=0, le=1)
    repeats: int = Field(1, ge=1)
    retreat: bool = True


class PerturbObserve(Baseline):
    """Steps along each axis in turn, and turns round on one whose step made things worse.

    With `retreat` it also takes that step back. Each reading is the mean of `repeats`.
    """

    name = "perturb-observe"
    settings_model = PerturbObserveSettings

    def _run(self, start: Array) -> Readings[None]:
        here, steps = start, np.eye(self._size) * self.settings.step
        level = yield from self._observe(here)
        for axis in cycle(range(self._size)):
            there = in_cube(here + steps[axis])
            reading = yield from self._observe(there)
            if reading < level or there[axis] == here[axis]:
                steps[axis] *= -1
            if reading < level and self.settings.retreat:
                level = yield from self._observe(here)
            else:
                here, level = there, reading

    def _observe(self, point: Array) -> Readings[float]:
        total = 0.0
        for _ in range(self.settings.repeats):
            total += yield point
        return total


class SPSASettings(Settings):
    probe: float = Field(0.04, gt=0, le=0.5)
    gain: float = Field(1e-4, gt=0)
    max_step: float = Field(0.05, gt=0, le=1)


class SPSA(Baseline):
    """Spall's simultaneous perturbation, with constant gains so that it keeps tracking."""

    name = "spsa"
    settings_model = SPSASettings

    def _run(self, start: Array) -> Readings[None]:
        here, s = start, self.settings
        while True:
            for signs in self._rng.choice([-1.0, 1.0], (64, self._size)):
                above = yield in_cube(here + s.probe * signs)
                below = yield in_cube(here - s.probe * signs)
                step = s.gain * (above - below) / (2 * s.probe)
                here = in_cube(here + min(max(step, -s.max_step), s.max_step) * signs)
