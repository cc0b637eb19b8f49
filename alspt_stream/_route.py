"""Takes the plant to what a strategy proposes: within `max_move`, and clear of breaches."""

import math
from dataclasses import dataclass

import numpy as np

from alspt_stream._domain import Domain
from alspt_stream._hazards import ROUNDING, Hazards
from alspt_stream._space import Space
from alspt_stream._storable import Array
from alspt_stream._strategies.base import Strategy
from alspt_stream._trial import Purpose

# A setpoint in the unit cube and in the caller's units, and why it is asked for.
Leg = tuple[Array, Array, Purpose]

# An actuator that comes no nearer in this many moves cannot get there.
MAX_STALLS = 3


@dataclass(slots=True)
class Whereabouts:
    position: Array | None  # where the plant stands, in the caller's units
    last_safe: Array | None = None  # likewise
    retreat: Array | None = None  # likewise; set on the way back from a breach
    goal: Leg | None = None  # what the strategy waits for a reading of
    stalls: int = 0


class Route:
    def __init__(self, space: Space, domain: Domain, start: Array | None) -> None:
        self._space = space
        self._domain = domain
        self._start = start
        self.state = Whereabouts(start)

    def next_leg(self, strategy: Strategy) -> Leg:
        """The next trial: `state.goal` itself, or a move."""
        state, space = self.state, self._space
        if state.retreat is not None:
            assert state.position is not None
            x = space.toward(state.position, state.retreat)
            return space.to_point(x), x, Purpose.MOVE
        if state.goal is None:
            point, purpose = strategy.propose()
            if self._domain.hazards is not None:
                point = self._domain.admit(point)
            x = self._first_x(point) if purpose is Purpose.START else space.to_x(point)
            state.goal = space.to_point(x) if space.gridded else point, x, purpose
        return self._walk(state.goal) if space.limited else state.goal

    def _first_x(self, point: Array) -> Array:
        """`start` exactly as it was given, which a round trip through the cube may not be."""
        space = self._space
        if self._start is not None:
            x = space.snap(self._start)
            if np.array_equal(space.to_point(x), point):
                return x
        return space.to_x(point)

    def _walk(self, goal: Leg) -> Leg:
        state, space = self.state, self._space
        if state.position is None:
            return goal
        x = space.toward(state.position, goal[1])
        if x is goal[1]:
            return goal
        point = space.to_point(x)
        if self._domain.bars(point) and not self._domain.bars(space.to_point(state.position)):
            x = space.snap(state.position)
        elif state.stalls < MAX_STALLS:
            return point, x, Purpose.MOVE
        # The way is shut, so the strategy gets a reading from as far as the plant has come.
        state.goal, state.stalls = (space.to_point(x), x, goal[2]), 0
        return state.goal

    def moved(self, x: Array) -> None:
        """A move is over, and has left the plant at `x`."""
        state = self.state
        aim = state.retreat if state.retreat is not None else state.goal and state.goal[1]
        if aim is not None and state.position is not None:
            left, before = (
                (np.abs(aim - at) / self._space.max_move).max() for at in (x, state.position)
            )
            state.stalls = 0 if left < before else state.stalls + 1
            arrived = self._space.toward(state.position, aim) is aim
            if state.retreat is not None and (arrived or state.stalls >= MAX_STALLS):
                state.retreat, state.stalls = None, 0

    def breach(self, point: Array, known_safe: list[Array]) -> None:
        """Close the region round `point`, and turn back."""
        state, space, domain = self.state, self._space, self._domain
        if domain.hazards is None:
            nowhere = np.empty((0, space.dimensions))
            domain.hazards = Hazards(nowhere, nowhere)
            if self._start is not None:
                domain.hazards.add_safe(space.to_point(space.snap(self._start)))
        if not domain.hazards.streak:
            for safe in known_safe:
                domain.hazards.add_safe(safe)
            if state.last_safe is not None:
                domain.hazards.add_safe(space.to_point(space.snap(state.last_safe)))
        domain.hazards.add_breach(point)
        state.goal, state.retreat, state.stalls = None, None, 0
        last_safe = state.last_safe if domain.hazards.streak == 1 else None
        if last_safe is not None and math.dist(space.to_point(last_safe), point) > ROUNDING:
            state.retreat = space.snap(last_safe)
        elif (refuge := domain.hazards.nearest_safe(point)) is not None:
            state.retreat = space.to_typed_x(refuge)
