"""The setpoints that the bounds, the steps and the rules allow."""

from collections.abc import Mapping, Sequence

import numpy as np

from alspt_stream import Param, Rule
from alspt_stream.adapters._core import Rules, Space
from alspt_stream.adapters.replay._history import Floats


class Allowed:
    def __init__(self, params: Mapping[str, Param], rules: Sequence[Rule]) -> None:
        self._space = space = Space(dict(params))
        self._rules = Rules(space, rules)
        self.low, self.high = space.low, space.high

    def nearest(self, setpoint: Floats) -> Floats:
        nearest = self._rules.nearest(np.clip(setpoint, self.low, self.high), self.low, self.high)
        return self._rules.some_setpoint(setpoint) if nearest is None else nearest

    def within_rules(self, setpoint: Floats) -> Floats:
        return setpoint if self._rules.kept(setpoint) else self._rules.some_setpoint(setpoint)

    def named(self, setpoint: Floats) -> dict[str, float]:
        return self._space.to_params(setpoint)
