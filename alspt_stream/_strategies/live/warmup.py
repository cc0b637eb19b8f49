"""The first few readings at a new place, which give the model its units."""

import math
from dataclasses import dataclass, field, replace
from statistics import median, stdev

import numpy as np

from alspt_stream._domain import Domain
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.base import Optimum
from alspt_stream._strategies.live.actuator import SWALLOWED
from alspt_stream._strategies.live.lag import Lag
from alspt_stream._strategies.live.model import Model
from alspt_stream._strategies.live.noise import Noise
from alspt_stream._strategies.live.probes import LEAST_PROBE, within_half_a_move
from alspt_stream._strategies.live.quadratic import LEVEL, SHOWN, TREND, terms_for
from alspt_stream._strategies.live.rates import FILTERS, Rates
from alspt_stream._trial import Purpose

# Three readings of the centre and two mirrored pairs, as multiples of two offsets.
PLAN = np.array([(0, 0), (1, 0), (-1, 0), (0, 0), (0, 1), (0, -1), (0, 0)])
CENTRES, PAIRS = (0, 3, 6), ((1, 2), (4, 5))
FIRST_PROBE = 0.05
# This many are enough when the centre repeats to within this share of what both probes did.
BRIEF, BRIEF_NOISE = 4, 0.1
# After this many failed readings in a row, the sensor may be blind here and not merely late.
PATIENCE = 20
# A reading this many times farther out than a typical probe's is wild.
WILD = 20.0
# Readings that differ by less than this are alike: their squares would underflow.
TINY = 1e-50
# Exact readings are taken to be this noisy, as shares of a probe's effect: at first, and at the
# least. Less would cost the filter its numerical footing, as would a float's last digits.
FIRST_NOISE, LEAST_NOISE, LAST_DIGITS = 0.01, 1e-5, 1e-13
# How many readings a noise that was given, or measured elsewhere, counts for.
GIVEN_EVIDENCE = 20.0
# Without a sign of curvature, the top is guessed to be this far off.
GUESSED_DISTANCE = 0.25
# The first doubts: of the trend and the glide by the noise, of couplings by the curvature.
TREND_DOUBT, GLIDE_DOUBT, COUPLING_DOUBT = 0.3, 0.0015, 0.5


