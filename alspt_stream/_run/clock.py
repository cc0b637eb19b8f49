"""Turns the caller's times into the intervals between readings, whatever that clock does."""

import math
from dataclasses import dataclass, field
from statistics import median_low

from alspt_stream._model.readings import GAP, INTERVALS


@dataclass(slots=True)
class Clock:
    now: float | None = None  # the latest time that the caller gave
    read_at: float | None = None  # that, as it was at the last reading
    recent: list[float] = field(default_factory=list)  # intervals, the latest last

    @property
    def interval(self) -> float | None:
        """The usual seconds from one reading to the next, or None if no time was given."""
        return median_low(self.recent) if self.recent else None

    def set(self, time: float | None) -> None:
        if time is not None:
            self.now = time
            if self.read_at is None:
                self.read_at = time

    def lap(self) -> float:
        """The seconds since the last reading: NaN if the clock stood still.

        If it stepped back, any time may have passed, so they are infinite.
        """
        if self.now is None or self.read_at is None:
            return math.nan
        seconds, self.read_at = self.now - self.read_at, self.now
        if not 0 < seconds < math.inf:
            return math.inf if seconds and self.recent else math.nan
        self.recent = [*self.recent[1 - INTERVALS :], seconds]
        return seconds

    def without_gap(self, seconds: float) -> float:
        """How long a reading stands for that came `seconds` after the last. NaN without a clock."""
        usual = self.interval
        if usual is None:
            return math.nan
        return seconds if seconds <= GAP * usual else usual
