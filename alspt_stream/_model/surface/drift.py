"""How the weights change with time, as a filter's step and as a covariance between readings.

Each weight follows a random walk, whose variance grows with the clocks. The level and the gradient
also follow damped trends (Harvey, 1989): a trend v is an Ornstein-Uhlenbeck process,
dv = −v·dt/τ + noise, and the weight is its integral. The level also has a quick one, the swing.
"""

import math
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from alspt_stream._model.surface.prior import Variance as V
from alspt_stream._storable import Array

# τ, in readings: a slow drift, and a passing cloud.
TREND_TIME, SWING_TIME = 300.0, 5.0
# A jump's size is known only roughly, so the level is doubted by twice that.
LEVEL_JUMP = 4.0


class DriftClock(IntEnum):
    TIME = 0  # readings
    LEVEL_TIME = 1  # readings, weighted by their volatility
    JUMPS = 2  # the sum of the jumps' sizes
    LEVEL_JUMPS = 3  # the sum of their squares
    SLIPS = 4  # the sum of the squared errors that were found in the gradient


def step(
    dimensions: int, variances: Sequence[float], clocks: Sequence[float]
) -> tuple[Array, Array, float]:
    """F and Q for level, gradient and trends, and the share by which the other weights change."""
    time, level_time, jumps, level_jumps, slips = clocks
    moving, axes = dimensions + 1, np.eye(dimensions)
    size, gradient, trend = 2 * moving + 1, slice(1, moving), slice(moving + 1, 2 * moving)
    transition, noise = np.eye(size), np.zeros((size, size))
    walk = variances[V.GRADIENT_DRIFT] * time + variances[V.GRADIENT_JUMP] * jumps
    noise[0, 0] = variances[V.LEVEL_DRIFT] * level_time + LEVEL_JUMP * level_jumps
    noise[gradient, gradient] = (walk + slips) * axes
    links: list[tuple[int | slice, int | slice, float, Array | float, Array | float]] = [
        (0, moving, TREND_TIME, variances[V.LEVEL_TREND], 1.0),
        (0, size - 1, SWING_TIME, variances[V.LEVEL_SWING] * level_time / (time or 1.0), 1.0),
        (gradient, trend, TREND_TIME, variances[V.GRADIENT_TREND] * axes, axes),
    ]
    for weights, trends, damping, covariance, unit in links if time else ():
        far = -damping * math.expm1(-time / damping)
        kept = 1 - far / damping
        transition[weights, trends], transition[trends, trends] = far * unit, kept * unit
        noise[weights, weights] += (2 * damping * (time - far) - far * far) * covariance
        noise[weights, trends] = noise[trends, weights] = far * far / damping * covariance
        noise[trends, trends] = (1 - kept * kept) * covariance
    share = variances[V.SHAPE_DRIFT] * time + variances[V.SHAPE_JUMP] * jumps
    return transition, noise, share + variances[V.SHAPE_SLIP] * slips


class Drifts:
    """The covariances that drift gives to readings whose clocks are `ages` from some moment."""

    def __init__(self, ages: Array, offsets: Array, *, known: bool) -> None:
        """`offsets` are the readings' points. The trends at that moment may be `known`."""
        times, shared = ages[:, DriftClock.TIME], np.minimum(ages.T[:, :, None], ages.T[:, None])
        time, level_time, jumps, level_jumps, slips = shared
        trend = _integrated(times, time, TREND_TIME, known)
        swing = _stretched(_integrated(times, time, SWING_TIME, known), ages)
        slopes = offsets @ offsets.T
        # These are per unit of their variance.
        self.additive = {
            V.LEVEL_DRIFT: level_time,
            V.LEVEL_TREND: trend,
            V.LEVEL_SWING: swing,
            V.GRADIENT_DRIFT: slopes * time,
            V.GRADIENT_TREND: slopes * trend,
            V.GRADIENT_JUMP: slopes * jumps,
        }
        self.shares = {V.SHAPE_DRIFT: time, V.SHAPE_JUMP: jumps, V.SHAPE_SLIP: slips}
        self.fixed = LEVEL_JUMP * level_jumps + slopes * slips


def weighted(matrices: dict[V, Array], variances: Array) -> Array:
    (group, first), *others = matrices.items()
    total: Array = variances[group] * first
    for group, matrix in others:
        total += variances[group] * matrix
    return total


def reach(time: Array, damping: float) -> Array:
    """How far a trend of 1 carries its weight: r(t) = τ·(1 − exp(−t/τ))."""
    distances: Array = -damping * np.expm1(time / -damping)
    return distances


def _integrated(times: Array, shared: Array, damping: float, known: bool) -> Array:
    """Of a trend of variance 1: τ·(2·min(s, t) + r(|s − t|) − r(s) − r(t)), less r(s)·r(t)."""
    far = reach(times, damping)
    covariance: Array = 2 * shared + reach(np.abs(times[:, None] - times), damping)
    covariance -= far[:, None] + far
    covariance *= damping
    if known:
        covariance -= far[:, None] * far
    return covariance


def _stretched(covariance: Array, ages: Array) -> Array:
    """With each step from one reading to the next scaled by the volatility between them."""
    if ages[0, DriftClock.TIME] > ages[-1, DriftClock.TIME]:
        return _stretched(covariance[::-1, ::-1].copy(), ages[::-1])[::-1, ::-1]
    steps = ages[:, : DriftClock.JUMPS].copy()
    steps[1:] -= ages[:-1, : DriftClock.JUMPS]
    scales = np.sqrt(
        np.abs(steps[:, DriftClock.LEVEL_TIME]) / np.maximum(steps[:, DriftClock.TIME], 1e-6)
    )
    mixing = np.tri(len(ages), k=-1) * (scales - np.roll(scales, -1)) + np.diag(scales)
    stretched: Array = mixing @ covariance @ mixing.T
    return stretched
