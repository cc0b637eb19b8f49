"""The context as the models may use it: without any value that follows the setpoint."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from alspt_stream._storable import Array

# A value follows the setpoint when its moves correlate with the dither's by this much, and by this
# many standard errors. The dither is random, so nothing else can correlate with it.
FOLLOWING, SIGNIFICANCE = 0.25, 5.0
# That is tested after each batch of so many readings, in which the one before counts this much.
BATCH, FADE = 16, 0.95


@dataclass(slots=True)
class Condition:
    """One context value."""

    low: float = math.inf
    high: float = -math.inf
    follows: bool = False

    def is_outside(self, value: float, ranges: float) -> bool:
        """Whether `value` lies more than so many times the range seen outside it."""
        room = ranges * (self.high - self.low)
        return room > 0 and (value < self.low - room or value > self.high + room)


@dataclass(slots=True)
class Conditions:
    each: list[Condition]
    now: Array  # NaN for a value that is unknown or unused
    asked: Array  # `now`, as it was at the last ask
    # Fading sums of a·b, (a·b)², a² and b², for a value's move a and the dither's b on an axis.
    sums: Array
    batch: list[list[float]] = field(default_factory=list)  # the context, and then the dither

    @classmethod
    def unknown(cls, contexts: int, sensors: int, dimensions: int) -> Self:
        """Only the first values come from `sensors`, and so may follow the setpoint."""
        now, sums = np.full(contexts, np.nan), np.zeros((4, sensors, dimensions))
        return cls([Condition() for _ in range(contexts)], now, now.copy(), sums)

    @property
    def used(self) -> Array:
        return np.array([not condition.follows for condition in self.each], dtype=bool)

    def usable(self, context: Array) -> Array:
        if not any(condition.follows for condition in self.each):
            return context
        return np.where(self.used, context, np.nan)

    def is_far(self, context: Array, ranges: float) -> bool:
        pairs = zip(self.each, context.tolist(), strict=True)
        return any(condition.is_outside(value, ranges) for condition, value in pairs)

    def expect(self, context: Array) -> None:
        """Take the conditions at an ask."""
        self.sense(context)
        self.asked = self.now

    def sense(self, context: Array) -> None:
        """Take those of a reading."""
        if context.size and (now := self.usable(context)).tolist() != self.now.tolist():
            self.now = now

    def recall(self, rows: Array) -> None:
        """Take the range that was seen from these rows of context alone."""
        for condition, column in zip(self.each, rows.T, strict=True):
            condition.low = float(np.fmin.reduce(column, initial=math.inf))
            condition.high = float(np.fmax.reduce(column, initial=-math.inf))

    def record(self, dither: Array | None) -> list[int]:
        """A reading was taken under the latest conditions. Returns any new followers."""
        for condition, value in zip(self.each, self.now.tolist(), strict=True):
            condition.low, condition.high = min(condition.low, value), max(condition.high, value)
        unknown = [math.nan] * self.sums.shape[2]
        self.batch.append(self.now.tolist() + (unknown if dither is None else dither.tolist()))
        return self._new_followers() if len(self.batch) > BATCH else []

    def _new_followers(self) -> list[int]:
        changes, self.batch = np.nan_to_num(np.diff(self.batch, axis=0)), self.batch[-1:]
        moves, steps = changes[:, : self.sums.shape[1]].T, changes[:, len(self.each) :]
        moves = moves * steps.any(axis=1)
        self.sums *= FADE
        product, squares, of_moves, of_steps = self.sums
        product += moves @ steps
        squares += moves**2 @ steps**2
        of_moves += (moves**2).sum(axis=1, keepdims=True)
        of_steps += (steps**2).sum(axis=0)
        least = np.maximum(SIGNIFICANCE**2 * squares, FOLLOWING**2 * of_moves * of_steps)
        found = np.flatnonzero((product * product > least).any(axis=1)).tolist()
        new = [index for index in found if not self.each[index].follows]
        for index in new:
            self.each[index].follows = True
        return new
