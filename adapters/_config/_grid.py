"""The setpoints that a loop's actuators can take, by name. A choice has its index."""

from collections.abc import Mapping, Sequence

import numpy as np

from alspt_stream import Rule
from alspt_stream.adapters._config._device import ParamConfig
from alspt_stream.adapters._core import Array, Modes, Rules, Space

Setpoint = dict[str, float]
Mode = tuple[int, ...]


class Grid:
    """Every parameter must have a `start`."""

    def __init__(self, params: Mapping[str, ParamConfig], rules: Sequence[Rule]) -> None:
        whole = Space({name: each.tuned for name, each in params.items()})
        self._axes, self._modes = Space(whole.axes), Modes(whole, rules)
        self._space = self._modes.numeric
        self._off = {name: each.off for name, each in params.items() if each.off is not None}
        start = {name: each.start or 0.0 for name, each in params.items()}
        self._first_mode = self._split(start)[1]
        self._first_rules = Rules(self._space, self._modes.restated(self._first_mode))
        self.start = self.snap(start)
        self.safe = self.snap({name: each.safe_value or 0.0 for name, each in params.items()})

    def snap(self, setpoint: Mapping[str, float]) -> Setpoint:
        """The nearest setpoint on the steps that keeps the rules.

        A safe value outside the bounds is one more step, and nothing lies between.
        """
        space, (x, mode) = self._space, self._split(setpoint)
        if (rules := self._rules_in(mode)) is None:
            mode, rules = self._first_mode, self._first_rules
        nearest = rules.nearest(x, space.low, space.high)
        snapped = self._joined(space.snap(x) if nearest is None else nearest, mode)
        for name, off in self._off.items():
            if abs(setpoint[name] - off) < abs(setpoint[name] - snapped[name]):
                snapped[name] = off
        return snapped

    def step(self, position: Setpoint, goal: Setpoint) -> Setpoint | None:
        """The next setpoint on the way to `goal`. None if none in reach keeps the rules.

        A choice changes as soon as the rules allow it.
        """
        space, (here, present), (there, wanted) = self._space, *map(self._split, (position, goal))
        x = space.toward(here, there)
        for mode in dict.fromkeys((wanted, present)):
            if rules := self._rules_in(mode):
                kept = x if rules.kept(x) else rules.nearest(x, *space.box(here, space.max_move))
                if kept is not None:
                    return self._joined(kept, mode)
        return None

    def order(self, position: Setpoint, goal: Setpoint) -> list[str]:
        """The order in which to set the parameters so that, if it can be, no rule is broken midway.

        A controller may refuse a cut-in above its cut-out, though the next message would mend it.
        """
        here, left, order = dict(position), list(self._axes.params), []
        while self._modes.rules and left:
            fits = (n for n in left if self._keeps_rules(here | {n: goal[n]}))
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

    def _keeps_rules(self, setpoint: Setpoint) -> bool:
        x, mode = self._split(setpoint)
        rules = self._rules_in(mode)
        return rules is not None and rules.kept(x)

    def _rules_in(self, mode: Mode) -> Rules | None:
        return self._first_rules if mode == self._first_mode else self._modes.rules_for(mode)

    def _split(self, setpoint: Mapping[str, float]) -> tuple[Array, Mode]:
        x = np.array([setpoint[name] for name in self._axes.params], float)
        return self._modes.numbers(x), self._modes.mode(x)

    def _joined(self, x: Array, mode: Mode) -> Setpoint:
        return self._axes.to_params(self._modes.join(x, mode))
