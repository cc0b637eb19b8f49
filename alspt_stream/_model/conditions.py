"""The context as the models may use it: without wild values, or any that follow the setpoint."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from alspt_stream._storable import Array

# A value this many times the range seen outside that range is believed only when it stays for a
# second trial. The range means little before so many readings.
WILD_RANGES, LEAST_READINGS = 1.0, 20
# A value follows the setpoint when its moves correlate with the dither's by this much, and by this
# many standard errors. The dither is random, so nothing else can correlate with it.
FOLLOWING, SIGNIFICANCE = 0.25, 5.0
# That is tested after each batch of so many readings, in which the one before counts this much.
BATCH, FADE = 16, 0.95
# Values are held within this size, so that no variance overflows.
HUGE = 1e50


@dataclass(slots=True)
class Condition:
    """One context value."""

    now: float = math.nan  # NaN while it is unknown or unused
    low: float = math.inf
    high: float = -math.inf
    far_out: bool = False  # as the caller last gave it
    doubted: bool = False  # it was so at the last reading
    follows: bool = False

    def usable(self, value: float) -> float:
        return math.nan if self.follows or math.isnan(value) else min(max(value, -HUGE), HUGE)

    def is_outside(self, value: float, ranges: float) -> bool:
        """Whether `value` lies more than so many times the range seen outside it."""
        room = ranges * (self.high - self.low)
        return room > 0 and (value < self.low - room or value > self.high + room)


@dataclass(slots=True)
class Conditions:
    each: list[Condition]
    now: Array
    asked: Array  # `now`, as it was at the last ask
    # Fading sums of a·b, (a·b)², a² and b², for a value's move a and the dither's b on an axis.
    sums: Array
    batch: list[list[float]] = field(default_factory=list)  # the context, and then the dither
    readings: int = 0

    @classmethod
    def unknown(cls, contexts: int, dimensions: int) -> Self:
        now, sums = np.full(contexts, np.nan), np.zeros((4, contexts, dimensions))
        return cls([Condition() for _ in range(contexts)], now, now.copy(), sums)

    def usable(self, context: Array) -> Array:
        return np.array(list(map(Condition.usable, self.each, context.tolist())))

    def is_far(self, context: Array, ranges: float) -> bool:
        pairs = zip(self.each, context.tolist(), strict=True)
        return any(condition.is_outside(value, ranges) for condition, value in pairs)

    def sense(self, context: Array, *, at_ask: bool) -> None:
        for condition, given in zip(self.each, context.tolist(), strict=True):
            value = condition.usable(given)
            condition.far_out = condition.is_outside(value, WILD_RANGES)
            if not condition.far_out or condition.doubted or self.readings < LEAST_READINGS:
                condition.now = value
        if (now := [condition.now for condition in self.each]) != self.now.tolist():
            self.now = np.array(now)
        if at_ask:
            self.asked = self.now

    def record(self, dither: Array | None) -> list[int]:
        """A reading was taken under the latest conditions. Returns any new followers."""
        self.readings += 1
        for condition in self.each:
            condition.doubted = condition.far_out
            condition.low, condition.high = (
                min(condition.low, condition.now),
                max(condition.high, condition.now),
            )
        unknown = [math.nan] * self.sums.shape[2]
        self.batch.append(self.now.tolist() + (unknown if dither is None else dither.tolist()))
        return self._new_followers() if len(self.batch) > BATCH else []

    def _new_followers(self) -> list[int]:
        changes, self.batch = np.nan_to_num(np.diff(self.batch, axis=0)), self.batch[-1:]
        moves, steps = changes[:, : len(self.each)].T, changes[:, len(self.each) :]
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
