"""What a loop knows of each sensor: its latest value, how fresh it is, and what is wrong."""

import math
import time
from collections.abc import Mapping

from alspt_stream import DataError
from alspt_stream.adapters._config import LoopConfig, ParamConfig, SensorConfig, SourceConfig
from alspt_stream.adapters._payloads import MAX_KEYS_LISTED, NoReading, Payload, Quantity

# With no `step`, a read-back within this share of the range agrees with what was written.
AGREEMENT = 1e-3
# A read-back that reports only changes says nothing until a trial has moved the plant.
MOST_BLIND_TRIALS = 3


class Sensor:
    def __init__(self, name: str, config: SensorConfig, timeout: float) -> None:
        self.name, self.config = name, config
        self.timeout = config.timeout or timeout
        self.value: float | None = None
        self.is_overdue = False
        """Set after an outage, and cleared by the next reading."""
        self.problem: str | None = None
        """Why the last message gave no reading, when that is worth a warning."""
        self.samples = 0
        self._sum = 0.0
        self._sampled_at = -math.inf
        self._expected_since = time.monotonic()
        self._unit: str | None = None
        self._keys_seen: dict[str, None] | None = {}  # None once the path has matched

    def take(self, payload: Payload, retained: bool) -> bool:
        """Read a message. True when it gave a reading that counts."""
        self.problem = None
        try:
            reading = self.read(payload)
        except DataError as error:
            self.problem = str(error)
            return False
        now, config = time.monotonic(), self.config
        if retained and not config.accept_retained:
            if config.hold and self.value is None:
                self.problem = "its retained value does not count; to trust it set accept_retained"
            return False
        if isinstance(reading, NoReading):
            if reading is NoReading.UNAVAILABLE and config.hold and self.value is not None:
                self.value, self._expected_since = None, now
            return False
        if reading != self.value or now - self._sampled_at >= config.cached_for:
            self.samples += 1
            self._sum += reading
            self._sampled_at = now
        self.value, self._expected_since, self.is_overdue = reading, now, False
        return True

    def begin_window(self) -> None:
        """Forget the samples so far."""
        self.samples, self._sum = 0, 0.0

    def has_gathered(self, samples: int) -> bool:
        return self.value is not None and (self.config.hold or self.samples >= samples)

    def mean(self) -> float:
        """Of the readings in the window; for a sensor that holds its value, that value."""
        if self.samples and not self.config.hold:
            return self._sum / self.samples
        return math.nan if self.value is None else self.value

    def expect_from_now(self) -> None:
        self._expected_since = time.monotonic()

    def is_silent(self, now: float) -> bool:
        if self.config.hold and self.value is not None and self.config.timeout is None:
            return False
        return now - self._expected_since > self.timeout

    def read(self, payload: Payload) -> float | NoReading:
        config = self.config
        reading = payload.read(
            config.path, decimal_comma=config.decimal_comma, states=config.states
        )
        if reading is NoReading.ABSENT and self._keys_seen is not None:
            if len(self._keys_seen) < MAX_KEYS_LISTED:
                self._keys_seen.update(dict.fromkeys(payload.keys()))
            keys = ", ".join(self._keys_seen) or "none"
            raise DataError(f"the path {config.path!r} has never matched; keys seen: {keys}")
        if isinstance(reading, float):
            self._keys_seen = None
        if isinstance(reading, Quantity):
            self._unit = self._unit or reading.unit
            if reading.unit != self._unit:
                change = f"the unit changed from {self._unit} to {reading.unit}"
                raise DataError(f"{change}; have the device keep to one, as none is converted")
            return float(reading)
        return reading


class ReadBack(Sensor):
    """Shows a parameter's setting. That is a state, so it holds, and a retained one is good."""

    def __init__(self, name: str, param: ParamConfig, source: SourceConfig, timeout: float) -> None:
        held = SensorConfig(**source.model_dump(), hold=True, accept_retained=True)
        super().__init__(f"{name} read-back", held, timeout)
        self.blind_trials = 0
        self._tolerance = param.step / 2 if param.step else AGREEMENT * (param.high - param.low)
        self._written: float | None = None
        self._before: float | None = None

    def expect(self, written: float) -> None:
        self._written, self._before = written, self.value

    def disagrees(self) -> bool:
        if self.value is None or self._written is None:
            return False
        return abs(self.value - self._written) > self._tolerance

    def has_reacted(self) -> bool:
        """It shows the last write, or has at least moved, as when the device limits a value."""
        if self._written is None:
            return True
        return self.value is not None and (self.value != self._before or not self.disagrees())

    def is_silent(self, now: float) -> bool:
        return self.value is None and self.blind_trials >= MOST_BLIND_TRIALS


def sensors_of(config: LoopConfig) -> dict[str, Sensor]:
    return {name: Sensor(name, each, config.timeout) for name, each in config.sensors.items()}


def readbacks_of(config: LoopConfig) -> dict[str, ReadBack]:
    return {
        name: ReadBack(name, param, param.readback, config.timeout)
        for name, param in config.params.items()
        if param.readback
    }


def latest(sensors: Mapping[str, Sensor]) -> dict[str, float]:
    """The values that are known."""
    return {name: each.value for name, each in sensors.items() if each.value is not None}
