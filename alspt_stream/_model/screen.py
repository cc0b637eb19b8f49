"""Keeps a faulty sensor's values out of the models.

A working sensor moves. A fault code, a dropout to zero and a frozen value all repeat exactly, and
the first two also lie outside all that was seen. A lone wild reading is left to the models, which
know what to expect. What slips through is struck out of the history once that shows it up.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from alspt_stream._model.readings import HUGE, History, Reading
from alspt_stream._storable import Array

# The range that was seen means little before a sensor has moved so many times.
LEAST_CHANGES = 20
# A value is far out when it lies so many times that range outside it. Exploring can truly take the
# objective a long way, and an output is near its range's end whenever it is near its limit.
FAR_CONTEXT, FAR_OUTPUT, FAR_VALUE = 1.0, 0.5, 100.0
# A sensor is frozen after so many like readings, or so many times its longest run if that is more.
LEAST_RUN, RUN_FACTOR = 5, 4.0
# The longest run is forgotten over about this many readings.
RUN_MEMORY = 1000
# An output is missing after so many readings without it, or `RUN_FACTOR` times its longest absence.
LEAST_ABSENCE = 30
# In hindsight a value is a code when it lies so many times the range of the others outside them.
CODE = 50.0
# The history is searched for codes after so many readings, at most.
REVIEW = 64


@dataclass(slots=True)
class Channel:
    """One sensor."""

    low: float = math.inf  # of the values that were believed
    high: float = -math.inf
    last: float = math.nan
    run: int = 0  # readings in a row that were `last`
    longest: float = 1.0
    changes: int = 0
    was_far: bool = False  # at the last reading
    absent: int = 0  # readings in a row without a value
    longest_absence: int = 0

    def distance(self, value: float) -> float:
        """How far `value` lies outside the range that was seen, in such ranges."""
        if self.changes < LEAST_CHANGES or self.low <= value <= self.high or self.low >= self.high:
            return 0.0
        return max(self.low - value, value - self.high) / (self.high - self.low)

    @property
    def patience(self) -> float:
        return max(LEAST_RUN, RUN_FACTOR * self.longest)

    @property
    def frozen(self) -> bool:
        return self.run >= LEAST_RUN and self.changes >= LEAST_CHANGES and self.run >= self.patience

    @property
    def missing(self) -> bool:
        patience = max(LEAST_ABSENCE, RUN_FACTOR * self.longest_absence)
        return self.absent >= patience and self.changes >= LEAST_CHANGES

    def is_code(self, value: float, far: float) -> bool:
        """Whether a far value has only repeated. The farther it is, the longer it must last."""
        return value == self.last and self.distance(value) > max(far, self.run - LEAST_RUN)

    def record(self, value: float, far: float) -> None:
        if math.isnan(value):
            self.absent += 1
            return
        if self.absent:
            if not self.missing:
                self.longest_absence = max(self.longest_absence, self.absent)
            self.absent = 0
        is_far = self.distance(value) > far
        if not is_far or (self.was_far and not (self.frozen or self.is_code(value, far))):
            self.low, self.high = min(self.low, value), max(self.high, value)
        if value == self.last:
            self.run += 1
        else:
            # A run that was taken for a fault counts in part, so false alarms grow rarer.
            run = self.patience / 2 if self.frozen else 1 if self.was_far else self.run
            self.longest = max(self.longest * (1 - 1 / RUN_MEMORY), run)
            self.last, self.run, self.changes = value, 1, self.changes + 1
        self.was_far = is_far


@dataclass(slots=True)
class Screen:
    context: list[Channel]
    value: Channel
    outputs: list[Channel]
    faults: list[str | None]  # of each output
    believed: Array  # the latest context that was
    readings: int = 0
    review_at: int = 8
    voided: bool = False  # readings that the models have learnt were struck out since the review

    @classmethod
    def unread(cls, contexts: int, limits: int) -> Self:
        channels = [Channel() for _ in range(contexts + limits)]
        unknown = np.full(contexts, math.nan)
        return cls(channels[:contexts], Channel(), channels[contexts:], [None] * limits, unknown)

    def rearranged(self, contexts: list[int | None], outputs: list[int | None]) -> "Screen":
        """For other sensors: each is given by its index so far, or by None if it is new."""
        return replace(
            self,
            context=[Channel() if old is None else self.context[old] for old in contexts],
            outputs=[Channel() if old is None else self.outputs[old] for old in outputs],
            faults=[None if old is None else self.faults[old] for old in outputs],
            believed=np.array(
                [math.nan if old is None else self.believed[old] for old in contexts]
            ),
        )

    def usable(self, context: Array) -> Array:
        """`context`, with the last believed value in place of each doubtful one."""
        values = list(map(_bounded, context.tolist()))
        for index, (channel, value) in enumerate(zip(self.context, values, strict=True)):
            if channel.distance(value) > FAR_CONTEXT and (
                not channel.was_far or channel.is_code(value, FAR_CONTEXT)
            ):
                values[index] = float(self.believed[index])
        return np.array(values)

    def take(self, reading: Reading, limits: list[tuple[float, float]], history: History) -> None:
        """Put NaN or an earlier value in place of all in `reading` that cannot be trusted."""
        self.readings += 1
        if self.context:
            given = map(_bounded, reading.context.tolist())
            before, self.believed = self.believed, self.usable(reading.context)
            for index, (channel, value) in enumerate(zip(self.context, given, strict=True)):
                goes_on = channel.was_far and abs(value - channel.last) < abs(value - before[index])
                if goes_on and self.believed[index] == value and history.stride == 1:
                    history.context[-1:, index] = channel.last  # it was true after all
                elif channel.is_code(value, FAR_CONTEXT):
                    history.measured[-1:] = math.nan  # nobody knows what it was read under
                    self.voided = True
                channel.record(value, FAR_CONTEXT)
            reading.context = self.believed
        reading.value = self._value(reading.value)
        reading.frozen = self.value.frozen
        if self.outputs:
            pairs = enumerate(zip(reading.outputs.tolist(), limits, strict=True))
            reading.outputs = np.array([self._output(i, *pair, history) for i, pair in pairs])

    def amend(self, reading: Reading, limits: list[tuple[float, float]], history: History) -> None:
        """Likewise for the late results of a reading, whose context has been screened."""
        if not math.isnan(reading.value):
            reading.value = self._value(reading.value)
        for index in np.flatnonzero(~np.isnan(reading.outputs)).tolist():
            output = float(reading.outputs[index])
            reading.outputs[index] = self._output(index, output, limits[index], history)

    def _value(self, value: float) -> float:
        value = _bounded(value)
        # Zero is what a plant reads when it is off, which is the strategy's business.
        is_code = value and self.value.is_code(value, FAR_VALUE)
        self.value.record(value, FAR_VALUE)
        return math.nan if is_code else value

    def _output(
        self, index: int, value: float, limit: tuple[float, float], history: History
    ) -> float:
        channel = self.outputs[index]
        if math.isinf(value):  # it says on which side the output is, and no more
            return value
        value = _bounded(value)
        is_code = channel.is_code(value, FAR_OUTPUT)
        channel.record(value, FAR_OUTPUT)
        # An output may come to rest at the end of its scale, such as an error rate at zero.
        rests = (value == channel.low and limit[0] == -math.inf) or (
            value == channel.high and limit[1] == math.inf
        )
        fault = "missing" if channel.missing else None
        if channel.frozen and not rests and not fault:
            fault = "wild" if channel.was_far else "frozen"
        if (is_code and channel.run == 2) or (fault and not self.faults[index]):
            history.void(1 + index, channel.run - 1 if not channel.absent else 0)
        self.faults[index] = fault
        return math.nan if fault or is_code else value

    def review(self, history: History) -> bool:
        """Strike out codes that were believed, when that is due. Says whether to learn again."""
        if self.readings < self.review_at:
            return False
        self.review_at += min(max(self.readings // 4, 4), REVIEW)
        struck = self.voided and not any(channel.was_far for channel in self.context)
        self.voided &= not struck
        columns = *history.context.T[: len(self.context)], *history.measured.T
        for index, channel in enumerate([*self.context, self.value, *self.outputs]):
            column, is_context = columns[index], index < len(self.context)
            codes = _codes(column)
            if not is_context:
                codes &= (column != 0) | (channel is not self.value)
            # One that still stands may be true.
            if codes.sum() > (not is_context) and not codes[-1]:
                column[codes] = math.nan
                if is_context:
                    history.measured[codes] = math.nan
                known = column[np.isfinite(column)]
                channel.low, channel.high, struck = float(known.min()), float(known.max()), True
        return struck


def _bounded(value: float) -> float:
    return math.copysign(HUGE, value) if abs(value) > HUGE else value


def _codes(column: Array) -> Array:
    """Which values are among the two lowest or highest, and absurdly far from all the others."""
    distinct = np.unique(column[np.isfinite(column)])
    if len(distinct) < 9:
        return np.zeros(len(column), dtype=bool)
    low, high = distinct[2], distinct[-3]
    room = CODE * (high - low)
    far: Array = np.isfinite(column) & ((column < low - room) | (column > high + room))
    return far
