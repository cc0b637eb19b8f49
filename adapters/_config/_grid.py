"""The setpoints that a loop's actuators can take, by name."""

from collections.abc import Mapping, Sequence

import numpy as np

from alspt_stream import Rule
from alspt_stream.adapters._config._device import ParamConfig
from alspt_stream.adapters._core import Array, Rules, Space

Setpoint = dict[str, float]


class Grid:
    """Every parameter must have a `start`."""

    def __init__(self, params: Mapping[str, ParamConfig], rules: Sequence[Rule]) -> None:
        self._space = Space({name: each.param for name, each in params.items()})
        self._rules = Rules(self._space, rules)
        self._off = {name: each.off for name, each in params.items() if each.off is not None}
        self.start = self.snap({name: each.start or 0.0 for name, each in params.items()})
        self.safe = self.snap({name: each.safe_value or 0.0 for name, each in params.items()})

    def snap(self, setpoint: Mapping[str, float]) -> Setpoint:
        """The nearest setpoint on the steps that keeps the rules.

        A safe value outside the bounds is one more step, and nothing lies between.
        """
        space, x = self._space, self._array(setpoint)
        nearest = self._rules.nearest(x, space.low, space.high)
        snapped = space.to_params(space.snap(x) if nearest is None else nearest)
        for name, off in self._off.items():
            if abs(setpoint[name] - off) < abs(setpoint[name] - snapped[name]):
                snapped[name] = off
        return snapped

    def step(self, position: Setpoint, goal: Setpoint) -> Setpoint | None:
        """The next setpoint on the way to `goal`. None if none in reach keeps the rules."""
        space, here = self._space, self._array(position)
        x: Array | None = space.toward(here, self._array(goal))
        if x is not None and not self._rules.kept(x):
            x = self._rules.nearest(x, *space.box(here, space.max_move))
        return None if x is None else space.to_params(x)

    def order(self, position: Setpoint, goal: Setpoint) -> list[str]:
        """The order in which to set the parameters so that, if it can be, no rule is broken midway.

        A controller may refuse a cut-in above its cut-out, though the next message would mend it.
        """
        here, left, order = dict(position), list(self._space.params), []
        while self._rules.listed and left:
            fits = (n for n in left if self._rules.kept(self._array(here | {n: goal[n]})))
            order.append(name := next(fits, left[0]))
            here[name] = goal[name]
            left.remove(name)
        return order + left

    def leads_to(self, position: Setpoint, goal: Setpoint, *, most_steps: int) -> bool:
        here: Setpoint | None = position
        for _ in range(most_steps):
            if here is None or (here := self.step(here, goal)) == goal:
                return here is not None
        return False

    def _array(self, setpoint: Mapping[str, float]) -> Array:
        return np.array([setpoint[name] for name in self._space.params], float)
