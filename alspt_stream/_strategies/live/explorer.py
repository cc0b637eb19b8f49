"""All that happens away from home: rechecks of other optima, looks for new ones, and climbs."""

import math
from dataclasses import dataclass, field
from enum import Enum

from alspt_stream._domain import Domain
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.base import Optimum
from alspt_stream._strategies.live import scout as scouting
from alspt_stream._strategies.live.atlas import SAME_PEAK, Atlas, Site
from alspt_stream._strategies.live.budget import Budget
from alspt_stream._strategies.live.model import Model
from alspt_stream._strategies.live.scout import Scout, start_scout
from alspt_stream._trial import Purpose

# Standard deviations by which a far point must top a nearer one, for a valley to lie between...
VALLEY = 4.0
# ...and by which another optimum must top home, for a move to be worth its cost.
OVERTAKING = 2.0
# A climb heads for a known peak when its slope points there this truly, from this near.
HEADING, HEADING_RANGE = 0.9, 0.2
# A new peak is climbed until steps are this short, so that it can be told from the known ones.
IDENTIFYING_STEP = 0.02
MAX_CLIMB_ROUNDS = 12


class Errand(Enum):
    NONE = "none"
    LOOK = "look"  # read `itinerary`, out into the unknown
    RECHECK = "recheck"  # read `site` again
    CLIMB = "climb"  # follow `scout`


