"""A quadratic in the setpoint and the context, on a scale where a usual change of each is 1."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np

from alspt_stream._storable import Array

# A usual change of a setpoint, as a share of its range.
USUAL_MOVE = 0.1
# The terms are centred on the mean of so many of the latest setpoints.
CENTRED_ON = 100
# With more inputs than this, the only products are each setpoint's square.
MAX_COUPLED = 7
# The prior variance of each kind of term, as a share of the quantity's own variance.
SETPOINT, CONTEXT, CURVATURE, CROSS, CONTEXT_CURVATURE = 1.0, 0.5, 0.1, 0.05, 0.05


class Layout:
    """Each term is the product of two entries of (setpoint, context, 1), and is of one kind.

    The terms of a kind share a prior variance. Each linear term is a kind of its own.
    """

    def __init__(self, dimensions: int, contexts: int) -> None:
        inputs = dimensions + contexts
        terms = [(i, inputs, i) for i in range(inputs)]
        if inputs <= MAX_COUPLED:
            pairs = [(i, j) for i in range(inputs) for j in range(i, inputs)]
        else:
            pairs = [(i, i) for i in range(dimensions)]
        terms += [(i, j, inputs + (i >= dimensions) + (j >= dimensions)) for i, j in pairs]
        self.left, self.right, self.kinds = map(np.array, zip(*terms, strict=True))
        linear = [SETPOINT] * dimensions + [CONTEXT] * contexts
        self.prior = np.array([*linear, CURVATURE, CROSS, CONTEXT_CURVATURE])
        self.members = np.eye(len(self.prior))[self.kinds]
        self.has_setpoint = self.left < dimensions
        axes = np.eye(dimensions, inputs + 1) / USUAL_MOVE
        self.left_slopes, self.right_slopes = axes[:, self.left], axes[:, self.right]


layout_for = cache(Layout)


@dataclass
class Terms:
    origin: Array  # the point, and then the context
    scales: Array  # 0 for a context value that is constant or unused
    dimensions: int

    @classmethod
    def about(cls, points: Array, context: Array) -> Self:
        origin = points[-CENTRED_ON:].mean(axis=0).tolist()
        scales = [1 / USUAL_MOVE] * len(origin)
        for column in context.T:
            known = column[~np.isnan(column)]
            varies = known.size > 0 and known.max() > known.min()
            origin.append(float(known.mean()) if varies else 0.0)
            scales.append(1 / max(float(known.std()), 1e-100) if varies else 0.0)
        return cls(np.array(origin), np.array(scales), points.shape[1])

    @cached_property
    def layout(self) -> Layout:
        return layout_for(self.dimensions, len(self.origin) - self.dimensions)

    def entries(self, points: Array, context: Array) -> Array:
        """For one point and context, or for rows of both. An unknown value counts as its mean."""
        entries = np.ones((*points.shape[:-1], len(self.origin) + 1))
        entries[..., :-1] = (np.concatenate([points, context], axis=-1) - self.origin) * self.scales
        entries[np.isnan(entries)] = 0.0
        return entries

    def of(self, entries: Array) -> Array:
        terms: Array = entries.take(self.layout.left, -1) * entries.take(self.layout.right, -1)
        return terms

    def slopes(self, entries: Array) -> Array:
        """Of each term, with a row for each axis of the cube."""
        layout = self.layout
        slopes: Array = layout.left_slopes * entries.take(layout.right)
        slopes += layout.right_slopes * entries.take(layout.left)
        return slopes

    def hessian(self, weights: Array) -> Array:
        """In the setpoint, of the terms' weighted sum."""
        half = (self.layout.left_slopes * weights).dot(self.layout.right_slopes.T)
        hessian: Array = half + half.T
        return hessian
