"""The hyperparameters of a surface, and what is assumed of them before any reading.

Each is log-normal. All but the first three are stated as a ratio to another, so that none has
units. The deviations are wide: the readings decide, and the prior only keeps the first few dozen
from being overfitted.
"""

import math
from dataclasses import dataclass
from enum import IntEnum, auto
from functools import cache
from typing import NamedTuple

import numpy as np

from alspt_stream._storable import Array


class Variance(IntEnum):
    """Of a term's weight, or of what that weight gains with each reading or jump."""

    NOISE = 0
    RELIEF = auto()  # of no term: how much the setpoint matters, which others are ratios to
    CONTEXT = auto()
    GRADIENT = auto()
    BOWL = auto()  # the curvature that all axes share
    CURVATURE = auto()  # the rest of the Hessian's diagonal
    COUPLING = auto()  # the Hessian off its diagonal
    CROSS = auto()  # setpoint times context
    JOINT_KERNEL = auto()
    CONTEXT_KERNEL = auto()
    LEVEL_DRIFT = auto()
    LEVEL_TREND = auto()
    LEVEL_SWING = auto()
    GRADIENT_DRIFT = auto()
    GRADIENT_TREND = auto()
    SHAPE_DRIFT = auto()  # as a share of each other weight's own variance
    GRADIENT_JUMP = auto()  # per unit of a jump's size
    SHAPE_JUMP = auto()  # likewise, as a share
    SHAPE_SLIP = auto()  # as a share, per unit of variance that a slip gives the gradient


class Assumption(NamedTuple):
    """log(variance) = log(ratio) + power·log(parent) ± deviation."""

    ratio: float
    deviation: float
    parent: Variance | None = None
    power: float = 1.0


V = Variance
BELIEFS = {
    V.NOISE: Assumption(0.01, 4.0),
    V.RELIEF: Assumption(1.0, 3.0),
    V.CONTEXT: Assumption(0.1, 4.0),
    V.GRADIENT: Assumption(0.5, 2.5, V.RELIEF),
    V.BOWL: Assumption(2.0, 1.2, V.RELIEF),
    V.CURVATURE: Assumption(1.0, 2.0, V.RELIEF),
    V.COUPLING: Assumption(0.5, 2.0, V.RELIEF),
    V.CROSS: Assumption(0.01, 3.0, V.RELIEF),
    V.JOINT_KERNEL: Assumption(0.1, 1.5, V.RELIEF),
    V.CONTEXT_KERNEL: Assumption(0.3, 2.5, V.CONTEXT),
    V.LEVEL_DRIFT: Assumption(3e-3, 4.0, V.NOISE),
    V.LEVEL_TREND: Assumption(2e-4, 5.0, V.NOISE),
    V.LEVEL_SWING: Assumption(2e-3, 5.0, V.NOISE),
    V.GRADIENT_DRIFT: Assumption(5e-6, 1.5, V.BOWL),
    V.GRADIENT_TREND: Assumption(1e-5, 1.0, V.BOWL),
    V.SHAPE_DRIFT: Assumption(1.5e-4, 1.5),
    V.GRADIENT_JUMP: Assumption(1.0, 2.0, V.RELIEF, 0.5),
    V.SHAPE_JUMP: Assumption(0.3, 2.0, V.RELIEF, -0.5),
    V.SHAPE_SLIP: Assumption(10.0, 1.0, V.RELIEF, -1.0),
}
# The kernels' length scales: for a setpoint in the unit cube, and for standardised context.
SETPOINT_LENGTH, CONTEXT_LENGTH = Assumption(0.5, 0.7), Assumption(3.0, 1.0)
KNOWN_NOISE_DEVIATION = 0.3


@dataclass(slots=True)
class Hyperparameters:
    logs: Array  # of each `Variance`, the joint kernel's lengths, and the context kernel's

    @property
    def variances(self) -> Array:
        variances: Array = np.exp(self.logs[: len(Variance)])
        return variances

    def inverse_lengths(self, dimensions: int) -> Array:
        """A row for each kernel. Without context there is no second."""
        inverses = np.exp(-self.logs[len(Variance) :])
        inputs = (len(inverses) + dimensions) // 2
        rows = np.zeros((1 + (inputs > dimensions), inputs))
        rows[0], rows[1:, dimensions:] = inverses[:inputs], inverses[inputs:]
        return rows


@dataclass(slots=True)
class Prior:
    mean: Array
    precision: Array

    def penalty(self, logs: Array) -> float:
        """The negative log density, but for a constant."""
        return 0.5 * float((logs - self.mean) @ self.precision @ (logs - self.mean))

    def times(self, likelihood: Array) -> "Prior":
        """`likelihood` is a Gaussian's precision, and below that precision·mean."""
        precision = self.precision + likelihood[:-1]
        mean = np.linalg.solve(precision, self.precision @ self.mean + likelihood[-1])
        return Prior(mean, precision)


def prior_for(
    dimensions: int, contexts: int, spread: float, reach: float, noise: float | None
) -> Prior:
    """`spread` is the readings' variance, `reach` that of their points, and `noise` the user's."""
    links, offsets, precision = _links(dimensions, contexts)
    scales = np.zeros(len(offsets))
    scales[: V.CONTEXT + 1] = math.log(spread)
    scales[V.RELIEF] -= math.log(reach)
    if noise:
        scales[V.NOISE] = math.log(noise) - offsets[V.NOISE]
        precision = precision.copy()
        precision[V.NOISE, V.NOISE] += KNOWN_NOISE_DEVIATION**-2
    return Prior(links @ (offsets + scales), precision)


@cache
def _links(dimensions: int, contexts: int) -> tuple[Array, Array, Array]:
    beliefs = [*BELIEFS.values(), *[SETPOINT_LENGTH] * dimensions, *[CONTEXT_LENGTH] * 2 * contexts]
    to_ratios = np.eye(len(beliefs))
    for row, belief in enumerate(beliefs):
        if belief.parent is not None:
            to_ratios[row, belief.parent] = -belief.power
    scaled = to_ratios / np.array([[belief.deviation] for belief in beliefs])
    return np.linalg.inv(to_ratios), np.log([b.ratio for b in beliefs]), scaled.T @ scaled
