"""What the two climbers have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from alspt_stream._storable import Array, Random

# A top that is known this closely, in the unit cube, has been reached.
FINEST = 1e-8
# Keeps a learnt shape invertible, however flat the hill is along some axis.
THINNEST = 1e-9


class Outcome(Enum):
    BUSY = auto()  # in the middle of a round
    CLIMBING = auto()
    ARRIVED = auto()
    STUCK = auto()  # this climber can do no more, though it may not be at the top


@dataclass(slots=True)
class Climb(ABC):
    """One ascent, made in rounds, so that the race can put it aside between them."""

    point: Array
    value: float  # the best reading so far, taken at `point`
    blur: float  # about how far off the top is
    promise: float  # the height expected at the top
    doubt: float  # the standard deviation of `promise`

    @staticmethod
    @abstractmethod
    def cost(dimensions: int) -> float:
        """About how many readings win most of what is left."""

    @abstractmethod
    def plan(self, rng: Random, pitch: Array) -> Array:
        """The next points to read, one a row. `pitch` is each axis's grid, or 0."""

    @abstractmethod
    def learn(self, points: Array, values: list[float], pitch: Array) -> Outcome:
        """Take the points as applied and their readings, of which a failed one is -inf."""

    @abstractmethod
    def centre(self) -> Array:
        """The best guess at where the top is."""

    @abstractmethod
    def learnt_shape(self) -> Array | None:
        """The hill's long and short axes, as a covariance of mean variance 1; None if round."""

    def keep_best(self, points: Array, values: list[float]) -> None:
        best = max(values)
        if best > self.value:
            self.point, self.value = points[values.index(best)], best


def unless_round(shape: Array, tolerance: float) -> Array | None:
    """None if the variance of the shape's eigenvalues is within the tolerance."""
    if np.vdot(shape, shape) / len(shape) - 1 <= tolerance:
        return None
    return shape + THINNEST * np.eye(len(shape))


def into_cube(points: Array) -> Array:
    """Clip in place, at a third of the cost of `np.clip`."""
    inside: Array = np.minimum(np.maximum(points, 0.0, out=points), 1.0, out=points)
    return inside
