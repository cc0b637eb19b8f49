"""A surface's gradient and Hessian at a point, by central differences, and how sure they are."""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from alspt_stream._model.surface.basis import MAX_COUPLED
from alspt_stream._model.surface.surface import Surface
from alspt_stream._storable import Array

WIDTH = 2e-3


class Expansion(NamedTuple):
    value: float
    variance: float
    gradient: Array
    hessian: Array
    gradient_covariance: Array
    curvature_variances: Array  # of the Hessian's diagonal
    variance_gradient: Array


def expand(surface: Surface, point: Array, context: Array) -> Expansion:
    size = len(point)
    offsets, differences, second_differences = _stencil(size)
    forecast = surface.forecast(point + offsets, context)
    rows = differences.dot(forecast.features)  # of the value, the gradient and the curvatures
    covariance = rows.dot(surface.filter.covariance).dot(rows.T)
    slopes, means = slice(1, 1 + size), forecast.mean - forecast.mean[0]
    return Expansion(
        float(forecast.mean[0]),
        abs(float(covariance[0, 0])) + float(forecast.residual[0]),
        differences[slopes] @ means,
        (second_differences @ means).reshape(size, size),
        covariance[slopes, slopes],
        np.abs(covariance.diagonal()[slopes.stop :]),
        2 * covariance[0, slopes] + differences[slopes] @ forecast.residual,
    )


@cache
def _stencil(size: int) -> tuple[Array, Array, Array]:
    """Offsets; weights for the value, gradient and curvatures; and weights for the Hessian."""
    axes = np.eye(size)
    pairs = list(combinations(range(size), 2)) if size <= MAX_COUPLED else []
    offsets = np.vstack([np.zeros(size), axes, -axes, *(axes[i] + axes[j] for i, j in pairs)])
    picks = np.eye(len(offsets))
    centre, ahead, behind = picks[0], picks[1 : 1 + size], picks[1 + size : 1 + 2 * size]
    curvatures = (ahead + behind - 2 * centre) / WIDTH**2
    hessian = np.zeros((size, size, len(offsets)))
    hessian[range(size), range(size)] = curvatures
    for corner, (i, j) in zip(picks[1 + 2 * size :], pairs, strict=True):
        hessian[i, j] = hessian[j, i] = (corner - ahead[i] - ahead[j] + centre) / WIDTH**2
    differences = np.vstack([centre, (ahead - behind) / (2 * WIDTH), curvatures])
    return WIDTH * offsets, differences, hessian.reshape(size * size, -1)
