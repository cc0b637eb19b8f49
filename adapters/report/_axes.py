"""Axes: from values to places between 0 and 1, with round ticks."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from alspt_stream import Choice, Param
from alspt_stream.adapters.report._run import Floats, Run
from alspt_stream.adapters.report._words import local, moment, number, setting

MOST_TICKS = 6
# A choice's name is cut to this length beside a chart, and every other is left out of more.
LONGEST_TICK, MOST_NAMED_TICKS = 10, 8
# The span between two such values is still a finite float.
LARGEST_DRAWN = 1e300
# A lone wild reading would flatten the chart. The scale holds all but this share at each end,
# and the rest too when they lie within one more span; otherwise they are flagged at its edge.
WILD_SHARE = 0.005
LAST_DRAWN_TIME = 32_503_680_000  # The year 3000: later "times" are not seconds since the epoch.

DATE, _SHORT_DATE = "%Y-%m-%d", "%d %b"
_MINUTE, _HOUR, _DAY = 60, 3_600, 86_400
_TIME_STEPS = (
    *(n * unit for unit in (1, _MINUTE) for n in (1, 2, 5, 10, 15, 30)),
    *(n * _HOUR for n in (1, 2, 3, 6, 12)),
    *(n * _DAY for n in (1, 2, 7, 14, 28, 56, 112)),
)


class Tick(NamedTuple):
    at: float
    label: str


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    log: bool = False

    @classmethod
    def of_param(cls, param: Param | Choice) -> "Axis":
        if isinstance(param, Choice):
            names = tuple(map(setting, param.values))
            return ChoiceAxis(-0.5, len(names) - 0.5, names=names)
        return cls(param.low, param.high, log=bool(param.log))

    @classmethod
    def around(cls, *series: Floats | None) -> Self:
        """A scale with a small margin for the ordinary values of every series."""
        known = [values[~np.isnan(values)] for values in series if values is not None]
        known = [values.clip(-LARGEST_DRAWN, LARGEST_DRAWN) for values in known if values.size]
        if not known:
            return cls(0, 1)
        low = float(min(np.quantile(values, WILD_SHARE, method="higher") for values in known))
        high = float(max(np.quantile(values, 1 - WILD_SHARE, method="lower") for values in known))
        everything = np.concatenate(known)
        reach = high - low if high > low and everything.size > 20 else math.inf
        near = everything[(everything >= low - reach) & (everything <= high + reach)]
        low, high = float(near.min()), float(near.max())
        margin = max((high - low) / 25, abs(high) * 1e-12) if high > low else abs(high) / 10
        margin = margin if margin > 1 / LARGEST_DRAWN else 1
        return cls(low - margin, high + margin)

    def including(self, levels: list[float]) -> "Axis":
        """This scale, widened to show each level with some room beyond it."""
        margin = (max([self.high, *levels]) - min([self.low, *levels])) / 10
        low = min([self.low, *(level - margin for level in levels)])
        return Axis(low, max([self.high, *(level + margin for level in levels)]))

    def reaching(self, values: Floats) -> "Axis":
        """This scale, widened to the values that lie less than its own span outside it."""
        span = self.high - self.low
        near = values[(values > self.low - span) & (values < self.high + span)]
        near = near[near > 0] if self.log else near
        return Axis(float(near.min(initial=self.low)), float(near.max(initial=self.high)), self.log)

    def closer(self, *series: Floats | None) -> "Axis":
        """This scale, or the part that the series use if that is less than half of it."""
        used = np.concatenate([values for values in series if values is not None])
        low, high = np.fmin.reduce(used), np.fmax.reduce(used)
        if self.log or not 0 < self.place(high) - self.place(low) < 0.5:
            return self
        margin = max((high - low) / 10, (self.high - self.low) / 1000)
        return Axis(max(low - margin, self.low), min(high + margin, self.high))

    def place(self, values: ArrayLike) -> Floats:
        """Where values lie, from 0 to 1. Those beyond the scale lie on its edge."""
        inside = np.clip(np.asarray(values, dtype=np.float64), self.low, self.high)
        places: Floats
        if self.log:
            places = np.log(inside / self.low) / math.log(self.high / self.low)
        else:
            places = (inside - self.low) / (self.high - self.low)
        return places

    def format(self, value: float) -> str:
        """A value, with the digits that matter on this scale."""
        if self.log or not self.low <= value <= self.high:
            return number(value)
        return number(value, resolution=(self.high - self.low) / 1000)

    def ticks(self, most: int = MOST_TICKS, *, least_step: float = 0) -> list[Tick]:
        if self.log and self.high / self.low >= 100:
            first, last = math.ceil(math.log10(self.low)), math.floor(math.log10(self.high))
            powers = range(first, last + 1, math.ceil((last - first + 1) / most))
            return [Tick(float(self.place(10.0**power)), number(10.0**power)) for power in powers]
        step = max(_round_step((self.high - self.low) / most), least_step)
        return [
            Tick(float(self.place(value)), number(value, resolution=step))
            for value in self.multiples(step)
        ]

    def multiples(self, step: float) -> list[float]:
        first, last = math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9)
        return [index * step for index in range(first, last + 1)]


@dataclass(frozen=True)
class ChoiceAxis(Axis):
    """A level for each value of a choice, at its index. It always shows them all."""

    names: tuple[str, ...] = ()

    def reaching(self, values: Floats) -> Axis:
        return self

    def closer(self, *series: Floats | None) -> Axis:
        return self

    def format(self, value: float) -> str:
        return self.names[round(value)] if self.low < value < self.high else number(math.nan)

    def ticks(self, most: int = MOST_TICKS, *, least_step: float = 0) -> list[Tick]:
        labels = [x if len(x) <= LONGEST_TICK else f"{x[: LONGEST_TICK - 1]}…" for x in self.names]
        ticks = [Tick(float(self.place(index)), label) for index, label in enumerate(labels)]
        return ticks[:: math.ceil(len(ticks) / MOST_NAMED_TICKS)]


class Timeline:
    """The horizontal axis that the charts share, cut into columns of neighbouring rows."""

    def __init__(self, run: Run, columns: int, *, numbered: bool = True) -> None:
        """`numbered` is false for a sample of a run, whose rows can be placed only by time."""
        self._run, self._first_step, self._numbered = run, run.first_step, numbered
        self._zone = run.timezone if run.dated else UTC
        times = times_of(run)
        # A clock may be set back.
        rising = None if times is None else np.maximum.accumulate(times)
        self._times = None if rising is None or (numbered and _is_crowded(rising, run)) else rising
        steps = np.arange(len(run.readings), dtype=np.float64) + run.first_step
        along = steps if self._times is None else self._times
        # Its sensors are still watched after the last reading, as during a pause.
        end = along[-1] if self._times is None else run.watched_times.max(initial=along[-1])
        margin = 0.5 if along[0] == end else 0
        self._axis = Axis(along[0] - margin, end + margin)
        self.title = "reading number" if self._times is None else f"time ({zone_name(run)})"
        self.places = self._axis.place(along)
        column_of_row = np.minimum(self.places * columns, columns - 1).astype(np.int64)
        starts = np.flatnonzero(np.diff(column_of_row, prepend=-1)).tolist()
        self.width = 1 / columns
        self.columns = list(map(slice, starts, [*starts[1:], len(along)]))
        is_placed = (run.watched_times >= along[0]) & (self._times is not None)
        self.watched = np.where(is_placed, self._axis.place(run.watched_times), np.nan)
        self.rests = self._places_of([(first, last) for _, first, last in run.rests])

    def middle(self, rows: slice) -> float:
        return float(self.places[rows.start] + self.places[rows.stop - 1]) / 2

    def _places_of(self, spells: list[tuple[float, float]]) -> list[tuple[float, float]]:
        """The places of spells of time. An axis that counts readings has no room for them."""
        places = [] if self._times is None else map(self._axis.place, spells)
        return [(float(left), float(right)) for left, right in places if right > left]

    def describe(self, rows: slice) -> str:
        first, last = rows.start + self._first_step, rows.stop - 1 + self._first_step
        which = f"reading {first:,}" if first == last else f"readings {first:,} to {last:,}"
        if self._times is None:
            return which
        time = when(self._run, self._times[rows.start])
        return f"{time} · {which}" if self._numbered else time

    def ticks(self) -> list[Tick]:
        if self._times is None:
            return self._axis.ticks(least_step=1)
        span = self._axis.high - self._axis.low
        wanted = span / MOST_TICKS
        step = next((s for s in _TIME_STEPS if s >= wanted), _round_step(wanted / _DAY) * _DAY)
        # Ticks fall on round times of the local clock, which may jump within the run.
        ends = (local(end, self._zone) for end in (self._axis.low, self._axis.high))
        low, high = (end.replace(tzinfo=UTC).timestamp() for end in ends)
        times = {
            datetime.fromtimestamp(clock, UTC).replace(tzinfo=self._zone).timestamp(): clock
            for clock in Axis(low, high).multiples(step)
        }
        return [
            Tick(float(self._axis.place(time)), when(self._run, time, _pattern(clock, step, span)))
            for time, clock in times.items()
            if self._axis.low <= time <= self._axis.high
        ]


def when(run: Run, seconds: float, pattern: str = f"{DATE} %H:%M:%S") -> str:
    """A time of the run. On a clock that gives no date, the days are counted."""
    if run.dated:
        return moment(seconds, run.timezone, pattern)
    day = f"day {seconds // _DAY + 1:,.0f}"
    return moment(seconds, UTC, pattern.replace(DATE, day).replace(_SHORT_DATE, day))


def zone_name(run: Run) -> str:
    """The zone's short name, or both names if the clocks changed during the run."""
    if not run.dated:
        return "by the loop's own clock"
    times = times_of(run)
    ends = (
        [time for *_, time in run.moments if time] if times is None else [times.min(), times.max()]
    )
    return "/".join(dict.fromkeys(moment(end, run.timezone, "%Z") for end in ends))


def times_of(run: Run) -> Floats | None:
    """The times of the readings, if each has one."""
    times = run.times
    usable = times is not None and len(times) and np.all((times >= 0) & (times < LAST_DRAWN_TIME))
    return times if usable else None


def _is_crowded(times: Floats, run: Run) -> bool:
    """Whether a time axis would squeeze the run into a corner: a few short bursts, far apart."""
    span, gaps = times[-1] - times[0], np.diff(times)
    is_brief = run.watched_times.max(initial=times[-1]) - times[0] < 3
    return bool(is_brief or (len(gaps) > 50 and gaps[gaps > span / 10].sum() > 0.75 * span))


def _pattern(clock: float, step: float, span: float) -> str:
    if span > 300 * _DAY:
        return DATE
    if clock % _DAY == 0:
        return _SHORT_DATE
    return "%H:%M" if step >= _MINUTE else "%H:%M:%S"


def _round_step(least: float) -> float:
    """The smallest 1, 2 or 5 times a power of ten that is at least `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)
