"""The small quadratic program behind every Newton step and every projection."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from alspt_stream._storable import Array

# A row is kept to within this share of the worst violation: in a Newton step, and in a projection.
TOLERANCE, ROUNDING = 1e-9, 1e-13
# A projection's rows are all but hard. If they must give way by more than the second share, they
# enclose nothing.
RIGID, EMPTY = 1e-15, 1e-7


class Solution(NamedTuple):
    step: Array
    multipliers: Array  # what a unit more of room in each row would gain


@dataclass
class Problem:
    """Maximise g·s − ½·sᵀ·H·s subject to rows·s ≤ room.

    Where the rows conflict, each gives way in proportion to its `softness`.
    """

    gradient: Array
    inverse_hessian: Array
    rows: Array
    room: Array
    softness: Array
    tolerance: float = TOLERANCE

    @cached_property
    def _dual(self) -> tuple[Array, Array, Array]:
        """rows·H⁻¹; the rows' lengths under H⁻¹; and their softened cosines."""
        images = self.rows @ self.inverse_hessian
        gram = images @ self.rows.T
        lengths = np.sqrt(np.abs(gram.diagonal())) + 1e-150
        return images, lengths, gram / lengths / lengths[:, None] + np.diag(self.softness)

    def solve(self, gradient: Array, room: Array) -> Solution:
        """By an active set on the dual (Lawson and Hanson, 1974, chapter 23)."""
        free = self.inverse_hessian.dot(gradient)
        multipliers, violations = np.zeros(len(room)), self.rows.dot(free) - room
        if violations.max() <= 0:
            return Solution(free, multipliers)
        images, lengths, gram = self._dual
        left = violations = violations / lengths
        tolerance, active = self.tolerance * violations.max(), []
        for _ in range(2 * len(room)):
            if left[worst := int(left.argmax())] <= tolerance or worst in active:
                break
            active.append(worst)
            while (
                solved := np.linalg.solve(gram[active][:, active], violations[active])
            ).min() < 0:
                # Go towards it as far as no multiplier turns negative, and let that row go.
                now = multipliers[active]
                shares = np.divide(
                    now, now - solved, out=np.full(len(now), np.inf), where=solved < 0
                )
                multipliers[active] = now + shares.min() * (solved - now)
                multipliers[active.pop(int(shares.argmin()))] = 0.0
                if not active:
                    return Solution(0 * free, 0 * multipliers)
            multipliers[active] = solved
            left = violations - gram @ multipliers
        multipliers /= lengths
        return Solution(free - multipliers @ images, multipliers)

    def solve_many(self, gradients: Array, like: Solution) -> Array:
        """A step for each row. Those that touch the same rows as `like` are found at once."""
        steps: Array = gradients @ self.inverse_hessian
        active = like.multipliers > 0
        wrong: Array = np.zeros(len(steps), dtype=bool)
        if active.any():
            images, lengths, gram = self._dual
            violations = (steps @ self.rows[active].T - self.room[active]) / lengths[active]
            multipliers = np.linalg.solve(gram[active][:, active], violations.T).T / lengths[active]
            steps -= multipliers @ images[active]
            wrong |= (multipliers < 0).any(axis=1)
        wrong |= ((steps @ self.rows.T > self.room) & ~active).any(axis=1)
        for index in np.flatnonzero(wrong):
            steps[index] = self.solve(gradients[index], self.room).step
        return steps


def shortest_step(normals: Array, needs: Array) -> Array | None:
    """The z of least length with `normals @ z >= needs`, or None when there is none.

    Each row of `normals` has length 1.
    """
    nowhere, softness = np.zeros(normals.shape[1]), np.full(len(needs), RIGID)
    problem = Problem(nowhere, np.eye(len(nowhere)), -normals, -needs, softness, ROUNDING)
    try:
        step = problem.solve(nowhere, -needs).step
    except np.linalg.LinAlgError:  # two rows face each other, with no room between
        return None
    return step if (needs - normals.dot(step)).max() <= EMPTY * max(needs.max(), 0.0) else None
