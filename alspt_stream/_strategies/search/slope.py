"""The climber for regular hills: a slope from n probes, then a search along it."""

import math
from dataclasses import dataclass

import numpy as np

from alspt_stream._storable import Array
from alspt_stream._strategies.search.climb import FINEST, Climb, Outcome, into_cube
from alspt_stream._strategies.search.line import Line

PROBE = 1e-4  # A probe's length, as a share of the distance left.
SHORTEST_PROBE = 1e-10
APEX = 0.05  # A line with less roundness hit the apex, and says nothing about the shape.
TRUST = 0.4  # One short step may be a ridge, so a round shrinks the doubt by this at most.
NEGLIGIBLE = 1e-7  # A climb is over when this share of its gain is left.


@dataclass(slots=True)
class SlopeClimb(Climb):
    """Quasi-Newton ascent (BFGS) that is as exact on a cone as on a bowl.

    Each line search shows how the values would have to be warped to make the hill a bowl.
    The slopes are warped likewise before they update `shape`, the inverse of the curvature.
    """

    stride: float = 0.0
    """The length of the next line's first step."""
    gained: float = 0.0
    side: float = 1.0
    """Probes change sides each round, so that their bias cannot hold the climb."""
    stalls: int = 0
    line: Line | None = None
    base: Array | None = None
    base_value: float = 0.0
    slope: Array | None = None
    heading: Array | None = None
    warp: float = 0.0
    """How the next slope compares with the last; 0 when the two say nothing about the shape."""

    def cost(self) -> float:
        return self.point.size + 3.0

    def plan(self, rng: np.random.Generator, pitch: Array) -> Array:
        if self.line is not None:
            assert self.base is not None and self.heading is not None
            return into_cube(self.base + self.line.step * self.heading)[None]
        offsets = self.side * np.maximum(pitch, max(PROBE * self.blur, SHORTEST_PROBE))
        offsets[np.abs(self.point + offsets - 0.5) > 0.5] *= -1
        return into_cube(self.point + np.diag(offsets))

    def learn(self, points: Array, values: list[float], pitch: Array) -> Outcome:
        if self.line is None:
            return self._aim(points, values, pitch)
        self.keep_best(points, values)
        if self.line.learn(values[0] - self.base_value):
            return self._end_round(self.line.roundness)
        return Outcome.BUSY

    def _aim(self, points: Array, values: list[float], pitch: Array) -> Outcome:
        """Turns the probes into a heading."""
        base, offsets = self.point, points.diagonal() - self.point
        rises = np.array(values) - self.value
        slope = np.zeros(base.size)
        np.divide(rises, offsets, out=slope, where=np.isfinite(rises) & (offsets != 0))
        # An axis is held at a bound that it presses on, or when its grid is coarser than the step.
        free = (base != (slope > 0)) & (pitch <= self.blur)
        slope *= free
        if self.warp:
            self._reshape(slope, free)
        self.base, self.base_value, self.slope = base, self.value, slope
        self.keep_best(points, values)
        self.side = -self.side

        steepest = float(np.abs(slope).max())
        if not 0 < steepest < math.inf:
            return self._end_round(1.0)
        heading = slope / steepest
        if self.shape is not None:
            heading = (self.shape @ heading) * free
        self.heading = heading / math.sqrt(heading @ heading)
        self.line = Line(float(slope @ self.heading), self.stride)
        return Outcome.BUSY

    def _reshape(self, slope: Array, free: Array) -> None:
        """The BFGS update. `shape` is kept at unit size, and `stride` carries the scale."""
        assert self.base is not None and self.slope is not None
        step, last = self.point - self.base, self.slope
        unit = float(np.abs(last).max())
        last, slope = last / unit, slope * (self.warp / unit)
        turn = (last - slope) * free
        bending = float(step @ turn)
        if not bending > 1e-3 * float(step @ last) > 0:
            return
        shape = np.eye(step.size) if self.shape is None else self.shape
        # Scaled so that it would have predicted the step just made.
        shape = shape * (float(step @ last) / float(last @ shape @ last))
        pull = shape @ turn / bending
        half = step[:, None] * ((1 + float(turn @ pull)) / (2 * bending) * step - pull)
        shape += half + half.T
        newton = shape @ slope
        self.stride = min(max(math.sqrt(newton @ newton), 1e-3 * self.stride), 2 * self.stride)
        self.shape = shape * (step.size / shape.trace())

    def _end_round(self, roundness: float) -> Outcome:
        assert self.base is not None
        searched, self.line = self.line is not None, None
        gain = self.value - self.base_value
        if gain <= 0:
            self.stalls += 1
            self.warp, self.shape = 0.0, None
            if searched and self.gained and self.promise - self.value < 1e-4 * self.gained:
                return Outcome.ARRIVED
            return Outcome.STUCK if self.stalls > 1 else Outcome.CLIMBING
        step = self.point - self.base
        length = math.sqrt(step @ step)
        slack = max(EXACT_SLACK, min(1.0, roundness / max(1 - roundness, 0.5)))
        left = slack * max(gain, TRUST * (self.promise - self.base_value))
        self.promise, self.doubt = self.value + left, left / 2
        self.blur = slack * max(length, TRUST * self.blur)
        self.stride = slack * length if searched else self.stride
        self.warp = roundness if searched and roundness > APEX else 0.0
        self.gained += gain
        self.stalls = 0
        over = self.blur < FINEST or left < NEGLIGIBLE * self.gained
        return Outcome.ARRIVED if over else Outcome.CLIMBING


EXACT_SLACK = 2e-4
