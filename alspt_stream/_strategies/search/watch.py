"""Decides when to read a known point again, and what it means when the value differs."""

import math
from dataclasses import dataclass, field
from statistics import median

# Readings between rechecks. Far probes are worthless once the world has changed, so they are
# interrupted more often than a climb, whose readings would still be good ones.
GAP_SCOUTING = 4
GAP_CLIMBING = 10
GAP_CALM = 30  # While the rhythm, or a caller who announces changes, says that none is due.
RHYTHM = 4  # How many intervals between changes are remembered.
ROUNDING = 1e-13  # Relative differences this small come from the order of a sum.
NOISE_LIMIT = 5.0  # Standard deviations of a difference that noise does not explain.


@dataclass(slots=True)
class Watch:
    """Times are counts of readings. The rhythm of changes is a hint: rechecks never stop."""

    checked_at: int = 0
    passed_at: int = 0
    """Every reading up to here is known to come from before the next change."""
    changed_at: int = 0
    lateness: int = 0
    """How long the last change may have gone unnoticed."""
    intervals: list[int] = field(default_factory=list)
    period: float = 0.0
    announced: bool = False
    due_from: float = 0.0
    due_until: float = 0.0
    noise: float = 0.0
    """The standard deviation of the difference between two readings of one point."""
    noise_samples: int = 0

    def gap(self, now: int, scouting: bool) -> int:
        """How many readings may pass before the next recheck."""
        if self.announced:
            return GAP_CALM
        if now < self.due_from:
            return min(GAP_CALM, math.ceil(self.due_from - now) - 1)
        if now < self.due_until:
            return min(GAP_SCOUTING, int(self.due_until - self.due_from) // 16)
        return GAP_SCOUTING if scouting else GAP_CLIMBING

    def expects_change(self, now: int) -> bool:
        return not self.announced and self.due_from <= now <= self.due_until

    def horizon(self, now: int) -> float:
        """For how many more readings a gain can be expected to count."""
        elapsed = now - self.changed_at
        return max(self.period - elapsed, elapsed / 4, self.period / 4, 100.0)

    def agrees(self, value: float, former: float) -> bool:
        return abs(value - former) <= ROUNDING * abs(former) + NOISE_LIMIT * self.noise

    def learn_noise(self, difference: float) -> None:
        self.noise_samples = min(self.noise_samples + 1, 50)
        share = 1 / self.noise_samples
        self.noise = math.hypot(math.sqrt(1 - share) * self.noise, math.sqrt(share) * difference)

    def note_change(self, now: int, announced: bool) -> None:
        lateness = 0 if announced else now - self.passed_at - 1
        if now > self.changed_at:
            self.intervals = [*self.intervals[1 - RHYTHM :], now - self.changed_at]
            self.period = float(median(self.intervals))
        # The middle two of four, so that one odd interval does not undo the rhythm.
        spreads = sorted(abs(interval - self.period) for interval in self.intervals) or [0.0]
        spread = spreads[-2 if len(spreads) == RHYTHM else -1]
        slack = spread + max(lateness, self.lateness) + (GAP_CLIMBING if len(spreads) < 2 else 0)
        regular = slack < self.period / 8
        self.due_from = now + self.period - slack if regular else 0.0
        self.due_until = now + self.period + slack + 2 if regular else 0.0
        self.changed_at = self.passed_at = now
        self.lateness, self.announced = lateness, announced
