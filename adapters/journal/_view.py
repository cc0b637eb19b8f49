"""The calls of a journal that change nothing, and so go straight to its optimizer."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from alspt_stream import Estimate, Gain, Optimizer, Rule, Settings
from alspt_stream.adapters._core import Direction, Limit, Measured, Setpoint


class OptimizerView(ABC):
    @property
    @abstractmethod
    def _optimizer(self) -> Optimizer: ...

    def recommend(self, context: Measured | None = None) -> Estimate | None:
        """As `Optimizer.recommend`."""
        return self._optimizer.recommend(context)

    def predict(self, params: Setpoint, context: Measured | None = None) -> Estimate | None:
        """As `Optimizer.predict`."""
        return self._optimizer.predict(params, context)

    def definition(self) -> dict[str, Any]:
        """As `Optimizer.definition`."""
        return self._optimizer.definition()

    def snapshot(self) -> dict[str, Any]:
        """As `Optimizer.snapshot`."""
        return self._optimizer.snapshot()

    @property
    def best(self) -> Estimate | None:
        """As `Optimizer.best`."""
        return self._optimizer.best

    @property
    def optima(self) -> tuple[Estimate, ...]:
        """As `Optimizer.optima`."""
        return self._optimizer.optima

    @property
    def gain(self) -> Gain | None:
        """As `Optimizer.gain`."""
        return self._optimizer.gain

    @property
    def gain_withheld(self) -> str | None:
        """As `Optimizer.gain_withheld`."""
        return self._optimizer.gain_withheld

    @property
    def usual(self) -> dict[str, Any] | None:
        """As `Optimizer.usual`."""
        return self._optimizer.usual

    @property
    def response_time(self) -> float | None:
        """As `Optimizer.response_time`."""
        return self._optimizer.response_time

    @property
    def fallback(self) -> str | None:
        """As `Optimizer.fallback`."""
        return self._optimizer.fallback

    @property
    def held_back_by(self) -> tuple[str, ...]:
        """As `Optimizer.held_back_by`."""
        return self._optimizer.held_back_by

    @property
    def context(self) -> dict[str, float | None]:
        """As `Optimizer.context`."""
        return self._optimizer.context

    @property
    def changes(self) -> int:
        """As `Optimizer.changes`."""
        return self._optimizer.changes

    @property
    def evaluations(self) -> int:
        """As `Optimizer.evaluations`."""
        return self._optimizer.evaluations

    @property
    def params(self) -> Mapping[str, Any]:
        """As `Optimizer.params`."""
        return self._optimizer.params

    @property
    def start(self) -> dict[str, Any] | None:
        """As `Optimizer.start`."""
        return self._optimizer.start

    @property
    def context_names(self) -> tuple[str, ...]:
        """As `Optimizer.context_names`."""
        return self._optimizer.context_names

    @property
    def limits(self) -> Mapping[str, Limit]:
        """As `Optimizer.limits`."""
        return self._optimizer.limits

    @property
    def rules(self) -> tuple[Rule, ...]:
        """As `Optimizer.rules`."""
        return self._optimizer.rules

    @property
    def baseline(self) -> float:
        """As `Optimizer.baseline`."""
        return self._optimizer.baseline

    @property
    def direction(self) -> Direction:
        """As `Optimizer.direction`."""
        return self._optimizer.direction

    @property
    def settings(self) -> Settings:
        """As `Optimizer.settings`."""
        return self._optimizer.settings

    @property
    def seed(self) -> int:
        """As `Optimizer.seed`."""
        return self._optimizer.seed
