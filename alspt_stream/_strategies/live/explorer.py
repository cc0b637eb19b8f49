"""All that happens away from home: rechecks of other optima, looks for new ones, and climbs."""

import math
from dataclasses import dataclass, field
from enum import Enum

from alspt_stream._domain import Domain
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.base import Optimum
from alspt_stream._strategies.live.atlas import SAME_PEAK, Atlas, Site
from alspt_stream._strategies.live.budget import FIRST_HOPE, Budget
from alspt_stream._strategies.live.model import Model
from alspt_stream._strategies.live.scout import FIRST_STEP, LEAST_STEP, Scout, start_scout
from alspt_stream._trial import Purpose

# Standard deviations that a climb must gain, or lead home by, to be more than noise.
CLEAR_GAIN = 3.5
# A climb heads for a known peak when its slope points there this truly, from this near.
HEADING, HEADING_RANGE = 0.9, 0.2
# A new peak is climbed until steps are this short, so that it can be told from the known ones.
IDENTIFYING_STEP = 0.02
MAX_CLIMB_ROUNDS = 12
# A valley is looked for this far from a new peak, or at this share of the way to a higher one.
VALLEY_DISTANCE, VALLEY_SHARE = 0.08, 0.25
# A former home is climbed again in steps that cost about this many times the noise.
REVISIT_COST = 6.0


class Errand(Enum):
    NONE = "none"
    LOOK = "look"  # read `look`, out in the unknown
    RECHECK = "recheck"  # read the archive's entry `site` again
    CLIMB = "climb"  # follow `scout`, from a look or from the entry `site`
    CONFIRM = "confirm"  # read `look`, between `candidate` and a higher peak


