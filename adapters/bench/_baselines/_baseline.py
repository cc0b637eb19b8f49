"""Puts a method written as a plain loop behind ask and tell."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, TypeAlias, TypeVar

import numpy as np

from alspt_stream.simulators._simulator import Array, Settings

T = TypeVar("T")
# Yields points in the unit cube and is sent their readings, of which more is better. A baseline
# is never saved, so unlike a strategy it can keep its state in a generator.
Readings: TypeAlias = Generator[Array, float, T]
Measured: TypeAlias = Mapping[str, float]
Limits: TypeAlias = Mapping[str, tuple[float | None, float | None]]


class Probe(NamedTuple):
    id: int
    x: Array


class Baseline(ABC):
    name: ClassVar[str]
    settings_model: ClassVar[type[Settings]]
    #: Raise it with any change of behaviour, so that cached runs are not taken for current.
    version: ClassVar[int] = 1
    #: Whether it knows nothing of limits, and so is steered by a penalty on its readings.
    penalised: ClassVar[bool] = True

    def __init__(
        self,
        bounds: Mapping[str, tuple[float, float]],
        *,
        direction: str,
        settings: Any,
        start: Mapping[str, float] | None,
        seed: int,
        context: Sequence[str],
        limits: Limits,
    ) -> None:
        self.settings = settings
        self.changes = 0
        self._context_names, self._limits = context, limits
        #: The latest conditions, and what else was measured with the latest reading.
        self._context: Measured = {}
        self._measured: Measured = {}
        self._low, high = np.array(list(bounds.values()), dtype=float).T
        self._span = high - self._low
        self._size = len(bounds)
        self._sign = 1.0 if direction == "maximize" else -1.0
        self._rng = np.random.default_rng(seed)
        self._notified = self._gets_notice = False
        self._names = list(bounds)
        #: What the site's own controller would apply now, or else the start.
        self._usual = self._rng.random(self._size) if start is None else self._scaled(start)
        self._loop = self._run(self._usual)
        self._pending: Probe | None = None
        self._told = 0
        self._value = 0.0

    def ask(
        self,
        context: Measured | None = None,
        *,
        usual: Measured | None = None,
        time: float | None = None,
    ) -> Probe:
        if self._pending is None:
            if usual:
                self._usual = self._scaled(usual)
            self._context = context or {}
            point = self._loop.send(self._value) if self._told else next(self._loop)
            self._pending = Probe(self._told, self._low + self._span * point)
        return self._pending

    def tell(
        self,
        probe: Probe,
        value: float,
        *,
        context: Measured | None = None,
        outputs: Measured | None = None,
        time: float | None = None,
    ) -> None:
        self._pending, self._told, self._value = None, probe.id + 1, self._sign * value
        self._measured = {**(context or {}), **(outputs or {})}

    def notify_change(self) -> None:
        self._notified = self._gets_notice = True

    @abstractmethod
    def _run(self, start: Array) -> Readings[None]: ...

    def _scaled(self, setpoint: Measured) -> Array:
        scaled: Array = (
            np.array([setpoint[name] for name in self._names]) - self._low
        ) / self._span
        return scaled

    def _has_changed(self, point: Array, value: float) -> Readings[bool]:
        """Read a point again to find out, unless the caller is one who gives notice."""
        changed = self._notified if self._gets_notice else bool((yield point) != value)
        self._notified = False
        self.changes += changed
        return changed


def in_cube(points: Array) -> Array:
    return np.minimum(np.maximum(points, 0.0), 1.0)


def read_all(points: Array) -> Readings[Array]:
    values = np.empty(len(points))
    for index, point in enumerate(points):
        values[index] = yield point
    return values
