"""What a binding hands in, and how its numbers are cleaned."""

from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from alspt_stream.adapters._config import SourceConfig


class Quality(Enum):
    GOOD = auto()
    MISSING = auto()  # the device says that it has no value
    BAD = auto()  # what came cannot be read, or nothing came when it was asked for
    OTHER = auto()  # no news of this signal, but perhaps a hint why there is none


class Sample(NamedTuple):
    signal: str
    """The name of a sensor, or of the parameter whose read-back it is."""
    value: float | None
    """Before the signal's own `scale` and `offset`, or a choice's index. None unless it is good."""
    quality: Quality
    time: float | None
    """When it was true. None for a stored copy, which may be of any age."""
    cause: str | None = None
    taken: float | None = None
    """When a late result's sample was taken, if it says so, in seconds since the epoch."""


@lru_cache(maxsize=1024)
def _tidy(value: float) -> float:
    """57 * 0.01 is 0.57."""
    return float(f"{value:.15g}") + 0.0


class Signal:
    def __init__(self, config: SourceConfig) -> None:
        self.config = config
        self.problem: str | None = None
        """Why its last sample gave no reading."""

    def is_news(self, sample: Sample) -> bool:
        """Keeps the sample's cause, and says whether it is about this signal at all."""
        is_news = sample.quality is not Quality.OTHER
        self.problem = sample.cause if is_news else self.problem or sample.cause
        return is_news

    def is_vouched_for(self, sample: Sample) -> bool:
        """Otherwise it is a stored copy, which counts only if it equals the last live value."""
        return sample.time is not None or self.config.accept_retained

    def clean(self, number: float) -> float | None:
        """In the loop's units, or None if it is no valid reading."""
        config = self.config
        value = _tidy(number * config.scale + config.offset)
        low, high = config.valid or (-1e308, 1e308)
        if low <= value <= high:
            return value
        self.problem = f"{value:g} is outside valid, {low:g} to {high:g}"
        return None

    def refuse_stored(self, value: float | str | None, *, may_accept: bool) -> None:
        mend = "; to trust it set accept_retained" if may_accept else ""
        shown = f"{value:g}" if isinstance(value, int | float) else value or "none of the choices"
        self.problem = f"only a retained value ({shown}), which does not count{mend}"