@dataclass(slots=True)
class Explorer:
    budget: Budget
    atlas: Atlas = field(default_factory=Atlas)
    errand: Errand = Errand.NONE
    look: Array | None = None
    site: int | None = None
    scout: Scout | None = None
    candidate: Site | None = None
    errands: int = 0  # since leaving home, whose level goes stale meanwhile
    time: int = 0

    def set_out(self, home: Model, exploration: float, domain: Domain, rng: Random) -> None:
        """Take up the most pressing errand, if there is one."""
        if merged := self.atlas.near(home.centre, SAME_PEAK / 2):
            self.atlas.remove(merged)
        self.errands = 0
        self.go_on(home, exploration)
        if self.errand is Errand.NONE:
            self.look = self.budget.next_look(home, domain, rng)
            self.errand = Errand.NONE if self.look is None else Errand.LOOK

    def go_on(self, home: Model, exploration: float) -> None:
        """Recheck the known optima that are due, and then climb those that may win."""
        atlas = self.atlas
        self.errands += 1
        if not atlas.sites or self.errands > len(atlas.sites) + 2:
            return
        if site := atlas.leader() or atlas.due(home.level, self.time, exploration):
            self.errand, self.site = Errand.RECHECK, atlas.index(site)
        elif site := atlas.contender(math.sqrt(home.noise)):
            self.errand, self.site = Errand.CLIMB, atlas.index(site)
            self.scout = start_scout(site.point, home.level + site.gap, site.step)

    def propose(self, domain: Domain) -> tuple[Array, Purpose]:
        if self.scout is not None:
            return self.scout.next_point(domain), Purpose.EXPLORE
        if self.site is not None:
            return self.atlas.sites[self.site].point, Purpose.RECHECK
        assert self.look is not None
        return domain.clip(self.look), Purpose.EXPLORE

    def observe(self, point: Array, value: float | None, home: Model) -> Site | None:
        """Take a reading of the errand, or None for a failed one. Returns a new optimum."""
        if self.errand is Errand.RECHECK:
            self._recheck(point, value, home)
            return None
        if self.site is None:
            self.charge(value, home)
        if self.errand is Errand.CLIMB:
            return self._follow_scout(point, value, home)
        if self.errand is Errand.CONFIRM:
            return self._confirm(value, home)
        self.end_errand()
        alone = not self.atlas.sites
        if value is not None and self.budget.worth_a_climb(point, value, home, alone=alone):
            self.errand, self.scout = Errand.CLIMB, start_scout(point, value, FIRST_STEP)
        return None

    def charge(self, value: float | None, home: Model) -> None:
        self.budget.charge(None if value is None else home.level - value, math.sqrt(home.noise))

    def end_errand(self) -> None:
        self.errand = Errand.NONE
        self.look = self.site = self.scout = self.candidate = None

    def _recheck(self, point: Array, value: float | None, home: Model) -> None:
        assert self.site is not None
        site = self.atlas.sites[self.site]
        self.end_errand()
        if value is None or math.dist(point, site.point) > SAME_PEAK:
            site.time, site.changes, site.home_level = self.time, 0, home.level
            site.gap = min(site.gap, -math.sqrt(home.noise))
            return
        variance = home.noise + home.predict(home.centre)[1]
        self.atlas.reread(site, value - home.level, variance, home.level, self.time)

    def _follow_scout(self, point: Array, value: float | None, home: Model) -> Site | None:
        scout, atlas, noise = self.scout, self.atlas, math.sqrt(home.noise)
        assert scout is not None
        scout.value += home.trend
        scout.observe(point, value)
        gap, discovering = scout.value - home.level, self.site is None
        others = [(s.point, s.gap) for index, s in enumerate(atlas.sites) if index != self.site]
        known = any(
            math.dist(top, scout.point) < SAME_PEAK
            or (discovering and gap < its_gap and scout.heads_for(top, HEADING, HEADING_RANGE))
            for top, its_gap in [(home.centre, 0.0), *others]
        )
        cannot_win = gap + scout.headroom < noise and scout.step < IDENTIFYING_STEP
        arrived = scout.headroom < 2 * noise or scout.step < LEAST_STEP
        tired = scout.readings > MAX_CLIMB_ROUNDS * (len(point) + 2)
        wins = gap > CLEAR_GAIN * noise
        if not (known or tired or (scout.bracketed and (cannot_win or arrived or wins))):
            return None

        if self.site is not None:
            atlas.remove(atlas.sites[self.site])
        self.end_errand()
        headroom = 0.0 if arrived or tired else min(scout.headroom, max(-gap, 0.0))
        step = _climbing_step(2 * scout.step)
        site = Site(scout.point, gap, 2 * home.noise, headroom, step, home.level, self.time, gap)
        if not discovering:
            if not known:
                atlas.add(site)
            return None
        if known or wins:
            return self._conclude(None if known else site, home)
        higher = [home.centre, *(top for top, its_gap in others if its_gap > gap)]
        way = min(higher, key=lambda top: math.dist(top, site.point)) - site.point
        share = min(max(VALLEY_DISTANCE / math.sqrt(way @ way), VALLEY_SHARE), 0.5)
        self.errand, self.candidate, self.look = Errand.CONFIRM, site, site.point + share * way
        return None

    def _confirm(self, value: float | None, home: Model) -> Site | None:
        """A climb also ends on level ground and on a ridge. Only a peak has a valley beside it."""
        site = self.candidate
        assert site is not None
        self.end_errand()
        valley = site.gap - CLEAR_GAIN * math.sqrt(home.noise)
        return self._conclude(site if value is None or value - home.level < valley else None, home)

    def _conclude(self, found: Site | None, home: Model) -> Site | None:
        if found or home.peaked:
            self.budget.climbed(found=found is not None, alone=not self.atlas.sites)
        if found:
            self.atlas.add(found)
        return found

    def move_home(self, site: Site, home: Model) -> None:
        """`site` becomes home, and home an entry of the archive."""
        atlas = self.atlas
        atlas.remove(site)
        if home.peaked:
            bend = float(home.metric.trace()) / len(home.centre)
            step = _climbing_step(math.sqrt(2 * REVISIT_COST * math.sqrt(home.noise) / bend))
            atlas.add(Site(home.centre, 0.0, site.variance, 0.0, step, home.level, self.time, 0.0))
        else:
            self.budget.hope, self.budget.smooth_level = FIRST_HOPE, None
        for each in atlas.sites:
            each.gap, each.former_gap = each.gap - site.gap, each.former_gap - site.gap
            each.home_level += site.gap
            each.readings = 1

    def estimate(self, site: Site, home_level: float) -> Optimum:
        variance = site.variance + self.atlas.doubt(site, self.time)
        return Optimum(site.point, home_level + site.gap, math.sqrt(variance))


def _climbing_step(step: float) -> float:
    return min(max(step, 4 * LEAST_STEP), FIRST_STEP)
