"""What is compared: one of our strategies or a baseline, with its settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

from pydantic import BaseModel

from alspt_stream import Optimizer
from alspt_stream._errors import UsageError, suggest
from alspt_stream._strategies import STRATEGIES, settings_for
from alspt_stream.adapters.bench._baselines import BASELINES
from alspt_stream.simulators import Simulator
from alspt_stream.simulators._catalogue import split_settings
from alspt_stream.simulators._simulator import parse_settings

_NOTIFIED = "+notified"


class AskTell(Protocol):
    @property
    def changes(self) -> int: ...
    def ask(self) -> Any: ...
    def tell(self, trial: Any, value: float, /) -> object: ...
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

    def build(self, world: Simulator, seed: int) -> AskTell:
        """It learns the bounds, the direction and the start, and nothing else of the world."""
        shared: dict[str, Any] = {"direction": world.direction, "start": world.start, "seed": seed}
        if self.name in BASELINES:
            return BASELINES[self.name](world.bounds, settings=self._checked_settings(), **shared)
        return Optimizer(world.bounds, strategy={**self.settings, "name": self.name}, **shared)

    def identity(self) -> dict[str, Any]:
        """Its declared version and every setting, defaults included."""
        kind = BASELINES[self.name] if self.name in BASELINES else STRATEGIES[self.name]
        return {
            "name": self.name,
            "version": kind.version,
            "settings": self._checked_settings().model_dump(mode="json", exclude={"name"}),
            "notified": self.notified,
        }

    def _checked_settings(self) -> BaseModel:
        if self.name in BASELINES:
            return parse_settings(BASELINES[self.name].settings_model, self.settings, self.name)
        return settings_for({**self.settings, "name": self.name})
