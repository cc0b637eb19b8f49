"""The climber for rough hills: an evolution strategy, whose wide probes average ripples out."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from alspt_stream._storable import Array, Random
from alspt_stream._strategies.search.climb import FINEST, Climb, Outcome, into_cube, unless_round

# The cloud's radius as a share of the distance left. A smaller one is caught by ripples.
REACH = 0.7
# Shrinks the cloud sooner than is usual, because an early gain counts for longer.
HASTE = 0.2
# Beyond this standard deviation most points would be clipped to the cube.
WIDEST = 0.3
# Slows the learning of the shape, which ripples would otherwise bend at random.
SHAPE_RATE = 0.4
# They still do a little, so only a shape that is plainly not round is remembered.
ROUND_ENOUGH = 0.5
# The weight of earlier generations in the expected height.
MEMORY = 0.6
# The error of one generation's estimate of its depth below the top, as a share of that depth.
DEPTH_ERROR = 0.3
# A cloud this many standard deviations below its best reading will not get back there.
CAUGHT = 4.0
# After this many generations of equal readings a plateau is taken for the top.
MOST_FLAT = 5


@dataclass(frozen=True, slots=True)
class _Rates:
    """The constants that depend on the dimension."""

    pairs: int
    weights: Array  # by rank: the better half draws the mean, and the worse half repels it
    path: float
    shape: float
    depth: float  # how many standard deviations of its readings a cloud lies below the top


@cache
def _rates(dimensions: int) -> _Rates:
    pairs = max(3, round(1.8 * math.sqrt(dimensions)))
    weights = math.log(pairs + 0.5) - np.log(np.arange(1, 2 * pairs + 1))
    weights[:pairs] /= 2 * weights[:pairs].sum()
    weights[pairs:] /= -2 * weights[pairs:].sum()
    mass = 0.25 / float(weights @ weights)
    return _Rates(
        pairs,
        weights,
        path=(mass + 2) / (dimensions + mass + 5),
        shape=SHAPE_RATE * 2 * pairs / ((dimensions + 2) ** 2 + 2 * pairs),
        depth=1.1 * dimensions**0.45,
    )


@dataclass(slots=True)
class CloudClimb(Climb):
    """Mirrored pairs, with cumulative step-size adaptation and an active update of the shape."""

    mean: Array
    axes: Array  # maps a standard normal draw to the cloud's shape
    path: Array
    draws: Array
    generations: int = 0
    flat: int = 0
    caught: bool = False  # it has shrunk to nothing, or onto a top below its own best reading

    @classmethod
    def around(cls, mean: Array, start: Climb, shape: Array | None = None) -> Self:
        n = mean.size
        axes = np.eye(n)
        if shape is not None:
            variances, directions = np.linalg.eigh(shape)
            # A little rounder, so that a short axis can recover if the hill has turned.
            axes = directions * np.sqrt(np.maximum(variances, 0.0) + 0.01)
        known = start.point, start.value, start.blur, start.promise, start.doubt
        return cls(*known, mean, axes, np.zeros(n), np.zeros((0, n)))

    @staticmethod
    def cost(dimensions: int) -> float:
        return 8.0 * dimensions

    def centre(self) -> Array:
        return self.mean

    def learnt_shape(self) -> Array | None:
        return unless_round(self.axes @ self.axes.T, ROUND_ENOUGH)

    def plan(self, rng: Random, pitch: Array) -> Array:
        half = rng.standard_normal((_rates(self.mean.size).pairs, self.mean.size))
        self.draws = np.concatenate((half, -half))
        return into_cube(self.mean + self._sigma() * (self.draws @ self.axes.T))

    def learn(self, points: Array, values: list[float], pitch: Array) -> Outcome:
        self.keep_best(points, values)
        good = [value for value in values if value > -math.inf]
        if not good:
            self.mean, self.blur = self.point, self.blur / 2
        elif min(values) == max(values):
            self.flat += 1
            self._resize(2.0)
        else:
            self._adapt(values)
            self._expect(good)
        if self.flat > MOST_FLAT or self.blur < FINEST:
            self.mean, self.promise, self.doubt = self.point, self.value, 0.0
            return Outcome.ARRIVED
        return Outcome.CLIMBING

    def _sigma(self) -> float:
        return REACH * self.blur / math.sqrt(self.mean.size)

    def _resize(self, factor: float) -> None:
        self.blur = min(self.blur * factor, WIDEST / REACH * math.sqrt(self.mean.size))

    def _adapt(self, values: list[float]) -> None:
        n, rates, sigma = self.mean.size, _rates(self.mean.size), self._sigma()
        weights = np.empty(len(values))
        weights[sorted(range(len(values)), key=values.__getitem__, reverse=True)] = rates.weights
        pull = weights @ self.draws
        free = self.mean + sigma * (self.axes @ pull)
        self.mean = into_cube(free.copy())
        if np.count_nonzero(beyond := free - self.mean):
            # Pressing on a bound is no reason to grow: take that part out of the pull.
            normal = beyond @ self.axes
            pull -= normal * (float(beyond @ beyond) / (sigma * float(normal @ normal) or math.inf))
        pairs = weights[: rates.pairs] - weights[rates.pairs :]
        scale = math.sqrt(rates.path * (2 - rates.path) / float(pairs @ pairs))
        self.path = (1 - rates.path) * self.path + scale * pull
        axes = self.axes + self.axes @ ((self.draws.T * (rates.shape * weights)) @ self.draws)
        self.axes = axes * math.sqrt(n / np.vdot(axes, axes))
        stretch = rates.path / 2 * (float(self.path @ self.path) / n - 1 - HASTE)
        self._resize(min(math.exp(min(stretch, 1.0)), 2.0))

    def _expect(self, values: list[float]) -> None:
        """The deeper the cloud lies below the top, the more its readings differ."""
        mean = sum(values) / len(values)
        spread = math.hypot(*[value - mean for value in values]) / math.sqrt(len(values))
        depth = _rates(self.mean.size).depth * spread
        self.generations += 1
        self.doubt = MEMORY * self.doubt + (1 - MEMORY) * DEPTH_ERROR * depth
        promise = MEMORY * self.promise + (1 - MEMORY) * (mean + depth)
        self.caught = self.blur < FINEST or mean + depth + CAUGHT * self.doubt < self.value
        self.promise = max(promise, self.value + self.doubt / 2)
