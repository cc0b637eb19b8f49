"""What the plants share: disturbances that drift or jump, and an imperfect sensor."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from math import exp, pi
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from alspt_stream._errors import DataError
from alspt_stream.simulators._simulator import (
    Array,
    Environment,
    Optimum,
    Settings,
    Simulator,
    parse_settings,
)

# Disturbances are computed for this many readings at a time.
_BLOCK = 256
# A wild reading is off by this many standard deviations of the noise, up or down.
_WILD = (20.0, 100.0)


@dataclass(frozen=True)
class Disturbance:
    """A quantity outside the operator's control, which stays from `low` to `high`.

    It drifts through its range in about `cycle` readings, or is drawn anew at each of the
    plant's jumps, or else keeps the value first drawn. With a `size` it is a list.
    """

    low: float
    high: float
    cycle: float | None = None
    jumps: bool = False
    size: int | None = None


class PlantSettings(Settings):
    """Each plant has defaults of its own for the last four."""

    drift: float = Field(1.0, ge=0)
    jumps: float = Field(1.0, ge=0)
    noise: float = Field(0.0, ge=0)
    lag: float = Field(0.0, ge=0)
    resolution: float = Field(0.0, ge=0)
    outliers: float = Field(0.0, ge=0, le=1)


class Plant(Simulator):
    """A running plant. Each reading meets a new environment, and has a known true optimum.

    The measures count the steady-state value of each setpoint, whatever the sensor shows.
    """

    settings: PlantSettings
    #: Each parameter's low bound, high bound and start.
    parameters: ClassVar[Mapping[str, tuple[float, float, float]]]
    disturbances: ClassVar[Mapping[str, Disturbance]]
    sensor: ClassVar[Mapping[str, float]]
    #: The mean number of readings between jumps.
    jump_interval: ClassVar[float | None] = None

    def __init__(self, *, seed: int = 0, **settings: Any) -> None:
        chosen = parse_settings(PlantSettings, {**self.sensor, **settings}, self.name)
        self._limits = [(low, high) for low, high, _ in self.parameters.values()]
        self._memory = exp(-1 / chosen.lag) if chosen.lag else 0.0
        self._shown: float | None = None
        super().__init__(
            chosen,
            seed,
            bounds=dict(zip(self.parameters, self._limits, strict=True)),
            start={name: start for name, (_, _, start) in self.parameters.items()},
            period=1,
            noise=chosen.noise,
        )

    @property
    def changes(self) -> int:
        return int(self.environment["jumps"])

    @abstractmethod
    def _response(self, x: Sequence[float], now: Environment) -> float:
        """The steady-state value at a setpoint."""

    @abstractmethod
    def _best(self, now: Environment) -> Sequence[float]:
        """The setpoint with the best response, once held to the bounds."""

    def _generate(self, rng: np.random.Generator) -> Iterator[Environment]:
        paths = [_Path(each, rng.spawn(1)[0]) for each in self.disturbances.values()]
        rate = self.settings.jumps / self.jump_interval if self.jump_interval else 0.0
        next_jump = rng.uniform(0.5, 1.5)
        names, jumps = (*self.disturbances, "jumps"), 0
        for first in count(0, _BLOCK):
            steps = np.arange(first, first + _BLOCK, dtype=np.float64)
            jumped = np.zeros(_BLOCK, bool)
            while rate and next_jump <= steps[-1] * rate:
                step = int(np.searchsorted(steps * rate, next_jump))
                jumped[step] = True
                next_jump = steps[step] * rate + max(rate, rng.uniform(0.5, 1.5))
            spells = np.cumsum(jumped)
            columns = [path.follow(steps * self.settings.drift, spells) for path in paths]
            for row in zip(*columns, (jumps + spells).tolist(), strict=True):
                yield dict(zip(names, row, strict=True))
            jumps += int(spells[-1])

    def _vet(self, environment: Environment) -> None:
        for name, each in self.disturbances.items():
            if np.min(environment[name]) < each.low or np.max(environment[name]) > each.high:
                raise DataError(f"{name} must lie from {each.low} to {each.high}")

    def _enter(self, environment: Environment) -> Optimum:
        best = self._held(self._best(environment))
        return Optimum(tuple(best), self._response(best, environment))

    def _value(self, point: list[float]) -> float:
        return self._response(self._held(point), self.environment)

    def _held(self, x: Sequence[float]) -> list[float]:
        """An actuator stops at its bounds."""
        return [
            low if each < low else high if each > high else each
            for each, (low, high) in zip(x, self._limits, strict=True)
        ]

    def _sense(self, value: float) -> float:
        if self._shown is not None:
            value += self._memory * (self._shown - value)
        self._shown = value
        reading = super()._sense(value)
        rng, settings = self._noise_rng, self.settings
        if settings.outliers and rng.random() < settings.outliers:
            reading += (1 if rng.random() < 0.5 else -1) * rng.uniform(*_WILD) * self.noise
        if settings.resolution:
            return round(reading / settings.resolution) * settings.resolution
        return reading


class _Path:
    """The course of one disturbance."""

    def __init__(self, disturbance: Disturbance, rng: np.random.Generator) -> None:
        self._disturbance, self._rng = disturbance, rng
        size = disturbance.size or 1
        self._level = rng.uniform(-1, 1, size)
        self._phases = rng.uniform(0, 2 * pi, (2, 1, size))
        # A slow wave and a quicker, smaller one of an unrelated period, so that nothing repeats.
        self._speeds = 2 * pi * rng.uniform([[[0.8]], [[1.9]]], [[[1.2]], [[2.9]]], (2, 1, size))

    def follow(self, times: Array, spells: NDArray[np.int64]) -> list[Any]:
        """Its value at each time. `spells` counts the jumps from the first of these times."""
        each = self._disturbance
        if each.cycle:
            slow, quick = np.sin(self._speeds * times[:, None] / each.cycle + self._phases)
            course = 0.75 * slow + 0.25 * quick
        elif each.jumps:
            fresh = self._rng.uniform(-1, 1, (int(spells[-1]), self._level.size))
            course = np.vstack([self._level, fresh])[spells]
            self._level = course[-1]
        else:
            course = np.tile(self._level, (len(times), 1))
        values = np.clip(each.low + (course + 1) / 2 * (each.high - each.low), each.low, each.high)
        rows: list[Any] = (values if each.size else values[:, 0]).tolist()
        return rows
