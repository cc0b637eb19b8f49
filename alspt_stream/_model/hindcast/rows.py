"""The rows of a log, and what a model of one of its quantities answers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from alspt_stream._storable import Array

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class LoggedRows:
    """What acted on the plant in each row, in order of time."""

    seconds: Array
    points: Array  # from 0 to 1 over the logged range
    context: Array

    def __len__(self) -> int:
        return len(self.seconds)

    @cached_property
    def elapsed(self) -> Array:
        """From 0 to 1. One row from a clock that was not set does not squeeze the others."""
        early, late = np.quantile(self.seconds, [0.05, 0.95])
        intervals = np.minimum(np.diff(self.seconds), late - early or np.inf)
        elapsed: Array = np.append(0, intervals.cumsum()) / (intervals.sum() or 1.0)
        return elapsed

    @cached_property
    def middle(self) -> Array:
        """For each row, the point on a plane through all points, over the context."""
        design = np.column_stack([np.ones(len(self)), self.context])
        plane: Array = design @ np.linalg.lstsq(design, self.points, None)[0]
        return plane.clip(0, 1)


class Doubted(NamedTuple):
    value: float
    deviation: float  # from what is not known of the model's weights


class Difference(NamedTuple):
    """The mean of a quantity under other points, less its mean under the logged ones."""

    over_the_log: Doubted
    at_once: float  # if a move had no more effect than in its first few readings
    for_good: Doubted  # if it had all of its effect


#: Takes a point and the row until which it is held, and gives the reading without noise.
Player = Callable[[Array, int], Doubted]


class Hindcast(ABC):
    is_slow = False
    #: So many of the log's rows are one step of the model.
    stride = 1
    #: The standard deviation of a reading's noise.
    noise: float

    @abstractmethod
    def settled(self, points: Array, rows: Indices) -> Array:
        """The reading in each row, if its point had been held for long."""

    @abstractmethod
    def player(self) -> Player:
        """Runs the plant forward from the first row. A slow one takes each step at most once."""

    @abstractmethod
    def difference(self, points: Array, rows: Indices) -> Difference:
        """Of applying the points in turn, each until its row."""

    @abstractmethod
    def errors(self, held: Mask) -> Array:
        """Of each row, when the model is fitted without those that are `held`."""

    @abstractmethod
    def without_setpoints(self) -> "Hindcast":
        """The same kind of model, from the time and the context alone."""
