"""What the two climbers have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import Enum

import numpy as np

from alspt_stream._storable import Array

FINEST = 1e-8  # A top that is known this closely, in the unit cube, has been reached.


class Outcome(Enum):
    BUSY = "busy"  # In the middle of a round.
    CLIMBING = "climbing"
    ARRIVED = "arrived"
    STUCK = "stuck"  # Not at a top, for all it knows, but this climber can do no more.


@dataclass(slots=True)
class Climb(ABC):
    """One ascent, made in rounds, so that the race can put it aside between them."""

    point: Array
    value: float
    """The best reading so far, taken at `point`."""
    blur: float
    """About how far off the top is."""
    promise: float
    """The height expected at the top, give or take `doubt`."""
    doubt: float
    shape: Array | None
    """The hill's long and short axes, as a covariance with a mean variance of 1; None if round."""

    @abstractmethod
    def cost(self) -> float:
        """About how many readings win most of what is left."""

    @abstractmethod
    def plan(self, rng: np.random.Generator, pitch: Array) -> Array:
        """The next points to read, one a row. `pitch` is each axis's grid, or 0."""

    @abstractmethod
    def learn(self, points: Array, values: list[float], pitch: Array) -> Outcome:
        """Takes the points as applied and their readings, of which a failed one is -inf."""

    def centre(self) -> Array:
        """The best guess at where the top is."""
        return self.point

    def learnt_shape(self) -> Array | None:
        return self.shape

    def keep_best(self, points: Array, values: list[float]) -> None:
        best = max(values)
        if best > self.value:
            self.point, self.value = points[values.index(best)].copy(), best


def into_cube(points: Array) -> Array:
    """Clips in place, at a third of the cost of `np.clip`."""
    return np.minimum(np.maximum(points, 0.0, out=points), 1.0, out=points)
