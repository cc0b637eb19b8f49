"""Measures how fast the top is moving, from the path of the centre that follows it.

The corrections of a good filter are uncorrelated (Mehra, 1970). So where one leg of the path keeps
the direction of the last, the top moves faster than the filter allows for:

    speed² = E[leg · last leg] / (readings in a leg)²
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from alspt_stream._storable import Array

# A leg has at least so many readings, and the speed is averaged over about so many legs.
LEG, LEGS = 25, 12

# The best point under a context, sought from another point.
Finder = Callable[[Array, Array], Array]


@dataclass(slots=True)
class TopMotion:
    milestone: Array | None = None  # where the present leg began
    context: Array | None = None  # likewise
    began_at: int = 0
    leg: Array | None = None  # the last, scaled to `LEG` readings
    agreement: float = 0.0  # the mean product of legs in a row

    @property
    def speed(self) -> float:
        """In ranges a reading."""
        return math.sqrt(max(self.agreement, 0.0)) / LEG

    def follow(self, centre: Array, context: Array, count: int, top_under: Finder) -> bool:
        """Take the centre at the reading `count`. Says whether that ends a leg.

        A move that context explains is no drift, so a leg ends where the top now lies under the
        context in which it began.
        """
        if self.began_at <= count < self.began_at + LEG:
            return False
        if self.milestone is not None and self.context is not None and count > self.began_at:
            end = top_under(self.context, self.milestone) if context.size else centre
            leg = (end - self.milestone) * (LEG / (count - self.began_at))
            if self.leg is not None:
                self.agreement += (_product(leg, self.leg) - self.agreement) / LEGS
            self.leg = leg
        self.milestone, self.context, self.began_at = centre, context, count
        return True

    def slip(self, hessian: Array) -> float:
        """The variance that a leg of this motion gives to each entry of the gradient."""
        return max(self.agreement, 0.0) * float(np.mean(hessian * hessian))


def _product(leg: Array, other: Array) -> float:
    """With the longer cut to the length of the shorter, so that one jump counts for little."""
    shorter, longer = sorted([math.hypot(*leg.tolist()), math.hypot(*other.tolist())])
    return float(leg.dot(other)) * shorter / (longer + 1e-300)
