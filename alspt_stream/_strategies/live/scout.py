"""A rough climb away from home, in few readings: a slope from one probe an axis, then strides."""

import math
from dataclasses import dataclass

import numpy as np

from alspt_stream._domain import Domain
from alspt_stream._storable import Array

FIRST_STEP = 0.04
LEAST_STEP = 0.002
# Longer strides would cross the valleys that part one peak from the next.
MAX_STRIDE = 0.15
SHRINK = 2.5
# The top is taken to lie within this many steps, once a stride has overshot it.
STEPS_TO_TOP = 2.0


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
    def headroom(self) -> float:
        """What the rest of the climb may gain."""
        return STEPS_TO_TOP * self.step * math.sqrt(self.slope @ self.slope)

    def next_point(self, domain: Domain) -> Array:
        if self.striding:
            uphill = self.slope / (math.sqrt(self.slope @ self.slope) or 1.0)
            return domain.clip(self.point + self.stride * uphill)
        # Uphill as last seen, and away from a bound.
        step = (
            max(self.step, domain.resolution(self.point)[self.axis])
            if domain.gridded
            else self.step
        )
        step = math.copysign(step, self.slope[self.axis])
        probe = self.point.copy()
        probe[self.axis] += step if 0 <= probe[self.axis] + step <= 1 else -step
        return domain.clip(probe)

    def observe(self, point: Array, value: float | None) -> None:
        self.bracketed = False
        self.readings += 1
        if not self.striding:
            moved = float(point[self.axis] - self.point[self.axis])
            known = value is not None and abs(moved) > LEAST_STEP / 10
            self.slope[self.axis] = (value - self.value) / moved if known else 0.0
            self.axis, self.stride, self.strides = self.axis + 1, 2 * self.step, 0
        elif value is not None and value > self.value and (point != self.point).any():
            self.strides += 1
            self.stride = min(1.5 * self.stride, MAX_STRIDE)
        else:
            self.axis, self.bracketed = 0, True
            self.step = (
                self.step if self.strides > 1 else self.step / SHRINK ** (1 - self.strides / 2)
            )
        if value is not None and value > self.value:
            self.point, self.value = point, value

    def heads_for(self, top: Array, cosine: float, reach: float) -> bool:
        way = top - self.point
        distance, steepness = math.sqrt(way @ way), math.sqrt(self.slope @ self.slope)
        aligned = float(way @ self.slope) > cosine * distance * steepness
        return self.striding and distance < reach and aligned


def start_scout(point: Array, value: float, step: float) -> Scout:
    return Scout(point, value, step, np.zeros(len(point)))
