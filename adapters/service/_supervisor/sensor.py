"""What a loop knows of one sensor: its latest value, whether that may be stale, and its mean."""

import math

from alspt_stream import DataError
from alspt_stream.adapters._config import SensorConfig
from alspt_stream.adapters._payloads import NoReading, Payload
from alspt_stream.adapters.service._supervisor.agenda import Agenda
from alspt_stream.adapters.service._supervisor.source import Source

# A counter's message that follows the last within this share of their usual gap came in a burst.
BURST = 0.1


class Sensor:
    def __init__(self, name: str, config: SensorConfig, timeout: float, agenda: Agenda) -> None:
        self.name, self.config, self.source = name, config, Source(config)
        self.timeout = config.timeout or timeout
        self.value: float | None = None
        self.is_fresh = False
        """False from an outage or a bad message until the next reading."""
        self.is_overdue = False
        """The device itself may be away. The next reading clears it."""
        self.guards = False
        """A guard reads it, so a held value that may be stale is as bad as none."""
        self.heard_at = -math.inf
        self._agenda = agenda
        self._last_reported: float | None = None
        self._samples, self._sum = 0, 0.0
        self._sampled_at = -math.inf
        self._expected_since = math.inf

    def take(self, payload: Payload, *, is_old: bool) -> bool:
        """Read a message. True when it gave a reading that counts.

        An old message is one that the broker had stored. An unreadable one raises `DataError`.
        """
        config = self.config
        is_trusted = not is_old or config.accept_retained
        try:
            number = self.source.read(payload)
        except DataError:
            if is_trusted:
                self.may_be_stale()
            raise
        if number is NoReading.ABSENT:
            return False
        if not is_trusted:
            return isinstance(number, float) and self._take_old(number)
        reading = None if isinstance(number, NoReading) else self._convert(number)
        if isinstance(reading, NoReading):
            return False
        if reading is None:
            self.may_be_stale()
            if config.hold and self.value is not None:
                self.value, self._expected_since = None, self._agenda.now
            return False
        self._record(reading)
        return True

    def _take_old(self, number: float) -> bool:
        """After an outage, the broker's copy of a held value shows whether a change was missed."""
        reading = self.source.clean(number)
        if self.config.hold and self.value is not None and reading is not None:
            self.is_fresh, self.value = reading == self._last_reported, reading
            return self.is_fresh
        if reading is not None:
            mend = "; to trust it set accept_retained" if self.config.hold else ""
            self.source.problem = f"only a retained value ({reading:g}), which does not count{mend}"
        return False

    def _convert(self, number: float) -> float | NoReading | None:
        """None for a bad reading, and `ABSENT` for a message that is no news."""
        return self.source.clean(number)

    def _record(self, reading: float) -> None:
        now = self._agenda.now
        if reading != self.value or now - self._sampled_at >= self.config.cached_for:
            self._samples += 1
            self._sum += reading
            self._sampled_at = now
        self.value = self._last_reported = reading
        self.heard_at = now
        self._expected_since, self.is_fresh, self.is_overdue = now, True, False

    def has_dropped_out(self) -> bool:
        return self._last_reported is not None and not self.is_fresh

    def may_be_stale(self) -> None:
        if self.is_fresh and self.config.hold and self.config.timeout is None:
            self.expect_from_now()
        self.is_fresh = False

    def expect_from_now(self) -> None:
        self._expected_since = self._agenda.now

    def is_silent(self) -> bool:
        holds = self.config.hold and self.value is not None and self.config.timeout is None
        if holds and (self.is_fresh or not self.guards):
            return False
        return self._agenda.reached(self._expected_since + self.timeout)

    def begin_window(self) -> None:
        """Forget the samples so far."""
        self._samples, self._sum = 0, 0.0

    def has_gathered(self, samples: int) -> bool:
        return self.value is not None and (self.config.hold or self._samples >= samples)

    def mean(self) -> float | None:
        """Of the readings in the window. Without any, or if it holds its value, its last."""
        return self._sum / self._samples if self._samples and not self.config.hold else self.value


class Counter(Sensor):
    """A total that only rises, such as an energy meter's. Its reading is its rise a second."""

    def __init__(self, name: str, config: SensorConfig, timeout: float, agenda: Agenda) -> None:
        super().__init__(name, config, timeout, agenda)
        self._last: tuple[float, float] | None = None  # a time, and the total then
        self._first: tuple[float, float] | None = None  # the same, of the window
        self._has_fallen = False
        self._gaps = 0.0, 0.0  # the last two, as one may have been an outage

    def take(self, payload: Payload, *, is_old: bool) -> bool:
        return not is_old and super().take(payload, is_old=False)

    def _convert(self, number: float) -> float | NoReading | None:
        now, before = self._agenda.now, self._last
        if before is None:
            self._first = self._last = now, number
            self.source.problem = "a counter needs a second message"
            return None
        seconds, rise = now - before[0], number - before[1]
        if rise == 0 and seconds < self.config.cached_for:
            return NoReading.ABSENT
        if rise >= 0 and seconds <= BURST * min(self._gaps):
            # Messages that were held up arrive together, and only the last has the total of now.
            self._last = before[0], number
            self._first = self._last if self._first == before else self._first
            return NoReading.ABSENT
        self._gaps = self._gaps[1], seconds
        # A meter that restarts may show 0 once and then its old total, which is no rise either.
        is_reset, self._has_fallen = rise < 0 or self._has_fallen, rise < 0
        if is_reset:
            self.source.problem = "the counter was reset"
        rate = None if is_reset else self.source.clean(rise / seconds)
        self._last = now, number
        if rate is None or self._first is None:
            self._first, self._samples = self._last, 0
        return rate

    def _record(self, reading: float) -> None:
        samples = self._samples
        super()._record(reading)
        self._samples = samples + (self._last != self._first)

    def begin_window(self) -> None:
        super().begin_window()
        self._first = None

    def mean(self) -> float | None:
        if not (self._samples and self._first and self._last):
            return self.value
        (began, low), (ended, high) = self._first, self._last
        return self.source.clean((high - low) / (ended - began))
