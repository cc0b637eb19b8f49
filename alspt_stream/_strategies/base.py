"""What a strategy is. It works in the unit cube and always maximises."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, ValidationError

from alspt_stream._domain import Domain
from alspt_stream._errors import UsageError, describe, suggest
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


class Signal(Enum):
    CHANGE = auto()  # the strategy has noticed a change, and has already reacted to it
    OUTLIER = auto()  # it has set this reading aside
    NOISE = auto()  # it takes readings as exact, and they are not


# An `Optimum` among the findings has just been found.
Findings = Sequence[Signal | Optimum]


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

    def observe_move(self, point: Array, value: float) -> None:  # noqa: B027
        """Take a reading that was not proposed, made on the way somewhere."""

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
