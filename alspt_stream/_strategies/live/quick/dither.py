"""Probes about the best setpoint, as far out as is worth their cost.

A probe is where the best would be if the gradient were off by one of its errors, so it goes where
the doubt is, and keeps to any limit that the best lies on. Such a probe costs, on average, the
expected regret ι = ½·tr(H⁻¹·Σ) of not knowing the gradient, and that is about the cost at which
probing and regret sum to the least.
"""

import math

import numpy as np

from alspt_stream._space.domain import Domain
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.live.quick.outlook import Located

# A probe costs at least this share of the noise.
LEAST_COST = 0.02
# A probe whose answer is this many times the noise tells all that it can.
CLEAR_ANSWER = 4.0


def directions(count: int, size: int, rng: Random) -> Array:
    """Rounds of orthogonal directions of length √size, each turned at random."""
    signs, mirrors = rng.standard_normal((2, -(-count // size), size, 1))
    mirrors /= np.sqrt((mirrors * mirrors).sum(axis=1, keepdims=True) / 2)
    turns = np.eye(size) - mirrors * mirrors.transpose(0, 2, 1)
    rounds: Array = (turns * np.sign(signs)).reshape(-1, size) * math.sqrt(size)
    return rounds


def pairs(located: Located, ways: Array, steps: Array) -> tuple[Array, float]:
    """A mirrored pair of offsets for each of the `ways`, one after the other, and the regret.

    `steps` are the grid's, and 0 on an axis without one.
    """
    problem, _, covariance, noise, _ = located.quadratic
    variances, axes = np.linalg.eigh(covariance)
    regret = 0.5 * abs(float(np.vdot(problem.inverse_hessian, covariance))) + 1e-300
    share = max(LEAST_COST * noise / regret, 1.0)
    errors = ways.dot((axes * np.sqrt(np.abs(variances))).dot(axes.T))
    errors = np.concatenate([errors, -errors], axis=1).reshape(-1, len(axes)) * math.sqrt(share)
    offsets = problem.solve_many(problem.gradient + errors, located.solution)
    offsets -= located.solution.step
    answers = np.sqrt(np.abs((offsets.dot(covariance) * offsets).sum(axis=1, keepdims=True)))
    enough = CLEAR_ANSWER * noise / (answers + 1e-150)
    if steps.any():  # less than a step would give no answer at all
        spans = (np.abs(offsets[:, steps > 0]) / steps[steps > 0]).max(axis=1, keepdims=True)
        enough = np.maximum(enough, np.where(spans > 0, 1 / (spans + 1e-150), 0.0))
    offsets *= np.minimum(enough, 1.0)
    return offsets, regret


def fitted(
    offsets: Array, centre: Array, domain: Domain, rng: Random, *, walks: bool = False
) -> Array:
    """Each row on the grid, within `max_probe` and, unless it `walks`, half of `max_move`."""
    room = domain.probe_reach(centre)
    if domain.limited and not walks:
        room = np.minimum(room, domain.reach(centre) / 2.002)
    within: Array = offsets / np.maximum((np.abs(offsets) / room).max(axis=1, keepdims=True), 1.0)
    if not domain.gridded:
        return within
    # Less than a step becomes a whole step or none, with the odds that keep the mean cost.
    step = domain.resolution(centre)
    taken = rng.random(within.shape) * step**2 < within**2
    on_grid: Array = np.where(np.abs(within) < step, np.sign(within) * step * taken, within)
    return on_grid
