"""Judges a loop's sensors: may trials run, and if not, why?"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

from alspt_stream import DataError
from alspt_stream.adapters._config import LoopConfig
from alspt_stream.adapters._expressions import Expression
from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.service._supervisor.actions import Setpoint, Unreadable, Warn
from alspt_stream.adapters.service._supervisor.agenda import Agenda
from alspt_stream.adapters.service._supervisor.sensor import Counter, Sensor


class Watch:
    def __init__(self, config: LoopConfig, agenda: Agenda) -> None:
        self._config, self._agenda = config, agenda
        self.sensors = {
            name: (Counter if each.counter else Sensor)(name, each, config.timeout, agenda)
            for name, each in config.sensors.items()
        }
        self.by_topic: dict[str, list[Sensor]] = defaultdict(list)
        for sensor in self.sensors.values():
            self.by_topic[sensor.config.topic].append(sensor)
        self._measured = self._read_by([config.objective])
        self._guarding = self._read_by(config.guards)
        self._checked = self._read_by([*config.guards, *config.outputs.values()])
        self._deciding = self._read_by([*config.guards, config.enabled])
        self._needed = self._read_by(each for _, each in config.expressions())
        self._context = [self.sensors[name] for name in config.context]
        for sensor in self._guarding:
            sensor.guards = True
        conditions = filter(None, [*config.guards, config.enabled])
        self._reads_params = any(n in config.params for each in conditions for n in each.names)
        self._has_news = False
        self.breach: str | None = None
        """Words for the guard that is false now."""
        self.last_breach = ""
        self.is_enabled: bool | None = None if config.enabled else True
        self._breaches: dict[Expression, str] = {}
        self._calm_at = -math.inf

    def start(self) -> None:
        for sensor in self.sensors.values():
            sensor.expect_from_now()

    def await_streams(self) -> None:
        """Devices may be slower to reconnect than this loop, so wait to hear from them."""
        for sensor in self._needed:
            sensor.is_overdue = not sensor.config.hold

    def lose_touch(self) -> None:
        for sensor in self.sensors.values():
            sensor.may_be_stale()
        self.await_streams()

    def take(self, sensor: Sensor, payload: Payload, *, is_old: bool) -> bool:
        """Read a message. True when it shows that a device which may have been away is back."""
        was_away = sensor.is_overdue or sensor.is_silent()
        self._has_news = self._has_news or sensor in self._deciding
        try:
            has_read = sensor.take(payload, is_old=is_old)
        except DataError as error:
            self._agenda.add(Unreadable(sensor.name, str(error)))
            return False
        if is_old and sensor.config.hold and sensor.value is None and sensor.source.problem:
            self._agenda.add(Unreadable(sensor.name, sensor.source.problem))
        return has_read and was_away and sensor in self._needed

    def judge(self, position: Callable[[], Setpoint]) -> bool:
        """Check the guards and `enabled`. True when a guard has turned false after a calm.

        Any value can break a guard, but only fresh ones can mend it.
        """
        if not (self._has_news or self._reads_params):
            return False
        self._has_news = is_new = False
        known = {each.name: each.value for each in self._deciding if each.value is not None}
        values = defaultdict(_unknown, position() | known if self._reads_params else known)
        for guard in self._config.guards:
            verdict = guard.evaluate(values)
            if verdict == 0:
                is_new |= not self.is_alarmed()
                shown = (f"{n} = {values[n]:g}" for n in guard.names if not math.isnan(values[n]))
                self._breaches[guard] = f"{guard.text} is false: {', '.join(shown)}"
            elif verdict == 1 and guard in self._breaches and self._is_fresh(guard):
                del self._breaches[guard]
                # A reading that hovers at its limit must not restart the trials at each dip.
                self._calm_at = self._agenda.now + self._config.settle
        self.breach = next(iter(self._breaches.values()), None)
        self.last_breach = self.breach or self.last_breach
        enabled = self._config.enabled
        if enabled and not math.isnan(verdict := enabled.evaluate(values)):
            if verdict and self.is_enabled is False:
                self._wake_sensors()
            self.is_enabled = bool(verdict)
        return is_new

    def _is_fresh(self, guard: Expression) -> bool:
        return all(each.is_fresh and not each.is_silent() for each in self._read_by([guard]))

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
        """Whether the plant may be moved: it is listening, and fresh values keep each guard."""
        is_fresh = not self._agenda.is_behind and all(each.is_fresh for each in self._guarding)
        return is_fresh and not (self._breaches or self.is_overdue() or self.silence())

    def is_overdue(self) -> bool:
        """A sensor has not been heard since an outage, so its device may still be away."""
        return any(each.is_overdue for each in self._needed)

    def silence(self) -> str | None:
        for sensor in self._needed:
            if sensor.is_silent():
                cause = sensor.source.problem or _why_silent(sensor)
                where = f"{sensor.name} on {sensor.config.topic}"
                return f"no reading of {where} in {sensor.timeout:g} s; {cause}"
        return None

    def awaited(self, *, guards_too: bool) -> str | None:
        """What must be heard before trials can go on."""
        if self.is_enabled is None:
            return "for the readings that decide enabled"
        if self.is_overdue():
            return "for the sensors to come back"
        for sensor in self._guarding if guards_too else ():
            if sensor.value is None or (sensor.config.hold and not sensor.is_fresh):
                return f"for a fresh reading of {sensor.name}, which a guard needs"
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
                    for each in self._context)
            and self.vouches()
        )  # fmt: skip

    def means(self) -> dict[str, float]:
        means = {name: each.mean() for name, each in self.sensors.items()}
        return {name: mean for name, mean in means.items() if mean is not None}

    def context(self, means: Mapping[str, float] | None = None) -> dict[str, float | None]:
        """The conditions now, or those among `means`. A silent sensor's is None."""
        context: dict[str, float | None] = {}
        for sensor in self._context:
            context[sensor.name] = sensor.value if means is None else means.get(sensor.name)
            if sensor.is_silent():
                context[sensor.name] = None
                what = "a context sensor is silent; trials go on without it"
                self._agenda.add(Warn(what, sensor.name, {"topic": sensor.config.topic}))
        return context

    def _read_by(self, expressions: Iterable[Expression | None]) -> list[Sensor]:
        names = dict.fromkeys(name for each in expressions if each for name in each.names)
        return [self.sensors[name] for name in names if name in self.sensors]


def _unknown() -> float:
    return math.nan


def _why_silent(sensor: Sensor) -> str:
    if sensor.config.hold and sensor.value is not None and not sensor.is_fresh:
        return "it may have changed unheard; have the device retain it, or add a poll"
    return "if it reports less often, raise timeout"
