"""The first few readings at a new place, which give the model its units."""

import math
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from alspt_stream._domain import Domain
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.base import Optimum
from alspt_stream._strategies.live.model import Model, first_model
from alspt_stream._strategies.live.steering import within_half_a_move
from alspt_stream._trial import Purpose

# The centre (0) and two mirrored pairs, as multiples of two offsets.
PLAN = ((0, 0), (1, 0), (-1, 0), (0, 0), (0, 1), (0, -1), (0, 0))
CENTRES, PAIRS = (0, 3, 6), ((1, 2), (4, 5))
FIRST_PROBE = 0.05
WIDEST_PROBE = 0.4
# Without a sign of curvature, the top is guessed to be this far off.
GUESSED_DISTANCE = 0.25
# A reading this many times farther out than the typical one is wild.
WILD = 20.0
# Exact readings are taken to be this noisy, as shares of the first probes' effect: at first, and
# at the least. Less would cost the filter its numerical footing.
FIRST_NOISE = 0.01
LEAST_NOISE = 1e-5
TINY = 1e-50
PATIENCE = 20
GIVEN_EVIDENCE = 20.0


@dataclass(slots=True)
class Warmup:
    centre: Array
    radius: float
    offsets: Array
    points: list[Array] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    failures: int = 0  # in a row
    # From the former home, if there was one.
    expected: float | None = None
    noise: float | None = None
    rates: Array | None = None

    def inherit(self, model: Model, expected: float) -> None:
        self.expected, self.noise, self.rates = expected, math.sqrt(model.noise), model.rates

    def propose(self, domain: Domain, rng: Random) -> tuple[Array, Purpose]:
        if len(self.values) not in CENTRES:
            # A probe that failed is tried nearer, and on the other side.
            offset = np.array(PLAN[len(self.values)]) @ self.offsets * (-0.7) ** (self.failures % 6)
            return domain.clip(self.centre + offset), Purpose.PROBE
        if not self.values and self.failures > PATIENCE and self.failures % 4 == 0:
            # The sensor may be blind here, and not merely late.
            reach = min(FIRST_PROBE * self.failures / PATIENCE, 1.0)
            nearby = self.centre + rng.uniform(-reach, reach, len(self.centre))
            return domain.clip(nearby), Purpose.EXPLORE
        return self.centre, Purpose.RECHECK

    def observe(self, point: Array, value: float) -> None:
        if not self.values:
            self.centre = point
        self.points.append(point)
        self.values.append(value)
        self.failures = 0

    def fail(self) -> None:
        self.failures += 1
        if self.failures > PATIENCE and self.values:
            self.points, self.values = [], []

    def top(self) -> Optimum | None:
        level = self.level if self.values else self.expected
        return None if level is None else Optimum(self.centre, level, self.noise)

    @property
    def done(self) -> bool:
        return len(self.values) == len(PLAN)

    @property
    def level(self) -> float:
        return median(self.values[index] for index in CENTRES if index < len(self.values))

    def model(self, known_noise: float | None) -> Model | None:
        """None when the readings were all alike, and so give no unit."""
        level = self.level
        effects = sorted(abs(self.values[index] - level) for pair in PAIRS for index in pair)
        scale = effects[-2] or effects[-1]
        if scale < TINY:
            return None
        tame = [value if abs(value - level) < WILD * scale else level for value in self.values]
        length = max(math.dist(point, self.centre) for point in self.points) or self.radius
        odd = math.hypot(*(tame[a] - tame[b] for a, b in PAIRS)) / math.sqrt(8)
        even = sum(abs(tame[a] + tame[b] - 2 * level) for a, b in PAIRS) / 4
        slope = max(odd, scale / 2) / length
        curvature = max(2 * even / length**2, slope / GUESSED_DISTANCE)
        known_noise = self.noise or known_noise
        deviation = known_noise or float(np.std([tame[index] for index in CENTRES], ddof=1))
        least = max(LEAST_NOISE * scale, 1e-13 * abs(level))
        noise = max(deviation, least, 0 if known_noise else FIRST_NOISE * scale) ** 2
        model = first_model(self.centre, level, 2 * slope, curvature, noise, least**2)
        if known_noise:
            model.evidence = GIVEN_EVIDENCE
        if self.rates is not None:
            model.rates = self.rates.copy()
        for point, value, kept in zip(self.points, self.values, tame, strict=True):
            model.tick()
            if value == kept:
                model.learn(point, value)
        return model


def begin(centre: Array, radius: float, domain: Domain, rng: Random) -> Warmup:
    directions = rng.standard_normal((2, len(centre)))
    offsets = directions * (radius / np.linalg.norm(directions, axis=1, keepdims=True))
    if domain.limited and radius <= FIRST_PROBE:
        offsets = within_half_a_move(offsets, centre, domain)
    if domain.gridded:
        offsets = np.copysign(np.maximum(np.abs(offsets), domain.resolution(centre)), offsets)
    return Warmup(centre, radius, offsets)
