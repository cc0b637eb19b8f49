"""The climber for regular hills: a slope from n probes, then a search along it."""

import math
from dataclasses import dataclass

import numpy as np

from alspt_stream._storable import Array, Random
from alspt_stream._strategies.search.climb import FINEST, Climb, Outcome, into_cube, unless_round
from alspt_stream._strategies.search.line import SHARP_TOLERANCE, Line

# A probe's length as a share of the distance left. It starts short, because on a narrow ridge a
# long one measures the curvature, and widens when the readings prove too coarse for that.
PROBE = 1e-6
WIDENING = 100.0
WIDEST_PROBE = 0.05
SHORTEST_PROBE = 1e-12
# A line with less roundness has hit the apex, and says nothing about the shape.
APEX = 0.05
# One short step may be a ridge, so a round leaves this share of the doubt, unless its gain has
# fallen by more than a ridge of this condition number explains.
CAUTION = 0.4
WORST_RIDGE = 1e4
# The climb is over when this share of its gain is left, or this much and a line finds nothing.
NEGLIGIBLE = 1e-7
SPENT = 1e-3
# More lines than this that defy the fit mean kinks. A line that fits makes up for half of one.
MOST_MISFITS = 2
ROUND_ENOUGH = 0.1


@dataclass(slots=True)
class SlopeClimb(Climb):
    """Quasi-Newton ascent (BFGS) that is as exact on a cone as on a bowl.

    Each line search shows how the values would have to be warped to make the hill a bowl.
    The slopes are warped likewise before they update `shape`, the inverse of the curvature.
    """

    shape: Array | None
    stride: float  # the length of the next line's first step
    newton: float = 0.0  # the length of the step that `shape` predicted; 0 while it has no scale
    warp: float = 0.0  # makes the next slope comparable with the last; 0 if nothing does
    probe: float = PROBE
    side: float = 1.0  # probes change sides each round, so that their bias cannot hold the climb
    rounds: int = 0
    gained: float = 0.0
    last_gain: float = 0.0
    stalls: int = 0
    misfits: float = 0.0
    # The round: where it began, the slope there, and the search along its heading.
    base: Array | None = None
    base_value: float = 0.0
    slope: Array | None = None
    heading: Array | None = None
    line: Line | None = None

    @staticmethod
    def cost(dimensions: int) -> float:
        return dimensions + 3.0

    def centre(self) -> Array:
        return self.point

    def learnt_shape(self) -> Array | None:
        return None if self.shape is None else unless_round(self.shape, ROUND_ENOUGH)

    def plan(self, rng: Random, pitch: Array) -> Array:
        if self.line is not None:
            assert self.base is not None and self.heading is not None
            return into_cube(self.base + self.line.step * self.heading)[None]
        offsets = self.side * np.maximum(pitch, max(self.probe * self.blur, SHORTEST_PROBE))
        offsets[np.abs(self.point + offsets - 0.5) > 0.5] *= -1
        return into_cube(self.point + np.diag(offsets))

    def learn(self, points: Array, values: list[float], pitch: Array) -> Outcome:
        if self.line is not None:
            self.keep_best(points, values)
            over = self.line.learn(values[0] - self.base_value)
            return self._end_round() if over else Outcome.BUSY
        if values.count(self.value) > len(values) / 2 and self.probe * WIDENING < WIDEST_PROBE:
            self.probe *= WIDENING
            return Outcome.BUSY
        return self._aim(points, values, pitch)

    def _aim(self, points: Array, values: list[float], pitch: Array) -> Outcome:
        """Turn the probes into a heading."""
        base, offsets = self.point, points.diagonal() - self.point
        rises = np.array(values) - self.value
        measured = np.isfinite(rises) & (np.abs(offsets) > SHORTEST_PROBE / 2)
        slope = np.divide(rises, offsets, out=np.zeros(base.size), where=measured)
        # An axis is held at a bound that it presses on, or when its grid is coarser than the step.
        free = (base != (slope > 0)) & (pitch <= self.blur)
        slope *= free
        predicted, self.newton = self.newton, 0.0
        if self.warp:
            self._reshape(slope, free, predicted)
        self.base, self.base_value, self.slope = base, self.value, slope
        self.keep_best(points, values)
        self.side = -self.side

        steepness = math.hypot(*slope.tolist())
        if not steepness:
            return self._end_round()
        heading = slope / steepness
        if self.shape is not None:
            heading = (self.shape @ heading) * free
            heading /= math.hypot(*heading.tolist()) or 1.0
        self.heading = heading
        self.line = Line(float(slope @ heading), self.stride, self.probe * self.blur)
        left = 2 * abs(self.line.slope) * self.blur
        if self.rounds and left < (self.promise - self.value) / 4:
            # The slope is too gentle for what was promised, so let the race think again.
            self.promise, self.doubt = self.value + left, left / 2
            return Outcome.CLIMBING
        return Outcome.BUSY

    def _reshape(self, slope: Array, free: Array, predicted: float) -> None:
        """The BFGS update, in units of the last slope. `newton` carries the scale of `shape`."""
        assert self.base is not None and self.slope is not None
        unit = math.hypot(*self.slope.tolist())
        if not self.warp * math.hypot(*slope.tolist()) < unit / FINEST:
            return
        step, last, slope = self.point - self.base, self.slope / unit, self.warp * slope / unit
        turn = (last - slope) * free
        bending = float(step @ turn)
        shape = np.eye(step.size) if self.shape is None else self.shape
        heading = math.hypot(*(shape @ last).tolist())
        if not (bending > 1e-3 * float(step @ last) > 1e-3 * SHORTEST_PROBE and heading):
            return
        shape = shape * ((predicted or math.hypot(*step.tolist())) / heading)
        pull = shape @ turn / bending
        half = step[:, None] * ((1 + float(turn @ pull)) / (2 * bending) * step - pull)
        shape += half + half.T
        if (size := float(shape.trace())) > 0:
            self.newton = math.hypot(*(shape @ slope).tolist())
            self.stride = min(max(self.newton, 1e-3 * self.stride), 10 * self.stride)
            self.shape = shape * (step.size / size)

    def _end_round(self) -> Outcome:
        assert self.base is not None
        line, self.line = self.line, None
        self.rounds += 1
        if line is not None:
            self.misfits = max(self.misfits + (-0.5 if line.fitted else 1.0), 0.0)
        gain = self.value - self.base_value
        if gain <= 0:
            return self._stall(searched=line is not None)
        length = math.dist(self.point.tolist(), self.base.tolist())
        roundness = 1.0 if line is None else line.roundness
        # What is left, as a share of what this round has done.
        slack = min(max(roundness / max(1 - roundness, 0.5), 2 * SHARP_TOLERANCE), 1.0)
        caution = min(CAUTION, math.sqrt(WORST_RIDGE * gain / (self.last_gain or gain)))
        left = slack * max(gain, caution * (self.promise - self.base_value))
        self.promise, self.doubt = self.value + left, left / 2
        self.blur = slack * max(length, caution * self.blur)
        self.warp = 0.0
        if line is not None:
            self.stride = slack * length
            self.warp = roundness if roundness > APEX else 0.0
        self.gained, self.last_gain = self.gained + gain, gain
        self.stalls = 0
        if self.blur < FINEST or left < NEGLIGIBLE * self.gained:
            return self._finish()
        return Outcome.STUCK if self.misfits > MOST_MISFITS else Outcome.CLIMBING

    def _finish(self) -> Outcome:
        """Slopes find no more. After lines that defied the fit, this may be a kink and no top."""
        return Outcome.STUCK if self.misfits else Outcome.ARRIVED

    def _stall(self, searched: bool) -> Outcome:
        """A round has gained nothing: try once more, with wider probes and no shape."""
        if searched and self.promise - self.value < SPENT * self.gained:
            return self._finish()
        self.stalls += 1
        self.probe = min(self.probe * WIDENING, WIDEST_PROBE)
        self.warp, self.shape = 0.0, None
        return Outcome.STUCK if self.stalls > 1 else Outcome.CLIMBING
