"""What `Optimizer.tell` reports. Later releases may add kinds."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar


@dataclass(frozen=True)
class Event:
    """Something that the reading of trial `trial_id` caused."""

    kind: ClassVar[str]
    trial_id: int

    def to_dict(self) -> dict[str, Any]:
        """JSON-ready, with the kind under "kind"."""
        return {"kind": self.kind, **asdict(self)}


@dataclass(frozen=True)
class ChangeDetected(Event):
    """The plant has changed suddenly. `changes` counts the changes so far, this one included."""

    kind = "change_detected"
    changes: int


@dataclass(frozen=True)
class OptimumFound(Event):
    """An optimum was reached at `params`, and is now among `Optimizer.optima`."""

    kind = "optimum_found"
    params: dict[str, Any]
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
    """A limit was breached at the setpoint `params`. The next trials head back.

    `outputs` holds the outputs that were past their limits, if any were.
    """

    kind = "limit_breached"
    params: dict[str, Any]
    outputs: dict[str, float] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """JSON-ready: an infinite output is None, and "outputs" is left out when it is empty."""
        data = super().to_dict()
        outputs = {k: v if math.isfinite(v) else None for k, v in data.pop("outputs").items()}
        return data | {"outputs": outputs} if outputs else data


@dataclass(frozen=True)
class LimitsUnreachable(Event):
    """No setpoint is expected to keep the limits, so the least bad one is held."""

    kind = "limits_unreachable"


@dataclass(frozen=True)
class ReadingsStalled(Event):
    """The readings no longer respond to the setpoint, as at night, so probing rests."""

    kind = "readings_stalled"


@dataclass(frozen=True)
class ReadingsResumed(Event):
    """The readings respond again, and the optimizer goes on from what it knew."""

    kind = "readings_resumed"


@dataclass(frozen=True)
class ContextFollowsSetpoint(Event):
    """The context value `name` is moved by the setpoint, so it is no longer used."""

    kind = "context_follows_setpoint"
    name: str


@dataclass(frozen=True)
class SensorFailed(Event):
    """The sensor of the limit `name` cannot be trusted, being "frozen", "wild" or "missing"."""

    kind = "sensor_failed"
    name: str
    reason: str


@dataclass(frozen=True)
class FellBack(Event):
    """The plant is being given back to `usual`, because of "breaches", a "loss" or a "sensor"."""

    kind = "fell_back"
    reason: str


@dataclass(frozen=True)
class TookOver(Event):
    """After `FellBack`, the optimizer is trying again."""

    kind = "took_over"


@dataclass(frozen=True)
class NoiseDetected(Event):
    """Rechecks keep differing under a strategy that takes readings as exact. Reported once."""

    kind = "noise_detected"
    message: str = "the readings are noisy, but this strategy takes them as exact: use 'live'"
