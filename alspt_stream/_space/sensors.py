"""What is measured beside the reading: the context, and the outputs with their limits."""

import math
from collections.abc import Iterable, Mapping, Sequence, Set
from itertools import islice
from reprlib import repr as brief
from typing import Any

import numpy as np

from alspt_stream._checks import as_number, check_range
from alspt_stream._errors import DataError, UsageError, suggest
from alspt_stream._storable import Array

MAX_CONTEXT = 16
MAX_LIMITS = 16

Limit = tuple[float | None, float | None]
Limits = Mapping[str, Sequence[float | None] | Mapping[str, float | None]]
Measured = Mapping[str, Any]


class Sensors:
    def __init__(self, context: Iterable[str] | None, limits: Limits | None, params: Iterable[str]):
        self.context_names = _context_names(() if context is None else context)
        self.limits = _limits({} if limits is None else limits)
        _check_distinct(params, self.context_names, self.limits)
        self.declared = bool(self.context_names or self.limits)
        self.ranges = [
            (-math.inf if low is None else low, math.inf if high is None else high)
            for low, high in self.limits.values()
        ]
        self._context_index = {name: index for index, name in enumerate(self.context_names)}
        self._output_index = {name: index for index, name in enumerate(self.limits)}
        self.no_context = np.full(len(self.context_names), math.nan)
        self.no_outputs = np.full(len(self.limits), math.nan)

    def parse_context(self, given: Measured | None, last: Array) -> Array:
        """The conditions now. A value that is missing or not finite keeps its `last` one."""
        if given is None:
            return last
        values = _parse(given, "context", self._context_index, "context")
        return np.where(np.isfinite(values), values, last)

    def parse_outputs(self, given: Measured | None) -> Array:
        """The outputs in the order of the limits, with NaN for those that are missing."""
        if given is None:
            return self.no_outputs
        return _parse(given, "outputs", self._output_index, "limits")

    def breached(self, outputs: Array) -> dict[str, float]:
        """The outputs that are past their limits."""
        rows = zip(self.limits, outputs.tolist(), self.ranges, strict=True)
        return {name: value for name, value, (low, high) in rows if value < low or value > high}


def _parse(given: Any, field: str, index: dict[str, int], argument: str) -> Array:
    if not isinstance(given, Mapping):
        raise DataError(f"{field}: give a mapping of names to numbers, not {brief(given)}")
    values = [math.nan] * len(index)
    for name, value in given.items():
        if name not in index:
            mend = suggest(name, index) if index else f"declare it in Optimizer({argument}=...)"
            raise DataError(f"{field}: unknown name {brief(name)}; {mend}")
        if value is not None:
            number = value if type(value) is float else as_number(value)
            if number is None:
                raise DataError(f"{field}: {name!r} must be a number or None, not {brief(value)}")
            values[index[name]] = number
    return np.array(values, dtype=float)


def _context_names(context: Any) -> tuple[str, ...]:
    if isinstance(context, str | bytes) or not isinstance(context, Iterable):
        raise UsageError(f"context: give a list of names, such as ['air'], not {brief(context)}")
    names = tuple(islice(context, MAX_CONTEXT + 1))
    if len(names) > MAX_CONTEXT:
        raise UsageError(f"context: at most {MAX_CONTEXT} values are allowed; leave some out")
    _check_names(names, "context")
    # A plain set's order differs from one process to the next, and so would the run.
    unordered = isinstance(context, Set) and not isinstance(context, type({}.keys()))
    return tuple(sorted(names)) if unordered else names


def _limits(limits: Any) -> dict[str, Limit]:
    if not isinstance(limits, Mapping):
        raise UsageError(f"limits: give a mapping of names to (low, high), not {brief(limits)}")
    if len(limits) > MAX_LIMITS:
        raise UsageError(f"limits: at most {MAX_LIMITS} are allowed, not {len(limits)}")
    _check_names(limits, "limits")
    return {name: _limit(f"limit {name!r}", ends) for name, ends in limits.items()}


def _limit(field: str, ends: Any) -> Limit:
    if isinstance(ends, Mapping):
        for key in ends.keys() - {"low", "high"}:
            raise UsageError(f"{field}: unknown key {key!r}; {suggest(key, ('low', 'high'))}")
        ends = ends.get("low"), ends.get("high")
    if not isinstance(ends, list | tuple | np.ndarray) or np.array(ends, object).shape != (2,):
        raise UsageError(f"{field}: give (low, high), with None for an open end, not {brief(ends)}")
    low, high = check_range(field, ends[0], ends[1])
    if low == high:
        raise UsageError(f"{field}: low and high are both {low}; leave room between them")
    return low, high


def _check_names(names: Iterable[Any], field: str) -> None:
    for name in names:
        if not isinstance(name, str) or not name:
            raise UsageError(f"{field}: a name must be text that is not empty, not {brief(name)}")


def _check_distinct(params: Iterable[str], context: Iterable[str], limits: Iterable[str]) -> None:
    taken = dict.fromkeys(params, "is also a parameter")
    for field, names in (("context", context), ("limits", limits)):
        for name in names:
            if name in taken:
                raise UsageError(f"{field}: {name!r} {taken[name]}; use each name once")
            taken[name] = "is already in the context"
