"""What a site does without an optimizer: its own controller, alone or with a loop added to it.

Lengths are shares of each parameter's range.
"""

from collections.abc import Sequence
from itertools import count

import numpy as np
from pydantic import Field

from alspt_stream._errors import UsageError
from alspt_stream.adapters.bench._baselines._baseline import Baseline, Readings, in_cube
from alspt_stream.simulators._simulator import Array, Settings, Simulator
from alspt_stream.simulators._slow import SlowSite


class OwnController(Baseline):
    name = "own-controller"
    settings_model = Settings
    penalised = False

    def _run(self, start: Array) -> Readings[None]:
        while True:
            yield self._usual


class LimitLoopSettings(Settings):
    #: How far inside the limit it holds the output, in standard deviations of the sensor's noise.
    margin: float = Field(6.0, ge=0)
    #: The move for an error of one such deviation.
    gain: float = Field(0.004, gt=0)
    #: The integral time, in readings.
    reset: float = Field(30.0, ge=1)


class LimitLoop(Baseline):
    """A PI loop for each limit, which trims one of the own controller's setpoints.

    trim = gain · (e + Σe / reset). Where two loops share a parameter the more cautious one wins.
    Each integral follows the trim that was applied, so that it cannot wind up (external reset:
    Åström and Hägglund, Advanced PID Control, 2006).
    """

    name = "pi-limit"
    settings_model = LimitLoopSettings
    penalised = False
    #: For each limit: its parameter's place, the way that helps, and the sensor's noise.
    pairs: Sequence[tuple[int, int, float]] = ()

    def wire_to(self, world: Simulator) -> None:
        if not isinstance(world, SlowSite):
            raise UsageError(f"{self.name} needs a slow site, such as house")
        self.pairs = [
            (list(world.bounds).index(parameter), way, output.noise)
            for (parameter, way), output in zip(world.remedies, world.limited.values(), strict=True)
        ]

    def _run(self, start: Array) -> Readings[None]:
        s, trim, integral = self.settings, np.zeros(self._size), np.zeros(self._size)
        while True:
            applied = in_cube(self._usual + trim)
            integral += (applied - self._usual - integral) / s.reset
            yield applied
            pushes: dict[tuple[int, int], list[float]] = {}
            for (axis, way, noise), name in zip(self.pairs, self._limits, strict=True):
                error = s.margin - self._inside(name) / noise
                pushes.setdefault((axis, way), []).append(s.gain * error)
            for (axis, way), wanted in pushes.items():
                trim[axis] = integral[axis] + way * max(wanted)

    def _inside(self, name: str) -> float:
        (low, high), output = self._limits[name], self._measured[name]
        return min(
            np.inf if low is None else output - low, np.inf if high is None else high - output
        )


class ExtremumSeekingSettings(Settings):
    amplitude: float = Field(0.04, gt=0, le=0.5)
    #: The readings in a cycle of the first parameter's wave.
    period: float = Field(60.0, ge=4)
    #: How far it moves in such a cycle, where the readings follow nothing but the wave.
    pace: float = Field(0.04, gt=0)


class ExtremumSeeking(Baseline):
    """Adds a sine wave to each of the own controller's setpoints, and climbs by demodulation.

    With y the readings after a washout filter, offset′ ∝ y sin ωt (Ariyur and Krstić, Real-Time
    Optimization by Extremum-Seeking Control, 2003). The washout is a running regression on the
    context, which takes out most of the weather. Its output is scaled to unit size.
    """

    name = "extremum-seeking"
    settings_model = ExtremumSeekingSettings

    def _run(self, start: Array) -> Readings[None]:
        s, offset, power = self.settings, np.zeros(self._size), 0.0
        # They lie within an octave, so that no wave is a harmonic of another.
        frequencies = 2 * np.pi / s.period * 2 ** (np.arange(self._size) / self._size)
        washout = _Washout(len(self._context_names), memory=2 * s.period)
        for step in count():
            wave = np.sin(frequencies * step)
            reading = yield in_cube(self._usual + offset + s.amplitude * wave)
            rest = washout.rest(reading, [self._measured[name] for name in self._context_names])
            power += (rest**2 - power) / min(step + 1, 2 * s.period)
            if power:
                offset += s.pace / s.period * wave * rest / np.sqrt(power / 2)
                offset = in_cube(self._usual + offset) - self._usual


class _Washout:
    """Least squares with forgetting, of the readings on a constant and the context."""

    def __init__(self, size: int, memory: float) -> None:
        self._moments, self._kept = np.zeros((size + 1, size + 2)), 1 - 1 / memory

    def rest(self, reading: float, context: Sequence[float]) -> float:
        """What the fit leaves of a reading, once it has taken that reading in."""
        terms = np.array([1.0, *context])
        self._moments = self._kept * self._moments + np.outer(terms, [*terms, reading])
        weights = np.linalg.lstsq(self._moments[:, :-1], self._moments[:, -1], rcond=None)[0]
        return float(reading - terms @ weights)
