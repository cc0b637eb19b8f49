"""The archive of other optima: how each stands against home, and when it is worth another look."""

import math
from dataclasses import dataclass, field
from statistics import fmean
from typing import Self

from alspt_stream._storable import Array
from alspt_stream._strategies.archive import priority
from alspt_stream._strategies.base import Optimum
from alspt_stream._strategies.live.scout import FIRST_STEP

# Every optimum kept is rechecked at the plant's expense.
CAPACITY = 16
# Two tops this near are one.
SAME_PEAK = 0.06
# An optimum is read again once this many standard deviations of doubt would make it the best.
CURIOSITY = 2.6
# ...but no sooner than this many readings after the last time, unless there was a change.
LEAST_AGE = 15
# Standard deviations by which another optimum must top home, for a move to be worth its cost.
OVERTAKING = 2.0
# Even in a still world, a gap is doubted by its own size after this many readings.
LONGEST_TRUST = 50_000
# Before any recheck, after this many.
FIRST_TRUST = 2000
# The weight that each recheck leaves to the earlier ones, in learning how fast gaps move.
KEPT = 0.9
# A peak that moves sideways looks lower from its old place. This share of a fall may be that.
SIDEWAYS_SHARE = 0.5
# The paper's α. A recheck here is fresh, but is made beside a top that may have moved.
TRUST_IN_FORMER = 0.2


@dataclass(slots=True)
class Site:
    """Values are gaps to home's, so that a level which moves them all does not confuse them."""

    point: Array
    gap: float
    variance: float  # of the gap, when it was last read
    headroom: float  # what a climb may gain
    step: float  # with which that climb starts
    home_level: float  # when it was last read
    time: int  # likewise
    former_gap: float
    pace: float = 0.0  # at which it was gaining on home, a reading
    changes: int = 0  # since it was last read
    apart: bool = True  # a valley parts it from home; if not, it is merely uphill
    readings: int = 1  # in a row that put it above home


@dataclass(slots=True)
class Atlas:
    sites: list[Site] = field(default_factory=list)
    # Fading sums, whose ratios are a gap's variance a reading and a change.
    drift_squares: float = 0.0
    drift_time: float = FIRST_TRUST
    jump_squares: float = 0.0
    jump_count: float = 1.0

    @classmethod
    def of(cls, optima: list[Optimum]) -> Self:
        """From optima known long ago, which are all due for a recheck."""
        atlas, highest = cls(), max((each.value for each in optima), default=0.0)
        for each in optima:
            gap = each.value - highest
            atlas.add(
                Site(each.point, gap, gap * gap, 0.0, FIRST_STEP, -math.inf, 0, gap, changes=4)
            )
        return atlas

    def near(self, point: Array, radius: float) -> Site | None:
        return next((s for s in self.sites if math.dist(s.point, point) < radius), None)

    def add(self, site: Site) -> None:
        if not self.drift_squares and site.gap:
            self.drift_squares, self.jump_squares = site.gap**2, site.gap**2 / 4
        self.sites.append(site)
        if len(self.sites) > CAPACITY:
            self.remove(min(self.sites, key=lambda each: each.gap + each.headroom))

    def remove(self, site: Site) -> None:
        self.sites = [each for each in self.sites if each is not site]

    def index(self, site: Site) -> int:
        return next(index for index, each in enumerate(self.sites) if each is site)

    def typical_gap(self) -> float | None:
        return fmean(abs(site.gap) for site in self.sites) if self.sites else None

    def note_change(self) -> None:
        for site in self.sites:
            site.changes += 1

    def leader(self) -> Site | None:
        """The optimum that clearly tops home, if one does."""
        leaders = [s for s in self.sites if s.gap > OVERTAKING * math.sqrt(s.variance)]
        return max(leaders, key=lambda site: site.gap, default=None)

    def doubt(self, site: Site, time: int) -> float:
        """The variance that a gap has gained since it was read."""
        rate = self.drift_squares / self.drift_time + site.gap**2 / LONGEST_TRUST
        return rate * (time - site.time) + self.jump_squares / self.jump_count * site.changes

    def due(self, level: float, time: int, exploration: float) -> Site | None:
        """The optimum to read again now, if any: the likeliest to have overtaken home."""
        chosen, highest = None, 0.0
        for site in self.sites:
            if site.changes or time - site.time >= LEAST_AGE:
                fall, gain = max(site.home_level - level, 0.0), site.pace * (time - site.time)
                doubt = math.sqrt(exploration * (self.doubt(site, time) + (fall + gain) ** 2 / 4))
                hope = site.gap + CURIOSITY * doubt
                if hope > highest:
                    chosen, highest = site, hope
        return chosen

    def contender(self, noise: float) -> Site | None:
        """The optimum to climb first, of those that a climb may lift above home."""
        contenders = [s for s in self.sites if s.headroom > noise and s.gap + s.headroom > noise]
        return max(
            contenders, key=lambda s: priority(s.former_gap, s.gap, TRUST_IN_FORMER), default=None
        )

    def reread(self, site: Site, gap: float, variance: float, level: float, time: int) -> None:
        moved = gap - site.gap
        square = max(moved * moved - variance - site.variance, 0.0)
        prior = site.variance + max(self.doubt(site, time), square / 4)
        if site.changes:
            self.jump_squares = KEPT * self.jump_squares + square
            self.jump_count = KEPT * self.jump_count + site.changes
        elif time - site.time >= LEAST_AGE:
            self.drift_squares = KEPT * self.drift_squares + square
            site.pace = math.sqrt(square) / (time - site.time) if moved > 0 else 0.0
            self.drift_time = KEPT * self.drift_time + time - site.time
        weight = prior / (prior + variance)
        site.former_gap, site.variance = site.gap, weight * variance
        site.gap += weight * moved
        site.headroom = math.hypot(site.headroom, SIDEWAYS_SHARE * math.sqrt(square))
        site.readings = site.readings + 1 if gap > 0 and time - site.time < LEAST_AGE else 1
        site.home_level, site.time, site.changes = level, time, 0
