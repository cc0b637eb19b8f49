"""Puts a method written as a plain loop behind ask and tell."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Mapping
from typing import Any, ClassVar, NamedTuple, TypeAlias, TypeVar

import numpy as np

from alspt_stream.simulators._simulator import Array, Settings

T = TypeVar("T")
# Yields points in the unit cube and is sent their readings, of which more is better. A baseline
# is never saved, so unlike a strategy it can keep its state in a generator.
Readings: TypeAlias = Generator[Array, float, T]


class Probe(NamedTuple):
    id: int
    x: Array


class Baseline(ABC):
    name: ClassVar[str]
    settings_model: ClassVar[type[Settings]]
    #: Raise it with any change of behaviour, so that cached runs are not taken for current.
    version: ClassVar[int] = 1

    def __init__(
        self,
        bounds: Mapping[str, tuple[float, float]],
        *,
        direction: str,
        settings: Any,
        start: Mapping[str, float] | None,
        seed: int,
    ) -> None:
        self.settings = settings
        self.changes = 0
        self._low, high = np.array(list(bounds.values()), dtype=float).T
        self._span = high - self._low
        self._size = len(bounds)
        self._sign = 1.0 if direction == "maximize" else -1.0
        self._rng = np.random.default_rng(seed)
        self._notified = self._gets_notice = False
        if start is None:
            first = self._rng.random(self._size)
        else:
            first = (np.array([start[name] for name in bounds]) - self._low) / self._span
        self._loop = self._run(first)
        self._pending = Probe(0, self._low + self._span * next(self._loop))

    def ask(self) -> Probe:
        return self._pending

    def tell(self, probe: Probe, value: float) -> None:
        point = self._loop.send(self._sign * value)
        self._pending = Probe(probe.id + 1, self._low + self._span * point)

    def notify_change(self) -> None:
        self._notified = self._gets_notice = True

    @abstractmethod
    def _run(self, start: Array) -> Readings[None]: ...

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
