"""All that happens away from home: rechecks of other optima, looks for new ones, and climbs."""

import math
from dataclasses import dataclass
from enum import Enum

from alspt_stream._domain import Domain
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.base import Optimum
from alspt_stream._strategies.live.atlas import SAME_PEAK, Atlas, Site
from alspt_stream._strategies.live.budget import Budget
from alspt_stream._strategies.live.model import Model
from alspt_stream._strategies.live.scout import Scout, first_step, resuming_step, start_scout
from alspt_stream._trial import Purpose

# Standard deviations by which a climb must lead home, or a valley lie below a peak.
CLEAR = 3.0
# A new peak is climbed until steps are this short, so that it can be told from the known ones.
IDENTIFYING_STEP = 0.02
# A valley is looked for this far from a peak, or at this share of the way to a higher one.
VALLEY_DISTANCE, VALLEY_SHARE = 0.08, 0.25
# A former home is climbed again in steps that cost about this many times the noise.
REVISIT_COST = 6.0
# Home's level counts as fresh for this many readings, which is enough to confirm a lead.
BRIEF_ERRAND = 2


class Errand(Enum):
    NONE = "none"
    RECHECK = "recheck"  # read the archive's entry `site` again
    LOOK = "look"  # read `target`, out in the unknown
    CLIMB = "climb"  # follow `scout`, from a look or from the entry `site`
    VALLEY = "valley"  # read `target`, between the top `candidate` and a known one
    CONFIRM = "confirm"  # there was a valley: read `candidate` again


