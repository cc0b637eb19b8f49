"""Reads a log of a device's messages as the loop's config reads the messages themselves."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import to_json

from alspt_stream import DataError
from alspt_stream.adapters._config import SensorConfig, SourceConfig
from alspt_stream.adapters._payloads import NoReading, Payload
from alspt_stream.adapters.tables._names import match
from alspt_stream.adapters.tables._numbers import Cell, Floats

# A total falls only at a reset, so in fewer of its steps than this. A rate falls in about half.
_RESETS = 0.05
_ABSURD = 1000  # times the pace of a total's quickest tenth


def place_of(source: SourceConfig) -> str:
    """The label under which a log of messages shows the source's field."""
    return f"{source.topic}.{source.path}" if source.path else source.place


def needs_picking(source: SourceConfig) -> bool:
    return bool(source.match or source.split or source.states or source.decimal_comma)


@dataclass(frozen=True)
class LoggedSensor:
    """A config's sensor or read-back."""

    name: str
    source: SourceConfig
    #: Whether its numbers are picked from each message, since its field alone does not give them.
    picked: bool

    @property
    def label(self) -> str:
        # No topic holds a "#", so no series of the log has such a label.
        return f"{self.source.topic}#{self.name}" if self.picked else place_of(self.source)

    @property
    def is_late(self) -> bool:
        return isinstance(self.source, SensorConfig) and self.source.is_late

    @property
    def time_path(self) -> str | None:
        """Where a late result says when its sample was taken."""
        return self.source.taken if isinstance(self.source, SensorConfig) else None

    @property
    def delay(self) -> float:
        return (self.source.delay if isinstance(self.source, SensorConfig) else None) or 0.0

    def pick(self, message: Any) -> Cell | None:
        """None if the message is no news of this sensor."""
        source = self.source
        payload = Payload(message.encode() if isinstance(message, str) else to_json(message))
        if source.match and not payload.matches(source.match):
            return None
        try:
            number = payload.read(
                source.path,
                decimal_comma=source.decimal_comma,
                states=source.states,
                split=source.split,
            )
        except DataError:
            return ""
        if isinstance(number, NoReading):
            return None if number is NoReading.ABSENT else ""
        return float(number)

    def is_raw(self, label: str, spellings: Sequence[str]) -> bool:
        """Whether a series was logged under its topic, and so holds what the device sent."""
        own = match(self.label, label)
        rivals = [match(each, label) for each in spellings if each != self.label]
        return own is not None and all(each is None or own <= each for each in rivals)

    def counts(self, time: Floats, values: Floats, *, raw: bool) -> bool:
        """Whether these are a counter's totals. Under another label they may be its rates."""
        if not (isinstance(self.source, SensorConfig) and self.source.counter):
            return False
        totals = values[_in_order(time, values)]
        steps = np.diff(totals[totals != 0])  # a total may drop out to 0, however often
        return raw or bool((steps < 0).sum() < _RESETS * (steps != 0).sum())

    def scaled(self, values: Floats, notes: list[str], *, raw: bool) -> Floats:
        scale, offset = self.source.scale, self.source.offset
        if (scale, offset) == (1, 0):
            return values
        if not raw:
            notes.append(f"{self.name!r} is taken to be in final units, so it is not scaled")
            return values
        notes.append(f"{self.name!r} is scaled as the config says")
        return values * scale + offset


def rates(time: Floats, totals: Floats) -> Floats:
    """Each total's rise per second since the one before. NaN where that is unknown."""
    order = _in_order(time, totals)
    rises, gaps = np.diff(totals[order]), np.diff(time[order])
    usable = (rises >= 0) & (gaps > 0) & ~_faulty(totals[order], gaps)
    found = np.full(len(totals), np.nan)
    found[order[1:][usable]] = rises[usable] / gaps[usable]
    return found


def _faulty(totals: Floats, gaps: Floats) -> NDArray[np.bool_]:
    """The steps that are no consumption: those of a dip or a spike, from its start to its end.

    A dip ends with a leap. After a true reset, a total climbs back in many small steps.
    """
    rises = np.diff(totals)
    moves = np.flatnonzero(rises).tolist()
    faulty = np.zeros(len(rises), bool)
    fall, depth = 0, 0.0  # where the latest run of falls began, and how deep it went
    for before, step, after in zip([-1, *moves], moves, [*moves[1:], None], strict=False):
        if rises[step] < 0:
            fall = fall if before >= 0 and rises[before] < 0 else step
            depth = totals[fall] - totals[step + 1]
            faulty[step:] |= after is None  # The log ends before it shows which it was.
        elif depth and totals[step] < totals[fall] and rises[step] >= depth / 2:
            faulty[fall : step + 1], depth = True, 0.0
        elif after is not None and 0.5 <= -rises[after] / rises[step] <= 2:
            faulty[step:after] = True
    # A dip with which the log begins has no fall, and one that ends in stages has no great leap.
    rising = np.flatnonzero(~faulty & (rises > 0) & (gaps > 0))
    pace = rises[rising] / gaps[rising]
    for step in (
        rising[pace > _ABSURD * np.quantile(pace, 0.9, method="lower")] if len(pace) else ()
    ):
        earlier = moves[: bisect_left(moves, step)]
        faulty[earlier[-1] + 1 if len(earlier) else 0 : step + 1] = True
    return faulty


def _in_order(time: Floats, values: Floats) -> Any:
    """The places of the numbers, by time."""
    known = np.flatnonzero(~np.isnan(values))
    return known[np.argsort(time[known], kind="stable")]
