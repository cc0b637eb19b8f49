"""What `Optimizer.tell` reports. Later releases may add kinds."""

from dataclasses import asdict, dataclass
from typing import Any, ClassVar


@dataclass(frozen=True)
class Event:
    """Something that the reading of trial `trial_id` brought about."""

    kind: ClassVar[str]
    trial_id: int

    def to_dict(self) -> dict[str, Any]:
        """JSON-ready, with the kind under "kind"."""
        return {"kind": self.kind, **asdict(self)}


@dataclass(frozen=True)
class ChangeDetected(Event):
    """The world has changed. `changes` counts the changes so far, this one included."""

    kind = "change_detected"
    changes: int


@dataclass(frozen=True)
class OptimumFound(Event):
    """A climb has reached a top, which is now in the archive."""

    kind = "optimum_found"
    params: dict[str, float]
    value: float


@dataclass(frozen=True)
class ReadingIgnored(Event):
    """The reading was late, repeated or wild, and enters no estimate."""

    kind = "reading_ignored"
    reason: str


@dataclass(frozen=True)
class ReadingFailed(Event):
    """The reading was None, NaN or infinite, and enters no estimate."""

    kind = "reading_failed"


@dataclass(frozen=True)
class LimitBreached(Event):
    """The setpoint `params` was told as unsafe. The next trials head back."""

    kind = "limit_breached"
    params: dict[str, float]


@dataclass(frozen=True)
class NoiseDetected(Event):
    """Rechecks keep differing under a strategy that takes readings as exact. Reported once."""

    kind = "noise_detected"
    message: str = "the readings are noisy, but this strategy takes them as exact: use 'live'"
