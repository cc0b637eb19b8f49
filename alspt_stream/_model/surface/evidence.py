"""Fits a surface's hyperparameters θ by maximising the evidence, times their prior.

The settled readings y are jointly normal with a covariance K. So (Rasmussen and Williams, 2006,
eqs. 5.8 and 5.9)

    −log p(y) = ½·yᵀ·K⁻¹·y + ½·log|K|,    ∂/∂θ = ½·tr((K⁻¹ − α·αᵀ)·∂K/∂θ),    α = K⁻¹·y.

The steps are Newton's, with the average information for the Hessian (Gilmour et al., 1995).
"""

import math
from typing import NamedTuple

import numpy as np

from alspt_stream._model.surface import basis
from alspt_stream._model.surface.drift import Drifts, weighted
from alspt_stream._model.surface.frame import Frame
from alspt_stream._model.surface.kalman import inverse_root
from alspt_stream._model.surface.log import INPUTS, Column
from alspt_stream._model.surface.prior import Hyperparameters, Prior, prior_for
from alspt_stream._model.surface.prior import Variance as V
from alspt_stream._storable import Array

# A step changes no logarithm by more than this, and the fit ends when one gains less than that.
MAX_STEP, LEAST_GAIN = 2.5, 0.3
# The cost is flat in the logarithm of a variance that is far too small. When the readings say so
# by this many standard errors, one of these leaps by a Newton step in the variance itself.
SURELY = 2.0
LEAPING = [V.LEVEL_DRIFT, V.LEVEL_TREND, V.LEVEL_SWING, V.GRADIENT_TREND, V.CONTEXT, V.CROSS]
# The arithmetic holds while the logarithms stay this near their prior, and the noise's variance is
# at least this share of the readings'.
SPAN, LEAST_NOISE = 25.0, 1e-6


class Evaluation(NamedTuple):
    hyper: Hyperparameters
    cost: float  # −log p(readings | hyperparameters), but for a constant
    errors: Array  # of each reading when the others predict it, in standard deviations
    response: Array  # the part of K that answers to setpoint and context
    drift: Array  # the part that comes with time


class Evidence:
    """−log p(readings) of some rows of a log, and its derivatives."""

    def __init__(self, frame: Frame, table: Array, ages: Array) -> None:
        self.inputs, self.dimensions = frame.inputs(table[:, INPUTS]), frame.dimensions
        self._values, self._entries = frame.readings(table), basis.entries_of(self.inputs)
        self.spread = max(float(self._values.var()) or (1e-6 * frame.usual) ** 2, 1e-120)
        self._log_jacobian = float(np.log(frame.warp.slope(table[:, Column.VALUE])).sum())
        polynomial = basis.polynomial_for(self.dimensions, len(frame.origin) - self.dimensions)
        features, offsets = polynomial.features(self._entries), self.inputs[:, : self.dimensions]
        self._drifts = Drifts(ages, offsets, known=False)
        self._steady = {V.NOISE: frame.noise(table), V.GRADIENT: offsets @ offsets.T}
        groups = {V.BOWL: features[:, polynomial.squares].sum(axis=1, keepdims=True)}
        for group in (V.CURVATURE, V.COUPLING, V.CONTEXT, V.CROSS):
            groups[group] = features[:, polynomial.groups == group]
        self._shapes = {group: each @ each.T for group, each in groups.items() if each.size}

    def evaluate(self, logs: Array) -> Evaluation:
        self._hyper = hyper = Hyperparameters(logs)
        variances, drifts, steady = hyper.variances, self._drifts, self._steady
        self._squares = [
            basis.squared_distances(self._entries, basis.ruler_for(self.inputs, inverses[None]))
            for inverses in hyper.inverse_lengths(self.dimensions)
        ]
        for kernel, squares in enumerate(self._squares):
            self._shapes[V(V.JOINT_KERNEL + kernel)] = basis.matern(squares)
        self._shape, change = weighted(self._shapes, variances), weighted(drifts.shares, variances)
        drift = weighted(drifts.additive, variances) + drifts.fixed + self._shape * change
        drift += 100 * self.spread  # the level itself is all but unknown
        response = self._shape + variances[V.GRADIENT] * steady[V.GRADIENT]
        self._change = change + 1.0
        self._whitener = whitener = inverse_root(
            response + drift + variances[V.NOISE] * steady[V.NOISE]
        )
        errors = whitener @ self._values
        self._alpha = errors @ whitener
        cost = 0.5 * float(errors @ errors) - float(np.log(whitener.diagonal()).sum())
        left_out = np.abs(self._alpha) / np.linalg.norm(whitener, axis=0)  # eq. 5.12
        return Evaluation(hyper, cost - self._log_jacobian, left_out, response, drift)

    def derivatives(self) -> tuple[Array, Array]:
        """The cost's gradient and the average information, where it was last evaluated."""
        hyper, whitener, alpha = self._hyper, self._whitener, self._alpha
        variances, size = hyper.variances, len(hyper.logs)
        pull = whitener.T @ whitener - np.outer(alpha, alpha)
        gradient, images = np.zeros(size), np.zeros((size, len(alpha)))  # ∂K/∂θ·α
        slopes = self._steady | self._drifts.additive
        slopes |= {group: each * self._change for group, each in self._shapes.items()}
        slopes |= {group: each * self._shape for group, each in self._drifts.shares.items()}
        for group, slope in slopes.items():
            gradient[group] = 0.5 * variances[group] * np.vdot(pull, slope)
            images[group] = variances[group] * slope.dot(alpha)
        inputs, weights = self.inputs, alpha[:, None]
        for kernel, inverses in enumerate(hyper.inverse_lengths(self.dimensions)):
            # ∂k/∂log ℓ = (5/3)·(1 + s)·e⁻ˢ·(Δ/ℓ)², with the square multiplied out.
            distances, scaled = np.sqrt(self._squares[kernel]), (inputs * inverses)[:, inverses > 0]
            slope = (distances + 1.0) * np.exp(-distances) * self._change
            slope *= 5 / 3 * variances[V.JOINT_KERNEL + kernel]
            first = len(V) + inputs.shape[1] * (V.JOINT_KERNEL + kernel == V.CONTEXT_KERNEL)
            pulled, rows = slope * pull, slice(first, first + scaled.shape[1])
            gradient[rows] += pulled.sum(axis=1) @ scaled**2 - (scaled * (pulled @ scaled)).sum(0)
            image = scaled**2 * (slope @ weights) - 2 * scaled * (slope @ (scaled * weights))
            images[rows] += (image + slope @ (scaled**2 * weights)).T
        images = images @ whitener.T
        return gradient, 0.5 * images @ images.T


