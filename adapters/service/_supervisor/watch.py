"""Judges a loop's sensors: may trials run, and if not, why?"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from operator import attrgetter

from alspt_stream.adapters._config import LoopConfig
from alspt_stream.adapters._expressions import Expression
from alspt_stream.adapters.service._supervisor.actions import Setpoint, Unreadable, Warn
from alspt_stream.adapters.service._supervisor.agenda import Agenda
from alspt_stream.adapters.service._supervisor.sensor import Counter, Sensor
from alspt_stream.adapters.service._supervisor.signals import Sample

# So many pauses for `enabled`, with no reading between them, are a flicker.
FLICKERS = 5
_IS_OVERDUE = attrgetter("is_overdue")


class Watch:
    def __init__(self, config: LoopConfig, agenda: Agenda) -> None:
        self._config, self._agenda = config, agenda
        self.sensors = {
            name: (Counter if each.counter else Sensor)(name, each, config.timeout, agenda)
            for name, each in config.sensors.items()
            if not each.is_late
        }
        self._measured = self._read_by([config.objective])
        self._checked = self._read_by([*config.guards, *config.outputs.values()])
        self._deciding = self._read_by([*config.guards, config.enabled])
        self._needed = self._read_by(each for _, each in config.expressions())
        self._context = [self.sensors[name] for name in config.context]
        self._conditions = list(
            dict.fromkeys(self._context + self._read_by(config.usuals.values()))
        )
        self.links = {sensor.config.link for sensor in self._needed}
        """Those without which no trial can run."""
        self._links_up: set[str] = set()
        conditions = filter(None, [*config.guards, config.enabled])
        self._reads_params = any(n in config.params for each in conditions for n in each.names)
        self._has_news = False
        self.breach: str | None = None
        """Words for the guard that is false now."""
        self.last_breach = ""
        self.is_enabled: bool | None = None if config.enabled else True
        self._false_since: float | None = None  # of `enabled`, until `debounce` has passed
        self._pauses = 0
        self._breaches: dict[Expression, str] = {}
        self._calm_at = -math.inf
        self._limited = self._read_by(config.outputs.values())
        self._has_news_of_limits = False
        self._passed: dict[str, None] = {}  # the limits, in the order in which they were

    def start(self) -> None:
        for sensor in self.sensors.values():
            sensor.expect_from_now()

    def await_streams(self, link: str | None = None) -> None:
        """Devices may be slower to reconnect than this loop, so wait to hear from them."""
        for sensor in self._needed:
            if link in (None, sensor.config.link):
                sensor.is_overdue = not sensor.config.hold

    def gain_touch(self, link: str) -> None:
        self._links_up.add(link)

    def lose_touch(self, link: str) -> None:
        self._links_up.discard(link)
        for sensor in self.sensors.values():
            if sensor.config.link == link:
                sensor.may_be_stale()
                sensor.was_cut_off = True
        self.await_streams(link)

    def take(self, sensor: Sensor, sample: Sample) -> bool:
        """True when the sample shows that a device which may have been away is back."""
        was_away = sensor.is_overdue or sensor.is_silent()
        before = None if was_away or not sensor.is_fresh else sensor.value
        self._has_news_of_limits = self._has_news_of_limits or sensor in self._limited
        has_read, is_stored = sensor.take(sample), sample.time is None and sample.value is not None
        is_repeat = before is not None and sensor.is_fresh and sensor.value == before
        self._has_news = self._has_news or (not is_repeat and sensor in self._deciding)
        if is_stored and sensor.config.hold and sensor.value is None and sensor.source.problem:
            self._agenda.add(Unreadable(sensor.name, sensor.source.problem))
        return has_read and was_away and sensor in self._needed

    def judge(self, position: Callable[[], Setpoint]) -> bool:
        """Check the guards and `enabled`. True when a guard has turned false after a calm.

        Any value can break a condition, but only fresh ones can mend it.
        """
        if not (self._has_news or self._reads_params or self._false_since is not None):
            return False
        self._has_news = is_new = False
        known = {each.name: each.value for each in self._deciding if each.value is not None}
        setpoint = self._config.operands(position()) if self._reads_params else {}
        values = defaultdict(_unknown, setpoint | known)
        for guard in self._config.guards:
            verdict = guard.evaluate(values)
            if verdict == 0:
                is_new |= not self.is_alarmed()
                names = (name for name in guard.names if not math.isnan(values[name]))
                shown = (f"{name} = {self._in_words(name, values[name])}" for name in names)
                self._breaches[guard] = f"{guard.text} is false: {', '.join(shown)}"
            elif verdict == 1 and guard in self._breaches and self._is_fresh(guard):
                del self._breaches[guard]
                # A reading that hovers at its limit must not restart the trials at each dip.
                self._calm_at = self._agenda.now + self._config.settle
        self.breach = next(iter(self._breaches.values()), None)
        self.last_breach = self.breach or self.last_breach
        if enabled := self._config.enabled:
            self._judge_enabled(enabled, values)
        return is_new

    def _in_words(self, name: str, operand: float) -> str:
        choices = self._config.choices.get(name)
        return str(choices.value(choices.nearest(operand))) if choices else f"{operand:g}"

    def judge_limits(self, position: Callable[[], Setpoint]) -> None:
        """A limit stops no trial, but people must see that it is passed. The same rule holds."""
        if not self._has_news_of_limits:
            return
        self._has_news_of_limits = False
        known = {each.name: each.value for each in self._limited if each.value is not None}
        values = defaultdict(_unknown, self._config.operands(position()) | known)
        for name, output in self._config.outputs.items():
            if self._config.limits[name].is_passed_by(value := output.evaluate(values)):
                self._passed[name] = None
            elif name in self._passed and not math.isnan(value) and self._is_fresh(output):
                del self._passed[name]

    def breached(self) -> list[str]:
        """The guards that are false, and the limits that are passed."""
        if not (self._breaches or self._passed):
            return []
        return [*(guard.text for guard in self._breaches), *self._passed]

    def values(self, position: Setpoint) -> dict[str, float | None]:
        """Each sensor and each output that has a limit. One that may be stale is None."""
        fresh = {n: x.value for n, x in self.sensors.items() if x.value is not None and x.counts()}
        values = defaultdict(_unknown, self._config.operands(position) | fresh)
        outputs = {name: each.evaluate(values) for name, each in self._config.outputs.items()}
        known = {name: value for name, value in (fresh | outputs).items() if math.isfinite(value)}
        return {name: known.get(name) for name in (*self.sensors, *outputs)}

    def _judge_enabled(self, enabled: Expression, values: Mapping[str, float]) -> None:
        if enabled.evaluate(values) == 0:
            if self.is_enabled and self._false_since is None:
                self._false_since = self._agenda.now
            self.is_enabled = bool(self.is_enabled)
        else:
            fresh = {each.name: each.counts() for each in self._deciding}
            trusted = {n: values[n] if fresh.get(n, True) else math.nan for n in enabled.names}
            if enabled.evaluate(trusted) == 1:
                if self.is_enabled is False:
                    self._wake_sensors()
                self.is_enabled, self._false_since = True, None
        since, debounce = self._false_since, self._config.debounce
        if since is not None and (not debounce or self._agenda.reached(since + debounce)):
            self.is_enabled, self._false_since = False, None
            self._pauses += 1
            if self._pauses >= FLICKERS:
                what = "enabled keeps turning false before a trial can finish; set debounce"
                self._agenda.add(Warn(what, details={"enabled": enabled.text}))

    def _is_fresh(self, rule: Expression) -> bool:
        return all(each.counts() for each in self._read_by([rule]))

    def _wake_sensors(self) -> None:
        """Sensors that fell silent with the machine get their `timeout` to come back with it."""
        for sensor in self._needed:
            if sensor.is_silent():
                sensor.expect_from_now()
                sensor.is_overdue = True

    def is_alarmed(self) -> bool:
        """A guard is false, or was so less than `settle` ago."""
        return bool(self._breaches) or not self._agenda.reached(self._calm_at)

    def vouches(self) -> bool:
        """Whether the plant may be moved: it is listening, and fresh values keep each condition."""
        is_fresh = not self._agenda.is_behind and all(each.is_fresh for each in self._deciding)
        is_broken = self._breaches or self._false_since is not None
        return is_fresh and not (is_broken or self.is_overdue() or self.silence())

    def is_overdue(self) -> bool:
        """A sensor has not been heard since an outage, so its device may still be away."""
        return any(map(_IS_OVERDUE, self._needed))

    def silence(self) -> str | None:
        if not (silent := list(filter(Sensor.is_silent, self._needed))):
            return None
        for sensor in silent:
            if (link := sensor.config.link) not in self._links_up:
                why = sensor.config.modbus and sensor.source.problem
                return f"no connection to {link}" + (f": {why}" if why else "")
        sensor = silent[0]
        if sensor.config.modbus and not sensor.source.problem:  # a poll has yet to time out
            link = sensor.config.link
            return f"no connection to {link}, or a slow one: no answer in {sensor.timeout:g} s"
        cause = sensor.source.problem or _why_silent(sensor)
        where = f"{sensor.name} on {sensor.config.place}"
        return f"no reading of {where} in {sensor.timeout:g} s; {cause}"

    def awaited(self, *, guards_too: bool) -> str | None:
        """What must be heard before trials can go on."""
        if self.is_enabled is None:
            return "for the readings that decide enabled"
        if self.is_overdue():
            return "for the sensors to come back"
        for sensor in self._deciding if guards_too else ():
            if sensor.value is None or (sensor.config.hold and not sensor.is_fresh):
                return f"for a fresh reading of {sensor.name}, which a guard or enabled needs"
        return None

    def begin_window(self) -> None:
        for sensor in self.sensors.values():
            sensor.begin_window()

    def has_gathered(self) -> bool:
        # Guards and limits need a reading too, or a slow one would blame a later trial.
        return (
            all(each.has_gathered(self._config.samples) for each in self._measured)
            and all(each.has_gathered(1) for each in self._checked)
            and all(each.config.hold or each.has_gathered(1) or each.is_silent()
                    for each in self._conditions)
            and self.vouches()
        )  # fmt: skip

    def end_window(self) -> None:
        self._pauses = 0

    def means(self) -> dict[str, float]:
        means = {name: each.mean() for name, each in self.sensors.items()}
        return {name: mean for name, mean in means.items() if mean is not None}

    def deadlines(self) -> list[float]:
        times = [self._calm_at, *map(Sensor.silent_at, self.sensors.values())]
        if self._false_since is not None:
            times.append(self._false_since + self._config.debounce)
        return times

    def warn_of_silent_conditions(self) -> None:
        for sensor in self._conditions:
            if sensor.is_silent():
                what = "a context sensor is silent; trials go on without it"
                self._agenda.add(Warn(what, sensor.name, {"topic": sensor.config.place}))

    def context(self, means: Mapping[str, float] | None = None) -> dict[str, float | None]:
        """The conditions now, or those among `means`. One that may be stale is None."""
        known = self._fresh() if means is None else means
        return {
            each.name: None if each.is_silent() else known.get(each.name) for each in self._context
        }

    def usual(self) -> Setpoint:
        """What the site's own controller would apply now, as far as fresh values tell."""
        return self._config.usual_at(self._fresh())

    def last_usual(self) -> Setpoint:
        """The same, for the conditions that were last known."""
        return self._config.usual_at({each.name: each.last_reported for each in self._conditions})

    def _fresh(self) -> dict[str, float | None]:
        return {each.name: each.value for each in self._conditions if each.counts()}

    def _read_by(self, expressions: Iterable[Expression | None]) -> list[Sensor]:
        names = dict.fromkeys(name for each in expressions if each for name in each.names)
        return [self.sensors[name] for name in names if name in self.sensors]


def _unknown() -> float:
    return math.nan


def _why_silent(sensor: Sensor) -> str:
    if sensor.config.hold and sensor.value is not None and not sensor.is_fresh:
        return "it may have changed unheard; have the device retain it, or add a poll"
    if sensor.was_cut_off:
        return f"it has not been heard since the connection to {sensor.config.link} was lost"
    return "if it reports less often, raise timeout"
