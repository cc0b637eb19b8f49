"""Looks for unknown peaks, and finds out whether the landscape is rough."""

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from alspt_stream._storable import Array
from alspt_stream._strategies.search.climb import into_cube
from alspt_stream._strategies.search.race import Race

TRANSECT = 10  # Points along one straight line.
ROUGH = 1.5  # The mean number of turns on it, above which slopes are not to be trusted.
NEAR = 0.15
HAUNTED = 0.25
CORNER = 0.0


def transect(start: Array, length: float, rng: np.random.Generator) -> Array:
    """Evenly spaced points that lead from `start` towards some other part of the cube."""
    heading = np.where(start < 0.5, 1.0, -1.0) * rng.random(start.size)
    return into_cube(start + np.arange(1, TRANSECT + 1)[:, None] * (length / TRANSECT) * heading)


def turns(values: list[float]) -> int:
    """How often a series changes between rising and falling."""
    good = [value for value in values if value > -math.inf]
    rises = [after > before for before, after in pairwise(good) if after != before]
    return sum(before != after for before, after in pairwise(rises))


def scatter(count: int, race: Race, rng: np.random.Generator) -> Array:
    """Points all over the cube, some near known peaks, and some where peaks were lost."""
    n = race.centres.shape[1]
    points = rng.random((count, n))
    if race.peaks:
        near = int(NEAR * count)
        centres = race.centres[rng.integers(len(race.peaks), size=near)]
        sigma = 0.3 * 30.0 ** -rng.random((near, 1))
        points[:near] = centres + sigma * rng.standard_normal((near, n))
    if race.haunts:
        near = min(int(HAUNTED * count), 8 * len(race.haunts))
        haunts = [race.haunts[i] for i in rng.integers(len(race.haunts), size=near)]
        sigma = race.drift.shift * np.sqrt([[haunt.age / n] for haunt in haunts])
        points[-near:] = [haunt.centre for haunt in haunts] + sigma * rng.standard_normal((near, n))
    return into_cube(points)


def surprise(points: Array, values: Array, centres: Array) -> Array:
    """By how much each reading exceeds what the known peaks explain, whatever their profile.

    A hill falls away from its top, so it cannot explain a point that reads higher than another
    point nearer to that top. A point is surprising if that holds for every known peak.
    """
    squares = (points * points).sum(axis=1) - 2 * centres @ points.T
    order = squares.argsort(axis=1)
    ceilings = np.empty(order.shape)
    np.put_along_axis(ceilings, order, np.minimum.accumulate(values[order], axis=1), axis=1)
    excess: Array = values - ceilings.max(axis=0)
    return excess


@dataclass(slots=True)
class Survey:
    """Scattered readings of the landscape as it is now, from which new climbs start."""

    points: Array
    values: Array
    tried: list[int] = field(default_factory=list)
    fruitful: bool = True
    """The last climb from it found a new peak, so another is worth its readings."""

    @classmethod
    def of(cls, points: Array, values: list[float]) -> "Survey | None":
        readings = np.array(values)
        good = np.isfinite(readings)
        return cls(points[good], readings[good]) if good.any() else None

    def pick(
        self, centres: Array, best: float, rng: np.random.Generator
    ) -> tuple[Array, float, float] | None:
        """A point to climb from, its value, and a guess at how far the top is above it."""
        if not self.fruitful:
            return None
        self.fruitful = False
        index = int(self.values.argmax())
        if centres.size and (index in self.tried or self.values[index] < best):
            excess = surprise(self.points, self.values, centres)
            excess[self.tried] = 0.0
            candidates = np.flatnonzero(excess)
            if not candidates.size:
                return None
            # Half of the time at random, lest a ridge of some known peak come first every time.
            greedy = rng.random() < GREEDY
            index = int(excess.argmax() if greedy else candidates[rng.integers(candidates.size)])
        self.tried.append(index)
        relief = float(self.values.max() - self.values.min())
        return self.points[index].copy(), float(self.values[index]), relief / 4


GREEDY = 0.5
