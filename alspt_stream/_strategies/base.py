"""What a strategy is. It works in the unit cube and always maximises."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, ValidationError

from alspt_stream._errors import UsageError, describe, suggest
from alspt_stream._space.domain import Domain
from alspt_stream._storable import Array, Random
from alspt_stream._trial import Purpose


class Settings(BaseModel):
    """The frozen settings of one strategy."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    name: str

    def __init__(self, /, **settings: Any) -> None:
        known = type(self).model_fields
        for key in settings.keys() - known:
            raise UsageError(f"{type(self).__name__}: no setting {key!r}; {suggest(key, known)}")
        try:
            super().__init__(**settings)
        except ValidationError as error:
            raise UsageError(f"{type(self).__name__}: {describe(error)}") from None


@dataclass(slots=True)
class Optimum:
    point: Array
    value: float
    uncertainty: float | None = 0.0


@dataclass(slots=True)
class Reading:
    """All that was measured at one point. NaN stands for what was not."""

    point: Array
    value: float
    context: Array
    outputs: Array


@dataclass(slots=True)
class Forecast:
    value: float
    uncertainty: float  # the standard deviation of `value`
    keeps_limits: bool  # by the margin that the strategy keeps itself


@dataclass(frozen=True, slots=True)
class Follower:
    """The context value at `index` follows the setpoint, and is no longer used."""

    index: int


class Signal(Enum):
    CHANGE = auto()  # the strategy has noticed a change, and has already reacted to it
    OUTLIER = auto()  # it has set this reading aside
    NOISE = auto()  # it takes readings as exact, and they are not
    STALLED = auto()  # readings have stopped answering to the setpoint, so it rests
    RESUMED = auto()  # they answer again
    INFEASIBLE = auto()  # no setpoint keeps the limits, so it holds the least bad one


# An `Optimum` among the findings has just been found.
Findings = Sequence[Signal | Optimum | Follower]


class Strategy(ABC):
    """Each `propose` is followed by one `observe`, `fail` or `notify_change`.

    All that changes lives in `state`, a dataclass of plain values, enums, lists, dataclasses,
    `Array`s and a `Random`. A snapshot copies each field, so no two may share a mutable object.
    A point that has been proposed or returned is never changed in place.
    """

    settings_type: ClassVar[type[Settings]]
    # Raise it with any change to the state or its meaning. A snapshot of another version then
    # carries on through `start` and `remembered`.
    version: ClassVar[int]
    models_limits: ClassVar[bool] = False  # whether it learns the outputs
    state: Any

    @abstractmethod
    def __init__(
        self,
        settings: Any,
        domain: Domain,
        rng: Random,
        start: Array | None,
        remembered: Sequence[Optimum],
    ) -> None:
        """The first proposal is `start`, with `Purpose.START`. `remembered` may be out of date."""

    @abstractmethod
    def propose(self) -> tuple[Array, Purpose]:
        """The next point to read, inside the cube."""

    @abstractmethod
    def observe(self, point: Array, value: float) -> Findings:
        """Take the finite reading of the last proposal.

        `point` is where it was really taken: on the grid, clear of breaches, as applied.
        """

    @abstractmethod
    def fail(self, point: Array) -> None:
        """The last proposal brought no reading. Proposing it for ever would hang the run."""

    def observe_move(self, point: Array, value: float) -> Findings:
        """Take a trial's reading that was not proposed: a move, or one of the baseline."""
        return ()

    def sense(self, context: Array, outputs: Array | None = None) -> None:  # noqa: B027
        """Take the conditions, and the outputs of the reading that comes next.

        With context or limits declared, it is called at each new ask, without outputs, and before
        each `observe`, `observe_move`, `fail` and `learn`. A context value is NaN until it is
        first given, and an output is NaN when it is missing. Outputs may be infinite.
        """

    def learn(self, point: Array, value: float) -> None:  # noqa: B027
        """Take a reading that was no trial. `point` may lie outside the cube."""

    def memory(self) -> list[Reading]:
        """Readings, oldest first, from which `learn` rebuilds what the strategy knows."""
        return []

    def recommend(self, context: Array) -> Optimum | None:
        """`best` under other conditions, or None far from all seen. It alters no state."""
        return self.best()

    def forecast(self, point: Array, context: Array) -> Forecast | None:
        """What to expect at `point`, if the strategy has a model. It alters no state."""
        return None

    def foresees_breaches(self) -> bool:
        """If not, an output past its limit is taken as an unsafe reading. It alters no state."""
        return self.models_limits

    def lag(self) -> float:
        """The share of one reading that lingers in the next, as far as it is known."""
        return 0.0

    def active_limits(self) -> Sequence[int]:
        """The limits, by index, that keep `best` from being better. It alters no state."""
        return ()

    @abstractmethod
    def avoid(self) -> None:
        """A limit was breached: let go of every point that the domain now bars."""

    @abstractmethod
    def notify_change(self) -> None:
        """The world has changed. A proposal that is still open will get no answer."""

    @abstractmethod
    def best(self) -> Optimum | None:
        """What to apply now, from readings since the last change. It alters no state."""

    @abstractmethod
    def optima(self) -> list[Optimum]:
        """The archive, in any order. It alters no state."""
