"""Reads a log of a device's messages as the loop's config reads the messages themselves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic_core import to_json

from alspt_stream import DataError
from alspt_stream.adapters._config import SensorConfig, SourceConfig
from alspt_stream.adapters._payloads import NoReading, Payload
from alspt_stream.adapters.tables._names import match
from alspt_stream.adapters.tables._numbers import Cell, Floats

# A total falls only at a reset, so in fewer of its steps than this. A rate falls in about half.
_RESETS = 0.05


def place_of(source: SourceConfig) -> str:
    """The label under which a log of messages shows the source's field."""
    return f"{source.topic}.{source.path}" if source.path else source.place


def needs_picking(source: SourceConfig) -> bool:
    return bool(source.match or source.split or source.states or source.decimal_comma)


@dataclass(frozen=True)
class Sensor:
    """A config's sensor or read-back."""

    name: str
    source: SourceConfig
    #: Whether its numbers are picked from each message, since its field alone does not give them.
    picked: bool

    @property
    def label(self) -> str:
        # No topic holds a "#", so no series of the log has such a label.
        return f"{self.source.topic}#{self.name}" if self.picked else place_of(self.source)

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
        steps = np.diff(values[_in_order(time, values)])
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
    """Each total's rise per second since the one before. NaN for the first, and at a reset."""
    order = _in_order(time, totals)
    rises, gaps = np.diff(totals[order]), np.diff(time[order])
    usable = (rises >= 0) & (gaps > 0)
    found = np.full(len(totals), np.nan)
    found[order[1:][usable]] = rises[usable] / gaps[usable]
    return found


def _in_order(time: Floats, values: Floats) -> Any:
    """The places of the numbers, by time."""
    known = np.flatnonzero(~np.isnan(values))
    return known[np.argsort(time[known], kind="stable")]
