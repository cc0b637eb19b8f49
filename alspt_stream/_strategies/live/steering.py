"""From the model to setpoints: where the centre goes next, and how far to probe round it."""

import math
from dataclasses import dataclass

import numpy as np

from alspt_stream._domain import Domain
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.live.model import Model

# A probe may cost this share of what is lost by not knowing the slope...
PROBE_SHARE = 0.6
# ...but at least this much of the noise, or drift would go unseen...
LEAST_PROBE_COST = 0.02
# ...and little more than it takes to stand clear of the noise.
CLEAR_PROBE_COST = 1.0
LOST_PROBE_SHARE = 0.03
# What a pair tells of the curvature grows with the square of its cost, so rare bold pairs are
# the cheap way to keep it known: this much of the noise, once it is this unsure.
BOLD_PROBE_COST = 3.0
BOLD_DOUBT = 0.4
BOLD_SHARE = 0.5
MAX_PROBE = 0.15
LEAST_PROBE = 1e-6
# No curvature is taken to be so slight that the slope's own error means a step this long.
WIDEST_GUESS = 0.5
CURVATURE_CAUTION = 0.7


@dataclass(slots=True)
class Survey:
    """The model's shape, made safe to steer by."""

    slope: Array
    slope_covariance: Array
    axes: Array  # the curvature's eigenvectors, as columns
    bends: Array  # its eigenvalues, each at least as large as its own error
    doubts: Array  # those errors, as shares of the bends
    metric: Array
    ignorance: float  # the expected loss from not knowing the slope


def survey(model: Model) -> Survey:
    terms, mean, covariance = model.terms, model.mean[0], model.covariance[0]
    slope = mean[terms.slope]
    if terms.gliding:
        slope = slope + mean[terms.glide] * (model.time + 1)
    slope_covariance = covariance[terms.slope, terms.slope]
    if terms.coupled:
        bends, axes = np.linalg.eigh(terms.curvature_matrix(mean))
        features = terms.bend_features(axes)
        variances = (covariance[terms.curvature, terms.curvature] @ features * features).sum(0)
    else:
        bends, axes = mean[terms.curvature], np.eye(terms.dimensions)
        variances = covariance.diagonal()[terms.curvature]
    errors = np.sqrt(np.abs(variances))
    slope_variances = np.abs((slope_covariance @ axes * axes).sum(0))
    least = np.maximum(CURVATURE_CAUTION * errors, np.sqrt(slope_variances) / WIDEST_GUESS)
    bends = np.maximum(np.abs(bends), least)
    ignorance = 0.5 * float((slope_variances / bends).sum())
    metric = (axes * bends) @ axes.T
    return Survey(slope, slope_covariance, axes, bends, errors / bends, metric, ignorance)


def newton_step(shape: Survey, centre: Array, radius: float) -> tuple[Array, bool]:
    """The step to the model's top, within the box and `radius`, and whether that held it back."""
    along = shape.slope @ shape.axes
    step = shape.axes @ (along / shape.bends)
    pinned = ((centre <= 0) & (shape.slope < 0)) | ((centre >= 1) & (shape.slope > 0))
    if pinned.any():
        free = ~pinned
        step = np.zeros(len(centre))
        step[free] = np.linalg.solve(shape.metric[np.ix_(free, free)], shape.slope[free])
    length = math.sqrt(step @ step)
    return (step * (radius / length), True) if length > radius else (step, False)


def new_round(model: Model, rng: Random) -> list[Array]:
    """Orthogonal directions. They are the axes where the model keeps no couplings."""
    size = len(model.centre)
    mirror = rng.standard_normal(size)
    directions = np.diag(np.sign(rng.standard_normal(size)))
    if model.terms.coupled:
        directions -= np.outer(directions @ mirror, mirror * (2 / (mirror @ mirror)))
    return list(directions)


def probe_offsets(
    shape: Survey, model: Model, directions: Array, domain: Domain, rng: Random
) -> Array:
    """An offset a direction: whitened by the curvature, and sized by what it may cost."""
    noise = math.sqrt(model.noise)
    clear = CLEAR_PROBE_COST * noise + LOST_PROBE_SHARE * shape.ignorance
    cost = max(min(PROBE_SHARE * shape.ignorance, clear), LEAST_PROBE_COST * noise)
    along = directions @ shape.axes
    bold, costs = BOLD_PROBE_COST * noise, np.full((len(along), 1), 2 * cost)
    lucky = rng.random() * bold < BOLD_SHARE * cost * len(along) and cost < bold
    if lucky and along[0] ** 2 @ shape.doubts > BOLD_DOUBT:
        costs[0] = 2 * bold
    lengths = np.minimum(np.maximum(np.sqrt(costs / shape.bends), LEAST_PROBE), MAX_PROBE)
    offset: Array = (along * lengths) @ shape.axes.T

    centre = model.centre
    if centre.min() <= 0 or centre.max() >= 1:
        # Leaving a bound costs the slope there, long before the curvature tells.
        outward = np.where(centre <= 0, -shape.slope, np.where(centre >= 1, shape.slope, 0.0))
        sure = outward - np.sqrt(np.abs(shape.slope_covariance.diagonal()))
        limit = 2 * cost / np.maximum(sure, 2 * cost)
        offset = np.minimum(np.maximum(offset, -limit), limit)
    if domain.limited:
        offset = within_half_a_move(offset, centre, domain)
    if domain.gridded:
        offset = _on_grid(offset, domain.resolution(centre), rng)
    return offset


def within_half_a_move(offsets: Array, centre: Array, domain: Domain) -> Array:
    """Shortened so that each one's mirror image is a single move away."""
    moves = (2 * np.abs(offsets) / domain.reach(centre)).max(1, keepdims=True)
    shortened: Array = offsets / np.maximum(moves * 1.001, 1.0)
    return shortened


def _on_grid(offset: Array, resolution: Array, rng: Random) -> Array:
    """Less than a step becomes a whole step or none, with the odds that keep the mean cost."""
    short = np.abs(offset) < resolution
    taken = rng.random(offset.shape) * resolution**2 < offset**2
    return np.where(short, np.sign(offset) * resolution * taken, offset)
