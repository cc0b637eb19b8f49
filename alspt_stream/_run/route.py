"""Takes the plant to what a strategy proposes: within `max_move`, `max_probe` and the rules, and
clear of breaches.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from alspt_stream._run.setup import Setup
from alspt_stream._safety.hazards import ROUNDING, Hazards
from alspt_stream._space.domain import Domain
from alspt_stream._storable import Array
from alspt_stream._strategies.base import Optimum, Strategy
from alspt_stream._trial import Purpose

# A setpoint in the unit cube and in the caller's units, and why it is asked for.
Leg = tuple[Array, Array, Purpose]

# An actuator that comes no nearer in this many moves cannot get there.
MAX_STALLS = 3
# A goal is stale once `best` has moved by one move, or by this share of a range.
STALE = 0.05


@dataclass(slots=True)
class Whereabouts:
    position: Array | None  # where the plant stands, in the caller's units
    last_safe: Array | None = None  # likewise
    retreat: Array | None = None  # likewise; set on the way back from a breach
    goal: Leg | None = None  # what the strategy waits for a reading of
    stalls: int = 0
    best_at_goal: Array | None = None  # in the cube; kept with context, to tell a stale goal
    homeward: bool = False  # the pending trial is the baseline's


class Route:
    def __init__(self, setup: Setup, domain: Domain) -> None:
        self._space = setup.space
        self.home = setup.home  # the usual setpoint, or else the start
        self._has_start = setup.start is not None
        self._domain = domain
        self.state = Whereabouts(setup.start)

    def next_leg(self, strategy: Strategy, best: Callable[[], Optimum | None]) -> Leg:
        """The next trial: `state.goal` itself, or a move."""
        state, space, domain = self.state, self._space, self._domain
        if state.retreat is not None:
            return self._leg(self._step(state.retreat), Purpose.MOVE)
        if state.goal is None:
            point, purpose = strategy.propose()
            point = domain.on_leash(point)
            if domain.ruled or domain.hazards is not None:
                point = domain.admit(point)
            x = self._first_x(point) if purpose is Purpose.START else space.to_x(point)
            state.goal = space.to_point(x) if space.gridded else point, x, purpose
            if domain.ruled and not self._domain.rules.kept(
                x
            ):  # by a rounding on the way from the cube
                state.goal = self._leg(domain.nearest(x), purpose)
            if domain.contexts and space.limited:
                known = best()
                state.best_at_goal = None if known is None else known.point
        elif domain.contexts and space.limited and (known := best()) and self._is_stale(known):
            # The strategy gets its reading on the way to the new best, and then proposes anew.
            state.goal = self._leg(self._step(domain.setpoint(known.point)), state.goal[2])
        centre = self._centre(best()) if space.tethered else None
        if centre is not None:
            state.goal = self._tether(state.goal, centre)
        return self._walk(state.goal, centre) if space.limited else state.goal

    def _leg(self, x: Array, purpose: Purpose) -> Leg:
        return self._space.to_point(x), x, purpose

    def _first_x(self, point: Array) -> Array:
        """`start` exactly as it was given, which a round trip through the cube may not be."""
        at_start = (self._has_start or self._domain.follows_usual) and np.array_equal(
            self._space.to_point(self.home), point
        )
        return self.home if at_start else self._space.to_x(point)

    def _is_stale(self, best: Optimum) -> bool:
        """Whether context has moved `best` by more than one move since the goal was set."""
        before = self.state.best_at_goal
        if before is None:
            return False
        moved = np.abs(best.point - before)
        return bool((moved > np.minimum(self._domain.reach(before), STALE)).any())

    def _centre(self, best: Optimum | None) -> Array | None:
        """Where `max_probe` counts from."""
        if best is not None:
            return self._domain.setpoint(best.point)
        known = self.state.position if self.state.last_safe is None else self.state.last_safe
        return None if known is None else self._domain.nearest(known)

    def _tether(self, goal: Leg, centre: Array) -> Leg:
        """`goal`, or the nearest setpoint within `max_probe` of `centre`."""
        space, domain = self._space, self._domain
        low, high = space.box(centre, space.max_probe)
        if ((low <= goal[1]) & (goal[1] <= high)).all():
            return goal
        x = self._domain.rules.nearest(goal[1], low, high)
        return self._leg(centre if x is None or domain.bars(space.to_point(x)) else x, goal[2])

    def _step(self, aim: Array) -> Array:
        """`aim` itself if `max_move` allows it, else the next setpoint on the way there."""
        space, position = self._space, self.state.position
        if position is None:
            return aim
        x = space.toward(position, aim)
        if x is aim or self._domain.rules.kept(x):
            return x
        # Rounding to the grid broke a rule, or the plant was put where it breaks one. The rules,
        # like the bounds, then come before `max_move`.
        within = self._domain.rules.nearest(x, *space.box(position, space.max_move))
        return self._domain.nearest(position) if within is None else within

    def _walk(self, goal: Leg, centre: Array | None) -> Leg:
        state, x = self.state, self._step(goal[1])
        if x is goal[1] or state.position is None:
            return goal
        if centre is not None:  # `best` may have moved on, so catch up with it first
            near = self._space.snap(x, *self._space.box(centre, self._space.max_probe))
            near = self._space.snap(near, *self._space.box(state.position, self._space.max_move))
            x = near if self._domain.rules.kept(near) else x
        if self._leads_into_breach(x):
            x = self._domain.nearest(state.position)
        elif state.stalls < MAX_STALLS:
            return self._leg(x, Purpose.MOVE)
        # The way is shut, so the strategy gets a reading from as far as the plant has come.
        state.goal, state.stalls = self._leg(x, goal[2]), 0
        return state.goal

    def _leads_into_breach(self, x: Array) -> bool:
        domain, to_point, position = self._domain, self._space.to_point, self.state.position
        if domain.hazards is None or position is None:
            return False
        return domain.bars(to_point(x)) and not domain.bars(to_point(position))

    def forget_the_way(self) -> None:
        """What was safe or ahead was so in another mode."""
        state = self.state
        state.last_safe = state.retreat = state.goal = None
        state.stalls = 0

    def moves_home(self) -> int:
        """How many moves come before a trial at the start."""
        if not self._space.limited or self.state.position is None:
            return 0
        return max(math.ceil(self._moves(self.state.position, self.home) - ROUNDING) - 1, 0)

    def is_free_to_go_home(self) -> bool:
        state = self.state
        if state.retreat is not None or state.stalls >= MAX_STALLS:
            return False
        if not self._space.limited or self._domain.hazards is None:
            return True
        return not self._domain.endangers(self._space.to_point(self._step(self.home)))

    def leg_home(self) -> Leg:
        """The next trial of the baseline: the start, or a move towards it."""
        x = self._step(self.home)
        self.state.homeward = True
        return self._leg(x, Purpose.BASELINE if x is self.home else Purpose.MOVE)

    def _moves(self, x: Array, aim: Array) -> float:
        return float((np.abs(aim - x) / self._space.max_move).max())

    def arrive(self, leg: Leg, x: Array, cut_short: bool) -> bool:
        """`leg` has left the plant at `x`. Returns whether its reading answers the goal.

        A walk that is `cut_short` ends here, since going on could lead farther past a limit.
        """
        state = self.state
        answers_goal = leg is state.goal or (cut_short and state.goal is not None)
        if answers_goal:
            state.goal, state.stalls = None, 0
        elif state.position is not None:
            self._note_progress(state.position, x)
        state.position, state.homeward = x, False
        return answers_goal

    def _note_progress(self, before: Array, x: Array) -> None:
        state = self.state
        aim = state.retreat if state.retreat is not None else state.goal and state.goal[1]
        if state.homeward:
            aim = self.home
        if aim is None:
            return
        arrived = self._space.toward(before, aim) is aim
        nearer = arrived or self._moves(x, aim) < self._moves(before, aim)
        state.stalls = 0 if nearer else state.stalls + 1
        if state.retreat is not None and (arrived or state.stalls >= MAX_STALLS):
            state.retreat, state.stalls = None, 0

    def breach(self, point: Array, known_safe: list[Array]) -> None:
        """Close the region beyond `point`, and turn back, unless a way back is not over yet."""
        state, space, domain = self.state, self._space, self._domain
        last_safe = None if state.last_safe is None else domain.nearest(state.last_safe)
        refuge = None if last_safe is None else space.to_point(last_safe)
        start = space.to_point(self.home) if self._has_start else None
        hazards = domain.hazards = domain.hazards or Hazards(refuge=refuge)
        hazards.add_breach(point, known_safe if refuge is None else [*known_safe, refuge], start)
        state.goal = None
        if state.retreat is not None and hazards.streak > 1:
            return
        state.stalls = 0
        if hazards.streak == 1 and refuge is not None:
            if hazards.is_moving():
                refuge = domain.admit(refuge)
                last_safe = domain.setpoint(refuge)
            if math.dist(refuge, point) > ROUNDING:
                state.retreat = last_safe
                return
        way_out = hazards.way_out(point, start, domain.resolution(point))
        state.retreat = domain.setpoint(way_out)
