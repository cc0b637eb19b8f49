"""The supervisor's states, and all transitions between them."""

from enum import Enum, StrEnum, auto
from typing import Generic, TypeVar


class Reason(StrEnum):
    """Why a loop is not running."""

    OPERATOR = "operator"
    DISABLED = "disabled"
    MANUAL = "manual"
    GUARD = "guard"
    SILENCE = "silence"
    WAITING = "waiting"
    UNCONFIRMED = "unconfirmed"

    @property
    def state(self) -> str:
        is_paused = self in (Reason.OPERATOR, Reason.DISABLED, Reason.MANUAL)
        return "paused" if is_paused else "holding"


class Stage(StrEnum):
    """How far the safe setpoint has got."""

    INTENDED = "intended"
    SENT = "sent"  # its link has acknowledged it
    CONFIRMED = "confirmed"  # each parameter's read-back shows it


class LoopState(Enum):
    # These follow from the facts. They interrupt any other state, and the first that applies wins.
    STOPPED = auto()
    STOPPING = auto()  # leaving the plant as `on_stop` says
    PARKED = auto()  # at the safe setpoint, for a breach or a silent sensor
    YIELDING = auto()  # to a change by hand: it only observes
    PAUSED = auto()  # keeping the plant as `on_pause` says
    WAITING = auto()  # for a link or for sensors
    # When none of those applies, these take turns, beginning with the first.
    LOCATING = auto()  # finding out where the plant stands, or else parking it
    ASKING = auto()  # for the next trial
    READY = auto()  # waiting for `min_interval`, and for fresh guards
    WRITING = auto()  # until the link and each read-back have confirmed it
    SETTLING = auto()
    FLUSHING = auto()  # readings from the settling may still be on their way
    MEASURING = auto()


CYCLE: dict[LoopState, tuple[LoopState, ...]] = {
    LoopState.LOCATING: (LoopState.ASKING, LoopState.SETTLING),  # an observation writes nothing
    LoopState.ASKING: (LoopState.READY,),
    LoopState.READY: (
        LoopState.WRITING,
        LoopState.MEASURING,
        LoopState.LOCATING,
    ),  # no wait without `settle`
    LoopState.WRITING: (LoopState.SETTLING, LoopState.LOCATING),
    LoopState.SETTLING: (
        LoopState.FLUSHING,
        LoopState.MEASURING,
        LoopState.SETTLING,
        LoopState.LOCATING,
    ),
    LoopState.FLUSHING: (LoopState.MEASURING, LoopState.SETTLING, LoopState.LOCATING),
    LoopState.MEASURING: (
        LoopState.SETTLING,
        LoopState.LOCATING,
    ),  # back to settling when the plant was moved
}


class Standing(Enum):
    """Why the plant stands where it does."""

    AT_REST = auto()
    ON_TRIAL = auto()  # a trial put it there, so a breach is that setpoint's fault
    OWED_SAFE = auto()  # after an alarm, until it is known to have the safe setpoint
    RECOVERING = auto()  # no trial has run since, so the best setpoint is not trusted


class Contact(Enum):
    """How far the links have been unbroken."""

    NEW = auto()  # none has been up, in a journal that has never run
    RESTARTED = auto()  # none has been up in this run
    FIRST = auto()  # the plant is taken to stand at `start`
    LATER = auto()


class Turn(Enum):
    TRIAL = auto()
    NO_TRIAL = auto()
    ALARM = auto()
    ALARM_SETTLED = auto()
    LINK_UP = auto()
    LINK_DOWN = auto()


# Any other turn leaves a state as it is.
STANDING = {
    (Standing.AT_REST, Turn.TRIAL): Standing.ON_TRIAL,
    (Standing.RECOVERING, Turn.TRIAL): Standing.ON_TRIAL,
    (Standing.ON_TRIAL, Turn.NO_TRIAL): Standing.AT_REST,
    **{(each, Turn.ALARM): Standing.OWED_SAFE for each in Standing},
    (Standing.OWED_SAFE, Turn.ALARM_SETTLED): Standing.RECOVERING,
}
CONTACT = {
    (Contact.NEW, Turn.LINK_UP): Contact.FIRST,
    (Contact.RESTARTED, Turn.LINK_UP): Contact.LATER,
    (Contact.FIRST, Turn.LINK_DOWN): Contact.LATER,
}

S = TypeVar("S")


class Machine(Generic[S]):
    def __init__(self, table: dict[tuple[S, Turn], S], state: S) -> None:
        self._table, self.state = table, state

    def turn(self, turn: Turn) -> None:
        self.state = self._table.get((self.state, turn), self.state)
