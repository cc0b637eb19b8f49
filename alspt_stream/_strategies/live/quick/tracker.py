"""The routine on the best known peak: move the centre to the model's top, and dither about it."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from alspt_stream._space.domain import Domain
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.live.quick import dither
from alspt_stream._strategies.live.quick.outlook import Located, Outlook
from alspt_stream._strategies.live.quick.plant import Plant

# No step or probe goes farther than this along an axis, as a share of its range.
TRUST_RADIUS = 0.15
# The probes that come before there is a model.
FIRST_PROBE = 0.05
PAIRS_PER_RECHECK = 3
# Few actuators resolve a step of less than this share of their range.
TINY = 0.002
# When steps and probes are that small, the centre is held for so many plans' length.
PAUSE = 3
# Planning costs more than learning, so the longer the centre rests, the more pairs a plan has.
MAX_PAIRS = 6
# A reading whose innovation is this many times the scatter has outdated the plan.
TELLING = 6.0
# This share of the rechecks backs away from the bounds and limits that the centre is on.
BACK_OFF_ODDS = 0.15
# While the centre travels, a recheck looks ahead by a multiple of its path of so many readings.
# Such a pattern move (Hooke and Jeeves, 1961) tells a flat valley from a top that is running away.
LOOK_AHEAD, PATH_MEMORY = 2.0, 20
# The centre is located again when the context has moved by the first of these, in standard
# deviations. Past the second, the search starts from other known points too.
STALE, FAR = 0.08, 0.25
# Under a restless level, probes shrink as 1/√(1 + readings/PATIENCE) until the centre leads the
# start by this many standard deviations. With half of that lead, it steps from the start again.
PATIENCE, SURE_LEAD = 200, 2.5
# A probe that would break a margin is shortened to the first of these shares that does not.
SHORTENINGS = np.array([[1.0], [0.5], [0.25], [0.0]])


@dataclass(slots=True)
class Tracker:
    start: Array
    centre: Array
    anchor: Array  # the last point near the centre that read as forecast, inside the limits
    path: Array  # a fading sum of the centre's steps
    prices: Array  # of the limits that have a model
    ways: Array  # what is left of this round of directions
    located_for: Array | None = None  # the context that the centre is the best for
    offsets: list[Array] = field(default_factory=list)  # to come, the last first
    radius: float = TRUST_RADIUS
    pairs: int = 0  # since the last recheck
    regret: float = 0.0  # expected of a reading, from not knowing the gradient
    excess: float = 0.0  # of the centre, past the margins
    rests: int = 0  # plans in a row whose step gained no more than could be chance
    planned_at: int = 0
    crawls: bool = False  # the last step was tiny
    ahead: Array | None = None  # the last pattern move
    pause: int = 0  # readings for which the centre is to be held after this plan
    swallowed: int = 0  # trials that were applied elsewhere
    in_vain: int = 0  # readings since the centre was last surely better than the start

    @classmethod
    def at(cls, start: Array) -> Self:
        return cls(start, start, start, 0 * start, np.zeros(0), np.empty((0, len(start))))

    @property
    def pausing(self) -> bool:
        return self.pause > 0 and not self.offsets

    def warm_up(self, domain: Domain, rng: Random, readings: int) -> Array:
        """The next offset while there is no model: each axis, and the centre again.

        While readings fail or are all alike, each round reaches twice as far.
        """
        size = domain.dimensions
        if not self.offsets:
            length = min(FIRST_PROBE * 2 ** min(readings // (size + 2), 10), 4 * self.radius)
            signs = np.sign(rng.standard_normal(size))
            signs[np.abs(self.centre + length * signs - 0.5) > 0.5] *= -1
            axes = np.diag(signs * np.maximum(length, domain.resolution(self.centre)))
            mirror = -axes[0] if length == FIRST_PROBE else rng.uniform(-length, length, size)
            offsets = np.vstack([mirror, np.zeros(size), axes])
            self.offsets = list(dither.fitted(offsets, self.centre, domain, rng))
        return self.offsets.pop()

    def next_offset(self, plant: Plant, domain: Domain, peaks: Array, rng: Random) -> Array:
        """Bring the centre up to date, and give the next trial's offset from it."""
        if plant.estimator.telling > TELLING**2 and not self.crawls:
            self.offsets, self.pairs = [], 0
        if self.offsets and self.located_for is not None and not (domain.contexts or plant.limits):
            return self.offsets.pop()
        outlook = plant.outlook(domain, self.radius)
        if plant.estimator.restless:
            outlook = replace(outlook, radius=self.radius / math.sqrt(1 + self.in_vain / PATIENCE))
        moved = self.moved(outlook)
        if not self.offsets:
            self._plan(plant, outlook, self._seeds(plant, outlook, peaks, rng), moved, rng)
        elif moved > FAR:
            self._recentre(outlook, self._seeds(plant, outlook, peaks, rng))
        elif moved > STALE:
            self._recentre(outlook, plant.confirmed(self.centre[None]))
        offset = self.offsets.pop()
        shortened, excess = self.within_margins(offset, outlook)
        if excess > self.excess + 0.1:
            self._recentre(outlook, self._seeds(plant, outlook, peaks, rng))
            shortened, _ = self.within_margins(offset, outlook)
        return shortened

    def follow(self, asked: Array, applied: Array, domain: Domain) -> None:
        """A device that clamps the setpoint swallows every probe, so some go the other way."""
        miss = asked - applied
        if (size := math.hypot(*miss.tolist())) > FIRST_PROBE / 2 + domain.resolution(
            applied
        ).max():
            self.swallowed += 1
            if self.swallowed * BACK_OFF_ODDS >= 2:
                self.swallowed = 0
                self.offsets.append(applied - miss * (FIRST_PROBE / size) - self.centre)

    def moved(self, outlook: Outlook) -> float:
        """How far the context is from that which the centre is for, in standard deviations."""
        if self.located_for is None:
            return math.inf
        if not outlook.context.size:
            return 0.0
        scales = outlook.estimator.model.frame.scales[len(self.centre) :]
        return float(np.fmax.reduce(np.abs(outlook.context - self.located_for) * scales, initial=0))

    def _seeds(self, plant: Plant, outlook: Outlook, peaks: Array, rng: Random) -> Array:
        """Points from which to seek the best."""
        seeds = [self.centre[None], plant.points_like(outlook.context), peaks]
        if self.ahead is not None:
            seeds.append(self.ahead[None])
        if outlook.context.size:
            tried = outlook.estimator.model.centres()
            seeds.append(tried[rng.integers(len(tried), size=6)])
        return plant.confirmed(np.concatenate(seeds))

    def _recentre(self, outlook: Outlook, seeds: Array) -> Located:
        located = outlook.locate(seeds, self.prices)
        self.centre, self.prices, self.excess = located.point, located.prices, located.excess
        self.located_for = outlook.context
        return located

    def _plan(
        self, plant: Plant, outlook: Outlook, seeds: Array, moved: float, rng: Random
    ) -> None:
        estimator, domain, before = plant.estimator, outlook.domain, self.centre
        passed, self.planned_at = estimator.count - self.planned_at, estimator.count
        if estimator.restless:
            lead = outlook.lead(self.centre, self.start)
            self.in_vain = 0 if lead > SURE_LEAD else self.in_vain + passed
            seeds = seeds if lead > SURE_LEAD / 2 else self.start[None]
        located = self._recentre(outlook, seeds)
        step = self.centre - before
        travels = moved <= STALE and np.abs(step).max() < outlook.radius / 2
        self.path = (self.path * math.exp(-passed / PATH_MEMORY) + step) * travels
        self.crawls = bool(np.abs(step).max() < TINY)
        idle = self.crawls or located.gain < located.quadratic.noise + self.regret
        self.rests = self.rests + 1 if idle else 0
        offsets = self._offsets(located, outlook, rng)
        if not estimator.restless:  # each is held until the sensor has all but caught up
            offsets = offsets.repeat(round(1 / (1 - estimator.model.frame.lag)), axis=0)
        self.offsets = list(offsets[::-1])
        fine = self.crawls and np.median(np.abs(offsets).max(axis=1)) < TINY
        if fine and self.rests >= MAX_PAIRS and not (domain.contexts or plant.limits):
            self.pause = PAUSE * len(offsets)
        else:
            self.pause = 0
        if not (domain.contexts or domain.gridded):
            estimator.model.expect(domain.clip(self.centre + offsets))

    def _offsets(self, located: Located, outlook: Outlook, rng: Random) -> Array:
        domain, size = outlook.domain, len(self.centre)
        count = 1 if domain.hazards else min(max(self.rests, 1), MAX_PAIRS)
        if len(self.ways) < count:
            self.ways = np.concatenate([self.ways, dither.directions(count, size, rng)])
        probes, self.regret = dither.pairs(located, self.ways[:count], rng)
        self.ways, self.ahead = self.ways[count:], None
        rechecks = [n for n in range(1, count + 1) if (self.pairs + n) % PAIRS_PER_RECHECK == 0]
        self.pairs = (self.pairs + count) % PAIRS_PER_RECHECK
        offsets = np.zeros((len(probes) + len(rechecks), size))
        slots = [2 * pair + earlier for earlier, pair in enumerate(rechecks)]
        offsets[[row for row in range(len(offsets)) if row not in slots]] = probes
        if slots and rng.random() < BACK_OFF_ODDS * len(slots):
            offsets[slots.pop()] = dither.back_off(located)
        if slots and (travel := LOOK_AHEAD * np.abs(self.path).max()) > np.abs(probes[:2]).max():
            ahead = self.centre + LOOK_AHEAD * self.path * min(1.0, outlook.radius / travel)
            self.ahead = outlook.admitted(ahead[None])[0]
            offsets[slots[0]] = self.ahead - self.centre
        offsets = np.clip(offsets, -2 * outlook.radius, 2 * outlook.radius)
        return dither.fitted(offsets, self.centre, domain, rng)

    def within_margins(self, offset: Array, outlook: Outlook) -> tuple[Array, float]:
        """`offset`, shortened until it is not much farther past a margin than the centre is.

        It also says how far the centre is.
        """
        if not outlook.limits:
            return offset, 0.0
        excess = outlook.excess(outlook.domain.clip(self.centre + SHORTENINGS * offset))
        return SHORTENINGS[(excess <= 1.5 * excess[-1]).argmax()] * offset, float(excess[-1])

    def long_probe(self, outlook: Outlook, length: float, rng: Random) -> Array:
        """A point so far from the centre, in a random direction, as the margins allow."""
        domain = outlook.domain
        offset = length * np.sign(rng.standard_normal(domain.dimensions))
        offset[np.abs(self.centre + offset - 0.5) > 0.5] *= -1
        offset *= np.maximum(1 / math.sqrt(len(offset)), domain.resolution(self.centre) / length)
        return domain.clip(self.centre + self.within_margins(offset, outlook)[0])

    def replan(self) -> None:
        self.offsets, self.regret, self.rests, self.located_for = [], 0.0, 0, None
        self.crawls, self.pause = False, 0
