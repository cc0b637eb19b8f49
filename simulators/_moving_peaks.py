"""Branke's Moving Peaks benchmark, as in section 4.1 of the ALSPT paper."""

from collections.abc import Callable, Iterator
from math import dist, exp
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from alspt_stream._errors import DataError
from alspt_stream.simulators._measures import TRACKED_WITHIN
from alspt_stream.simulators._simulator import (
    Environment,
    Optimum,
    Settings,
    Simulator,
    parse_settings,
)
from alspt_stream.simulators._walks import mirror, wander, with_length

# The rounded shapes fall by about a usual peak's height where the cone of the same width does.
_USUAL_HEIGHT = 50.0
# Keeps rounding from ruling out a peak that is level with the leader.
_ROUNDING_MARGIN = 1e-9

# Each takes a peak's height and width, and the distance from its centre.
_SHAPES: dict[str, Callable[[float, float, float], float]] = {
    "cone": lambda h, w, d: h - w * d,
    "parabola": lambda h, w, d: h - (w * d) * (w * d) / _USUAL_HEIGHT,
    "gaussian": lambda h, w, d: h * exp(-(w * d) * (w * d) / _USUAL_HEIGHT**2),
    "function1": lambda h, w, d: h / (1 + w * d * d),
}


class MovingPeaksSettings(Settings):
    """The defaults are Table 1 of the paper."""

    peaks: int = Field(10, ge=1, le=10_000)
    dimensions: int = Field(5, ge=1, le=1_000)
    period: int = Field(5000, ge=1)
    shift: float = Field(1.0, ge=0)
    correlation: float = Field(0.0, ge=0, le=1)
    height_severity: float = Field(7.0, ge=0)
    width_severity: float = Field(1.0, ge=0)
    shape: Literal["cone", "parabola", "gaussian", "function1"] = "cone"
    basis: float | None = None
    low: float = 0.0
    high: float = 100.0
    min_height: float = Field(30.0, gt=0)
    max_height: float = 70.0
    start_height: float = 50.0
    min_width: float = Field(1.0, gt=0)
    max_width: float = 12.0
    noise: float = Field(0.0, ge=0)

    @model_validator(mode="after")
    def _ranges_are_in_order(self) -> Self:
        if self.low >= self.high:
            raise ValueError("low must be below high")
        if not self.min_height <= self.start_height <= self.max_height:
            raise ValueError("start_height must lie from min_height to max_height")
        if self.min_width > self.max_width:
            raise ValueError("min_width must not be above max_width")
        if self.basis is not None and self.basis >= self.min_height:
            raise ValueError("basis must be below min_height")
        return self


