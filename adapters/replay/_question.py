"""What a user asks of a log: which columns are setpoints, and what counts as good."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, get_args

from alspt_stream import Choice, DataError, Param, Rule, UsageError
from alspt_stream.adapters._core import MAX_CONTEXT, MAX_LIMITS, suggest
from alspt_stream.adapters._expressions import Expression
from alspt_stream.adapters.replay._history import Direction, Range
from alspt_stream.adapters.replay._sweep import StrategyChoice
from alspt_stream.adapters.tables._sensors import LoggedSensor
from alspt_stream.adapters.tables._words import LoggedChoice


@dataclass
class Question:
    """A field that is None has not been said yet: a config or a journal may still fill it."""

    #: None where the logged range serves as the bounds.
    params: dict[str, Param | Choice | None] = field(default_factory=dict)
    objective: str | None = None
    direction: Direction | None = None
    context: Sequence[str] | None = None
    #: By the output's column or formula.
    limits: Mapping[str, Range] | None = None
    rules: Sequence[Rule] | None = None
    guards: Sequence[str] = ()
    enabled: str | None = None
    settle: float = 0.0
    response_time: float | None = None
    valid: dict[str, Range] = field(default_factory=dict)
    start: Mapping[str, float] | None = None
    strategy: StrategyChoice | None = None
    #: Labels that a name may stand under, before its own.
    labels: dict[str, list[str]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    held: Sequence[str] = ()
    sensors: Sequence[LoggedSensor] = ()
    #: A config's, whether they are asked about as setpoints or as conditions.
    choices: Mapping[str, LoggedChoice] = field(default_factory=dict)

    def override(self, **given: Any) -> None:
        """Check the caller's arguments, and put those that are not None in place."""
        given = {key: each for key, each in given.items() if each is not None}
        if "params" in given:
            names = listed_names("params", given["params"], "valve,rpm")
            if not names:
                raise UsageError("params: name each column once, as in valve,rpm")
            given["params"] = {name: self.params.get(name) for name in names}
        if "context" in given:
            given["context"] = listed_names("context", given["context"], "load,air")
        if "guards" in given:
            guards = given["guards"]
            given["guards"] = list(filter(None, [guards] if isinstance(guards, str) else guards))
        if "limits" in given:
            given["limits"] = _ranges("limits", given["limits"])
        if "valid" in given:
            given["valid"] = self.valid | _ranges("valid", given["valid"])
        if given.get("objective", self.objective) != self.objective:
            self.units = without_objective(self.units)
        vars(self).update(given)
        if self.direction not in (None, *get_args(Direction)):
            mend = suggest(self.direction, get_args(Direction))
            raise UsageError(f"direction: {self.direction!r}? {mend}")
        if not self.settle >= 0:
            raise UsageError(f"settle: give seconds from 0 up, not {self.settle!r}")
        if not 0 <= (self.response_time or 0) < math.inf:
            raise UsageError(f"response_time: give seconds from 0 up, not {self.response_time!r}")

    def check_roles(self) -> None:
        if len(self.context or ()) > MAX_CONTEXT or len(self.limits or ()) > MAX_LIMITS:
            raise UsageError(f"give at most {MAX_CONTEXT} context values and {MAX_LIMITS} limits")
        for name in self.context or ():
            if name in self.params or name == self.objective or name in (self.limits or ()):
                raise UsageError(
                    f"context: {name!r} is also a setpoint, the objective or a limited output; "
                    "context is what you measure and cannot set, such as the load"
                )
        for name in self.limits or ():
            if name in self.params:
                raise UsageError(f"limits: {name!r} is a setpoint; narrow it with --bounds")

    def conditions(self) -> list[Expression]:
        return [Expression(text, with_texts=True) for text in (*self.guards, self.enabled) if text]


def without_objective(units: Mapping[str, str]) -> dict[str, str]:
    """For another objective than the loop's."""
    return {name: unit for name, unit in units.items() if name != "objective"}


def listed_names(option: str, given: Iterable[str], example: str) -> list[str]:
    names = [name.strip() for name in (given.split(",") if isinstance(given, str) else given)]
    if not all(names) or len(set(names)) < len(names):
        raise UsageError(f"{option}: name each column once, as in {example}; not {given!r}")
    return names


def interpretations(text: str) -> list[Expression]:
    """The ways to take a formula: `Power (W)` or `flow-rate` may well be one column's name."""
    whole = [] if "`" in text or not text.strip() else [Expression(f"`{text.strip()}`")]
    try:
        formula = Expression(text, with_texts=True)
    except DataError:
        # A sign between spaces shows a formula with a mistake in it.
        if whole and not re.search(r"\s[-+*/^](\s|$)", text):
            return whole
        raise
    return [formula] if formula.names == (text.strip(),) else [formula, *whole]


def _ranges(option: str, given: Any) -> dict[str, Range]:
    if not isinstance(given, Mapping):
        raise UsageError(f'{option}: give names with their ranges, as in {{"room": (20, None)}}')
    ranges = {}
    for name, ends in given.items():
        pair = isinstance(ends, tuple | list) and len(ends) == 2
        if not pair or not all(end is None or isinstance(end, Real) for end in ends):
            raise UsageError(f"{option}: give {name!r} a pair (low, high), not {ends!r}")
        low, high = (None if end is None else float(end) for end in ends)
        if not (-math.inf if low is None else low) < (math.inf if high is None else high):
            raise UsageError(f"{option}: the low end of {name!r} must be below its high end")
        ranges[name] = (low, high)
    return ranges
