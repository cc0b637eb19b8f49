"""The readings that are kept, to be fitted again: the latest, and a spread of older ones."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from alspt_stream._model.readings import CONTEXT_WEIGHT, spread_out
from alspt_stream._storable import Array, Random

# Bounds the time of a refit and the size of a snapshot.
CAPACITY = 1024
# A fit costs the cube of the readings that it uses.
SAMPLE = 126
# A reading's age counts in full up to this, and beyond it by its logarithm: a plant does not
# drift without bound, so last winter still says something about this one.
FULL_AGE = 1500.0


class Column(IntEnum):
    """The point and then the context follow these."""

    VALUE = 0
    PREVIOUS = 1  # the reading before, which may linger in this one
    VOLATILITY = 2  # multiplies the variance of its noise
    SERIAL = 3  # the same in the logs of all quantities that were read together
    # The clocks of `drift`.
    TIME = 4
    LEVEL_TIME = 5
    JUMPS = 6
    LEVEL_JUMPS = 7
    SLIPS = 8


CLOCKS, INPUTS = slice(Column.TIME, len(Column)), slice(len(Column), None)


@dataclass(slots=True)
class Log:
    rows: Array
    count: int = 0

    @classmethod
    def empty(cls, inputs: int) -> Self:
        return cls(np.zeros((0, len(Column) + inputs)))

    @property
    def table(self) -> Array:
        return self.rows[: self.count]

    @property
    def inputs(self) -> Array:
        """Each row's point and context."""
        return self.rows[: self.count, INPUTS]

    @property
    def values(self) -> Array:
        return self.rows[: self.count, Column.VALUE]

    def append(self, row: list[float]) -> None:
        if self.count == len(self.rows):
            self.rows = np.vstack([self.rows, np.zeros((64, len(row)))])
        self.rows[self.count] = row
        self.count += 1

    def keep(self, chosen: Array) -> None:
        self.rows = self.table[chosen]
        self.count = len(self.rows)

    def thin_and_sample(self, inputs: Array, dimensions: int, rng: Random) -> Array:
        """Cut the log to its capacity, and choose the rows to fit to.

        A third each are the latest, spread out over the standardised `inputs`, and drawn at random.
        Where the level moves, a reading says little alone, so they come with their neighbours.
        """
        count, third = self.count, SAMPLE // 3
        if count <= SAMPLE:
            return np.arange(count)
        rows, full = np.arange(count), count > CAPACITY
        inputs = inputs * np.where(np.arange(inputs.shape[1]) < dimensions, 1.0, CONTEXT_WEIGHT)
        landmarks = np.array(spread_out(inputs, 3 * third // 2 if full else third // 2))
        landmarks = np.maximum(landmarks[:, None] - [1, 0], 0)
        kept, chosen = rows >= count - CAPACITY + landmarks.size * full, rows >= count - third
        kept[landmarks] = chosen[landmarks[: third // 2]] = True
        others = np.flatnonzero(kept & ~chosen)
        in_fours = rng.permutation(len(others)).repeat(4)[: len(others)].argsort(kind="stable")
        chosen[others[in_fours[: SAMPLE - chosen.sum()]]] = True
        self.keep(kept)
        return np.flatnonzero(chosen[kept])


def consecutive(table: Array) -> Array:
    """Whether each row but the first came straight after the one above it."""
    follows: Array = table[1:, Column.SERIAL] - table[:-1, Column.SERIAL] == 1
    return follows


def ages(table: Array, clocks: list[float]) -> Array:
    """How far each clock has run since each row."""
    passed: Array = clocks - table[:, CLOCKS]
    times = passed[:, :2]
    if times[0, 0] > FULL_AGE:
        steps = np.diff(times[::-1], axis=0, prepend=0.0)
        steps *= FULL_AGE / np.maximum(times[::-1, :1], FULL_AGE)
        times[:] = steps.cumsum(axis=0)[::-1]
    return passed
