"""What a strategy is. It works in the unit cube and always maximises."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, ValidationError

from alspt_stream._errors import UsageError, describe, suggest
from alspt_stream._model.readings import History, Reading
from alspt_stream._model.response.dynamics import Lead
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
class Forecast:
    value: float
    uncertainty: float  # the standard deviation of `value`
    keeps_limits: bool  # by the margin that the strategy keeps itself
    room: float = math.inf  # to the nearest limit, in standard deviations of its output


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
    """Each `propose` is followed by one `take` of its reading, or by `notify_change`.

    All that changes lives in `state`, a dataclass of plain values, enums, lists, dataclasses,
    `Array`s and a `Random`. A snapshot copies each field, so no two may share a mutable object.
    A point that has been proposed or returned is never changed in place.
    """

    settings_type: ClassVar[type[Settings]]
    # Raise it with any change to the state or its meaning. A snapshot of another version then
    # carries on through `start` and `remembered`.
    version: ClassVar[int]
    # Whether it models the plant. If so, each reading is screened and put in the history first.
    learns: ClassVar[bool] = False
    state: Any

    @abstractmethod
    def __init__(
        self,
        settings: Any,
        domain: Domain,
        history: History,
        rng: Random,
        start: Array | None,
        remembered: Sequence[Optimum],
    ) -> None:
        """The first proposal is `start`, with `Purpose.START`. `remembered` may be out of date."""

    @abstractmethod
    def propose(self) -> tuple[Array, Purpose]:
        """The next point to read, inside the cube."""

    @abstractmethod
    def take(self, reading: Reading, proposed: bool) -> Findings:
        """Take a trial's reading. Unless `proposed`, it is a move's or the baseline's.

        Its point is where it was really taken: on the grid, clear of breaches, as applied. Its
        value is NaN if it failed or was unsafe, and then proposing it for ever would hang the run.
        """

    def expect(self, context: Array) -> None:  # noqa: B027
        """Take the conditions at an ask. A value is NaN until it is first given."""

    def learn(self, reading: Reading) -> None:  # noqa: B027
        """Take a reading that was no trial. Its point may lie outside the cube."""

    def amend(self, reading: Reading) -> Findings:
        """Take the late results of an earlier reading. All else in it is NaN."""
        return ()

    @property
    def slow(self) -> bool:
        """Whether it runs the plant as one that takes its time."""
        return False

    def relearn(self, *, slow: bool) -> None:  # noqa: B027
        """Know what the history teaches, and nothing else. `slow` is what that was before."""

    def distrust(self) -> None:  # noqa: B027
        """The plant had to be given back to its usual setpoint."""

    def lead(self, back: int, count: int) -> Lead | None:
        """As `Dynamics.lead`, if the strategy has such a model. It alters no state."""
        return None

    def response_time(self) -> float | None:
        """In readings, if the strategy has a model. It alters no state."""
        return None

    def recommend(self, context: Array) -> Optimum | None:
        """`best` under other conditions, or None far from all seen. It alters no state."""
        return self.best()

    def forecast(self, point: Array, context: Array) -> Forecast | None:
        """What to expect at `point`, if the strategy has a model. It alters no state."""
        return None

    def foresees_breaches(self) -> bool:
        """If not, an output past its limit is taken as an unsafe reading. It alters no state."""
        return self.learns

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


class Searcher(Strategy):
    """A strategy that needs only the values of the points that it proposed."""

    def take(self, reading: Reading, proposed: bool) -> Findings:
        if not proposed:
            return ()
        if math.isnan(reading.value):
            self.fail(reading.point)
            return ()
        return self.observe(reading.point, reading.value)

    @abstractmethod
    def observe(self, point: Array, value: float) -> Findings:
        """Take the finite reading of the last proposal."""

    @abstractmethod
    def fail(self, point: Array) -> None:
        """The last proposal brought no reading."""
