"""The unit cube as a strategy sees it: how finely, how fast and where it may move."""

from collections.abc import Sequence

import numpy as np

from alspt_stream._safety.hazards import Hazards
from alspt_stream._safety.leash import Leash
from alspt_stream._space.quadratic import shortest_step
from alspt_stream._space.rules import Rules
from alspt_stream._space.space import Space
from alspt_stream._storable import Array

# The tangent planes by which a projection closes in on the curved edge, at most.
MAX_CUTS = 8
# A projection aims this far inside the edge, so that few cuts are enough.
INSET = 2e-3


class Domain:
    def __init__(
        self,
        space: Space,
        contexts: int = 0,
        limits: Sequence[tuple[float, float]] = (),
        rules: Rules | None = None,
        home: Array | None = None,
        response_time: float | None = None,
        indicators: int = 0,
    ) -> None:
        """`home` is any setpoint on the grid that keeps the rules."""
        self._space = space
        self.rules = Rules(space) if rules is None else rules
        self._home = self.rules.some_setpoint(space.low) if home is None else home
        self.ruled = bool(self.rules.listed)
        self.contexts = contexts + indicators  # how many context values there are
        self.indicators = indicators  # the last so many are set by the run, and are no sensors
        self.limits = list(limits)  # each output's low and high, infinite where it has none
        self.dimensions = space.dimensions
        self.gridded = space.gridded  # some parameter has a `step`
        self.limited = space.limited  # some parameter has a `max_move`
        self.hazards: Hazards | None = None
        self.leash = Leash()
        self.usual = space.to_point(self._home)  # what the site's own controller would apply now
        self.follows_usual = False  # the caller gives it, so it is more than the start
        self.response_time = response_time  # the caller's hint
        self._zeros = np.zeros(self.dimensions)
        self._ones = np.ones(self.dimensions)
        self._sides = np.vstack([np.eye(self.dimensions), -np.eye(self.dimensions)])
        self._no_faces = np.empty((0, self.dimensions)), np.empty(0)

    def set_rules(self, rules: Rules) -> None:
        if rules is not self.rules:
            self.rules, self.ruled = rules, bool(rules.listed)
            self._home = rules.some_setpoint(self._space.to_x(self._ones / 2))

    def clip(self, point: Array) -> Array:
        """Faster than `np.clip`."""
        inside: Array = np.minimum(np.maximum(point, self._zeros), self._ones)
        return inside

    def leashed(self) -> tuple[Array, Array]:
        """The corners of the part of the cube that the leash allows."""
        if self.leash.length >= 1:
            return self._zeros, self._ones
        return self.clip(self.usual - self.leash.length), self.clip(self.usual + self.leash.length)

    def resolution(self, point: Array) -> Array:
        """Each parameter's `step` near `point`; 0 where it has none."""
        return self._space.in_cube(self._space.step, point)

    def reach(self, point: Array) -> Array:
        """Each parameter's `max_move` near `point`; infinite where it has none."""
        return self._space.in_cube(self._space.max_move, point)

    def probe_reach(self, point: Array) -> Array:
        """Each parameter's `max_probe` near `point`; infinite where it has none."""
        return self._space.in_cube(self._space.max_probe, point)

    def on_leash(self, point: Array) -> Array:
        """`point` itself if the leash allows it, or else the nearest that it does."""
        if self.leash.length >= 1:
            return point
        near: Array = np.clip(point, *self.leashed())
        return point if np.array_equal(near, point) else near

    def allows(self, points: Array) -> Array:
        """For each row, whether it keeps the rules and is clear of breaches."""
        allowed = np.ones(len(points), dtype=bool)
        if self.ruled:
            allowed &= self.rules.kept_by_each(self._space.to_xs(points))
        if self.hazards is not None:
            snapped = self._space.to_points(self._space.to_xs(points)) if self.gridded else points
            for boundary in self.hazards.boundaries:
                allowed &= ~boundary.closes(snapped)
        return allowed

    def faces(self, point: Array) -> tuple[Array, Array]:
        """The rules and the closed regions near `point`, as `rows @ (p - point) <= room`.

        The rows have length 1. The edges of closed regions curve inwards from these planes.
        """
        if not self.ruled and self.hazards is None:
            return self._no_faces
        rows, room = self._no_faces if self.hazards is None else self.hazards.faces(point)
        if self.ruled:
            more_rows, more_room = self.rules.faces(self._space.to_open_x(point))
            rows, room = np.concatenate([more_rows, rows]), np.concatenate([more_room, room])
        lengths = np.maximum(np.hypot.reduce(rows, axis=1, initial=0.0), 1e-300)
        return rows / lengths[:, None], room / lengths

    def snap(self, point: Array) -> Array:
        """The nearest point that the actuator can take."""
        return self._space.to_point(self._space.to_x(point)) if self.gridded else point

    def bars(self, point: Array) -> bool:
        """Whether breaches have closed the region round `point`."""
        return self.hazards is not None and self.hazards.bars(self.snap(point))

    def endangers(self, point: Array) -> bool:
        """Less strict than `bars`, for the start and the way there, which were safe before."""
        return self.hazards is not None and self.hazards.contradicts(point, deviations=1.0)

    def admit(self, point: Array) -> Array:
        """`point` if it is allowed, or else the nearest that keeps the rules and is not barred."""
        within = self._within_rules(point)
        if self.hazards is None or not self.bars(within):
            return within
        found = self.clear_of_edges(point)
        if found is None and self.hazards.refuge is not None:
            return self._within_rules(self.hazards.refuge)
        return within if found is None else found

    def clear_of_edges(self, point: Array, clearance: float = 0.0) -> Array | None:
        """The projection of `point` on the open region, by Kelley's cutting planes."""
        assert self.hazards is not None
        normals, needs = self._sides, np.concatenate([-point, point - 1])
        of_hazards = slice(-len(self.hazards.boundaries), None)
        guess = snapped = point
        for _ in range(MAX_CUTS):
            rows, room = self.faces(guess)
            room[of_hazards] -= clearance + INSET
            if self.gridded and guess is not point:
                # Rounding to the grid led back over the edge, so aim farther in.
                room[of_hazards] -= (
                    np.maximum(rows[of_hazards] @ (snapped - guess), 0)
                    + np.abs(rows[of_hazards] * self.resolution(guess)).max(axis=1) / 4
                )
            normals = np.concatenate([normals, -rows])
            needs = np.concatenate([needs, rows @ (point - guess) - room])
            if (step := shortest_step(normals, needs)) is None:
                break
            guess = self.clip(point + step)
            snapped = self.snap(self._within_rules(guess))
            if self.hazards.room(snapped) >= clearance / 2:
                return snapped
        return None

    def _within_rules(self, point: Array) -> Array:
        if not self.ruled or self.rules.kept(self._space.to_x(point)):
            return point
        return self._space.to_point(self.nearest(self._space.to_open_x(point)))

    def setpoint(self, point: Array) -> Array:
        """`point` in the caller's units, on the grid and within the rules."""
        x = self._space.to_typed_x(self.clip(point))
        return x if self.rules.kept(x) else self.nearest(x)

    def nearest(self, x: Array) -> Array:
        """The setpoint nearest to `x` that keeps the bounds, the grid and the rules."""
        found = self.rules.nearest(x, self._space.low, self._space.high)
        return self._home if found is None else found