@dataclass(slots=True)
class Explorer:
    budget: Budget
    atlas: Atlas
    errand: Errand = Errand.NONE
    target: Array | None = None
    site: int | None = None
    scout: Scout | None = None
    candidate: Site | None = None
    valley: float = 0.0  # its gap to home
    errands: int = 0  # since leaving home, whose level goes stale meanwhile
    time: int = 0
    left_at: int = 0

    def set_out(self, home: Model, exploration: float, domain: Domain, rng: Random) -> None:
        """Take up the most pressing errand, if there is one."""
        if merged := self.atlas.near(home.centre, SAME_PEAK / 2):
            self.atlas.remove(merged)
        self.errands, self.left_at = 0, self.time
        self.go_on(home, exploration)
        if self.errand is Errand.NONE:
            self.target = self.budget.next_look(home, domain, rng)
            self.errand = Errand.NONE if self.target is None else Errand.LOOK

    def go_on(self, home: Model, exploration: float) -> None:
        """Recheck the known optima that are due, and then climb those that may win."""
        atlas = self.atlas
        self.errands += 1
        if not atlas.sites or self.errands > len(atlas.sites) + 2 or self.lead_is_stale(home):
            return
        if site := atlas.leader() or atlas.due(home.level, self.time, exploration):
            self.errand, self.site, self.target = Errand.RECHECK, atlas.index(site), site.point
        elif site := atlas.contender(home.steady_deviation):
            self.errand, self.site = Errand.CLIMB, atlas.index(site)
            self.scout = start_scout(site.point, home.level + site.gap, site.step)

    def lead_is_stale(self, home: Model) -> bool:
        """Whether another optimum's lead may be no more than the level's drift since leaving."""
        leader, away = self.atlas.leader(), self.time - self.left_at
        if leader is None or away <= BRIEF_ERRAND:
            return False
        return leader.gap < CLEAR * math.sqrt(home.forecast_drift(away)[1])

    def propose(self, domain: Domain) -> tuple[Array, Purpose]:
        if self.scout is not None:
            return self.scout.next_point(domain), Purpose.EXPLORE
        assert self.target is not None
        return domain.clip(self.target), Purpose.EXPLORE if self.site is None else Purpose.RECHECK

    def observe(self, point: Array, value: float | None, home: Model) -> Site | None:
        """Take a reading of the errand, or None for a failed one. Returns a new optimum."""
        if self.site is None:
            self.charge(value, home)
        match self.errand:
            case Errand.RECHECK:
                self._recheck(point, value, home)
            case Errand.LOOK:
                self._look(point, value, home)
            case Errand.CLIMB:
                self._follow_scout(point, value, home)
            case Errand.VALLEY:
                self._test_valley(value, home)
            case Errand.CONFIRM:
                return self._confirm(value, home)
        return None

    def charge(self, value: float | None, home: Model) -> None:
        self.budget.charge(None if value is None else home.level - value, home.steady_deviation)

    def end_errand(self) -> None:
        self.errand = Errand.NONE
        self.target = self.site = self.scout = self.candidate = None

    def _recheck(self, point: Array, value: float | None, home: Model) -> None:
        assert self.site is not None
        site, noise = self.atlas.sites[self.site], home.steady_deviation
        self.end_errand()
        if value is None or math.dist(point, site.point) > SAME_PEAK:
            site.time, site.changes, site.home_level = self.time, 0, home.level
            site.gap = min(site.gap, -noise)
        else:
            variance = noise**2 + home.predict(home.centre)[1]
            self.atlas.reread(site, value - home.level, variance, home.level, self.time)
        if not site.apart and site is not self.atlas.leader():
            self.atlas.remove(site)  # it was kept for its lead alone, and is no peak

    def _look(self, point: Array, value: float | None, home: Model) -> None:
        self.end_errand()
        alone = not self.atlas.sites
        if value is not None and self.budget.worth_a_climb(point, value, home, alone=alone):
            step = first_step(
                max(abs(self.budget.drop), home.bend(point - home.centre) / 4),
                home.steady_deviation,
                len(point),
            )
            self.errand, self.scout = Errand.CLIMB, start_scout(point, value, step)

    def _follow_scout(self, point: Array, value: float | None, home: Model) -> None:
        scout, atlas, noise = self.scout, self.atlas, home.steady_deviation
        assert scout is not None
        scout.value += home.trend
        scout.observe(point, value)
        gap, resumed = scout.value - home.level, self.site
        tops = [(s.point, s.gap) for index, s in enumerate(atlas.sites) if index != resumed]
        tops.append((home.centre, 0.0))
        known = any(
            math.dist(top, scout.point) < SAME_PEAK
            or (resumed is None and gap < its_gap and scout.heads_for(top))
            for top, its_gap in tops
        )
        cannot_win = gap + scout.headroom < noise and scout.step < IDENTIFYING_STEP
        decided = scout.bracketed and (cannot_win or gap > CLEAR * noise)
        if not (known or decided or scout.arrived(noise)):
            return

        self.end_errand()
        headroom = 0.0 if scout.arrived(noise) else min(scout.headroom, max(-gap, 0.0))
        step = resuming_step(2 * scout.step)
        site = Site(scout.point, gap, 2 * noise**2, headroom, step, home.level, self.time, gap)
        if resumed is not None:
            if known:  # the peak is gone for now, but its place is worth watching
                atlas.sites[resumed].headroom = 0.0
            else:
                atlas.sites[resumed] = site
        elif known:
            self._conclude(site, home, peak=False, keep=False)
        else:
            self._seek_valley(site, [top for top, its_gap in tops if its_gap > gap], home)

    def _seek_valley(self, site: Site, higher: list[Array], home: Model) -> None:
        """A climb also ends on level ground and on a ridge. Only a peak has a valley beside it."""
        if site.gap >= 0:
            lower, upper = home.centre, site.point
        else:
            lower, upper = site.point, min(higher, key=lambda top: math.dist(top, site.point))
        share = min(max(VALLEY_DISTANCE / math.dist(lower, upper), VALLEY_SHARE), 0.5)
        self.errand, self.candidate = Errand.VALLEY, site
        self.target = lower + share * (upper - lower)

    def _test_valley(self, value: float | None, home: Model) -> None:
        site = self.candidate
        assert site is not None
        self.valley = -math.inf if value is None else value - home.level
        if self._above_valley(site.gap, home):
            self.errand, self.target = Errand.CONFIRM, site.point
        else:
            self._conclude(site, home, peak=False, keep=site.gap > CLEAR * home.steady_deviation)

    def _confirm(self, value: float | None, home: Model) -> Site | None:
        """The climb's best reading may have been luck, or left over from home by a lag."""
        site = self.candidate
        assert site is not None
        peak = value is not None and self._above_valley(value - home.level, home)
        if value is not None:
            site.gap = site.former_gap = value - home.level
        self._conclude(site, home, peak=peak, keep=peak)
        return site if peak else None

    def _above_valley(self, gap: float, home: Model) -> bool:
        return min(gap, 0.0) - self.valley > CLEAR * home.steady_deviation

    def _conclude(self, site: Site, home: Model, *, peak: bool, keep: bool) -> None:
        self.end_errand()
        if peak or not self.budget.on_level_ground(home):
            self.budget.climbed(found=peak, alone=not self.atlas.sites)
        if keep:
            site.apart = peak
            self.atlas.add(site)

    def move_home(self, site: Site, home: Model) -> None:
        """`site` becomes home, and home, if it is a peak of its own, an entry of the archive."""
        atlas = self.atlas
        atlas.remove(site)
        if site.apart:
            bend = float(home.metric.trace()) / len(home.centre)
            step = resuming_step(math.sqrt(2 * REVISIT_COST * home.steady_deviation / bend))
            atlas.add(Site(home.centre, 0.0, site.variance, 0.0, step, home.level, self.time, 0.0))
        else:
            self.budget.smooth_level = None  # that rise is no sign of a changing plant
        for each in atlas.sites:
            each.gap, each.former_gap = each.gap - site.gap, each.former_gap - site.gap
            each.home_level += site.gap
            each.readings = 1

    def estimate(self, site: Site, home_level: float) -> Optimum:
        variance = site.variance + self.atlas.doubt(site, self.time)
        return Optimum(site.point, home_level + site.gap, math.sqrt(variance))
