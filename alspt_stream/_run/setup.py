"""An optimizer's arguments, checked against each other. They hold no state of the run."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any, Literal

import numpy as np

from alspt_stream._checks import as_number, check_duration, is_whole
from alspt_stream._errors import UsageError, suggest
from alspt_stream._space.modes import Modes
from alspt_stream._space.param import Params, name_params
from alspt_stream._space.rules import GivenRules, Rules
from alspt_stream._space.sensors import Limits, Sensors
from alspt_stream._space.space import Setpoint, Space
from alspt_stream._strategies import STRATEGIES, settings_for
from alspt_stream._strategies.base import Settings

Direction = Literal["maximize", "minimize"]
SIGNS = {"maximize": 1.0, "minimize": -1.0}
# A larger share would cost more, and compare no better.
MAX_BASELINE = 0.5
# Memory grows with the square of their number. It is meant for about 50.
MAX_PARAMETERS = 2000


class Setup:
    def __init__(
        self,
        params: Params,
        direction: Direction,
        strategy: str | Settings | Mapping[str, Any],
        start: Setpoint | None,
        seed: int | None,
        context: Iterable[str] | None,
        limits: Limits | None,
        rules: GivenRules | None,
        baseline: float,
        response_time: float | None,
    ) -> None:
        named = name_params(params)
        if len(named) > MAX_PARAMETERS:
            raise UsageError(f"params: at most {MAX_PARAMETERS} are allowed, not {len(named)}")
        self.whole = whole = Space(named)  # as the caller sees it
        if not isinstance(direction, str) or direction not in SIGNS:
            raise UsageError(f"direction: unknown name {direction!r}; {suggest(direction, SIGNS)}")
        self.direction, self.sign = direction, SIGNS[direction]
        if seed is not None and (not is_whole(seed) or seed < 0):
            raise UsageError(f"seed: give a whole number from 0 up, not {seed!r}")
        self.seed = int(np.random.default_rng().integers(2**32) if seed is None else seed)
        self.settings = settings_for(strategy)
        if whole.choices and not STRATEGIES[self.settings.name].learns:
            raise UsageError(
                f"strategy: {self.settings.name!r} cannot take the Choice "
                f"{next(iter(whole.choices))!r}; use 'live'"
            )
        self.sensors = Sensors(context, limits, whole.params)
        self.modes = modes = Modes(whole, rules)
        self.whole_start = None if start is None else whole.parse(start, "start", UsageError)
        if self.whole_start is not None and (outside := whole.name_outside(self.whole_start)):
            raise UsageError(f"start: {outside}; move it, or widen them")
        # The rest is of the numbers alone, in the first mode.
        self.space = space = modes.numeric
        self.start = None if self.whole_start is None else modes.numbers(self.whole_start)
        if self.whole_start is None:
            self.first_mode = next(modes.allowed(), (0,) * len(modes.choices))
        else:
            self.first_mode = modes.mode(self.whole_start)
        self.rules = Rules(space, modes.restated(self.first_mode))
        middle = space.to_x(np.full(space.dimensions, 0.5))
        # It is on the grid and keeps the rules. With a start, the baseline is read there.
        self.home = self.rules.some_setpoint(middle if self.start is None else self.start)
        if self.start is not None and (rule := self.rules.broken(self.start)):
            raise UsageError(f"start: it breaks the rule {rule}; move it, or loosen the rule")
        share = as_number(baseline)
        if share is None or not 0 <= share <= MAX_BASELINE:
            raise UsageError(f"baseline: give a share from 0 to {MAX_BASELINE}, not {baseline!r}")
        if share and start is None:
            raise UsageError("baseline: its readings are taken at the start, so give a start too")
        self.baseline = share
        self.response_time = check_duration("response_time", response_time)

    def definition(self) -> dict[str, Any]:
        """The arguments again, JSON-ready."""
        return {
            "params": {name: _plain(asdict(each)) for name, each in self.whole.params.items()},
            "direction": self.direction,
            "strategy": self.settings.model_dump(),
            "start": None if self.whole_start is None else self.whole_start.tolist(),
            "seed": self.seed,
            "context": list(self.sensors.context_names),
            "limits": {name: list(ends) for name, ends in self.sensors.limits.items()},
            "rules": [asdict(rule) for rule in self.modes.rules],
            "baseline": self.baseline,
            "response_time": self.response_time,
        }


def _plain(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: list(each) if isinstance(each, tuple) else each for key, each in fields.items()}
