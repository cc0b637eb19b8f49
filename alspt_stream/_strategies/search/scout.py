"""Looks for unknown peaks, and finds out whether the landscape is rough."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Self

import numpy as np

from alspt_stream._storable import Array, Random
from alspt_stream._strategies.search.climb import into_cube
from alspt_stream._strategies.search.race import Race

# Along a transect a smooth hill turns once, and ten readings in random order five times.
TRANSECT = np.linspace(0.0, 1.0, 10)[:, None]
ROUGH_TURNS = 2.2
# The first transect is long, as it lies far from any top, where ripples may be long too.
FIRST_LENGTH = 0.6
# Surveys between transects, once there have been a few.
TRANSECT_GAP = 5
# The shares of a survey that go near known peaks, and at most to where peaks were lost.
NEAR = 0.15
HAUNTED = 0.25
# The share, for each parameter, that goes to the far side of known peaks.
OPPOSITE = 0.01
# Cones are believed if they predict this share of a survey, to this share of its depth.
CONE_SHARE = 0.3
CONE_TOLERANCE = 1e-3
# This share of climbs starts from any surprising point, lest a ridge come first every time.
WHIM = 0.25


@dataclass(slots=True)
class Terrain:
    """How rough the landscape is, by how often its readings turn along straight lines."""

    turns: float = 0.0
    transects: int = 0
    surveys: int = 0  # since the last transect

    @property
    def rough(self) -> bool:
        return self.turns > ROUGH_TURNS

    def is_due(self, peaks_known: bool) -> bool:
        if not peaks_known:
            return not self.transects
        return self.transects < 3 or self.surveys >= TRANSECT_GAP

    def transect(self, centre: Array, rng: Random) -> Array:
        """Evenly spaced points on a line that passes `centre` by."""
        length = 0.1 * 5 ** -rng.random() if self.transects else FIRST_LENGTH
        start, end = into_cube(centre + length * (rng.random((2, centre.size)) - 0.5))
        return into_cube(start + TRANSECT * (end - start))

    def learn(self, values: list[float]) -> None:
        good = [value for value in values if value > -math.inf]
        rises = [after > before for before, after in pairwise(good) if after != before]
        turns = sum(before != after for before, after in pairwise(rises))
        # The second replaces the first, whose length may have taken it over several peaks.
        self.turns += (turns - self.turns) / min(max(self.transects, 1), 12)
        self.transects, self.surveys = self.transects + 1, 0


def scatter(count: int, race: Race, rng: Random) -> Array:
    """Points all over the cube, and some where peaks tend to hide."""
    known, n = race.centres.shape
    points = rng.random((count, n))
    if not known:
        return points
    used = int(NEAR * count)
    widths = 0.3 * 30.0 ** -rng.random((used, 1))
    points[:used] = race.centres[rng.integers(known, size=used)]
    points[:used] += widths * rng.standard_normal((used, n))
    if lost := min(int(HAUNTED * count), 8 * len(race.haunts)):
        haunts = [race.haunts[index] for index in rng.integers(len(race.haunts), size=lost)]
        widths = race.drift.shift * np.sqrt([[haunt.age / n] for haunt in haunts])
        points[used : used + lost] = [haunt.centre for haunt in haunts]
        points[used : used + lost] += widths * rng.standard_normal((lost, n))
    # With many parameters, a broad peak covers the others everywhere but on its far side.
    if far := int(min(OPPOSITE * n, 0.5) * count):
        between = race.centres[rng.integers(known, size=(2, far))].mean(axis=0)
        points[-far:] = 0.5 + 0.6 * (points[-far:] - 0.5) - (between - 0.5)
    return into_cube(points)


@dataclass(slots=True)
class Survey:
    """Scattered readings of the landscape as it is now, from which new climbs start."""

    points: Array
    values: Array
    tried: list[int] = field(default_factory=list)
    fruitful: bool = True  # its last climb found a new peak, so another is worth the readings

    @classmethod
    def of(cls, points: Array, values: list[float]) -> Self | None:
        readings = np.array(values)
        good = np.isfinite(readings)
        return cls(points[good], readings[good]) if good.any() else None

    def pick(self, race: Race, rng: Random) -> tuple[Array, float, float] | None:
        """A point that no known peak explains, its value, and a guess at its depth below a top."""
        if not self.fruitful:
            return None
        self.fruitful = False
        index = int(self.values.argmax())
        top = float(self.values[index])
        if any(peak.value >= top and not peak.age for peak in race.peaks):
            excess = self._excess(race)
            excess[self.tried] = 0.0
            candidates = np.flatnonzero(excess)
            if not candidates.size:
                return None
            index = int(excess.argmax())
            if rng.random() < WHIM:
                index = int(candidates[rng.integers(candidates.size)])
        self.tried.append(index)
        relief = (top - float(self.values.min())) / 4
        return self.points[index].copy(), float(self.values[index]), relief

    def _excess(self, race: Race) -> Array:
        """By how much each reading exceeds what the known peaks explain."""
        apart = (-2 * race.centres) @ self.points.T
        apart += np.einsum("ij,ij->i", self.points, self.points)
        apart += np.einsum("ij,ij->i", race.centres, race.centres)[:, None] + 1e-12
        excess = None if race.rough else self._above_cones(race, np.sqrt(apart))
        return self._above_any_profile(race, apart) if excess is None else excess

    def _above_cones(self, race: Race, apart: Array) -> Array | None:
        """The keener test, which is used only while the readings bear straight flanks out."""
        heights = np.array([[peak.height] for peak in race.peaks])
        # No peak stands higher than a reading, so each reading sets a least incline.
        least = ((heights - self.values) / apart).max(axis=1, keepdims=True)
        inclines = np.maximum([[peak.incline] for peak in race.peaks], least)
        excess: Array = self.values - (heights - inclines * apart).max(axis=0)
        explained = excess < CONE_TOLERANCE * (heights.max() - self.values)
        excess[explained] = 0.0
        # Each peak can fit one reading by construction. With very many, few of them do.
        by_construction = len(heights) if len(heights) < excess.size / 4 else 0
        borne_out = np.count_nonzero(explained) - by_construction > CONE_SHARE * excess.size
        return excess if borne_out else None

    def _above_any_profile(self, race: Race, squares: Array) -> Array:
        """A hill cannot explain a point that reads higher than one nearer to its top."""
        shapes = {i: peak.shape for i, peak in enumerate(race.peaks) if peak.shape is not None}
        if shapes:
            offsets = self.points - race.centres[list(shapes), None]
            stretched = offsets @ np.linalg.inv(list(shapes.values()))
            squares[list(shapes)] = np.einsum("kij,kij->ki", stretched, offsets)
        order = squares.argsort(axis=1)
        ceilings = np.empty(order.shape)
        ceilings[np.arange(len(order))[:, None], order] = np.minimum.accumulate(
            self.values[order], axis=1
        )
        excess: Array = self.values - ceilings.max(axis=0)
        return excess
