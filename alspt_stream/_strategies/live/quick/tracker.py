"""The routine on the best known peak: move the centre to the model's top, and dither about it."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from alspt_stream._space.domain import Domain
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.live.quick import dither
from alspt_stream._strategies.live.quick.knowledge import PlantModel
from alspt_stream._strategies.live.quick.motion import TopMotion
from alspt_stream._strategies.live.quick.outlook import Located, Outlook

# No step or probe goes farther than this along an axis, as a share of its range.
TRUST_RADIUS = 0.15
# When it draws back the radius shrinks by the first factor, to no less than the second share of
# its full size. It grows by the third factor with each good reading.
SHRINKING, LEAST_RADIUS, REGROWTH = 0.25, 1 / 32, 1.05
# The probes that come before there is a model, and the radius with which it takes over from the
# slow routine.
FIRST_PROBE = 0.05
# The model is trusted as far as it was lately probed. So probes grow by at most the first factor
# from one plan to the next, and a step is at most the second times their length. That length is
# remembered, less by the third with each plan.
PROBE_GROWTH, STEP_OVER_PROBE, PROBE_MEMORY = 2.0, 3.0, 0.7
PAIRS_PER_RECHECK = 3
# Few actuators resolve a step of less than this share of their range.
TINY = 0.002
# When steps and probes are that small, the centre is held for so many plans' length.
PAUSE = 3
# Planning costs more than learning, so the longer the centre rests, the more pairs a plan has.
# But it is over before the top has moved by `TINY`. What moves a restless level moves the top too,
# so a plan then has one pair.
MAX_PAIRS = 6
# A reading whose innovation is this many times the scatter has outdated the plan.
TELLING = 6.0
# Where a device clamps the setpoint, one probe in so many goes the other way.
SWALLOWED = 14
# The centre is located again when the context has moved by the first of these, in standard
# deviations. Past the second, the search starts from other known points too.
STALE, FAR = 0.08, 0.25
# With context, so many points that were read are drawn as further starts.
DRAWN_SEEDS = 6
# Under a restless level, probes shrink as 1/√(1 + readings/PATIENCE) until the centre leads the
# start by this many standard deviations. With half of that lead, it steps from the start again.
# The longer it has been in vain, the more likely such a lead is chance, so it then takes the whole.
PATIENCE, SURE_LEAD = 800, 2.5
# A probe that would break a margin is shortened to the first of these shares that does not.
SHORTENINGS = np.array([[1.0], [0.5], [0.25], [0.0]])


@dataclass(slots=True)
class Tracker:
    start: Array
    centre: Array
    anchor: Array  # the last point near the centre that read as forecast, inside the limits
    prices: Array  # of the limits that have a model
    ways: Array  # what is left of this round of directions
    motion: TopMotion = field(default_factory=TopMotion)
    located_for: Array | None = None  # the context that the centre is the best for
    offsets: list[Array] = field(default_factory=list)  # to come, the last first
    radius: float = TRUST_RADIUS
    probed: float = math.inf  # the length of the latest probes, or half of a longer step
    pairs: int = 0  # since the last recheck
    regret: float = 0.0  # expected of a reading, from not knowing the gradient
    excess: float = 0.0  # of the centre, past the margins
    rests: int = 0  # plans in a row whose step gained no more than could be chance
    planned_at: int = 0
    crawls: bool = False  # the last step was tiny
    pause: int = 0  # readings for which the centre is to be held after this plan
    swallowed: int = 0  # trials that were applied elsewhere
    proven: bool = False  # the centre has led the start by twice what is sure
    in_vain: int = 0  # readings since the centre was last surely better than the start

    @classmethod
    def at(cls, start: Array) -> Self:
        return cls(start, start, start, np.zeros(0), np.empty((0, len(start))))

    @property
    def pausing(self) -> bool:
        return self.pause > 0 and not self.offsets

    def begin(self, start: Array) -> None:
        self.start = start

    def tread_lightly(self) -> None:
        self.radius = FIRST_PROBE

    def move_to(self, point: Array) -> None:
        self.centre = self.anchor = point
        self.replan()

    def replan(self) -> None:
        self.offsets, self.regret, self.rests, self.located_for = [], 0.0, 0, None
        self.crawls, self.pause = False, 0

    def recheck_centre(self) -> None:
        self.offsets = [np.zeros(len(self.centre))]

    def forget_context(self) -> None:
        """The centre is to be located again, with the plan kept."""
        self.located_for = None

    def note_reading(self, as_forecast: Array | None = None) -> None:
        """A reading has come, perhaps from a point near the centre that read `as_forecast`."""
        self.radius = min(self.radius * REGROWTH, TRUST_RADIUS)
        if as_forecast is not None:
            self.anchor = as_forecast

    def count_pause(self, *, is_over: bool) -> None:
        self.pause = 0 if is_over else self.pause - 1

    def draw_back(self) -> None:
        """Readings keep failing, or fall far short of what the model promised."""
        self.centre, self.offsets = self.anchor, []
        self.radius = max(self.radius * SHRINKING, TRUST_RADIUS * LEAST_RADIUS)

    def avoid(self, domain: Domain, *, drops_plan: bool) -> None:
        self.centre, self.anchor = domain.admit(self.centre), domain.admit(self.anchor)
        if drops_plan:
            self.offsets, self.pause = [], 0

    def warm_up(self, domain: Domain, rng: Random, readings: int) -> Array:
        """The next offset while there is no model: each axis, and the centre again.

        While readings fail or are all alike, each round reaches twice as far.
        """
        size = domain.dimensions
        if not self.offsets:
            rounds = min(readings // (size + 2), 10)
            length = min(FIRST_PROBE * 2**rounds, 4 * self.radius)
            signs = np.sign(rng.standard_normal(size))
            signs[np.abs(self.centre + length * signs - 0.5) > 0.5] *= -1
            axes = np.diag(signs * np.maximum(length, domain.resolution(self.centre)))
            mirror = -axes[0] if length == FIRST_PROBE else rng.uniform(-length, length, size)
            offsets = np.vstack([mirror, np.zeros(size), axes])
            self.offsets = list(dither.fitted(offsets, self.centre, domain, rng, walks=rounds > 0))
        return self.offsets.pop()

    def next_offset(self, known: PlantModel, domain: Domain, peaks: Array, rng: Random) -> Array:
        """Bring the centre up to date, and give the next trial's offset from it."""
        if known.estimator.take_telling() > TELLING**2 and not self.crawls:
            self.offsets, self.pairs = [], 0
        if self.offsets and self.located_for is not None and not (domain.contexts or known.limits):
            return self.offsets.pop()
        outlook = known.outlook(domain, self.radius)
        moved = self.moved(outlook)
        outlook = replace(outlook, radius=self._reach(known, domain))
        if not self.offsets:
            self._plan(outlook, self._seeds(known, outlook, peaks, rng), rng)
        elif moved > FAR:
            self._recentre(outlook, self._seeds(known, outlook, peaks, rng))
        elif moved > STALE:
            self._recentre(outlook, known.confirmed(self.centre[None]))
        offset = self.offsets.pop()
        shortened, excess = self.within_margins(offset, outlook)
        if excess > self.excess + 0.1:  # the limit has come nearer since the plan was made
            self._recentre(outlook, self._seeds(known, outlook, peaks, rng))
            shortened, _ = self.within_margins(offset, outlook)
        return shortened

    def hold(self, known: PlantModel, domain: Domain, peaks: Array, rng: Random) -> None:
        """Stay at the centre, unless a limit moves it."""
        if known.limits:
            known.estimator.take_telling()
            self.recheck_centre()
            self.next_offset(known, domain, peaks, rng)

    def _reach(self, known: PlantModel, domain: Domain) -> float:
        if known.estimator.restless and not self.proven:
            return self.radius / math.sqrt(1 + self.in_vain / PATIENCE)
        # Conditions and limits may demand a longer step, and the model has met those before.
        free = not (domain.limits or domain.contexts or domain.hazards)
        return min(self.radius, STEP_OVER_PROBE * self.probed) if free else self.radius

    def follow(self, asked: Array, applied: Array, domain: Domain) -> None:
        """A device that clamps the setpoint swallows every probe, so some go the other way."""
        miss = asked - applied
        size = math.hypot(*miss.tolist())
        if size > FIRST_PROBE / 2 + domain.resolution(applied).max():
            self.swallowed += 1
        if self.swallowed == SWALLOWED:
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

    def _seeds(self, known: PlantModel, outlook: Outlook, peaks: Array, rng: Random) -> Array:
        """Points from which to seek the best."""
        seeds = [self.centre[None], known.points_like(outlook.context), peaks]
        if outlook.context.size:
            tried = outlook.estimator.model.centres()
            seeds.append(tried[rng.integers(len(tried), size=DRAWN_SEEDS)])
        return known.confirmed(np.concatenate(seeds))

    def _recentre(self, outlook: Outlook, seeds: Array) -> Located:
        located = outlook.locate(seeds, self.prices)
        self.centre, self.prices, self.excess = located.point, located.prices, located.excess
        self.located_for = outlook.context
        return located

    def _plan(self, outlook: Outlook, seeds: Array, rng: Random) -> None:
        estimator, domain, before = outlook.estimator, outlook.domain, self.centre
        passed, self.planned_at = estimator.count - self.planned_at, estimator.count
        if estimator.restless and not self.proven:
            lead = outlook.lead(self.centre, self.start)
            self.proven = 2 * SURE_LEAD < lead < math.inf
            self.in_vain = 0 if lead > SURE_LEAD else self.in_vain + passed
            if lead < SURE_LEAD * min(0.5 + self.in_vain / PATIENCE / 16, 1.0):
                seeds = self.start[None]
        located = self._recentre(outlook, seeds)
        ended_leg = self.motion.follow(
            self.centre, outlook.context, estimator.count, partial(self._top, outlook)
        )
        if ended_leg and self.motion.speed:
            hessian = np.linalg.inv(located.quadratic.problem.inverse_hessian)
            estimator.slip(self.motion.slip(hessian))
        step = self.centre - before
        self.crawls = bool(np.abs(step).max() < TINY)
        idle = self.crawls or located.gain < located.quadratic.noise + self.regret
        self.rests = self.rests + 1 if idle else 0
        offsets = self._offsets(self._probes(located, step, outlook, rng), outlook, rng)
        if not estimator.restless:  # each is held until the sensor has all but caught up
            offsets = offsets.repeat(round(1 / (1 - estimator.model.frame.lag)), axis=0)
        self.offsets = list(offsets[::-1])
        fine = self.crawls and np.median(np.abs(offsets).max(axis=1)) < TINY
        calm = fine and self.rests >= MAX_PAIRS and not (domain.contexts or domain.limits)
        self.pause = PAUSE * len(offsets) if calm else 0
        if not (domain.contexts or domain.gridded):
            estimator.model.expect(domain.clip(self.centre + offsets))

    def _top(self, outlook: Outlook, context: Array, seed: Array) -> Array:
        return replace(outlook, context=context).locate(seed[None], self.prices).point

    def _offsets(self, probes: Array, outlook: Outlook, rng: Random) -> Array:
        """Pairs of probes, with a recheck of the centre after every few."""
        count, earlier = len(probes) // 2, self.pairs
        self.pairs = (earlier + count) % PAIRS_PER_RECHECK
        after = [2 * n for n in range(1, count + 1) if (earlier + n) % PAIRS_PER_RECHECK == 0]
        offsets = np.insert(probes, after, 0.0, axis=0) if after else probes
        offsets = np.clip(offsets, -2 * outlook.radius, 2 * outlook.radius)
        return dither.fitted(offsets, self.centre, outlook.domain, rng)

    def _probes(self, located: Located, step: Array, outlook: Outlook, rng: Random) -> Array:
        domain = outlook.domain
        in_time = int(TINY / 2 / (self.motion.speed + 1e-12))
        unsteady = domain.hazards or outlook.estimator.restless
        count = 1 if unsteady else max(min(self.rests, MAX_PAIRS, in_time), 1)
        if len(self.ways) < count:
            more = dither.directions(count, len(self.centre), rng)
            self.ways = np.concatenate([self.ways, more])
        steps = domain.resolution(self.centre)
        probes, self.regret = dither.pairs(located, self.ways[:count], steps)
        stride = float(np.abs(step).max())
        if 0.9 * STEP_OVER_PROBE * self.probed < stride < 2 * outlook.radius:
            # It was cut short. Without probes along it, a rising level would pass for a slope.
            probes[:2] = np.array([step, -step])
        self.ways, length = self.ways[count:], float(np.abs(probes).max())
        if length > PROBE_GROWTH * self.probed:
            probes *= PROBE_GROWTH * self.probed / length
            length = PROBE_GROWTH * self.probed
        remembered = PROBE_MEMORY * self.probed if self.probed < math.inf else 0.0
        least = max(TINY / 2, float(steps.max()))
        self.probed = max(length, min(stride, outlook.radius) / 2, remembered, least)
        return probes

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
