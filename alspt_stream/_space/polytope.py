"""The shortest step into a region that linear inequalities bound.

This is least distance programming, solved through non-negative least squares: Lawson and Hanson
(1974), "Solving Least Squares Problems", chapter 23.
"""

import numpy as np

from alspt_stream._storable import Array

ROUNDING = 1e-13
PARALLEL = 1e-6


def shortest_step(normals: Array, needs: Array) -> Array | None:
    """The z of least length with `normals @ z >= needs`, or None when there is none.

    Each row of `normals` has length 1.
    """
    worst = int(needs.argmax())
    size = float(needs[worst])
    if size <= 0:
        return np.zeros(normals.shape[1])
    step: Array = size * normals[worst]
    # Most often one or two rows decide, and the step has a closed form.
    short = needs - normals @ step
    second = int(short.argmax())
    if short[second] <= ROUNDING * size:
        return step
    cosine = float(normals[worst] @ normals[second])
    if 1 - cosine**2 > PARALLEL and cosine * (along := short[second] / (1 - cosine**2)) <= size:
        corner: Array = step + along * (normals[second] - cosine * normals[worst])
        if (needs - normals @ corner).max() <= ROUNDING * size:
            return corner
    # With E = [normals, needs]ᵀ and f = (0, …, 0, 1), the residual r = E u - f of the least
    # squares solution u >= 0 gives z = -r[:-1] / r[-1]. It vanishes when the region is empty.
    matrix = np.vstack([normals.T, needs / size])
    residual = _non_negative_residual(matrix, np.eye(len(matrix))[-1])
    if residual[-1] > -ROUNDING:
        return None
    return np.asarray(-size * residual[:-1] / residual[-1])


def _non_negative_residual(matrix: Array, target: Array) -> Array:
    """`matrix @ u - target` for the u >= 0 that makes it shortest, by the active set method."""
    count = matrix.shape[1]
    weights, free = np.zeros(count), np.zeros(count, dtype=bool)
    for _ in range(3 * count):
        gradient = np.where(free, 0.0, matrix.T @ (target - matrix @ weights))
        if gradient.max() <= ROUNDING:
            break
        free[gradient.argmax()] = True
        while free.any():
            wanted = np.zeros(count)
            wanted[free] = np.linalg.lstsq(matrix[:, free], target, rcond=None)[0]
            blocked = np.flatnonzero(wanted < 0)
            if not len(blocked):
                weights = wanted
                break
            shares = weights[blocked] / (weights[blocked] - wanted[blocked])
            weights = weights + shares.min() * (wanted - weights)
            first = blocked[shares.argmin()]
            weights[first], free[first] = 0.0, False
    residual: Array = matrix @ weights - target
    return residual