@dataclass(slots=True)
class Warmup:
    centre: Array
    radius: float
    offsets: Array
    points: list[Array] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    failures: int = 0  # in a row
    expected: float | None = None  # the level, if it is known before the first reading
    former: Model | None = None  # of the last home, whose noise, rates and lag carry over

    def propose(self, domain: Domain, rng: Random) -> tuple[Array, Purpose]:
        if len(self.values) not in CENTRES:
            # A probe that failed is tried again on the other side, and nearer.
            offset = PLAN[len(self.values)] @ self.offsets * (-0.7) ** (self.failures % 6)
            return domain.clip(self.centre + offset), Purpose.PROBE
        if self.failures > PATIENCE and self.failures % 4 == 0:
            reach = min(FIRST_PROBE * self.failures / PATIENCE, 1.0)
            nearby = self.centre + rng.uniform(-reach, reach, len(self.centre))
            return domain.clip(nearby), Purpose.PROBE
        return self.centre, Purpose.RECHECK

    def observe(self, point: Array, value: float) -> None:
        if not self.values:
            self.centre = point
        self.points.append(point)
        self.values.append(value)
        self.failures = 0

    def fail(self) -> None:
        self.failures += 1
        if self.failures > PATIENCE:
            self.points, self.values = [], []

    @property
    def done(self) -> bool:
        if len(self.values) != BRIEF:
            return len(self.values) == len(PLAN)
        before, *probes, after = self.values
        least, most = sorted(abs(probe - before) for probe in probes)
        return abs(after - before) < BRIEF_NOISE * least and most < WILD * least

    @property
    def level(self) -> float:
        return median(self.values[index] for index in CENTRES if index < len(self.values))

    def top(self) -> Optimum | None:
        level = self.level if self.values else self.expected
        deviation = None if self.former is None else self.former.noise.deviation
        return None if level is None else Optimum(self.centre, level, deviation)

    def model(self, given_noise: float | None) -> Model | None:
        """None when the readings were all alike, and so give no unit."""
        level = self.level
        brief = len(self.values) == BRIEF
        centres, pairs = (CENTRES[:2], PAIRS[:1]) if brief else (CENTRES, PAIRS)
        effects = sorted(abs(self.values[index] - level) for pair in pairs for index in pair)
        effect = effects[-2] or effects[-1]  # the largest may be wild
        if effect < TINY:
            return None
        tame = [value if abs(value - level) < WILD * effect else level for value in self.values]
        length = self._probe_length()
        odd = math.hypot(*(tame[a] - tame[b] for a, b in pairs)) / math.sqrt(4 * len(pairs))
        even = sum(abs(tame[a] + tame[b] - 2 * level) for a, b in pairs) / (2 * len(pairs))
        slope = max(odd, effect / 2) / length
        curvature = max(2 * even / length**2, slope / GUESSED_DISTANCE)

        known = self.former.noise.deviation if self.former else given_noise
        deviation = known or max(
            stdev(tame[index] for index in centres),
            (BRIEF_NOISE / 2 if brief else FIRST_NOISE) * effect,
        )
        least = max(LEAST_NOISE * effect, LAST_DIGITS * abs(level))
        evidence = GIVEN_EVIDENCE if known else len(centres)
        noise = Noise(max(deviation, least) ** 2, least**2, evidence)
        model = self._prior(level, 2 * slope, curvature, noise)
        model.pass_over(tame[0])
        for point, value, kept in zip(self.points, self.values, tame, strict=True):
            model.tick()
            if value == kept:
                model.learn(point, value, gated=False)
        return model

    def _probe_length(self) -> float:
        """As applied, unless the plant hardly moved: the noise would then pass for a sharp top."""
        asked = math.hypot(*self.offsets[0])
        made = max(math.dist(point, self.centre) for point in self.points)
        return max(made if made > SWALLOWED * asked else asked, LEAST_PROBE)

    def _prior(self, level: float, slope: float, curvature: float, noise: Noise) -> Model:
        """A model that knows only the rough size of each term."""
        terms, deviation = terms_for(len(self.centre)), noise.deviation
        mean, doubt = np.zeros(terms.size), np.zeros(terms.size)
        mean[terms.curvature] = curvature * terms.on_diagonal
        # The curvatures are likelier all to be off together than for one alone to be.
        together = np.outer(mean, mean)
        mean[LEVEL] = mean[SHOWN] = level
        doubt[[LEVEL, TREND]] = 3 * deviation, TREND_DOUBT * deviation
        doubt[terms.slope] = slope
        doubt[terms.glide] = GLIDE_DOUBT * math.sqrt(curvature * deviation)
        doubt[terms.curvature] = curvature * np.where(terms.on_diagonal, 1.0, COUPLING_DOUBT)
        return Model(
            self.centre,
            np.tile(mean, (FILTERS, 1)),
            np.tile(np.diag(doubt * doubt) + together, (FILTERS, 1, 1)),
            curvature * np.eye(len(self.centre)),
            self.former.rates if self.former else Rates.first(deviation),
            noise,
            replace(self.former.lag, point=None, move_weight=0.0) if self.former else Lag(),
        )


def begin(centre: Array, radius: float, domain: Domain, rng: Random) -> Warmup:
    directions = rng.standard_normal((2, len(centre)))
    offsets = directions * (radius / np.linalg.norm(directions, axis=1, keepdims=True))
    if domain.limited and radius <= FIRST_PROBE:
        offsets = within_half_a_move(offsets, centre, domain)
    if domain.gridded:
        offsets = np.copysign(np.maximum(np.abs(offsets), domain.resolution(centre)), offsets)
    return Warmup(centre, radius, offsets)