class MovingPeaks(Simulator):
    """Peaks whose place, height and width all jump every `period` readings.

    The value at a point is that of the highest peak there. A coordinate, height or width that
    leaves its range is mirrored back, and a mirrored coordinate reverses that part of the peak's
    direction. The settings follow, with their defaults:

    - There are `peaks` (10) peaks in `dimensions` (5) parameters, each from `low` (0) to `high`
      (100). They change every `period` (5000) readings.
    - Each peak moves by `shift` (1). At a `correlation` of 0, the default, each move is random, and
      at 1 a peak keeps its direction.
    - Heights begin at `start_height` (50), and stay from `min_height` (30) to `max_height` (70).
      Their changes have the standard deviation `height_severity` (7).
    - Widths begin uniform from `min_width` (1) to `max_width` (12), and change by `width_severity`
      (1).
    - `shape` gives the value at a distance d from a peak of height h and width w: "cone" (the
      default) is h − wd, "parabola" is h − (wd)² / 50, "gaussian" is h · exp(−(wd / 50)²), and
      "function1" is h / (1 + wd²), as in DEAP.
    - `basis` adds a flat floor below `min_height`, and `noise` (0) is the standard deviation of
      Gaussian noise on each reading.
    """

    name = "moving-peaks"
    settings: MovingPeaksSettings

    def __init__(self, *, seed: int = 0, **settings: Any) -> None:
        chosen = parse_settings(MovingPeaksSettings, settings, self.name)
        self._shape = _SHAPES[chosen.shape]
        self._basis = -np.inf if chosen.basis is None else chosen.basis
        self._leader = 0
        super().__init__(
            chosen,
            seed,
            bounds={f"x{i}": (chosen.low, chosen.high) for i in range(chosen.dimensions)},
            start=None,
            period=chosen.period,
            noise=chosen.noise,
            peaks=chosen.peaks,
        )

    def _generate(self, rng: np.random.Generator) -> Iterator[Environment]:
        s = self.settings
        size = (s.peaks, s.dimensions)
        centres = rng.uniform(s.low, s.high, size)
        heights = np.full(s.peaks, s.start_height)
        widths = rng.uniform(s.min_width, s.max_width, s.peaks)
        shifts = with_length(rng.uniform(-0.5, 0.5, size), s.shift)
        while True:
            yield {
                "centres": centres.tolist(),
                "heights": heights.tolist(),
                "widths": widths.tolist(),
            }
            fresh = with_length(rng.uniform(-0.5, 0.5, size), s.shift)
            shifts = with_length((1 - s.correlation) * fresh + s.correlation * shifts, s.shift)
            moved = centres + shifts  # equations 6 and 7
            centres = mirror(moved, s.low, s.high)
            shifts = np.where(centres == moved, shifts, -shifts)
            heights = wander(rng, heights, s.height_severity, s.min_height, s.max_height)
            widths = wander(rng, widths, s.width_severity, s.min_width, s.max_width)

    def _vet(self, environment: Environment) -> None:
        if min(environment["heights"]) <= 0 or min(environment["widths"]) <= 0:
            raise DataError("heights and widths must be above 0")

    def _enter(self, environment: Environment) -> Optimum:
        centres, heights, widths = (environment[key] for key in ("centres", "heights", "widths"))
        self._arrays = np.array(centres), np.array(heights), np.array(widths)
        self._table = list(zip(map(tuple, centres), heights, widths, strict=True))
        self._rivals: list[list[tuple[float, int]] | None] = [None] * len(heights)
        self._highest_peak = int(np.argmax(heights))
        return Optimum(tuple(centres[self._highest_peak]), heights[self._highest_peak])

    def _value(self, point: list[float]) -> float:
        """Equation 3. Begins at the peak that won last, and skips those that cannot beat it."""
        leader, shape, table, at = self._leader, self._shape, self._table, tuple(point)
        centre, height, width = table[leader]
        away = dist(at, centre)
        best = shape(height, width, away)
        if away < TRACKED_WITHIN:
            self._tracked.add(leader)
        for reach, rival in self._rivals[leader] or self._rank_rivals(leader):
            if away < reach:
                break
            centre, height, width = table[rival]
            distance = dist(at, centre)
            if distance < TRACKED_WITHIN:
                self._tracked.add(rival)
            value = shape(height, width, distance)
            if value > best:
                best, self._leader = value, rival
        return best if best > self._basis else self._basis

    def _rank_rivals(self, peak: int) -> list[tuple[float, int]]:
        """Each peak with how far from `peak` a point must be before it matters, nearest first."""
        centres, heights, widths = self._arrays
        reach = np.zeros(len(heights))
        if self.settings.shape == "cone":
            # By the triangle inequality, two cones cross no nearer than on the line between them.
            apart = np.linalg.norm(centres - centres[peak], axis=1)
            crossing = (heights[peak] - heights + widths * apart) / (widths[peak] + widths)
            reach = np.minimum(crossing, apart - TRACKED_WITHIN) - _ROUNDING_MARGIN * apart
        reach[peak] = np.inf
        order = np.argsort(reach)
        ranked = self._rivals[peak] = list(zip(reach[order].tolist(), order.tolist(), strict=True))
        return ranked
