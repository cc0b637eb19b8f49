"""Splits a setpoint into its numbers and its mode, which is the index of each choice's value.

The numeric model never hears of choices. It gets the mode as further context, with an indicator for
each value. So all modes share what the conditions do, and each may still have its own best setpoint
and limits.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from alspt_stream._errors import UsageError
from alspt_stream._space.param import Param
from alspt_stream._space.rules import GivenRules, Rule, Rules, checked_rules
from alspt_stream._space.space import Space
from alspt_stream._storable import Array

MAX_CHOICES = 4
# With choices alone, the model still needs an axis. This one is always read at its middle.
IDLE = {"": Param(0.0, 1.0)}

Mode = tuple[int, ...]


class Modes:
    def __init__(self, whole: Space, rules: GivenRules | None) -> None:
        self.choices = whole.choices
        if len(self.choices) > MAX_CHOICES:
            raise UsageError(
                f"params: at most {MAX_CHOICES} may be a Choice, not {len(self.choices)}"
            )
        numbers = {name: each for name, each in whole.params.items() if isinstance(each, Param)}
        self.numeric = Space(dict(numbers or IDLE)) if self.choices else whole
        self.idle = not numbers
        self._is_number = np.array([name in numbers for name in whole.params])
        self.sizes = [len(choice.values) for choice in self.choices.values()]
        # Of two values, one indicator says all.
        self._indicators = [np.eye(size)[:, int(size == 2) :] for size in self.sizes]
        self.indicators = sum(each.shape[1] for each in self._indicators)
        self.rules = checked_rules(() if rules is None else rules, list(whole.params))
        self._rules: dict[Mode, Rules | None] = {}
        for rule, (name, choice) in product(self.rules, self.choices.items()):
            if name in rule.weights and not choice.ordered:
                raise UsageError(
                    f"rules: {name!r} in {rule} is a choice of names, which have no order"
                )

    def numbers(self, x: Array) -> Array:
        if not self.choices:
            return x
        return np.full(1, 0.5) if self.idle else x[self._is_number]

    def mode(self, x: Array) -> Mode:
        return tuple(map(round, x[~self._is_number].tolist()))

    def join(self, numbers: Array, mode: Mode) -> Array:
        if not self.choices:
            return numbers
        x = np.empty(len(self._is_number))
        x[self._is_number], x[~self._is_number] = numbers[: 0 if self.idle else None], mode
        return x

    def indicate(self, mode: Mode) -> Array:
        rows = zip(self._indicators, mode, strict=True)
        return np.concatenate([np.empty(0), *(table[index] for table, index in rows)])

    def shares(self, indicators: Array, choice: int, index: int) -> Array:
        """For rows of indicators, how much of each was read with this value of a choice."""
        table = self._indicators[choice]
        first = sum(each.shape[1] for each in self._indicators[:choice])
        columns = indicators[:, first : first + table.shape[1]]
        shares: Array = 1 - np.abs(columns - table[index]).max(axis=1)
        return shares

    def allowed(self) -> Iterator[Mode]:
        modes = product(*map(range, self.sizes)) if self.choices else ()
        return (mode for mode in modes if self.rules_for(mode))

    def rules_for(self, mode: Mode) -> Rules | None:
        """The rules on the numbers in this mode, or None if no setpoint keeps them."""
        ruled = [any(name in rule.weights for rule in self.rules) for name in self.choices]
        key = tuple(index * matters for index, matters in zip(mode, ruled, strict=True))
        if key not in self._rules:
            try:
                rules = Rules(self.numeric, self.restated(mode))
                rules.some_setpoint(self.numeric.low)
                self._rules[key] = rules
            except UsageError:
                self._rules[key] = None
        return self._rules[key]

    def restated(self, mode: Mode) -> list[Rule]:
        """The rules, with the mode's values put in. It raises if those alone break one."""
        pairs = zip(self.choices.items(), mode, strict=True)
        values = {name: choice.values[index] for (name, choice), index in pairs}
        restated = []
        for rule in self.rules:
            weights = {name: w for name, w in rule.weights.items() if name not in values}
            fixed = sum(
                w * float(values[name]) for name, w in rule.weights.items() if name in values
            )
            low, high = (None if end is None else end - fixed for end in (rule.low, rule.high))
            if len(weights) == len(rule.weights):
                restated.append(rule)
            elif any(weights.values()):
                restated.append(Rule(weights, low, high))
            elif (low or 0.0) > 1e-12 * abs(fixed) or (high or 0.0) < -1e-12 * abs(fixed):
                raise UsageError(f"rules: {values} breaks the rule {rule}; change it, or the rule")
        return restated
