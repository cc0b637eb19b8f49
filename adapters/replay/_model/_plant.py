"""What a what-if asks of its model of the plant."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from alspt_stream._space.rules import Rules
from alspt_stream._space.space import Space
from alspt_stream.adapters.replay._findings import Fit
from alspt_stream.adapters.replay._history import Floats, History, Indices, outside
from alspt_stream.adapters.replay._model._axes import Axes

# A row is near within this share of the logged range, times the root of the number of parameters,
# up to a limit. Fixed shares, because a model of a poor log may believe that it sees much farther.
NEAR_SHARE = 0.1
_NEAR_SHARE_LIMIT = 0.25
_SAMPLES = 1000


@dataclass(frozen=True)
class Mean:
    """The mean reading at some setpoints."""

    value: float
    #: The model's standard error of its difference from the logged mean.
    error: float


class PlantModel(ABC):
    """It is read at any setpoints, each at the time and under the conditions of one logged row."""

    fit: Fit
    #: The standard deviation of each limited output's noise.
    output_noises: dict[str, float]

    def __init__(self, history: History) -> None:
        self.history, self.axes = history, Axes(history)
        self.space = Space(dict(history.params))
        self._rules = Rules(self.space, history.rules)
        self._reach = min(NEAR_SHARE * len(history.params) ** 0.5, _NEAR_SHARE_LIMIT)

    @abstractmethod
    def values(self, setpoints: Floats, rows: Indices) -> Floats: ...

    @abstractmethod
    def outputs(self, setpoints: Floats, rows: Indices) -> dict[str, Floats]: ...

    @abstractmethod
    def unsafe(self, setpoints: Floats, rows: Indices) -> NDArray[np.bool_]:
        """Whether the nearest logged row breached a guard."""

    @abstractmethod
    def near(self, setpoints: Floats, rows: Indices) -> NDArray[np.bool_]:
        """Whether a row was logged near each setpoint, at a like time or under like conditions."""

    @abstractmethod
    def mean(self, setpoints: Floats, rows: Indices, values: Floats) -> Mean:
        """The mean over the log of `values`, which were read at these setpoints."""

    def supported(self, setpoint: Floats, row: int) -> Floats:
        """The setpoint that a trial is held to."""
        return setpoint

    def breached(self, setpoints: Floats, rows: Indices) -> NDArray[np.bool_]:
        """Whether a guard or a limit is."""
        outputs = self.outputs(setpoints, rows)
        past = [outside(outputs[name], ends) for name, ends in self.history.limits.items()]
        return np.asarray(np.any([self.unsafe(setpoints, rows), *past], axis=0))

    def allowed(self, setpoint: Floats) -> Floats:
        """The nearest setpoint within the bounds and the rules, and on the steps."""
        low, high = self.space.low, self.space.high
        nearest = self._rules.nearest(np.clip(setpoint, low, high), low, high)
        return self._rules.some_setpoint(setpoint) if nearest is None else nearest

    def bounds_coverage(self) -> float:
        """The share of all setpoints within the bounds, over all the log, that are near a row."""
        rng, columns = np.random.default_rng(0), []
        for param in self.history.params.values():
            spaced = np.geomspace if param.log else np.linspace
            columns.append(rng.permutation(spaced(param.low, param.high, _SAMPLES)))
        rows = rng.choice(len(self.history), _SAMPLES)
        return float(self.near(np.column_stack(columns), rows).mean())
