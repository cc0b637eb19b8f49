"""Tells two limits that meet in a corner from one limit that moves.

To a filter both look alike: each breach contradicts the plane that the others gave. But limits that
stand still never put a breach inside the convex hull of the safe points. While that holds, the
breaches are sorted into as few groups as planes can separate from the safe points.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from alspt_stream._space.quadratic import shortest_step
from alspt_stream._storable import Array

# Fewer breaches than this keep out of the hull too easily by chance.
MIN_BREACHES, MAX_BREACHES = 4, 12
# The safe points are thinned to the outermost in this many directions.
DIRECTIONS = 40
# A plane separates when it leaves this much room, as a share of the ranges.
MIN_GAP = 1e-3


@dataclass(slots=True)
class Sightings:
    """The breaches and safe points, as rows, since the limits last moved."""

    breaches: Array
    safe: Array

    def add_safe(self, point: Array) -> None:
        self.safe = np.vstack([self.safe, point])
        if len(self.safe) > 2 * DIRECTIONS:
            self.safe = self.safe[np.unique((self.safe @ _directions(len(point))).argmax(axis=0))]

    def add_breach(self, point: Array) -> list[tuple[Array, Array]]:
        """The normal and the breaches of each limit, this one's first, if there must be several."""
        self.breaches = breaches = np.vstack([point, self.breaches[: MAX_BREACHES - 1]])
        if not len(self.safe):
            return []
        if self._normal(breaches) is not None:
            return []
        normals = []
        for breach in breaches:
            if (normal := self._normal(breach[None])) is None:
                self.breaches, self.safe = breaches[:1], self.safe[:0]
                return []
            normals.append(normal)
        return self._groups(np.array(normals)) if len(breaches) >= MIN_BREACHES else []

    def _groups(self, normals: Array) -> list[tuple[Array, Array]]:
        groups, left = [], list(range(len(normals)))
        while left:
            members, normal = left[:1], normals[left[0]]
            for index in sorted(left[1:], key=lambda i: -(normals[i] @ normals[left[0]])):
                if (shared := self._normal(self.breaches[[*members, index]])) is not None:
                    members, normal = [*members, index], shared
            groups.append((normal, self.breaches[members]))
            left = [index for index in left if index not in members]
        return groups

    def _normal(self, breaches: Array) -> Array | None:
        """The unit normal of the plane that parts `breaches` from the safe points most widely."""
        ways = (breaches[:, None] - self.safe).reshape(-1, breaches.shape[1])
        lengths = np.linalg.norm(ways, axis=1)
        if lengths.min() < MIN_GAP:
            return None
        # The shortest w with w · (breach - safe) >= 1 leaves a gap of 1 / |w|.
        found = shortest_step(ways / lengths[:, None], 1 / lengths)
        if found is None or not 0 < (length := math.sqrt(found @ found)) < 1 / MIN_GAP:
            return None
        return found / length


@cache
def _directions(dimensions: int) -> Array:
    return np.random.default_rng(0).normal(size=(dimensions, DIRECTIONS))