class Fit(NamedTuple):
    best: Evaluation
    cost: float  # with the prior's
    likelihood: Array  # as a Gaussian in θ: its precision, and below that precision·mean


def fit(
    evidence: Evidence, start: Array | None, noise: float | None, earlier: Array | None, steps: int
) -> Fit:
    """`noise` is a variance that the user gave, and `earlier` the likelihood of earlier samples."""
    size, spread = evidence.dimensions, max(evidence.spread, noise or 0.0)
    reach = max(float(evidence.inputs[:, :size].var(axis=0).sum()), 1e-3)
    prior = prior_for(size, evidence.inputs.shape[1] - size, spread, reach, noise)
    floor, ceiling = prior.mean - SPAN, prior.mean + SPAN
    floor[V.NOISE] = math.log(LEAST_NOISE * spread)
    prior = prior if earlier is None else prior.times(earlier)
    best = evidence.evaluate(np.clip(prior.mean if start is None else start, floor, ceiling))
    cost = best.cost + prior.penalty(best.hyper.logs)
    step, gain, likelihood = _newton(evidence, best.hyper.logs, prior)
    for left in reversed(range(steps)):
        if gain < LEAST_GAIN:
            break
        tried = evidence.evaluate(np.clip(best.hyper.logs + step, floor, ceiling))
        gained = cost - tried.cost - prior.penalty(tried.hyper.logs)
        if gained <= 0:
            step, gain = step / 3, gain / 3
            continue
        best, cost = tried, cost - gained
        if gained < LEAST_GAIN or not left:
            break
        step, gain, likelihood = _newton(evidence, best.hyper.logs, prior)
    return Fit(best, cost, likelihood)


def _newton(evidence: Evidence, logs: Array, prior: Prior) -> tuple[Array, float, Array]:
    """A step, what it is expected to gain, and the likelihood about `logs`."""
    slope, information = evidence.derivatives()
    each = information.diagonal()
    # A Gaussian describes the likelihood only nearby, which bounds how far it may pull.
    pull = np.clip(slope, -2 * each - 0.5, 2 * each + 0.5)
    likelihood = np.vstack([information, information @ logs - pull])
    gradient = slope + prior.precision @ (logs - prior.mean)
    # The average information is too small where a variance is too large; this damps that.
    hessian = information + prior.precision + np.diag(np.abs(gradient) / MAX_STEP)
    step = np.clip(np.linalg.lstsq(hessian, -gradient, None)[0], -MAX_STEP, MAX_STEP)
    gain = -0.5 * float(step @ gradient)
    leaps = np.log1p(np.where(-slope > SURELY * np.sqrt(each), -slope, 0.0) / (each + 1e-150))
    if leaps[farthest := LEAPING[leaps[LEAPING].argmax()]] > MAX_STEP:
        step[farthest], gain = leaps[farthest], gain + SURELY
    return step, gain, likelihood
