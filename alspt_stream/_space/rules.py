"""Linear rules between setpoints, and the nearest setpoint on the grid that keeps them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from reprlib import repr as brief
from typing import Any

import numpy as np

from alspt_stream._checks import as_number, check_range
from alspt_stream._errors import UsageError, suggest
from alspt_stream._space.quadratic import shortest_step
from alspt_stream._space.space import GRID_SLACK, Space
from alspt_stream._storable import Array

MAX_RULES = 32
# A rule's sum may be off by this share of its terms' size, or 0.3 - 0.1 >= 0.2 would be false.
ROUNDING = 1e-14
# A projection aims this many roundings inside, so that the caller's own check holds exactly.
INSET = 1e3
# The branches that a search of the grid may try for one trial, and when the rules are declared.
TRIAL_BRANCHES, FIRST_BRANCHES = 60, 2000


@dataclass(frozen=True)
class Rule:
    """A linear condition on a setpoint: `low <= sum(weight * value) <= high`.

    >>> print(Rule({"cut_out": 1, "cut_in": -1}, low=2))
    cut_out - cut_in >= 2

    Attributes:
        weights: The factor of each parameter, by name. Those left out have none.
        low: The least that the sum may be, or None.
        high: The most that it may be, or None. With `low` equal to it, the sum is held fixed.
    """

    weights: Mapping[str, float]
    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.weights, Mapping):
            raise UsageError(f"rule: weights must map names to numbers, not {brief(self.weights)}")
        weights = {}
        for name, given in self.weights.items():
            number = as_number(given)
            if not isinstance(name, str):
                raise UsageError(f"rule: a parameter's name must be text, not {brief(name)}")
            if number is None or not math.isfinite(number):
                raise UsageError(f"rule: {name!r} needs a finite weight, not {brief(given)}")
            weights[name] = number
        if not any(weights.values()):
            raise UsageError("rule: give at least one parameter a weight that is not 0")
        object.__setattr__(self, "weights", weights)
        low, high = check_range(f"rule on {self._sum()}", self.low, self.high)
        object.__setattr__(self, "low", low)
        object.__setattr__(self, "high", high)

    def _sum(self) -> str:
        terms = (
            ("- " if weight < 0 else "+ ")
            + ("" if abs(weight) == 1 else f"{abs(weight):g} * ")
            + name
            for name, weight in self.weights.items()
        )
        return " ".join(terms).removeprefix("+ ")

    def __str__(self) -> str:
        if self.high is None:
            return f"{self._sum()} >= {self.low:g}"
        return f"{'' if self.low is None else f'{self.low:g} <= '}{self._sum()} <= {self.high:g}"

    def __hash__(self) -> int:
        return hash((frozenset(self.weights.items()), self.low, self.high))


GivenRules = Iterable[Rule | Mapping[str, Any]]


class Rules:
    """All rules as `matrix @ x >= floor`, with a row for each end, in the caller's units."""

    def __init__(self, space: Space, rules: GivenRules | None = None) -> None:
        self._space = space
        self.listed = checked_rules(() if rules is None else rules, list(space.params))
        ends = [
            (rule, sign, end)
            for rule in self.listed
            for sign, end in ((1, rule.low), (-1, rule.high))
            if end is not None
        ]
        self._owners = [rule for rule, _, _ in ends]
        rows = [[sign * rule.weights.get(n, 0.0) for n in space.params] for rule, sign, _ in ends]
        self._matrix = np.array(rows, dtype=float).reshape(len(ends), space.dimensions)
        self._floor = np.array([sign * end for _, sign, end in ends], dtype=float)
        with np.errstate(over="ignore"):
            size = np.abs(self._matrix) @ np.maximum(np.abs(space.low), np.abs(space.high))
        if not np.isfinite(size).all():
            raise UsageError(f"rules: the sum in {self._owners[size.argmax()]} overflows; scale it")
        self._least = self._floor - ROUNDING * size
        has_room = np.array([rule.low != rule.high for rule in self._owners], dtype=bool)
        stepless = self._matrix[:, space.step == 0].any(axis=1)
        self._inset = INSET * ROUNDING * size * (has_room & stepless)
        self._branching = self._matrix.any(axis=0) & (space.step > 0)

    def kept(self, x: Array) -> bool:
        return not self.listed or bool((self._matrix @ x >= self._least).all())

    def kept_by_each(self, xs: Array) -> Array:
        kept: Array = np.asarray((xs @ self._matrix.T >= self._least).all(axis=1))
        return kept

    def faces(self, x: Array) -> tuple[Array, Array]:
        """The rules as `rows @ step <= room`, for a short step in the unit cube from `x`."""
        return -self._matrix * self._space.units_per_cube(x), self._matrix @ x - self._floor

    def broken(self, x: Array) -> Rule | None:
        return None if self.kept(x) else self._owners[(self._matrix @ x >= self._least).argmin()]

    def some_setpoint(self, near: Array) -> Array:
        """A setpoint that keeps the rules. It raises when there is none."""
        space = self._space
        found = self.nearest(near, space.low, space.high, FIRST_BRANCHES)
        if found is not None:
            return found
        needed = list(self.listed)
        for rule in self.listed:  # name only those that conflict
            others = [other for other in needed if other is not rule]
            if others and Rules(space, others)._project(near, space.low, space.high) is None:
                needed = others
        on_grid = self._project(near, space.low, space.high) is not None
        cause = "was found on the steps that" if on_grid else "within the bounds"
        raise UsageError(
            f"rules: no setpoint {cause} keeps {' and '.join(map(str, needed))}; "
            "loosen a rule, or the parameters"
        )

    def nearest(
        self, x: Array, low: Array, high: Array, branches: int = TRIAL_BRANCHES
    ) -> Array | None:
        """A setpoint near `x`, on the grid and between `low` and `high`, that keeps the rules.

        It is the projection of `x`. Where rounding that to the grid breaks a rule, it is the first
        that a depth-first branch and bound finds, nearer side first.
        """
        space = self._space
        snapped = space.snap(x, low, high)
        if self.kept(snapped):
            return snapped
        boxes = [(space.snap(low, low, high), space.snap(high, low, high))]
        while boxes and branches:
            low, high = boxes.pop()
            branches -= 1
            if (projected := self._project(x, low, high)) is None:
                continue
            if self.kept(snapped := space.snap(projected, low, high)):
                return snapped
            off = (snapped - projected) / np.where(self._branching, space.step, math.inf)
            axis = int(np.abs(off).argmax())
            if abs(off[axis]) > GRID_SLACK:
                below, above = high.copy(), low.copy()
                below[axis] = snapped[axis] - space.step[axis] * (off[axis] > 0)
                above[axis] = below[axis] + space.step[axis]
                halves = [(low, below), (above, high)]
                boxes += halves if off[axis] > 0 else halves[::-1]
        return None

    def _project(self, x: Array, low: Array, high: Array) -> Array | None:
        """The nearest point, by distance in the unit cube, that keeps the rules and the box."""
        scale = self._space.units_per_cube(np.maximum(x, low))
        rows, axes = self._matrix * scale, np.eye(len(x))
        lengths = np.hypot.reduce(rows, axis=1, initial=0.0)
        normals = np.vstack([rows / lengths[:, None], axes, -axes])
        box = np.concatenate([(low - x) / scale, (x - high) / scale])
        short = self._floor - self._matrix @ x
        # Rules that only just meet have no inside, and may overlap only within rounding.
        for inset in (self._inset, (self._least - self._floor) / 4):
            step = shortest_step(normals, np.concatenate([(short + inset) / lengths, box]))
            if step is not None:
                projected: Array = np.minimum(np.maximum(x + scale * step, low), high)
                if (self._matrix @ projected >= 2 * self._least - self._floor - self._inset).all():
                    return projected
        return None


def checked_rules(rules: Any, names: list[str]) -> tuple[Rule, ...]:
    if isinstance(rules, str | Mapping) or not isinstance(rules, Iterable):
        raise UsageError(f"rules: give a list of Rule, not {brief(rules)}")
    listed = tuple(map(_as_rule, islice(rules, MAX_RULES + 1)))
    if len(listed) > MAX_RULES:
        raise UsageError(f"rules: at most {MAX_RULES} are allowed; leave some out")
    for rule in listed:
        for name in rule.weights.keys() - names:
            raise UsageError(f"rules: unknown parameter {name!r} in {rule}; {suggest(name, names)}")
    return listed


def _as_rule(rule: Any) -> Rule:
    if isinstance(rule, Rule):
        return rule
    if not isinstance(rule, Mapping) or "weights" not in rule:
        raise UsageError(f"rules: give each as Rule(weights, low, high), not {brief(rule)}")
    for key in rule.keys() - (known := ("weights", "low", "high")):
        raise UsageError(f"rules: unknown key {key!r}; {suggest(key, known)}")
    return Rule(**rule)
