"""What unsafe readings have taught: the limits met so far, and the way out of a breach."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from alspt_stream._safety.boundary import CAUTION, FAST, FIRST_WAIT, HAVEN, MARGIN, STRIDE, Boundary
from alspt_stream._safety.corners import Sightings
from alspt_stream._storable import Array

ROUNDING = 1e-12
# Bounds the time per step and the snapshot. The limit breached longest ago goes first.
CAPACITY = 8
# A breach this many standard deviations short of every known limit is taken for a new one.
UNRELATED = CAUTION + 1.5
# A limit is forgotten once it has not been breached for this many times its wait.
FORGET = 10
# A new limit faces away from a point this far back from the best one, towards the start.
LOOK_BACK = 0.1
# The first step back from a limit when the way back was unsafe as well. Each further one doubles.
FIRST_ESCAPE = 0.03
# The same where the start is still trusted, and the way leads there. Each further one triples.
FIRST_STEP_HOME = 0.1
# Each breach from safety widens all margins by this much, and safe readings narrow them again.
# They balance at this rate of breaches (Gibbs and Candès 2021, adaptive conformal inference).
WIDENING, BREACH_RATE, WIDEST = 0.005, 0.03, 0.1


def distances(points: Array, point: Array) -> Array:
    offsets = points - point
    lengths: Array = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
    return lengths


@dataclass(slots=True)
class Hazards:
    boundaries: list[Boundary] = field(default_factory=list)  # the one breached last comes last
    refuge: Array | None = None  # the latest safe point
    streak: int = 0  # breaches since then
    escapes: int = 0  # ways out that were tried since then
    blind: int = 0  # those of them that could not go by a known limit
    evidence: Sightings | None = None

    def add_breach(self, point: Array, known_safe: Sequence[Array], start: Array | None) -> None:
        """`known_safe` begins with the best point, and may be out of date."""
        self.streak += 1
        if self.blind:
            self.boundaries[-1].breach = point
            return
        trusted = self._trusted(start, point)
        odds = [boundary.plausibility(point) for boundary in self.boundaries]
        if odds and (self.streak > 1 or max(odds) > -UNRELATED):
            boundary = self.boundaries.pop(odds.index(max(odds)))
            boundary.add_breach(point)
        else:
            boundary = _first_guess(point, known_safe, start)
        for other in self.boundaries:
            other.put_off_test()
        self.boundaries = [*self.boundaries[1 - CAPACITY :], boundary]
        if self.streak == 1:
            self._widen(WIDENING)
        if self.evidence is None:
            self.evidence = Sightings(point[None], np.reshape(known_safe, (-1, len(point))))
        elif groups := self.evidence.add_breach(point):
            safe = self.evidence.safe
            fitted = [boundary.refitted(normal, rows, safe) for normal, rows in groups[:CAPACITY]]
            self.boundaries = fitted[::-1]
        if odds and trusted is not None:
            # Without a fixed point, a limit that moves could turn the planes any way.
            for each in self.boundaries:
                each.update(trusted, unsafe=False)
                each.keep_open(trusted)

    def _trusted(self, start: Array | None, breach: Array) -> Array | None:
        """The start, which the operator chose as safe, unless breaches have come close to it."""
        if start is None or math.dist(start, breach) < 2 * FIRST_ESCAPE or self.contradicts(start):
            return None
        return start

    def _widen(self, length: float) -> None:
        for boundary in self.boundaries:
            boundary.margin = min(max(boundary.margin + length, MARGIN), WIDEST)

    def add_safe(self, point: Array, resolution: Array) -> None:
        if self.blind:
            # Safety lay where the limits did not point, so they were wrong.
            breach = self.boundaries[-1].breach
            others = [each for each in self.boundaries[:-1] if each.locate(point)[0] < 0]
            self.boundaries = [*others, _first_guess(breach, [point], None)]
        self.refuge, self.streak, self.escapes, self.blind = point, 0, 0, 0
        if self.evidence is not None:
            self.evidence.add_safe(point)
        for boundary in self.boundaries:
            boundary.add_safe(point, resolution)
        self._widen(-WIDENING * BREACH_RATE)
        self.boundaries = [each for each in self.boundaries if each.age <= FORGET * each.wait]

    def note_change(self) -> None:
        """The limits may have moved with the rest, so test them soon."""
        for boundary in self.boundaries:
            boundary.due = FIRST_WAIT

    def bars(self, point: Array) -> bool:
        return self.room(point) < 0

    def room(self, point: Array) -> float:
        """How far `point` is inside the nearest edge."""
        return -max(boundary.excess(point) for boundary in self.boundaries)

    def faces(self, point: Array) -> tuple[Array, Array]:
        """The rows A and room b of `A @ (p - point) <= b`, which the open region obeys."""
        faces = [boundary.face(point) for boundary in self.boundaries]
        return np.array([row for row, _ in faces]), np.array([-excess for _, excess in faces])

    def contradicts(self, point: Array, deviations: float = 0.0) -> bool:
        """Whether `point`, though it was safe once, is now less than `deviations` inside."""
        near = (each.locate(point) for each in self.boundaries if each.covers(point))
        return any(past + deviations * deviation > 0 for past, deviation, _ in near)

    def was_safe(self, point: Array) -> bool:
        """Whether `point` is among the few safe ones that are kept."""
        kept = self.refuge, *(each.farthest for each in self.boundaries)
        return any(safe is not None and np.array_equal(safe, point) for safe in kept)

    def holds_back(self, point: Array) -> bool:
        return any(each.excess(point) + each.opening > -2 * STRIDE for each in self.boundaries)

    def is_moving(self) -> bool:
        return self.boundaries[-1].speed > FAST

    def way_out(self, point: Array, start: Array | None, resolution: Array) -> Array:
        """Where to try next, when going back to the last safe point is no use."""
        self.escapes += 1
        boundary = self.boundaries[-1]
        repeats, excess = min(self.escapes - 1, 10), boundary.excess(point)
        if not self.blind and (home := self._trusted(start, point)) is not None:
            # Straight back from one limit may lead into another, where two of them form a wedge.
            share = max(FIRST_STEP_HOME * 3.0**repeats, excess) / math.dist(point, home)
            return home if share >= 1 else point + share * (home - point)
        first = max(FIRST_ESCAPE, float(np.abs(boundary.normal) @ resolution))
        back = max(first * 2.0**repeats, excess) * boundary.normal
        away: Array = np.clip(point - back, 0.0, 1.0)
        if not self.blind and math.dist(away, point) > np.linalg.norm(back) / 4:
            return away
        # The limit leads out of the cube. Try the start, and between tries ever wider round it.
        self.blind += 1
        if start is not None and self.blind % 2:
            return start
        radius = min(4 * FIRST_ESCAPE * self.blind, 1.0)
        centre = point if start is None else start
        low, high = np.maximum(centre - radius, 0.0), np.minimum(centre + radius, 1.0)
        drawn = np.random.default_rng(self.blind).uniform(low, high, (4, len(point)))
        farthest: Array = drawn[distances(drawn, centre).argmax()]
        return farthest


def _first_guess(breach: Array, known_safe: Sequence[Array], start: Array | None) -> Boundary:
    """A limit across the way from safety to `breach`."""
    inside = known_safe[0] if known_safe else breach
    middle = np.full(len(breach), 0.5)
    for behind in (start, middle, np.zeros(len(breach))):
        if behind is not None:
            way = behind - inside
            outward = breach - inside - way * LOOK_BACK / max(math.sqrt(way @ way), LOOK_BACK)
            if outward @ outward > ROUNDING:
                break
    normal = outward / math.sqrt(outward @ outward)
    gap = max(float(normal @ (breach - inside)), 2 * MARGIN)
    boundary = Boundary.between(breach, normal, gap)
    for safe in (*known_safe, start):
        if safe is not None and boundary.locate(safe)[0] < 0:
            boundary.update(safe, unsafe=False)
    boundary.keep_open(inside)
    if gap > HAVEN:  # a breach right beside the best point may mean that the limit has moved
        boundary.spare(known_safe)
    return boundary
