"""Learns where one limit lies, from nothing but which readings were safe and which were not.

The limit is taken as a plane in the unit cube. A point x lies past it by the distance

    g(x) = θ · (x, 1),    θ ~ N(plane, covariance),    σ(x)² = var g(x)

and a reading is unsafe when g > 0. Each reading updates θ by assumed density filtering with a
probit likelihood (Rasmussen and Williams 2006, "Gaussian Processes for Machine Learning", 3.6).
The plane's offset is a random walk, whose speed is learnt from how breaches contradict each other.

A point is closed when g + CAUTION σ + margin > 0. As σ grows with the distance from what was
tested, the open side is a rounded cone, which safe readings flatten.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from alspt_stream._storable import Array

# Trials keep this many standard deviations inside, which is about a 2% risk at the very edge.
CAUTION = 2.1
# And this share of the ranges more, so that a limit that stands still is soon breached no more.
MARGIN = 0.01
# How blurred the limit itself is, as a share of the ranges.
BLUR = 0.004
# The standard deviation of the plane's tilt in radians: at first, and what curvature adds to it
# with each breach.
FIRST_TILT, BEND = 0.5, 0.2
# The weight of the latest evidence in the speed of the limit.
SPEED_GAIN = 0.35
# Above this speed a limit has probably passed the last safe setpoint too.
FAST = 0.005
# The safe readings before a limit is tested again. Each test that confirms it doubles the wait.
FIRST_WAIT, LONGEST_WAIT = 40, 640
# A test goes this far past the farthest safe reading, and no farther.
STRIDE = 0.02
# A reading more than this many standard deviations on the wrong side shows that the limit jumped.
SURPRISE = 3.0
# The room that stays open round a safe point on the far side of a limit.
HAVEN = 0.1
FAR_INSIDE = 10.0
ONE = np.ones(1)


@dataclass(slots=True)
class Boundary:
    plane: Array  # θ: the unit normal towards the unsafe side, then the offset
    covariance: Array
    breach: Array  # the latest
    haven: Array | None = None  # a safe point beyond it, which shows that it is only a band
    farthest: Array | None = None  # the safe point that went farthest since then
    farthest_before: Array | None = None  # the same between the two breaches before
    speed: float = 0.0  # the standard deviation of the limit's move in one reading
    margin: float = MARGIN  # it grows while breaches come too often
    age: int = 0  # safe readings since the breach
    wait: int = FIRST_WAIT
    due: int = FIRST_WAIT  # the age at which it is tested
    opening: float = 0.0  # how far a test in progress has moved the edge out

    @classmethod
    def between(cls, breach: Array, normal: Array, gap: float) -> Self:
        """A limit within `gap` before `breach`."""
        plane = np.append(normal, gap / 2 - normal @ breach)
        self = cls(plane, np.zeros((len(plane), len(plane))), breach)
        self.covariance[-1, -1] = (0.4 * gap / CAUTION) ** 2
        self._bend(breach - gap * normal, FIRST_TILT)
        return self

    def refitted(self, normal: Array, breaches: Array, safe: Array) -> "Boundary":
        """One of the limits that this one has turned out to be, from the points on either side."""
        nearest, farthest = breaches[(breaches @ normal).argmin()], safe[(safe @ normal).argmax()]
        gap = float(normal @ (nearest - farthest))
        new = Boundary.between(nearest, normal, gap)
        for unsafe, points in ((True, breaches), (False, safe)):
            for point in points:
                new.update(point, unsafe)
        new.keep_open(farthest)
        new.farthest_before, new.wait, new.due = farthest, self.wait, self.wait
        new.margin = self.margin
        return new

    @property
    def normal(self) -> Array:
        return self.plane[:-1]

    def spare(self, known_safe: Sequence[Array]) -> None:
        """Leave the far side open from the first of these points that lies well beyond."""
        beyond = [safe for safe in known_safe if self.normal @ (safe - self.breach) > HAVEN / 2]
        self.haven = min(beyond, key=lambda safe: self.normal @ safe, default=None)

    def _bend(self, pivot: Array, tilt: float) -> None:
        """Doubt the plane's direction more, but not its place at `pivot`."""
        across = np.eye(len(pivot)) - np.outer(self.normal, self.normal)
        turns = np.vstack([across, -pivot @ across])
        self.covariance = self.covariance + tilt**2 / max(len(pivot) - 1, 1) * (turns @ turns.T)

    def locate(self, point: Array) -> tuple[float, float, Array]:
        """g and σ at `point`, and the covariance of θ with g."""
        extended = np.concatenate((point, ONE))
        shared = self.covariance.dot(extended)
        deviation = math.sqrt(abs(shared.dot(extended)) + BLUR**2)
        return float(self.plane.dot(extended)), deviation, shared

    def covers(self, points: Array) -> Array:
        """Whether each point is on the near side of the band's end, if it has one."""
        if self.haven is None:
            return np.ones(points.shape[:-1], dtype=bool)
        end = max((self.breach + self.haven) @ self.normal / 2, self.haven @ self.normal - HAVEN)
        return np.asarray(points @ self.normal < end)

    def excess(self, point: Array) -> float:
        """How far `point` is past the edge: g + CAUTION σ + margin, less any opening."""
        past, deviation, _ = self.locate(point)
        return self._excess(point, past, deviation)

    def face(self, point: Array) -> tuple[Array, float]:
        """The gradient of `excess` at `point`, and its value."""
        past, deviation, shared = self.locate(point)
        return self.normal + CAUTION / deviation * shared[:-1], self._excess(point, past, deviation)

    def _excess(self, point: Array, past: float, deviation: float) -> float:
        if self.haven is not None and not self.covers(point):
            return -FAR_INSIDE
        return past + CAUTION * deviation + self.margin - self.opening

    def closes(self, points: Array) -> Array:
        extended = np.ones((len(points), len(self.plane)))
        extended[:, :-1] = points
        variances = np.abs((extended.dot(self.covariance) * extended).sum(axis=1)) + BLUR**2
        closed: Array = (
            extended @ self.plane + CAUTION * np.sqrt(variances) + self.margin > self.opening
        )
        return closed if self.haven is None else np.asarray(closed & self.covers(points))

    def plausibility(self, breach: Array) -> float:
        """How many standard deviations past this limit `breach` is, wherever that has moved to."""
        if not self.covers(breach):
            return -math.inf
        past, deviation, _ = self.locate(breach)
        return (past + 2 * MARGIN) / math.hypot(deviation, self.speed * math.sqrt(self.age))

    def update(self, point: Array, unsafe: bool) -> None:
        side = 1.0 if unsafe else -1.0
        past, deviation, shared = self.locate(point)
        if side * past < -SURPRISE * deviation:
            self.covariance[-1, -1] += (past / SURPRISE) ** 2 - deviation**2
            past, deviation, shared = self.locate(point)
        z = side * past / deviation
        ratio = math.exp(-z * z / 2) / math.sqrt(math.pi / 2) / math.erfc(-z / math.sqrt(2))
        plane = self.plane + (side * ratio / deviation) * shared
        shrink = ratio * (z + ratio) / deviation**2
        self._set(plane, self.covariance - shrink * shared[:, None] * shared)

    def keep_open(self, safe: Array) -> None:
        """Cut the Gaussian's tail back from a point that is known to be well inside.

        Otherwise a coarse grid would lose the last step before the limit.
        """
        past, deviation, shared = self.locate(safe)
        wanted = 0.95 * (-past - MARGIN) / CAUTION
        if 2 * BLUR < wanted < deviation:
            shrink = (deviation**2 - wanted**2) / (deviation**2 - BLUR**2) ** 2
            self.covariance = self.covariance - shrink * np.outer(shared, shared)

    def _set(self, plane: Array, covariance: Array) -> float:
        """Scale θ to a unit normal, which moves no plane. Returns the length that it had."""
        length = math.sqrt(plane[:-1] @ plane[:-1])
        self.plane = plane / length
        jacobian = np.eye(len(plane))
        jacobian[:, :-1] -= self.plane[:, None] * self.normal
        self.covariance = jacobian @ covariance @ jacobian.T / length**2
        return length

    def add_safe(self, point: Array, resolution: Array) -> None:
        self.age += 1
        if self.haven is not None and not self.covers(point):
            return
        past, deviation, _ = self.locate(point)
        # A reading far inside says nothing, and the edge then stays where it is.
        if past + (CAUTION + 1) * deviation + MARGIN + self.margin > 0:
            self.covariance[-1, -1] += self.speed**2
            self.update(point, unsafe=False)
        if self.farthest is None or self.normal @ (point - self.farthest) > 0:
            self.farthest = point
        if self.age >= self.due:
            self.opening = 0.0
            stride = max(STRIDE, 1.2 * float(np.abs(self.normal * resolution).max()))
            reached = max(self.excess(self.farthest), self.excess(point), 0.0)
            self.opening = reached + stride

    def add_breach(self, point: Array) -> None:
        self.covariance[-1, -1] += self.speed**2
        self.update(point, unsafe=True)
        if self.covariance[:-1, :-1].trace() < FIRST_TILT**2:
            self._bend(point, BEND)
        if self.farthest is not None:
            self._review(point, self.farthest)
            self.farthest_before = self.farthest
            if self.speed < FAST:
                self.keep_open(self.farthest)
        self.breach, self.farthest = point, None
        self.age, self.due, self.opening = 0, self.wait, 0.0

    def put_off_test(self) -> None:
        self.due, self.opening = max(self.due, self.age + FIRST_WAIT), 0.0

    def _review(self, breach: Array, farthest: Array) -> None:
        """Learn how fast the limit moves, and how soon to test it, from one breach to the next."""
        before = farthest if self.farthest_before is None else self.farthest_before
        loosened = float(self.normal @ (farthest - self.breach))
        tightened = float(max(self.normal @ (farthest - breach), self.normal @ (before - breach)))
        moved = max(loosened - MARGIN, tightened - MARGIN, 0.0)
        rate = moved**2 / max(self.age, FIRST_WAIT / 4)
        self.speed = math.sqrt(self.speed**2 + SPEED_GAIN * (rate - self.speed**2))
        if tightened > 2 * STRIDE:
            self.haven = None
        if loosened > 2 * STRIDE:
            self.wait = FIRST_WAIT
        elif self.opening and not moved > MARGIN:
            self.wait = min(2 * self.wait, LONGEST_WAIT)

    def carry_over(self, breach: Array, stretch: Array) -> None:
        """Move to another cube, in which lengths round `breach` are `stretch` times as long."""
        transform = np.diag(np.append(1 / stretch, 1.0))
        transform[-1, :-1] = self.breach - breach / stretch
        if self.haven is not None:
            self.haven = breach + stretch * (self.haven - self.breach)
        self.speed /= self._set(transform @ self.plane, transform @ self.covariance @ transform.T)
        self.breach, self.farthest, self.farthest_before, self.opening = breach, None, None, 0.0
