"""A rough climb away from home, in few readings: a slope from one probe an axis, then strides."""

import math
from dataclasses import dataclass

import numpy as np

from alspt_stream._domain import Domain
from alspt_stream._storable import Array

# The usual first step, the longest that noise may call for, and the step at which a climb ends.
FIRST_STEP, NOISY_STEP, LEAST_STEP = 0.04, 0.12, 0.002
# A probe should move the reading by this many times the noise, on a fall over this distance.
CLEAR_PROBE, TYPICAL_DISTANCE = 3.0, 0.4
# Strides grow by this factor while they gain. Longer ones would cross the valleys between peaks.
GROWTH, MAX_STRIDE = 1.5, 0.15
# What is left of the step after a slope that gave no stride, one, and more.
SHRINK = (0.4, 0.63, 1.0)
# The top is taken to lie within this many steps, once a stride has overshot it.
STEPS_TO_TOP = 2.0
# A climb heads for a peak when its slope points there with this cosine, from this near.
HEADING, HEADING_RANGE = 0.9, 0.2
MAX_ROUNDS = 12


@dataclass(slots=True)
class Scout:
    point: Array
    value: float
    step: float
    slope: Array
    axis: int = 0  # the next to probe; past the last, the scout strides
    stride: float = 0.0
    strides: int = 0  # that gained, along this slope
    readings: int = 0
    bracketed: bool = False  # the last reading overshot, so `headroom` holds

    @property
    def striding(self) -> bool:
        return self.axis == len(self.point)

    @property
    def steepness(self) -> float:
        return math.sqrt(self.slope @ self.slope)

    @property
    def headroom(self) -> float:
        """What the rest of the climb may gain."""
        return STEPS_TO_TOP * self.step * self.steepness

    def arrived(self, noise: float) -> bool:
        """Whether the slope is lost in the noise, or the climb has gone on for too long."""
        size = len(self.point)
        level = self.step * self.steepness < math.sqrt(size) * noise or self.step < LEAST_STEP
        return (self.bracketed and level) or self.readings > MAX_ROUNDS * (size + 2)

    def heads_for(self, top: Array) -> bool:
        way = top - self.point
        distance = math.sqrt(way @ way)
        aligned = float(way @ self.slope) > HEADING * distance * self.steepness
        return self.striding and distance < HEADING_RANGE and aligned

    def next_point(self, domain: Domain) -> Array:
        least = domain.resolution(self.point)
        if self.striding:
            stride = max(self.stride, float(least.min()))
            return domain.clip(self.point + self.slope * (stride / (self.steepness or 1.0)))
        # Uphill as last seen, unless a bound is in the way.
        step = math.copysign(max(self.step, least[self.axis]), self.slope[self.axis])
        probe = self.point.copy()
        probe[self.axis] += step if 0 <= probe[self.axis] + step <= 1 else -step
        return domain.clip(probe)

    def observe(self, point: Array, value: float | None) -> None:
        self.bracketed = False
        self.readings += 1
        gain = 0.0 if value is None else value - self.value
        if not self.striding:
            moved = float(point[self.axis] - self.point[self.axis])
            self.slope[self.axis] = gain / moved if abs(moved) > LEAST_STEP / 10 else 0.0
            self.axis, self.stride, self.strides = self.axis + 1, min(2 * self.step, MAX_STRIDE), 0
        elif gain > 0 and (point != self.point).any():
            self.strides += 1
            self.stride = min(GROWTH * self.stride, MAX_STRIDE)
        else:
            self.axis, self.bracketed = 0, True
            self.step *= SHRINK[min(self.strides, 2)]
        if gain > 0:
            self.point, self.value = point, self.value + gain


def start_scout(point: Array, value: float, step: float) -> Scout:
    return Scout(point, value, step, np.zeros(len(point)))


def first_step(relief: float, noise: float, dimensions: int) -> float:
    """For a climb in the unknown, where readings differ by about `relief`."""
    needed = CLEAR_PROBE * noise * math.sqrt(dimensions) * TYPICAL_DISTANCE
    return min(max(needed / max(relief, noise), FIRST_STEP), NOISY_STEP)


def resuming_step(step: float) -> float:
    """For a climb on a peak that is known, and may have moved a little."""
    return min(max(step, 4 * LEAST_STEP), FIRST_STEP)
