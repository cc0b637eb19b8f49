"""One reading as a record, and the readings that are kept."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import median_low
from typing import Self

import numpy as np

from alspt_stream._storable import Array

# Values are held within this size, so that no variance overflows.
HUGE = 1e50
# So many of the latest rows are kept in full. Of the older ones, so many are kept to cover all
# setpoints and conditions that were seen. The table is cut back after so many more.
RECENT, LANDMARKS, SPARE = 1536, 128, 128
# In spreading rows out, a standard deviation of context counts as this much of a parameter's range.
CONTEXT_WEIGHT = 0.2
# An interval this many times the usual one holds a gap, in which the plant was not ours.
GAP = 3.0
# The usual interval is the median of so many.
INTERVALS = 15
# A quantity that has not been read in so many rows from the start is no longer waited for.
PATIENCE = 100
SECONDS, COUNT, POINT = 0, 1, 2


@dataclass(slots=True)
class Reading:
    """All that was measured at one point. NaN stands for what was not."""

    point: Array
    value: float  # higher is better
    context: Array
    outputs: Array
    usual: Array  # the point that the site's own controller would have applied
    seconds: float = math.nan  # since the reading before; infinite if others lay between
    count: int = 1  # of the readings that it is the mean of
    visit: bool = False  # to the usual setpoint, for the baseline
    awaited: bool = False  # what it lacks is to come later
    age: int = 0  # of a late result: the rows that the history has gained since
    late: bool = False
    unfamiliar: bool = False  # if it is a surprise, the model did not know its mode or place
    usual_indicators: Array | None = None  # of the usual mode, where there are choices
    frozen: bool = False  # the value has stayed the same for longer than it ever does

    @property
    def is_whole(self) -> bool:
        return not (math.isnan(self.value) or np.isnan(self.outputs).any())


@dataclass(slots=True)
class History:
    """A row holds seconds, a count of readings, point, usual, context, value and outputs.

    On a plant that is very slow beside its readings, a row is the mean of `stride` of them.
    """

    rows: Array
    dimensions: int
    contexts: int
    count: int = 0  # of the rows in use
    stride: int = 1
    dropped: int = 0  # rows that were thinned out
    indicators: int = 0  # the last so many context values say the mode, and `usual` has them too

    @classmethod
    def empty(cls, dimensions: int, contexts: int, limits: int, indicators: int = 0) -> Self:
        width = POINT + 2 * (dimensions + indicators) + contexts + 1 + limits
        return cls(np.zeros((0, width)), dimensions, contexts + indicators, indicators=indicators)

    def __len__(self) -> int:
        return self.count

    @property
    def seconds(self) -> Array:
        return self.rows[: self.count, SECONDS]

    @property
    def points(self) -> Array:
        return self.rows[: self.count, POINT : POINT + self.dimensions]

    @property
    def usuals(self) -> Array:
        return self.rows[: self.count, POINT + self.dimensions : POINT + 2 * self.dimensions]

    @property
    def usual_indicators(self) -> Array:
        return self.rows[: self.count, POINT + 2 * self.dimensions :][:, : self.indicators]

    @property
    def usual_context(self) -> Array:
        """As it would have been under the site's own controller."""
        return np.hstack(
            [self.context[:, : self.contexts - self.indicators], self.usual_indicators]
        )

    @property
    def sensed(self) -> Array:
        """The context, the value and the outputs."""
        return self.rows[: self.count, POINT + 2 * self.dimensions + self.indicators :]

    @property
    def context(self) -> Array:
        return self.sensed[:, : self.contexts]

    @property
    def measured(self) -> Array:
        """The value, and then the outputs."""
        return self.sensed[:, self.contexts :]

    @property
    def row_is_full(self) -> bool:
        return not self.count or bool(self.rows[self.count - 1, COUNT] >= self.stride)

    def interval(self) -> float | None:
        """The usual seconds from one reading to the next, or None if no time was given."""
        rows = self.rows[max(self.count - INTERVALS, 0) : self.count, :POINT].tolist()
        known = [seconds / count for seconds, count in rows if seconds < math.inf]
        return median_low(known) if known else None

    def steps(self, first: int) -> Array:
        """How long after the one before each row came, from `first` on, in usual rows."""
        rows = self.rows[first : self.count]
        readings = rows[:, SECONDS] / (self.interval() or 1.0)
        steps: Array = np.where(np.isnan(readings), rows[:, COUNT], readings) / self.stride
        return steps

    def append(self, reading: Reading) -> None:
        row = [reading.seconds, reading.count, *reading.point.tolist(), *reading.usual.tolist()]
        if reading.usual_indicators is not None:
            row += reading.usual_indicators.tolist()
        row += [*reading.context.tolist(), reading.value, *reading.outputs.tolist()]
        if self.stride > 1 and not self.row_is_full:
            self._merge(np.array(row))
            return
        if self.count >= RECENT + LANDMARKS + SPARE:
            self._thin()
        if self.count == len(self.rows):
            self.rows = np.vstack([self.rows, np.zeros((SPARE // 2, len(row)))])
        self.rows[self.count] = row
        self.count += 1

    def _merge(self, row: Array) -> None:
        last = self.rows[self.count - 1]
        last[:POINT] += row[:POINT]
        old, new = last[POINT:], row[POINT:]
        mean = old + (new - old) / last[COUNT]
        last[POINT:] = np.where(np.isnan(old), new, np.where(np.isnan(new), old, mean))

    def _thin(self) -> None:
        older = self.count - RECENT
        context = np.nan_to_num(self.context[:older] - np.nan_to_num(self.context[-1]))
        context *= CONTEXT_WEIGHT / np.maximum(context.std(axis=0), 1e-100)
        inputs = np.hstack([self.points[:older], context])
        # Where the level moves, a reading says little alone, so each keeps the one before it.
        chosen = np.array(spread_out(inputs, LANDMARKS // 2))
        kept = np.arange(self.count) >= older
        kept[chosen] = kept[np.maximum(chosen - 1, 0)] = True
        self.seconds[1:][~kept[:-1]] = math.inf
        rows = self.rows[: self.count][kept]
        self.count, self.dropped = len(rows), self.dropped + self.count - len(rows)
        self.rows[: self.count] = rows

    @property
    def last_row(self) -> int:
        """Counted from the very first."""
        return self.dropped + self.count - 1

    def results(self) -> int:
        """How many rows have the quantity that has been read least."""
        counts = (~np.isnan(self.measured)).sum(axis=0)
        return int(counts[(counts > 0) | (self.count <= PATIENCE)].min(initial=self.count))

    def amend(self, reading: Reading) -> None:
        """Fill in the row that a late reading belongs to."""
        row, late = self.measured[-1 - reading.age], np.append(reading.value, reading.outputs)
        row[:] = np.where(np.isnan(row), late, row)

    def void(self, quantity: int, readings: int) -> None:
        """Strike out the latest readings of the value (0) or of an output (from 1)."""
        self.measured[max(self.count - math.ceil(readings / self.stride), 0) :, quantity] = math.nan

    def readings(self) -> Iterator[Reading]:
        columns = self.points, self.measured, self.context, self.usuals, self.rows[: self.count]
        for point, measured, context, usual, row in zip(*map(np.copy, columns), strict=True):
            value, seconds, count = float(measured[0]), float(row[SECONDS]), int(row[COUNT])
            reading = Reading(point, value, context, measured[1:], usual, seconds, count)
            reading.usual_indicators = row[POINT + 2 * self.dimensions :][: self.indicators]
            # A stay in another mode may be too short to tell a surprise from a wild reading.
            mode = context[len(context) - self.indicators :]
            reading.unfamiliar = bool((mode != reading.usual_indicators).any())
            yield reading


def spread_out(inputs: Array, count: int) -> list[int]:
    """Rows that cover the inputs' range, each the farthest from those before (Gonzalez, 1985).

    Of two rows that are nearly as far, the later one wins.
    """
    recency = np.linspace(0.5, 1.0, len(inputs))
    lengths, nearest = (inputs * inputs).sum(axis=1), np.full(len(inputs), np.inf)
    chosen, columns = [len(inputs) - 1], inputs.T * -2.0
    while len(chosen) < count:
        last = chosen[-1]
        np.minimum(nearest, inputs[last].dot(columns) + lengths + lengths[last], out=nearest)
        chosen.append(int((nearest * recency).argmax()))
    return chosen
