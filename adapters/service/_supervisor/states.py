"""The supervisor's states, and all transitions between them."""

from enum import Enum, StrEnum, auto


class Reason(StrEnum):
    """Why a loop is not running."""

    OPERATOR = "operator"
    DISABLED = "disabled"
    GUARD = "guard"
    SILENCE = "silence"
    WAITING = "waiting"
    UNCONFIRMED = "unconfirmed"

    @property
    def state(self) -> str:
        return "paused" if self in (Reason.OPERATOR, Reason.DISABLED) else "holding"


class State(Enum):
    # These follow from the facts. They interrupt any other state, and the first that applies wins.
    STOPPED = auto()
    STOPPING = auto()  # leaving the plant as `on_stop` says
    PARKED = auto()  # at the safe setpoint, for a breach or a silent sensor
    PAUSED = auto()  # keeping the plant as `on_pause` says
    WAITING = auto()  # for the broker or for sensors
    # When none of those applies, these take turns, beginning with the first.
    LOCATING = auto()  # finding out where the plant stands, or else parking it
    ASKING = auto()  # for the next trial
    READY = auto()  # waiting for `min_interval`, and for fresh guards
    WRITING = auto()  # until the broker and each read-back have confirmed it
    SETTLING = auto()
    FLUSHING = auto()  # readings from the settling may still be on their way
    MEASURING = auto()


CYCLE: dict[State, tuple[State, ...]] = {
    State.LOCATING: (State.ASKING, State.SETTLING),  # advice writes nothing
    State.ASKING: (State.READY,),
    State.READY: (State.WRITING, State.MEASURING, State.LOCATING),  # no wait without `settle`
    State.WRITING: (State.SETTLING, State.LOCATING),
    State.SETTLING: (State.FLUSHING, State.MEASURING, State.SETTLING, State.LOCATING),
    State.FLUSHING: (State.MEASURING, State.SETTLING, State.LOCATING),
    State.MEASURING: (State.SETTLING, State.LOCATING),  # back to settling when the plant was moved
}
