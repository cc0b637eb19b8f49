"""The climber for rough hills: an evolution strategy, whose wide probes average ripples out."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from alspt_stream._storable import Array
from alspt_stream._strategies.search.climb import FINEST, Climb, Outcome, into_cube

REACH = 0.7  # The cloud's radius, as a share of the distance to the top.
HASTE = 0.2  # Shrinks the cloud sooner than usual, as early gains count for longer.
WIDEST = 0.3  # The largest standard deviation, in the unit cube.
MEMORY = 0.6  # The weight of earlier generations in the expected height.
DEPTH = 1.1
DOUBT = 0.3
LEARN = 0.5
PAIRS = 1.8


@dataclass(frozen=True, slots=True)
class _Rates:
    """The constants for one dimension."""

    pairs: int
    weights: Array
    path: float
    shape: float
    depth: float


@cache
def _rates(dimension: int) -> _Rates:
    pairs = max(3, round(PAIRS * math.sqrt(dimension)))
    weights = math.log(pairs + 0.5) - np.log(np.arange(1, 2 * pairs + 1))
    weights[:pairs] /= 2 * weights[:pairs].sum()
    weights[pairs:] /= -2 * weights[pairs:].sum()
    mass = 0.25 / float(weights @ weights)
    return _Rates(
        pairs,
        weights,
        path=(mass + 2) / (dimension + mass + 5),
        shape=LEARN * 2 * pairs / ((dimension + 2) ** 2 + 2 * pairs),
        depth=DEPTH * dimension**0.45,
    )


@dataclass(slots=True)
class CloudClimb(Climb):
    """Matrix adaptation (MA-ES) with mirrored pairs, in which the worse half repels."""

    mean: Array
    axes: Array
    """Maps a standard normal draw to the cloud's shape."""
    path: Array
    draws: Array
    generations: int = 0
    flat: int = 0

    @classmethod
    def around(cls, mean: Array, start: Climb) -> "CloudClimb":
        n = mean.size
        axes = np.eye(n)
        if start.shape is not None:
            axes = np.ascontiguousarray(np.linalg.cholesky(start.shape + 1e-9 * axes))
        known = start.point, start.value, start.blur, start.promise, start.doubt
        return cls(*known, None, mean, axes, np.zeros(n), np.zeros((0, n)))

    def cost(self) -> float:
        return COST * self.mean.size

    def centre(self) -> Array:
        return self.mean

    def learnt_shape(self) -> Array:
        shape: Array = self.axes @ self.axes.T
        return shape * float(self.mean.size / shape.trace())

    def _sigma(self) -> float:
        return REACH * self.blur / math.sqrt(self.mean.size)

    def plan(self, rng: np.random.Generator, pitch: Array) -> Array:
        half = rng.standard_normal((_rates(self.mean.size).pairs, self.mean.size))
        self.draws = np.concatenate((half, -half))
        return into_cube(self.mean + self._sigma() * (self.draws @ self.axes.T))

    def learn(self, points: Array, values: list[float], pitch: Array) -> Outcome:
        self.keep_best(points, values)
        good = [value for value in values if value > -math.inf]
        if not good:
            self.mean, self.blur = self.point, self.blur / 2
        elif min(good) == max(good) and len(good) == len(values):
            # A plateau: look wider, and after a few such looks take it for the top.
            self.flat += 1
            self._resize(2.0)
            if self.flat > FLAT:
                self.mean, self.promise, self.doubt = self.point, self.value, 0.0
                return Outcome.ARRIVED
        else:
            self._adapt(values)
            self._expect(good)
        return Outcome.ARRIVED if self.blur < FINEST else Outcome.CLIMBING

    def _resize(self, factor: float) -> None:
        self.blur = min(self.blur * factor, WIDEST / REACH * math.sqrt(self.mean.size))

    def _adapt(self, values: list[float]) -> None:
        n, rates, sigma = self.mean.size, _rates(self.mean.size), self._sigma()
        weights = np.empty(len(values))
        weights[sorted(range(len(values)), key=values.__getitem__, reverse=True)] = rates.weights
        pull = weights @ self.draws
        free = self.mean + sigma * (self.axes @ pull)
        self.mean = into_cube(free.copy())
        if (free != self.mean).any():
            # Pressing on a bound is no reason to grow.
            pull = pull + np.linalg.solve(self.axes, self.mean - free) / sigma
        pairs = weights[: rates.pairs] - weights[rates.pairs :]
        scale = math.sqrt(rates.path * (2 - rates.path) / float(pairs @ pairs))
        self.path = (1 - rates.path) * self.path + scale * pull
        turn = (self.draws.T * (rates.shape * weights)) @ self.draws
        axes = self.axes + self.axes @ turn
        self.axes = axes * math.sqrt(n / np.vdot(axes, axes))
        stretch = rates.path / 2 * (float(self.path @ self.path) / n - 1 - HASTE)
        self._resize(math.exp(min(stretch, 0.7)))

    def _expect(self, values: list[float]) -> None:
        """The deeper the cloud lies below the top, the more its readings differ."""
        mean = sum(values) / len(values)
        spread = math.hypot(*[value - mean for value in values]) / math.sqrt(len(values))
        depth = _rates(self.mean.size).depth * spread
        self.generations += 1
        promise = MEMORY * self.promise + (1 - MEMORY) * (mean + depth)
        self.doubt = MEMORY * self.doubt + (1 - MEMORY) * DOUBT * depth
        self.promise = max(promise, self.value + self.doubt / 2)


COST = 8.0
FLAT = 5
