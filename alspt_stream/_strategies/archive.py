"""The archive of optima, and the order in which they are tracked after a change."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from alspt_stream._safety.hazards import distances
from alspt_stream._storable import Array
from alspt_stream._strategies.base import Optimum

# On a plateau every climb ends in a new optimum. The bound keeps time and snapshots flat there.
CAPACITY = 256
# Exact readings may still differ in their last bits, say by the order of a sum.
ROUNDING = 1e-12


def differs(reading: float, remembered: float) -> bool:
    """Whether an exact recheck shows a change."""
    return not math.isclose(reading, remembered, rel_tol=ROUNDING)


def priority(former: float, current: float, trust_in_former: float) -> float:
    """Equation 1: the optimum with the highest is tracked first. The trust is the paper's α."""
    return trust_in_former * former + (1 - trust_in_former) * current


@dataclass(slots=True)
class Archive:
    """Optima as the rows of `points`, in the order found. When it is full the lowest goes."""

    points: Array
    values: list[float]

    @classmethod
    def empty(cls, dimensions: int) -> Self:
        return cls(np.empty((0, dimensions)), [])

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: int) -> Optimum:
        return Optimum(self.points[index].copy(), self.values[index])

    def optima(self) -> list[Optimum]:
        return [self[index] for index in range(len(self))]

    def add(self, optimum: Optimum) -> None:
        self.points = np.vstack([self.points, optimum.point])
        self.values.append(optimum.value)
        if len(self) > CAPACITY:
            self.remove(self.values.index(min(self.values)))

    def remove(self, index: int) -> None:
        self.points = np.delete(self.points, index, axis=0)
        del self.values[index]

    def distance(self, point: Array) -> float:
        """How far `point` is from the nearest optimum."""
        return float(distances(self.points, point).min()) if self.values else math.inf
