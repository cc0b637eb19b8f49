"""The step that settles best, and keeps the limits on the way there. Nothing here alters any state.

In a Hammerstein model all that a setpoint ever does to the objective sums to its settled effect. So
the step is chosen by that, and what a move gains at once and costs later counts for nothing.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from alspt_stream._model.response.dynamics import Dynamics
from alspt_stream._model.response.lags import LAGS, Horizons
from alspt_stream._model.response.response import Held
from alspt_stream._space.domain import Domain
from alspt_stream._space.quadratic import Problem, Solution
from alspt_stream._storable import Array
from alspt_stream._strategies.live.slow.guard import Guard, Rows

# The limits are checked at these horizons, in rows after the dead time.
HORIZONS = Horizons(0, 1, 3, 6, 11, 20, 36, 64)
# A slope as large as its own error moves the setpoint this far, and no slope moves it past that.
UNSURE_STEP, LONGEST_STEP = 0.12, 1.0
# Each plan goes this share of the way, since the next comes at once and the curvature is rough.
DAMPING = 0.4
# Where they conflict, limits give way before bounds and rules do.
HARD, SOFT = 1e-11, 1e-3
# A limit's price may outweigh the objective by this much.
DEAREST = 3.0


class PricedStep(NamedTuple):
    step: Array
    prices: Array  # for each guard


@dataclass(slots=True)
class Plan:
    """A quadratic program about one point."""

    gradient: Array
    inverse_hessian: Array
    caution: Array  # the part of the Hessian that comes from doubt
    guarded: list[Rows | None]  # None for an output that has no model
    slopes: list[Array]  # settled, of each guard's output
    faces: tuple[Array, Array]

    @classmethod
    def about(
        cls, point: Array, held: Held, dynamics: Dynamics, guards: list[Guard], domain: Domain
    ) -> Self:
        size, objective = len(point), dynamics.responses[0]
        weights, covariance = np.zeros(held.term_slopes.shape[1]), np.zeros((size, size))
        if objective is not None:
            weights = objective.settled_weights()
            each = np.tile(held.term_slopes, LAGS)
            covariance = each.dot(objective.lagged_covariance).dot(each.T)
        gradient, rounding = held.term_slopes.dot(weights), domain.resolution(point) / 2
        guarded: list[Rows | None] = []
        slopes = []
        for guard in guards:
            response = dynamics.responses[1 + guard.output]
            guarded.append(None if response is None else guard.rows(response, held, rounding))
            settled = 0 * weights if response is None else response.settled_weights()
            slopes.append(held.term_slopes.dot(settled))
            weights = weights - guard.price * guard.sign * settled  # the Lagrangian's
        bends, axes = np.linalg.eigh(-dynamics.terms.hessian(weights))
        least = np.sqrt(np.abs((covariance.dot(axes) * axes).sum(axis=0))) / UNSURE_STEP
        least = np.maximum(least, math.hypot(*gradient.tolist()) / LONGEST_STEP or 1.0)
        curvatures = np.maximum(np.abs(bends), least)
        caution = (axes * (curvatures - np.abs(bends))).dot(axes.T)
        inverse = (axes * DAMPING / curvatures).dot(axes.T)
        return cls(gradient, inverse, caution, guarded, slopes, domain.faces(point))

    def best(self, rest: Array, low: Array, high: Array) -> PricedStep:
        """The step within `low` and `high`. As far as it is in doubt, it is drawn to `rest`.

        The horizons say how much room a limit leaves, and the settled effects how to share it out.
        Else the setpoint that acts soonest would be used for good, however dear it is.
        """
        gradient = self.gradient + self.caution.dot(rest)
        settled = replace(self, guarded=[rows and rows.as_settled(rest) for rows in self.guarded])
        step, multipliers = settled._solve(gradient, self.inverse_hessian, low, high)
        prices, first = np.zeros(len(self.guarded)), 0
        for index, (rows, slope) in enumerate(zip(settled.guarded, self.slopes, strict=True)):
            if rows is not None:
                size = math.hypot(*slope.tolist()) + 1e-150
                paid = (
                    math.hypot(*multipliers[first : first + len(rows.room)].dot(rows.slopes)) / size
                )
                ratio = math.hypot(*self.gradient.tolist()) / size
                prices[index], first = min(paid, DEAREST * ratio), first + len(rows.room)
        return PricedStep(step, prices)

    def nearest(self, step: Array, low: Array, high: Array) -> Array:
        """The step that keeps the limits and is most like this one."""
        inside: Array = np.minimum(np.maximum(step, low), high)
        if min(self.room(inside), default=0.0) >= 0:
            return inside
        return self._solve(step, np.eye(len(step)), low, high).step

    def room(self, step: Array) -> list[float]:
        """What each guard has left after this step, in standard deviations."""
        return [
            math.inf if rows is None else min((rows.room - rows.slopes.dot(step)).tolist())
            for rows in self.guarded
        ]

    def _solve(self, gradient: Array, inverse_hessian: Array, low: Array, high: Array) -> Solution:
        known, axes = [rows for rows in self.guarded if rows is not None], np.eye(len(low))
        matrix = np.concatenate([*(rows.slopes for rows in known), self.faces[0], axes, -axes])
        room = np.concatenate([*(rows.room for rows in known), self.faces[1], high, -low])
        softness, soft = np.full(len(room), HARD), sum(len(rows.room) for rows in known)
        # A limit that no step in the box can keep is kept as nearly as one can.
        least = np.minimum(matrix[:soft] * low, matrix[:soft] * high).sum(axis=1)
        room[:soft], softness[:soft] = np.maximum(room[:soft], least), SOFT
        problem = Problem(gradient, inverse_hessian, matrix, room, softness)
        step, multipliers = problem.solve(gradient, room)
        return Solution(np.minimum(np.maximum(step, low), high), multipliers)
