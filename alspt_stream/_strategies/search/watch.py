"""Decides which known point to read again and when, and what it means when the value differs."""

import math
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import pairwise
from statistics import median

from alspt_stream._storable import Array
from alspt_stream._strategies.archive import differs
from alspt_stream._strategies.base import Optimum
from alspt_stream._strategies.search.peak import Peak, Spread

# Readings between rechecks. Far probes are worthless once the world has changed, so they are
# interrupted more often than a climb, whose readings would still be good ones.
GAP_SCOUTING = 4
GAP_CLIMBING = 10
GAP_CALM = 30  # While the rhythm, or a caller who announces changes, says that none is due.
RIVAL_TURN = 3  # One recheck in this many goes to a lower peak, which may change alone.
RHYTHM = 4  # How many intervals between changes are remembered.
ECHOES = 4  # This many readings of one point in a row, all different, are noise.
NOISE_LIMIT = 5.0  # Standard deviations of a difference that noise does not explain.
QUIET = 10  # This many exact rechecks in a row show that the noise is over.
MOST_FAILURES = 3
NEVER = 2**52


class Verdict(Enum):
    SAME = auto()
    UNSURE = auto()  # Read it once more.
    CHANGED = auto()
    NOISY = auto()  # The same, but for noise, which is seen for the first time.


@dataclass(slots=True)
class Watch:
    """Times are counts of readings. The rhythm of changes is a hint: rechecks never stop."""

    sentinel: Optimum | None = None
    """The best point as of the last recheck. A newer one might have been read after a change."""
    rival: Optimum | None = None
    """Is rechecked next in place of the sentinel."""
    latest: Optimum | None = None
    echoes: list[float] = field(default_factory=list)
    due: int = NEVER
    rechecks: int = 0
    failures: int = 0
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
    noise: Spread = field(default_factory=Spread)
    """Of the difference between two readings of one point."""
    exact: int = 0
    warned: bool = False

    def subject(self) -> Optimum:
        subject = self.rival or self.sentinel
        assert subject is not None
        return subject

    def guard(self, first: Optimum, now: int) -> None:
        """Begins to watch, with the first reading of a new landscape."""
        self.sentinel = Optimum(first.point, first.value)
        self.latest = Optimum(first.point, first.value, None)
        self.due = now + self._gap(now, scouting=False)

    def stand_down(self) -> None:
        self.sentinel = self.rival = self.latest = None
        self.due, self.echoes, self.failures = NEVER, [], 0

    def judge(self, point: Array, value: float, now: int) -> Verdict:
        subject, echoes = self.subject(), self.echoes
        self.failures = 0
        if self._agrees(value, subject.value) and len(echoes) < 2:
            self._hear(value - subject.value)
            return self._pass(point, value, now, Verdict.SAME)
        if math.dist(point, subject.point) > 0.01:
            # It was applied somewhere else, so it says nothing about a change.
            return self._pass(point, value, now, Verdict.SAME)
        expected = self.due_from <= now <= self.due_until and len(self.intervals) > 1
        if self._agrees(value, echoes[-1]) if echoes else expected:
            return Verdict.CHANGED
        echoes.append(value)
        if len(echoes) < ECHOES:
            self.due = now
            return Verdict.UNSURE
        for before, after in pairwise(echoes):
            self.noise.add(after - before)
        warned, self.warned, self.exact = self.warned, True, 0
        return self._pass(point, value, now, Verdict.SAME if warned else Verdict.NOISY)

    def _agrees(self, value: float, former: float) -> bool:
        return abs(value - former) <= NOISE_LIMIT * self.noise.size or not differs(value, former)

    def _hear(self, difference: float) -> None:
        if self.noise.size:
            self.noise.add(difference)
            self.exact = 0 if difference else self.exact + 1
            if self.exact >= QUIET:
                self.noise = Spread()

    def _pass(self, point: Array, value: float, now: int, verdict: Verdict) -> Verdict:
        self.echoes = []
        if self.rival is None:
            self.passed_at = now
            self.latest = Optimum(point, value, self.noise.size / math.sqrt(2))
        return verdict

    def fail(self, now: int) -> bool:
        """Takes a failed recheck, and says whether to give the sentinel up."""
        self.failures += self.rival is None
        self.rival, self.echoes, self.due = None, [], now + GAP_CLIMBING
        return self.failures >= MOST_FAILURES

    def plan(self, best: Optimum, peaks: list[Peak], now: int, scouting: bool) -> Optimum:
        """Sets the next recheck after one has passed. Returns `best`, less any luck it had."""
        if self.rival is None:
            assert self.sentinel is not None and self.latest is not None
            if best.value <= self.sentinel.value:
                best = Optimum(self.latest.point, self.latest.value)
            self.sentinel = Optimum(best.point, best.value)
        self.due = now + self._gap(now, scouting)
        self.rechecks += 1
        self.rival = None
        turn, wait = divmod(self.rechecks, RIVAL_TURN)
        if peaks and not wait and not self.due_from - GAP_CALM <= self.due <= self.due_until:
            peak = peaks[turn % len(peaks)]
            if not peak.age:
                self.rival = Optimum(peak.point, peak.value)
        return best

    def _gap(self, now: int, scouting: bool) -> int:
        if self.announced:
            return GAP_CALM
        if now < self.due_from:
            return min(GAP_CALM, math.ceil(self.due_from - now) - 1)
        if now < self.due_until:
            return min(GAP_SCOUTING, int(self.due_until - self.due_from) // 16)
        return GAP_SCOUTING if scouting else GAP_CLIMBING

    def horizon(self, now: int) -> float:
        """For how many more readings a gain can be expected to count."""
        elapsed = now - self.changed_at
        return max(self.period - elapsed, elapsed / 4, self.period / 4, 100.0)

    def note_change(self, now: int, announced: bool) -> None:
        # The readings that made sure of the change came after it.
        seen_at = now - len(self.echoes)
        lateness = 0 if announced else seen_at - self.passed_at - 1
        if seen_at > self.changed_at:
            self.intervals = [*self.intervals[1 - RHYTHM :], seen_at - self.changed_at]
            self.period = float(median(self.intervals))
        spreads = sorted(abs(interval - self.period) for interval in self.intervals) or [0.0]
        spread = spreads[-2 if len(spreads) == RHYTHM else -1]  # One odd interval is forgiven.
        slack = spread + max(lateness, self.lateness) + (GAP_CLIMBING if len(spreads) < 2 else 0)
        regular = slack < self.period / 8 and not announced
        self.due_from = seen_at + self.period - slack - 1 if regular else 0.0
        self.due_until = seen_at + self.period + slack + 2 if regular else 0.0
        self.changed_at, self.passed_at = seen_at, now
        self.lateness, self.announced = lateness, announced
        self.stand_down()
