"""Where to probe round the centre: in turning directions, as far out as is worth its cost."""

import numpy as np

from alspt_stream._domain import Domain
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.live.model import Model
from alspt_stream._strategies.live.survey import Survey, on_a_bound

# A probe may cost this share of what is lost by not knowing the slope...
IGNORANCE_SHARE = 0.7
# ...but at least this share of the noise, or drift would go unseen...
LEAST_COST = 0.02
# ...and, once it stands clear of the noise, only this small share more.
LOST_SHARE = 0.03
# What a pair tells of the curvature grows with the square of its cost, so rare bold pairs are the
# cheap way to keep that known. They cost this many times the noise, are made when the curvature
# is this unsure, and add at most this share to the cost of probing.
BOLD_COST, BOLD_DOUBT, BOLD_SHARE = 3.0, 0.4, 0.5
LEAST_PROBE, MAX_PROBE = 1e-6, 0.17


def new_round(model: Model, rng: Random) -> list[Array]:
    """Orthogonal directions. They are the axes where the model keeps no couplings."""
    size = len(model.centre)
    directions = np.diag(np.sign(rng.standard_normal(size)))
    if model.terms.coupled:
        mirror = rng.standard_normal(size)
        directions -= np.outer(directions @ mirror, mirror * (2 / (mirror @ mirror)))
    return list(directions)


def offsets_along(
    directions: Array, shape: Survey, model: Model, domain: Domain, rng: Random
) -> Array:
    """An offset for each direction, whitened by the curvature so that all cost the same."""
    noise, centre = model.steady_deviation, model.centre
    cost = min(IGNORANCE_SHARE * shape.ignorance, noise + LOST_SHARE * shape.ignorance)
    cost = max(cost, LEAST_COST * noise)
    along = directions @ shape.axes
    bold, costs = BOLD_COST * noise, np.full((len(along), 1), cost)
    affordable = cost < bold and rng.random() * bold < BOLD_SHARE * cost * len(along)
    if affordable and along[0] ** 2 @ shape.doubts > BOLD_DOUBT:
        costs[0] = bold
    lengths = np.minimum(np.maximum(np.sqrt(2 * costs / shape.bends), LEAST_PROBE), MAX_PROBE)
    offsets: Array = (along * lengths) @ shape.axes.T
    if on_a_bound(centre):
        # Leaving a bound costs the slope there, long before the curvature tells.
        sure = shape.outward_slope(centre) - np.sqrt(np.abs(shape.slope_covariance.diagonal()))
        limit = 2 * cost / np.maximum(sure, 2 * cost)
        offsets = np.minimum(np.maximum(offsets, -limit), limit)
    if domain.limited:
        offsets = within_half_a_move(offsets, centre, domain)
    return _on_grid(offsets, domain.resolution(centre), rng) if domain.gridded else offsets


def within_half_a_move(offsets: Array, centre: Array, domain: Domain) -> Array:
    """Shortened so that each one's mirror image is a single move away, with a little to spare."""
    moves = (2.002 * np.abs(offsets) / domain.reach(centre)).max(1, keepdims=True)
    shortened: Array = offsets / np.maximum(moves, 1.0)
    return shortened


def _on_grid(offsets: Array, resolution: Array, rng: Random) -> Array:
    """Less than a step becomes a whole step or none, with the odds that keep the mean cost."""
    taken = rng.random(offsets.shape) * resolution**2 < offsets**2
    return np.where(np.abs(offsets) < resolution, np.sign(offsets) * resolution * taken, offsets)
