"""When the next change is to be expected, by the changes so far. Times count readings."""

import math
from dataclasses import dataclass, field
from statistics import median

# Readings between rechecks while the rhythm, or a caller who announces changes, says none is due.
CALM_GAP = 30
# ... and at most while one is due.
DUE_GAP = 4
INTERVALS = 4
# How late the first change may have been seen, with nothing to compare its time with.
FIRST_SLACK = 10


@dataclass(slots=True)
class Rhythm:
    """It is only a hint: rechecks never stop, so a change out of time is seen a little later."""

    changed_at: int = 0
    lateness: int = 0  # how long the last change may have gone unnoticed
    announced: bool = False
    intervals: list[int] = field(default_factory=list)
    period: float = 0.0
    due_from: float = 0.0
    due_until: float = 0.0

    def note_change(self, now: int, lateness: int, announced: bool) -> None:
        if now > self.changed_at:
            self.intervals = [*self.intervals[1 - INTERVALS :], now - self.changed_at]
            self.period = float(median(self.intervals))
        errors = sorted(abs(interval - self.period) for interval in self.intervals)
        if len(errors) == INTERVALS:
            errors.pop()  # One odd interval is forgiven.
        slack = max(lateness, self.lateness) + (errors[-1] if len(errors) > 1 else FIRST_SLACK)
        self.changed_at, self.lateness, self.announced = now, lateness, announced
        self.distrust()
        if slack < self.period / 8 and not announced:
            self.due_from = now + self.period - slack - 1
            self.due_until = now + self.period + slack + 2

    def distrust(self) -> None:
        self.due_from = self.due_until = 0.0

    def is_due(self, now: int, within: int = 0) -> bool:
        return self.due_from - within <= now <= self.due_until

    def gap(self, now: int, otherwise: int) -> int:
        """How many readings may pass before the next recheck."""
        if self.announced:
            return CALM_GAP
        if now < self.due_from:
            return min(CALM_GAP, math.ceil(self.due_from - now) - 1)
        if now < self.due_until:
            return min(DUE_GAP, int(self.due_until - self.due_from) // 16)
        return otherwise

    def horizon(self, now: int) -> float:
        """For how many more readings a gain can be expected to count."""
        elapsed = now - self.changed_at
        return max(self.period - elapsed, elapsed / 4, self.period / 4, 100.0)
