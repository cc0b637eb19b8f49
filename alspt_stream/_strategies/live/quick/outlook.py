"""The best setpoint under given conditions, as the models see it. Nothing here alters any state.

From the most promising of some known points it takes a step of sequential quadratic programming
(Nocedal and Wright, 2006, chapter 18), within a trust region, the bounds, the rules and the limits.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from alspt_stream._model.surface.estimator import Estimator
from alspt_stream._model.surface.expansion import expand
from alspt_stream._safety.margin import Limit
from alspt_stream._space.domain import Domain
from alspt_stream._space.quadratic import Problem, Solution
from alspt_stream._storable import Array

# No curvature is taken to be less than this share of its own error.
CURVATURE_CAUTION = 0.7
# A point may be this far into a margin, in standard deviations of the scatter.
SLACK = 0.3
SHARES = np.array([[0.0], [1.0], [0.6], [0.3], [0.1]])  # of a step, that are tried
# Where a limit cannot be kept its price is unbounded. It may outweigh the objective by this much.
DEAREST = 10.0
# Where they conflict, limits give way before bounds and rules do.
HARD, SOFT = 1e-11, 1e-6


class Quadratic(NamedTuple):
    """The Lagrangian about a point."""

    problem: Problem
    owners: Array  # for each limit, the signs of the problem's rows that are its own
    gradient_covariance: Array
    noise: float  # the standard deviation of a reading
    slope: float  # the objective's, with its error


class Located(NamedTuple):
    point: Array
    gain: float  # of the step
    excess: float  # past the margins; 0 inside them
    prices: Array  # of each limit: what a unit more of its output would gain
    quadratic: Quadratic
    solution: Solution


@dataclass(slots=True)
class Outlook:
    estimator: Estimator  # of the objective
    limits: list[Limit]
    context: Array
    domain: Domain
    radius: float

    def excess(self, points: Array) -> Array:
        """How far each point is past the margins, all told."""
        return _total(self._excesses(points)) if self.limits else np.zeros(len(points))

    def _excesses(self, points: Array) -> Array:
        if self.domain.gridded:  # rounding may lead past a margin
            points = np.array(list(map(self.domain.snap, points)))
        return np.array([limit.excess(points, self.context) for limit in self.limits])

    def _merits(self, points: Array) -> Array:
        return self.estimator.model.means(points, self.context)

    def choose(self, points: Array) -> int:
        return _choose(self._merits(points), self.excess(points))

    def lead(self, point: Array, other: Array) -> float:
        """By how many standard deviations a point is better than another that may be used."""
        model, points = self.estimator.model, np.array([other, point])
        if self.excess(points[:1])[0] or not self.domain.allows(points[:1])[0]:
            return math.inf
        forecast = model.forecast(points, self.context)
        gap = float(forecast.mean[1] - forecast.mean[0])
        return gap / math.sqrt(float(model.gap_variances(forecast)[1]) + 1e-300)

    def locate(self, seeds: Array, prices: Array) -> Located:
        """`seeds` are points that are known, the last best first. `prices` are the last ones."""
        if len(prices) != len(self.limits):
            prices = np.zeros(len(self.limits))
        seed, fallback = self._seed(self._allowed(seeds), prices)
        quadratic = self._quadratic(seed, prices)
        problem = quadratic.problem
        solution = problem.solve(problem.gradient, problem.room)
        points = seed + SHARES * (self.admitted((seed + solution.step)[None]) - seed)
        if self.limits:
            points, excess = self._corrected(
                np.concatenate([points, fallback]), quadratic, solution
            )
            sides = quadratic.owners.shape[1]
            lengths = np.hypot.reduce(problem.rows[:sides], axis=1, initial=1e-150)
            paid = np.minimum(solution.multipliers[:sides], DEAREST * quadratic.slope / lengths)
            prices = quadratic.owners.dot(paid)
        else:
            excess = np.zeros(len(points))
        merits = self._merits(points)
        best = _choose(merits, excess)
        gain = abs(float(merits[best] - merits[0]))
        return Located(points[best], gain, float(excess[best]), prices, quadratic, solution)

    def _seed(self, seeds: Array, prices: Array) -> tuple[Array, Array]:
        """The point to step from, and as a row the best that keeps the margins."""
        if len(seeds) == 1:
            return seeds[0], seeds[:0]
        merits = self._merits(seeds)
        if not self.limits:
            return seeds[merits.argmax()], seeds[:0]
        excesses = np.maximum(self._excesses(seeds) - SLACK, 0.0)
        penalties = (1.5 * np.abs(prices) * self._units()).dot(excesses)
        return seeds[(merits - penalties).argmax()], seeds[_choose(merits, excesses.sum(0))][None]

    def _units(self) -> Array:
        return np.sqrt([limit.scatter for limit in self.limits])

    def _corrected(
        self, points: Array, quadratic: Quadratic, solution: Solution
    ) -> tuple[Array, Array]:
        """The points and their excess. Where the limits curve, a second-order step joins them."""
        excesses, problem, owners = self._excesses(points), quadratic.problem, quadratic.owners
        if excesses[:, 1].max() <= SLACK:
            return points, _total(excesses)
        (step, multipliers), room, sides = solution, problem.room.copy(), owners.shape[1]
        errors = (excesses[:, 1] * self._units()) @ np.abs(owners)
        errors -= problem.rows[:sides] @ step - room[:sides]
        room[:sides] -= np.where(multipliers[:sides] > 0, errors, 0.0)
        second = problem.solve(problem.gradient, room).step
        more = self.admitted(points[0] + np.array([second, 2 * second - step, (second + step) / 2]))
        return np.concatenate([points, more]), np.append(_total(excesses), self.excess(more))

    def _allowed(self, points: Array) -> Array:
        """Those that keep the rules and are clear of breaches. The first is moved until it does."""
        domain = self.domain
        points = domain.clip(points)
        if not domain.ruled and domain.hazards is None:
            return points
        allowed = domain.allows(points)
        if not allowed[0]:
            points[0], allowed[0] = domain.admit(points[0]), True
        kept: Array = points[allowed]
        return kept

    def admitted(self, points: Array) -> Array:
        domain = self.domain
        points = domain.clip(points)
        if domain.ruled or domain.hazards is not None:
            for index in np.flatnonzero(~domain.allows(points)):
                points[index] = domain.admit(points[index])
        return points

    def _quadratic(self, point: Array, prices: Array) -> Quadratic:
        objective = expand(self.estimator.model, point, self.context)
        hessian, covariance = -objective.hessian, objective.gradient_covariance
        slope = math.sqrt(objective.gradient.dot(objective.gradient) + abs(covariance.trace()))
        noise, rows, room, owners = self.estimator.scatter, [], [], []
        for index, (limit, price) in enumerate(zip(self.limits, prices.tolist(), strict=True)):
            output = expand(limit.estimator.model, point, self.context)
            if price:
                hessian = hessian + price * output.hessian
                covariance = covariance + price * price * output.gradient_covariance
                noise += price * price * limit.estimator.noise
            deviation = math.sqrt(output.variance + limit.scatter)
            widening = output.variance_gradient * (limit.multiple / (2 * deviation))
            for sign, bound in limit.sides:
                rows.append([sign * output.gradient + widening])
                room.append(sign * (bound - output.value) - limit.multiple * deviation)
                owners.append([sign * (other == index) for other in range(len(prices))])
        faces, clearance = self.domain.faces(point)
        matrix = np.concatenate([*rows, faces, _box(len(point))])
        box = np.minimum(np.concatenate([1 - point, point]), self.radius)
        softness = np.array([SOFT] * len(rows) + [HARD] * (len(matrix) - len(rows)))
        # The step needs a top, so the Hessian's eigenvalues are made positive and kept off zero.
        bends, directions = np.linalg.eigh(hessian)
        least = CURVATURE_CAUTION**2 * objective.curvature_variances.dot(directions * directions)
        least = np.sqrt(np.maximum(least, 4 * (covariance.dot(directions) * directions).sum(0)))
        inverse = (directions / np.maximum(np.abs(bends), least + 1e-150)).dot(directions.T)
        return Quadratic(
            Problem(
                objective.gradient,
                inverse,
                matrix,
                np.concatenate([room, clearance, box]),
                softness,
            ),
            np.array(owners).reshape(len(rows), len(prices)).T,
            covariance,
            math.sqrt(noise),
            slope,
        )


@cache
def _box(size: int) -> Array:
    return np.vstack([np.eye(size), -np.eye(size)])


def _total(excesses: Array) -> Array:
    total: Array = np.maximum(excesses - SLACK, 0.0).sum(axis=0)
    return total


def _choose(merits: Array, excess: Array) -> int:
    """The best of those inside the margins, or else the nearest to them."""
    return int(np.where(excess <= excess.min(), merits, -np.inf).argmax())
