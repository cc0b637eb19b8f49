"""What a loop knows of one sensor: its latest value, whether that may be stale, and its mean."""

import math

from alspt_stream.adapters._config import SensorConfig
from alspt_stream.adapters.service._supervisor.agenda import Agenda
from alspt_stream.adapters.service._supervisor.signals import Sample, Signal

# A counter's message that follows the last within this share of their usual gap came in a burst.
BURST = 0.1


class Sensor:
    def __init__(self, name: str, config: SensorConfig, timeout: float, agenda: Agenda) -> None:
        self.name, self.config, self.source = name, config, Signal(config)
        self.timeout = config.timeout or timeout
        self.value: float | None = None
        self.is_fresh = False
        """False from an outage or a bad message until the next reading."""
        self.is_overdue = False
        """The device itself may be away. The next reading clears it."""
        self.was_cut_off = False
        """Its link has been down since its last reading."""
        self.heard_at = -math.inf
        self._agenda = agenda
        self.last_reported: float | None = None
        """Its last reading that counted, however long ago."""
        self._samples, self._sum = 0, 0.0
        self._sampled_at = -math.inf
        self._expected_since = math.inf

    def take(self, sample: Sample) -> bool:
        """True when the sample gave a reading that counts."""
        if not self.source.is_news(sample):
            return False
        if not self.source.is_vouched_for(sample):
            return sample.value is not None and self._take_stored(sample.value)
        if sample.value is not None and self._only_repeats(sample.value, sample.time):
            return False
        reading = None if sample.value is None else self._convert(sample.value, sample.time)
        if reading is None:
            self.may_be_stale()
            if self.config.hold and self.value is not None:
                self.value, self._expected_since = None, self._agenda.now
            return False
        self._record(reading)
        return True

    def _take_stored(self, number: float) -> bool:
        """After an outage, a stored copy of a held value shows whether a change was missed."""
        reading = self.source.clean(number)
        if self.config.hold and self.value is not None and reading is not None:
            self.is_fresh, self.value = reading == self.last_reported, reading
            return self.is_fresh
        if reading is not None:
            self.source.refuse_stored(reading, may_accept=self.config.hold)
        return False

    def _only_repeats(self, number: float, time: float | None) -> bool:
        return False

    def _convert(self, number: float, time: float | None) -> float | None:
        return self.source.clean(number)

    def _record(self, reading: float) -> None:
        now = self._agenda.now
        if reading != self.value or now - self._sampled_at >= self.config.cached_for:
            self._samples += 1
            self._sum += reading
            self._sampled_at = now
        self.value = self.last_reported = reading
        self.heard_at, self.was_cut_off = now, False
        self._expected_since, self.is_fresh, self.is_overdue = now, True, False

    def has_dropped_out(self) -> bool:
        return self.last_reported is not None and not self.is_fresh

    def may_be_stale(self) -> None:
        if self.is_fresh and self.config.hold and self.config.timeout is None:
            self.expect_from_now()
        self.is_fresh = False

    def expect_from_now(self) -> None:
        self._expected_since = self._agenda.now

    def silent_at(self) -> float:
        if self.config.hold and self.is_fresh and self.config.timeout is None:
            return math.inf
        return self._expected_since + self.timeout

    def is_silent(self) -> bool:
        return self._agenda.reached(self.silent_at())

    def counts(self) -> bool:
        """The one rule of freshness: nothing since its last reading casts doubt on it."""
        return self.is_fresh and not self.is_silent()

    def begin_window(self) -> None:
        """Forget the samples so far."""
        self._samples, self._sum = 0, 0.0

    def has_gathered(self, samples: int) -> bool:
        return self.is_fresh if self.config.hold else self._samples >= samples

    def mean(self) -> float | None:
        """Of the readings in the window. Without any, or if it holds its value, its last."""
        if self._samples and not self.config.hold:
            return self._sum / self._samples
        return self.value if self.counts() else None


class Counter(Sensor):
    """A total that only rises, such as an energy meter's. Its reading is its rise a second."""

    def __init__(self, name: str, config: SensorConfig, timeout: float, agenda: Agenda) -> None:
        super().__init__(name, config, timeout, agenda)
        self._last: tuple[float, float] | None = None  # a time, and the total then
        self._first: tuple[float, float] | None = None  # the same, of the window
        self._has_fallen = False  # and not risen since
        self._peak = -math.inf  # the total before its last fall
        self._gaps = 0.0, 0.0  # the last two, as one may have been an outage

    def take(self, sample: Sample) -> bool:
        return sample.time is not None and super().take(sample)

    def _only_repeats(self, number: float, time: float | None) -> bool:
        if (before := self._last) is None or time is None:
            return False
        seconds, rise = time - before[0], number - before[1]
        if rise == 0 and seconds < self.config.cached_for:
            return True
        if rise >= 0 and seconds <= BURST * min(self._gaps):
            # Messages that were held up arrive together, and only the last has the total of now.
            is_false = self._is_false_rise(before[1], number)
            self._last = (time if is_false else before[0]), number
            if is_false or self._first == before:
                self._first, self._samples = self._last, 0
            return True
        return False

    def _convert(self, number: float, time: float | None) -> float | None:
        assert time is not None
        before, rate = self._last, None
        if before is None:
            self.source.problem = "a counter needs a second message"
        else:
            seconds, rise = time - before[0], number - before[1]
            self._gaps = self._gaps[1], seconds
            if rise < 0 or self._is_false_rise(before[1], number):
                self.source.problem = "the counter was reset"
            else:
                rate = self.source.clean(rise / seconds)
            if rise < 0 and not self._has_fallen:
                self._peak = before[1]
            self._has_fallen = rise < 0 or (self._has_fallen and rise == 0)
        self._last = time, number
        if rate is None or self._first is None:
            self._first, self._samples = self._last, 0
        return rate

    def _is_false_rise(self, before: float, after: float) -> bool:
        """A meter that restarts shows 0, or counts from there, until it has its old total back."""
        is_return = before < self._peak and after - before > (self._peak - before) / 2
        return self._has_fallen or is_return or before == 0 < after

    def _record(self, reading: float) -> None:
        samples = self._samples
        super()._record(reading)
        self._samples = samples + (self._last != self._first)

    def begin_window(self) -> None:
        super().begin_window()
        self._first = None

    def mean(self) -> float | None:
        if not (self._samples and self._first and self._last):
            return self.value if self.counts() else None
        (began, low), (ended, high) = self._first, self._last
        return self.source.clean((high - low) / (ended - began))
