"""What the supervisor asks of the world."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from alspt_stream.adapters.service._supervisor.states import Reason

Setpoint = dict[str, float]
Values = Mapping[str, float | None]


@dataclass(slots=True)
class Publish:
    """Send a message. With a `ticket`, answer with `Supervisor.acknowledged`."""

    topic: str
    payload: str
    retain: bool = False
    ticket: int | None = None


@dataclass(slots=True)
class Flush:
    """Answer with `Supervisor.acknowledged` once all that the broker has sent so far is in."""

    ticket: int


@dataclass(slots=True)
class SetTimer:
    """Call `Supervisor.timer` at this time. It replaces the timer before."""

    at: float


@dataclass(slots=True)
class Ask:
    """Get the next trial, and answer with `Supervisor.proposed`."""

    context: Values


@dataclass(slots=True)
class Tell:
    """The outcome of the pending trial. `applied` is None when it is taken on trust."""

    value: float | None
    applied: Setpoint | None
    sensors: Values
    context: Values = field(default_factory=dict)
    outputs: Values = field(default_factory=dict)
    unsafe: bool = False


@dataclass(slots=True)
class Learn:
    """A reading at a setpoint that someone else chose."""

    setpoint: Setpoint
    value: float
    sensors: Values
    context: Values
    outputs: Values


@dataclass(slots=True)
class Moved:
    """The plant was put here outside any trial. A pending trial is withdrawn."""

    setpoint: Setpoint


@dataclass(slots=True)
class Remember:
    """Keep these values for the next `Supervisor` of this loop."""

    values: dict[str, bool]


@dataclass(slots=True)
class Enter:
    """The loop now runs, or else does not for this reason. Perhaps only the detail is new."""

    reason: Reason | None
    detail: str


@dataclass(slots=True)
class Parking:
    """The safe setpoint is being written."""

    setpoint: Setpoint
    cause: str
    is_alarm: bool


@dataclass(slots=True)
class NotTaken:
    """A read-back does not show what was written."""

    written: Setpoint
    shown: Values
    is_new: bool  # the write before was taken


@dataclass(slots=True)
class Warn:
    """`what` and `kind` come from a fixed set, so that repeats can be counted."""

    what: str
    kind: str = ""
    details: dict[str, Any] = field(default_factory=dict)


@dataclass(slots=True)
class Unreadable:
    """A sensor's message gave no reading, for a cause that deserves a warning."""

    sensor: str
    cause: str


@dataclass(slots=True)
class Finished:
    """The stop is over. `failure` says why the plant may not be where it should."""

    failure: str | None


Action = (
    Publish | Flush | SetTimer | Ask | Tell | Learn | Moved | Remember
    | Enter | Parking | NotTaken | Warn | Unreadable | Finished
)  # fmt: skip
