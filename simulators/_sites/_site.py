"""What the sites share: measured conditions, outputs with limits, and hidden wear."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from math import inf
from operator import or_
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from alspt_stream._errors import DataError
from alspt_stream.simulators._equipment import Equipment, EquipmentSettings
from alspt_stream.simulators._simulator import Array, Environment, Reading, Setpoint
from alspt_stream.simulators._sites._courses import Courses

# A number, or an array of them: one model serves a single reading and the solver's batches.
Numbers = Any

# Wear grows from 0 to 1 in this many readings, unless a service comes first.
_WEAR_OUT = 2400
_SENSOR_STREAM = 0x51A3
# The solver sees an output's distance from its limit in units of this many times its noise.
OUTPUT_SCALE = 100
# A solution may end this far outside a limit, in those units, through rounding.
_ROUNDING = 1e-7


@dataclass(frozen=True)
class Condition:
    """A quantity that nobody sets. It stays from `low` to `high`."""

    low: float
    high: float
    noise: float = 0.0


@dataclass(frozen=True)
class Output:
    """A measured quantity that the setpoint moves, and its limits."""

    noise: float
    low: float = -inf
    high: float = inf


class SiteSettings(EquipmentSettings):
    wear: float = Field(1.0, ge=0)
    sensor_noise: float = Field(1.0, ge=0)


class Site(Equipment):
    """Equipment whose conditions are measured, and whose best setpoint may lie on a limit.

    An environment holds each condition during the reading, their values half a reading earlier
    `at_ask`, the `wear` from 0 to 1, and the number of `jumps`, which are services that undo wear.
    """

    settings: SiteSettings
    settings_model = SiteSettings
    jump_interval: ClassVar[float | None] = 1800
    conditions: ClassVar[Mapping[str, Condition]] = MappingProxyType({})
    unmeasured: ClassVar[Mapping[str, Condition]] = MappingProxyType({})
    limited: ClassVar[Mapping[str, Output]] = MappingProxyType({})
    #: Each end of each limit: its output's place, its value, and a unit that points inwards.
    _ends: ClassVar[Sequence[tuple[int, float, float]]]

    def __init_subclass__(cls) -> None:
        cls.context_names = tuple(cls.conditions)
        cls.limits = {
            name: (None if each.low == -inf else each.low, None if each.high == inf else each.high)
            for name, each in cls.limited.items()
        }
        cls._ends = [
            (n, end, inwards * OUTPUT_SCALE * each.noise)
            for n, each in enumerate(cls.limited.values())
            for inwards, end in ((1, each.low), (-1, each.high))
            if abs(end) < inf
        ]

    def _set_up(self) -> None:
        self._breaches = 0
        self._lagged: Sequence[float] = ()
        self._sensor_rng = np.random.default_rng([self.seed, _SENSOR_STREAM])
        of_context = [each.noise for each in self.conditions.values()]
        noises = [*of_context, *of_context, *(each.noise for each in self.limited.values())]
        self._sensor_noises = self.settings.sensor_noise * np.array(noises)
        self._draw_errors()

    @staticmethod
    @abstractmethod
    def _courses(over: Courses) -> tuple[Array, ...]:
        """The course of each condition, and then of each unmeasured one."""

    @abstractmethod
    def _evaluate(self, point: list[float]) -> Sequence[float]:
        """The noise-free value and then each output, if `point` were read now."""

    @property
    def context(self) -> dict[str, float]:
        return _shown(self.conditions, self.environment["at_ask"], self._errors)

    def measure(self, x: Setpoint) -> Reading:
        during = [self.environment[name] for name in self.conditions]
        errors, size = self._errors, len(self.conditions)
        value = self.read(x)
        context = _shown(self.conditions, during, errors[size:])
        return Reading(value, context, _shown(self.limited, self._lagged, errors[2 * size :]))

    def outputs(self, x: Setpoint) -> dict[str, float]:
        return dict(zip(self.limited, self._evaluate(self._point(x))[1:], strict=True))

    def _generate(self, rng: np.random.Generator) -> Iterator[Environment]:
        key, jumps, last_service = int(rng.integers(2**63)), 0, 0.0
        varying = {**self.conditions, **self.unmeasured}
        lows, highs = np.array([(each.low, each.high) for each in varying.values()]).T
        names = (*varying, "at_ask", "wear", "jumps")
        for steps, jumped in self._blocks(rng):
            times = self.settings.drift * np.concatenate([steps, steps + 0.5])
            courses = np.transpose(self._courses(Courses(times, key))).clip(lows, highs)
            at_ask, during = np.split(courses, 2)
            serviced = np.maximum.accumulate(np.where(jumped, steps, last_service))
            wear = np.minimum(self.settings.wear * (steps - serviced) / _WEAR_OUT, 1)
            counts = jumps + np.cumsum(jumped)
            columns = (*during.T, at_ask, wear, counts)
            for row in zip(*(column.tolist() for column in columns), strict=True):
                yield dict(zip(names, row, strict=True))
            jumps, last_service = counts[-1], serviced[-1]

    def _vet(self, environment: Environment) -> None:
        varying = {**self.conditions, **self.unmeasured}
        for (name, each), asked in zip(varying.items(), environment["at_ask"], strict=True):
            if not all(each.low <= value <= each.high for value in (environment[name], asked)):
                raise DataError(f"{name} must lie from {each.low} to {each.high}")
        if not 0 <= environment["wear"] <= 1:
            raise DataError("wear must lie from 0 to 1")

    def _value(self, point: list[float]) -> float:
        return self._evaluate(point)[0]

    def _follow(self, outputs: Sequence[float]) -> None:
        """Let the outputs' sensors follow these values, with their lag."""
        self._lagged = [
            now + self._memory * (before - now)
            for now, before in zip(outputs, self._lagged or outputs, strict=True)
        ]

    def _draw_errors(self) -> None:
        """Draw the next step's errors of the context at the ask, of that during it, and outputs."""
        draws = self._sensor_rng.standard_normal(len(self._sensor_noises))
        self._errors: list[float] = (self._sensor_noises * draws).tolist()

    @classmethod
    def _breached(cls, outputs: Sequence[Numbers]) -> Numbers:
        return reduce(or_, (margin < -_ROUNDING for margin in cls._margins(outputs)), False)

    @classmethod
    def _margins(cls, outputs: Sequence[Numbers]) -> list[Numbers]:
        """How far inside each end of each limit the outputs are."""
        return [(outputs[n] - end) / unit for n, end, unit in cls._ends]


def _shown(names: Iterable[str], values: Iterable[float], errors: list[float]) -> dict[str, float]:
    return {name: value + error for name, value, error in zip(names, values, errors, strict=False)}
