"""What the supervisor asks of the world."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from alspt_stream.adapters._config import RequestConfig
from alspt_stream.adapters.service._supervisor.states import Reason, Stage

Setpoint = dict[str, float]
Values = Mapping[str, float | None]


# What is remembered under these keys is a time on the supervisor's clock.
TIMES = ("changed_by_hand_at", "next_write_at")


@dataclass(slots=True)
class Write:
    """Set this parameter, and answer with `Supervisor.acknowledged`.

    The whole setpoint is given, since one message may carry several parameters.
    """

    name: str
    setpoint: Setpoint
    ticket: int


@dataclass(slots=True)
class Poll:
    """Make a device report."""

    request: RequestConfig


@dataclass(slots=True)
class Flush:
    """Answer with `Supervisor.acknowledged` once every sample that is on its way is in."""

    ticket: int


@dataclass(slots=True)
class SetTimer:
    """Call `Supervisor.timer` at this time. It replaces the timer before."""

    at: float


@dataclass(slots=True)
class Ask:
    """Get the next trial, and answer with `Supervisor.proposed`."""

    context: Values
    usual: Setpoint


@dataclass(slots=True)
class Tell:
    """The outcome of the pending trial. `applied` is None when it is taken on trust."""

    value: float | None
    applied: Setpoint | None
    sensors: Values
    context: Values = field(default_factory=dict)
    outputs: Values = field(default_factory=dict)
    unsafe: bool = False
    later: bool = False  # results are still to come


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

    values: dict[str, Any]


@dataclass(slots=True)
class ByHand:
    """Someone else has set these parameters."""

    setpoint: Setpoint


@dataclass(slots=True)
class Enter:
    """The loop now runs, or else does not for this reason. Perhaps only the detail is new."""

    reason: Reason | None
    detail: str


@dataclass(slots=True)
class Parking:
    """The safe setpoint is to be written. A `Delivery` tells when it has been."""

    setpoint: Setpoint
    cause: str
    is_alarm: bool


@dataclass(slots=True)
class Delivery:
    """The safe setpoint has got to this stage. If that is `in_doubt`, someone should go and see."""

    params: Setpoint
    stage: Stage
    in_doubt: bool


@dataclass(slots=True)
class Sight:
    """What is known of the plant now. Nothing in it is only intended, unless it says so."""

    setpoint: Setpoint | None
    sensors: dict[str, float | None]  # and each output that has a limit; None if it may be stale
    breached: list[str]  # guards by their text, and limits by their name
    safe: Delivery | None  # while the plant is parked
    unreachable: list[str]  # links


@dataclass(slots=True)
class Record:
    """Keep this sight. With `is_breach`, it shows one that no reading or record has counted."""

    sight: Sight
    is_breach: bool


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
    """A sample gave no reading, for a cause that deserves a warning."""

    sensor: str
    cause: str


@dataclass(slots=True)
class Finished:
    """The stop is over. `failure` says why the plant may not be where it should."""

    failure: str | None


Action = (
    Write | Poll | Flush | SetTimer | Ask | Tell | Learn | Moved | Remember
    | Enter | ByHand | Parking | Delivery | Record | NotTaken | Warn | Unreadable | Finished
)  # fmt: skip
