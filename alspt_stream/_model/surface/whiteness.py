"""Notices a slip: the gradient has moved faster than the filter allows for.

The innovations of a good filter are white (Mehra, 1970). When the gradient is off by g, each is
off by g·(the point's offset), so their fading sum along the offsets is no longer near zero.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from alspt_stream._storable import Array

# The test is made after each batch of so many readings, in which the one before counts this much.
BATCH, FADE = 16, 0.7
# In standard deviations of χ².
THRESHOLD = 2.2


@dataclass(slots=True)
class Whiteness:
    batch: list[list[float]] = field(default_factory=list)
    sums: Array = field(default_factory=lambda: np.zeros((3, 1)))

    def test(self, point: list[float], score: float, deviation: float) -> float:
        """The variance by which each entry of the gradient is off, if that shows, or else 0."""
        self.batch.append([score, 1 / deviation, *point])
        if len(self.batch) < BATCH:
            return 0.0
        batch, self.batch = np.array(self.batch), []
        weights = batch[:, 1] ** 2
        offsets = (batch[:, 2:] - weights.dot(batch[:, 2:]) / weights.sum()) * batch[:, 1:2]
        information = (offsets * offsets).sum(axis=0)
        fades = np.array([[FADE], [FADE], [FADE * FADE]])
        self.sums = fades * self.sums + [batch[:, 0].dot(offsets), information, information]
        # χ², and what it gains for each unit of variance in the gradient's error.
        chi_square, power = (self.sums[:2] ** 2 / (self.sums[2] + 1e-300)).sum(axis=1).tolist()
        if chi_square - len(point) < THRESHOLD * math.sqrt(2 * len(point)):
            return 0.0
        self.sums = np.zeros((3, 1))
        return float(chi_square / power)
