"""What is compared: one of our strategies or a baseline, with its settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

from pydantic import BaseModel

from alspt_stream import Optimizer
from alspt_stream._errors import UsageError, suggest
from alspt_stream._strategies import STRATEGIES, settings_for
from alspt_stream.adapters.bench._baselines import BASELINES
from alspt_stream.adapters.bench._baselines._fixed import BestFixed, best_fixed_setpoint
from alspt_stream.adapters.bench._baselines._penalty import Penalised, PenaltySettings
from alspt_stream.adapters.bench._baselines._retrofits import LimitLoop
from alspt_stream.simulators import Simulator
from alspt_stream.simulators._catalogue import split_settings
from alspt_stream.simulators._simulator import parse_settings
from alspt_stream.simulators._sites._site import Site

_NOTIFIED = "+notified"


class AskTell(Protocol):
    @property
    def changes(self) -> int: ...
    def ask(self, context: Any = None, *, usual: Any = None, time: Any = None) -> Any: ...
    def tell(
        self,
        trial: Any,
        value: float,
        /,
        *,
        context: Any = None,
        outputs: Any = None,
        time: Any = None,
    ) -> object: ...
    def notify_change(self) -> object: ...


@dataclass(frozen=True)
class Method:
    label: str
    name: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    #: Whether `notify_change()` is called at each change.
    notified: bool = False

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read "search", "search+notified" or "mqso:swarms=20,quantum=3"."""
        head, settings = split_settings(text)
        name = head.removesuffix(_NOTIFIED)
        if name not in (*STRATEGIES, *BASELINES):
            raise UsageError(f"no method {name!r}: {suggest(name, (*STRATEGIES, *BASELINES))}")
        return cls(text.strip(), name, settings, notified=name != head)

    def build(self, world: Simulator, seed: int, readings: int = 1) -> AskTell:
        """It learns the bounds, direction, start, limits and the names of the context.

        Only peers learn more. The best fixed setpoint sees all the `readings` in advance, a PI loop
        is told which parameter keeps which limit, and it and a penalty know the sensors' noise.
        """
        shared: dict[str, Any] = {
            "direction": world.direction,
            "start": world.usual or world.start,
            "seed": seed,
            "context": world.context_names,
            "limits": world.limits,
        }
        if self.name not in BASELINES:
            return Optimizer(world.bounds, strategy={**self.settings, "name": self.name}, **shared)
        kind = BASELINES[self.name]
        if kind is BestFixed:
            shared["start"] = best_fixed_setpoint(world, readings)
        baseline = kind(world.bounds, settings=self._checked_settings(), **shared)
        if isinstance(baseline, LimitLoop):
            baseline.wire_to(world)
        if kind.penalised and isinstance(world, Site) and world.limits:
            return Penalised(baseline, world, self._checked_penalty())
        return baseline

    def identity(self) -> dict[str, Any]:
        """Its declared version and every setting, defaults included."""
        kind = BASELINES[self.name] if self.name in BASELINES else STRATEGIES[self.name]
        settings = self._checked_settings().model_dump(mode="json", exclude={"name"})
        if self._penalty():
            settings |= self._checked_penalty().model_dump(mode="json")
        return {
            "name": self.name,
            "version": kind.version,
            "settings": settings,
            "notified": self.notified,
        }

    def _checked_settings(self) -> BaseModel:
        if self.name not in BASELINES:
            return settings_for({**self.settings, "name": self.name})
        own = {key: value for key, value in self.settings.items() if key not in self._penalty()}
        return parse_settings(BASELINES[self.name].settings_model, own, self.name)

    def _penalty(self) -> dict[str, Any]:
        """Those of its settings that belong to the penalty on breaches."""
        if self.name not in BASELINES or not BASELINES[self.name].penalised:
            return {}
        return {k: v for k, v in self.settings.items() if k in PenaltySettings.model_fields}

    def _checked_penalty(self) -> PenaltySettings:
        return parse_settings(PenaltySettings, self._penalty(), self.name)