@dataclass(slots=True)
class Explorer:
    budget: Budget
    atlas: Atlas = field(default_factory=Atlas)
    errand: Errand = Errand.NONE
    itinerary: list[Array] = field(default_factory=list)
    nearer_value: float | None = None
    site: int = 0
    scout: Scout | None = None
    discovering: bool = False  # the scout set out from no known optimum
    climb_readings: int = 0
    errands: int = 0  # since leaving home, whose level goes stale meanwhile
    time: int = 0

    def set_out(self, home: Model, exploration: float, domain: Domain, rng: Random) -> None:
        """Take up the most pressing errand, if there is one."""
        if merged := self.atlas.near(home.centre, SAME_PEAK / 2):
            self.atlas.remove(merged)
        self.errands = 0
        self.go_on(home, exploration)
        if self.errand is Errand.NONE:
            noise = math.sqrt(home.noise)
            if looks := self.budget.next_look(home.centre, home.metric, noise, domain, rng):
                self.errand, self.itinerary, self.nearer_value = Errand.LOOK, looks, None

    def go_on(self, home: Model, exploration: float) -> None:
        """Recheck the known optima that are due, and then climb those that may win."""
        atlas, noise = self.atlas, math.sqrt(home.noise)
        self.errands += 1
        if not atlas.sites or self.errands > len(atlas.sites) + 2:
            return
        unconfirmed = next((s for s in atlas.sites if self._overtakes(s)), None)
        if site := unconfirmed or atlas.due(home.level, self.time, exploration):
            self.site = next(index for index, each in enumerate(atlas.sites) if each is site)
            self.errand = Errand.RECHECK
        elif site := atlas.contender(noise):
            atlas.remove(site)
            self._climb(site.point, home.level + site.gap, site.step, discovering=False)

    def _overtakes(self, site: Site) -> bool:
        return site.gap > OVERTAKING * math.sqrt(site.variance)

    def successor(self) -> Site | None:
        """An optimum that has topped home twice running, so not by one wild reading."""
        return next((s for s in self.atlas.sites if s.readings > 1 and self._overtakes(s)), None)

    def _climb(self, point: Array, value: float, step: float, *, discovering: bool) -> None:
        self.errand, self.scout = Errand.CLIMB, start_scout(point, value, step)
        self.discovering, self.climb_readings = discovering, 0

    def propose(self, domain: Domain) -> tuple[Array, Purpose]:
        if self.errand is Errand.RECHECK:
            return self.atlas.sites[self.site].point, Purpose.RECHECK
        if self.errand is Errand.LOOK:
            return domain.clip(self.itinerary[0]), Purpose.EXPLORE
        assert self.scout is not None
        return self.scout.next_point(domain), Purpose.EXPLORE

    def observe(self, point: Array, value: float | None, home: Model) -> Site | None:
        """Take a reading of the errand, or None for a failed one. Returns a new optimum."""
        if self.errand is Errand.RECHECK:
            self._recheck(point, value, home)
            return None
        self.charge(value, home)
        if self.errand is Errand.LOOK:
            self._look(point, value, home)
            return None
        return self._follow_scout(point, value, home)

    def charge(self, value: float | None, home: Model) -> None:
        """A wild reading must neither fill the purse nor empty it for good."""
        noise, usual = math.sqrt(home.noise), abs(self.budget.drop)
        drop = usual if value is None else home.level - value
        self.budget.credit -= min(max(drop, 0.2 * noise), 100 * max(usual, noise))

    def _recheck(self, point: Array, value: float | None, home: Model) -> None:
        site, self.errand = self.atlas.sites[self.site], Errand.NONE
        if value is None or math.dist(point, site.point) > SAME_PEAK:
            site.time, site.changes, site.home_level = self.time, 0, home.level
            site.gap = min(site.gap, -math.sqrt(home.noise))
            return
        variance = home.noise + home.predict(home.centre)[1]
        self.atlas.reread(site, value - home.level, variance, home.level, self.time)

    def _look(self, point: Array, value: float | None, home: Model) -> None:
        budget, margin = self.budget, VALLEY * math.sqrt(home.noise)
        self.itinerary.pop(0)
        self.errand = Errand.NONE
        if value is None:
            budget.looked(found=False)
            return
        like_a_bowl = budget.sound(point - home.centre, home.level - value, home.metric)
        beyond_valley = self.nearer_value is not None and value > self.nearer_value + margin
        if beyond_valley or value > home.level + margin:
            self._climb(point, value, scouting.FIRST_STEP, discovering=True)
        elif self.itinerary and (self.atlas.sites or not like_a_bowl):
            self.errand, self.nearer_value = Errand.LOOK, value
        elif (
            self.nearer_value is not None
            and self.atlas.sites
            and not self.atlas.near(point, 2 * SAME_PEAK)
        ):
            self._climb(point, value, scouting.FIRST_STEP, discovering=True)
        elif self.nearer_value is not None:
            budget.looked(found=False)

    def _follow_scout(self, point: Array, value: float | None, home: Model) -> Site | None:
        scout, noise = self.scout, math.sqrt(home.noise)
        assert scout is not None
        scout.value += home.trend
        scout.observe(point, value)
        self.climb_readings += 1
        gap = scout.value - home.level
        known = [(home.centre, 0.0), *((site.point, site.gap) for site in self.atlas.sites)]
        if any(self._heads_for(scout, top, gap - its_gap) for top, its_gap in known):
            self._end_climb(found=False)
            return None
        cannot_win = gap + scout.headroom < noise and scout.step < IDENTIFYING_STEP
        arrived = scout.headroom < 2 * noise or scout.step < scouting.LEAST_STEP
        wins = gap > VALLEY * noise
        tired = self.climb_readings > MAX_CLIMB_ROUNDS * (len(point) + 2)
        if not (tired or (scout.bracketed and (cannot_win or arrived or wins))):
            return None
        headroom = 0.0 if arrived or tired else min(scout.headroom, max(-gap, 0.0))
        step = min(max(2 * scout.step, 4 * scouting.LEAST_STEP), scouting.FIRST_STEP)
        site = Site(scout.point, gap, 2 * home.noise, headroom, step, home.level, self.time, gap)
        self.atlas.add(site)
        is_new = self.discovering
        self._end_climb(found=True)
        return site if is_new else None

    def _heads_for(self, scout: Scout, top: Array, above_it: float) -> bool:
        way = top - scout.point
        distance = math.sqrt(way @ way)
        if distance < SAME_PEAK:
            return True
        if not (self.discovering and scout.striding and distance < HEADING_RANGE and above_it < 0):
            return False
        return float(way @ scout.slope) > HEADING * distance * math.sqrt(scout.slope @ scout.slope)

    def _end_climb(self, *, found: bool) -> None:
        if self.discovering:
            self.budget.looked(found=found)
        self.errand, self.scout = Errand.NONE, None

    def abandon(self) -> None:
        """Drop the errand. An optimum that was being climbed stays in the archive."""
        scout = self.scout
        if scout is not None and not self.discovering:
            self.atlas.add(Site(scout.point, 0.0, 0.0, 0.0, scout.step, 0.0, self.time, 0.0, 1))
        self.errand, self.scout = Errand.NONE, None

    def move_home(self, site: Site, home: Model, step: float) -> None:
        """`site` becomes home, and home an entry of the archive."""
        self.atlas.remove(site)
        self.atlas.add(Site(home.centre, 0.0, site.variance, 0.0, step, home.level, self.time, 0.0))
        for each in self.atlas.sites:
            each.gap, each.former_gap = each.gap - site.gap, each.former_gap - site.gap
            each.home_level += site.gap
            each.readings = 1

    def note_change(self) -> None:
        for site in self.atlas.sites:
            site.changes += 1

    def estimate(self, site: Site, home_level: float) -> Optimum:
        variance = site.variance + self.atlas.doubt(site, self.time)
        return Optimum(site.point, home_level + site.gap, math.sqrt(variance))

    def typical_gap(self) -> float | None:
        sites = self.atlas.sites
        return sum(abs(site.gap) for site in sites) / len(sites) if sites else None
