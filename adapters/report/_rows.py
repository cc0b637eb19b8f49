"""Readings gathered one by one into compact columns, for a `Run`."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from alspt_stream import Choice, Param, UsageError

# A mapping holds the value of a choice, and a sequence its index.
Point = Mapping[str, Any] | Iterable[float]


class RunColumns:
    def __init__(self, params: Mapping[str, Param | Choice], *, changes: int = 0) -> None:
        self._names = list(params)
        self._choices = {name: each for name, each in params.items() if isinstance(each, Choice)}
        self._changes_so_far = changes
        self._numbers: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))
        self._points: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))
        self._named: defaultdict[str, dict[str, array[float]]] = defaultdict(dict)
        self._purposes: list[str] = []
        self._changes: list[int] = []
        self._reported: list[int] = []
        self._breaches: list[int] = []
        self._awaited: list[int] = []

    def __len__(self) -> int:
        return len(self._purposes)

    def add(
        self,
        numbers: Mapping[str, float | None],
        points: Mapping[str, Point | None],
        named: Mapping[str, Mapping[str, float | None]],
        *,
        purpose: str,
        changes: int,
        noticed: int,
        breached: bool,
        later: bool = False,
    ) -> None:
        """Append a row. The keys are fields of `Run`. Names within `named` may come and go.

        `changes` counts all so far, and the optimizer has `noticed` so many at this reading.
        """
        values = [(field, self._number(value)) for field, value in numbers.items()]
        places = [(field, self._coordinates(field, point)) for field, point in points.items()]
        others = [
            (field, name, self._number(value))
            for field, group in named.items()
            for name, value in group.items()
        ]
        for field, name, value in others:
            self._padded(self._named[field].setdefault(name, array("d"))).append(value)
        for field, value in values:
            self._numbers[field].append(value)
        for field, place in places:
            self._points[field].extend(place)
        self._changes += [len(self)] * (changes - self._changes_so_far)
        self._reported += [len(self)] * (changes - self._changes_so_far - noticed)
        self._changes_so_far = changes
        if breached:
            self._breaches.append(len(self))
        if later:
            self._awaited.append(len(self))
        self._purposes.append(purpose)

    def fields(self) -> dict[str, Any]:
        """Keyword arguments for `Run`. An optional column that was never given is left out."""
        width = len(self._names)
        columns = {field: np.array(values) for field, values in self._numbers.items()} | {
            field: np.array(values).reshape(-1, width) for field, values in self._points.items()
        }
        return {
            "setpoints": np.empty((0, width)),
            "readings": np.full(len(self), np.nan),
            **{field: column for field, column in columns.items() if not np.isnan(column).all()},
            **{
                field: {name: np.array(self._padded(column)) for name, column in group.items()}
                for field, group in self._named.items()
            },
            "purposes": list(self._purposes),
            "changes": list(self._changes),
            "reported_changes": list(self._reported),
            "breaches": list(self._breaches),
            "awaited": list(self._awaited),
        }

    def _padded(self, column: "array[float]") -> "array[float]":
        column.extend([math.nan] * (len(self) - len(column)))
        return column

    @staticmethod
    def _number(value: float | None) -> float:
        return math.nan if value is None else float(value)

    def _coordinates(self, field: str, point: Point | None) -> list[float]:
        if point is None:
            return [math.nan] * len(self._names)
        if isinstance(point, Mapping):
            indexes = {name: each.index(point.get(name)) for name, each in self._choices.items()}
            given = (indexes.get(name, point.get(name)) for name in self._names)
            values = [float(value) for value in given if value is not None]
        else:
            values = [float(value) for value in point]
        if len(values) != len(self._names):
            raise UsageError(f"{field}: give one value for each of {', '.join(self._names)}")
        return values
