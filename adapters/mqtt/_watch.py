"""Judges a loop's sensors: may trials run, and if not, why?"""

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping

from alspt_stream.adapters._config import LoopConfig
from alspt_stream.adapters._expressions import Expression
from alspt_stream.adapters.mqtt._protocol import Reason
from alspt_stream.adapters.mqtt._sensors import Sensor, latest, sensors_of


class Watch:
    def __init__(self, config: LoopConfig, readbacks: Iterable[Sensor]) -> None:
        self._config = config
        self.sensors = sensors_of(config)
        readbacks = list(readbacks)
        self.by_topic: dict[str, list[Sensor]] = defaultdict(list)
        for sensor in [*self.sensors.values(), *readbacks]:
            self.by_topic[sensor.config.topic].append(sensor)
        self.formula = dict(config.expressions())["objective"]
        self._measured = self._read_by([self.formula])
        self._guarding = self._read_by(config.guards)
        self.deciding = set(self._read_by([*config.guards, config.enabled]))
        self._needed = self._read_by(each for _, each in config.expressions()) + readbacks
        self.breach: str | None = None
        """Words for the guard that fails now."""
        self.alarm = False
        """Set when a guard fails after a calm, until the loop has seen it."""
        self._breaches: dict[Expression, str] = {}
        self._calm_at = -math.inf
        self._enabled: bool | None = None if config.enabled else True

    @property
    def shortest_timeout(self) -> float:
        return min(sensor.timeout for sensor in self._needed)

    def start(self) -> None:
        for sensor in self._needed:
            sensor.expect_from_now()

    def broker_lost(self) -> None:
        """Devices may be slower to reconnect than this loop, so wait to hear from them."""
        for sensor in self._needed:
            sensor.is_overdue = not sensor.config.hold

    def evaluate(self, position: Mapping[str, float]) -> None:
        """Check the guards and `enabled`. One that cannot be decided stays as it was."""
        values = defaultdict(lambda: math.nan, {**position, **latest(self.sensors)})
        for guard in self._config.guards:
            verdict = guard.evaluate(values)
            if verdict == 0:
                self.alarm |= not self._breaches and time.monotonic() >= self._calm_at
                shown = ", ".join(f"{name} = {values[name]:g}" for name in guard.names)
                self._breaches[guard] = f"{guard.text} is false: {shown}"
            elif verdict == 1 and guard in self._breaches:
                del self._breaches[guard]
                # A reading that hovers at its limit must not restart the trials at each dip.
                self._calm_at = time.monotonic() + self._config.settle
        self.breach = next(iter(self._breaches.values()), None)
        enabled = self._config.enabled
        if enabled and not math.isnan(verdict := enabled.evaluate(values)):
            if verdict and self._enabled is False:
                self._wake_sensors()
            self._enabled = bool(verdict)

    def _wake_sensors(self) -> None:
        """Sensors that fell silent with the machine get their `timeout` to come back with it."""
        now = time.monotonic()
        for sensor in self._needed:
            if sensor.is_silent(now):
                sensor.expect_from_now()
                sensor.is_overdue = True

    def obstacle(self) -> tuple[Reason | None, str]:
        now = time.monotonic()
        if self._enabled is False and self._config.enabled:
            return Reason.DISABLED, f"{self._config.enabled.text} is false"
        if self.breach or now < self._calm_at:
            return Reason.GUARD, self.breach or "a guard has only just recovered"
        for sensor in self._needed:
            if sensor.is_silent(now):
                cause = sensor.problem or "if it reports less often, raise timeout"
                silence = f"no reading of {sensor.name} on {sensor.config.topic}"
                return Reason.SILENCE, f"{silence} in {sensor.timeout:g} s; {cause}"
        if self._enabled is None:
            return Reason.WAITING, "for the readings that decide enabled"
        if not self.heard_since_outage():
            return Reason.WAITING, "for the sensors to come back"
        return None, ""

    def heard_since_outage(self) -> bool:
        return not any(sensor.is_overdue for sensor in self._needed)

    def knows_guards(self) -> bool:
        return all(sensor.value is not None for sensor in self._guarding)

    def begin_window(self) -> None:
        for sensor in self.sensors.values():
            sensor.begin_window()

    def has_gathered(self) -> bool:
        # Each guard needs a reading too, or a slow one would blame a later trial for this one.
        return all(each.has_gathered(self._config.samples) for each in self._measured) and all(
            each.has_gathered(1) for each in self._guarding
        )

    def means(self) -> dict[str, float]:
        return {name: each.mean() for name, each in self.sensors.items() if each.value is not None}

    def objective(self, values: Mapping[str, float]) -> float | None:
        """None when it has no value, or when a guard has none and so cannot vouch for it."""
        results = [each.evaluate(values) for each in (self.formula, *self._config.guards)]
        return None if any(map(math.isnan, results)) else results[0]

    def _read_by(self, expressions: Iterable[Expression | None]) -> list[Sensor]:
        names = {name for each in expressions if each for name in each.names}
        return [sensor for name, sensor in self.sensors.items() if name in names]
