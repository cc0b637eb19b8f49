"""A pump that lags, drops, clamps, restarts and lies."""

from itertools import cycle

from faults.setups import PERIOD, START

COOL, HOT = 50, 95
FLOAT32_ERROR = 4e-8


class Device:
    """Its power equals its speed, so a reading shows at which setpoint it was really taken."""

    def __init__(self, world):
        self._world, self._setup = world, world.setup
        self._is_polled = world.setup.link != "mqtt"
        self.rpm, self.temp, self.bearing, self.on = START, COOL, COOL, 1
        self._reported, self._wobble = {}, cycle((3, -3, 0))
        self._is_due = cycle((True, False))
        self._acts_at = self._echoes_at = 0
        self._register, self._once = world.promises.truth(START), {}
        self.has_lagged = self.shows_float32 = False
        self.mend()

    def mend(self):
        self.is_deaf = self.is_mute = self.hides_rpm = self.drops_one = self.jitters = False
        self.refuses = self.has_rival = False
        self.lag = self.echo_lag = 0
        self.most = 3000

    def receive(self, write):
        self._acts_at = max(self._acts_at, self._world.now + self.lag)
        self._world.at(self._acts_at, self._act, write)

    def _act(self, write):
        if self.is_deaf or self.drops_one:
            self.drops_one = False
            self._world.promises.dropped(write)
            return
        before, self.rpm = self.rpm, min(write.value, self.most)
        self._world.promises.taken(write, before, self.rpm)
        self.update_register()
        if self._setup.readback not in ("stream", "slow"):
            self.report_rpm()

    def update_register(self):
        if self._is_polled:
            self._echoes_at = max(self._echoes_at, self._world.now + self.echo_lag)
            truth = self._world.promises.truth()
            if self._echoes_at > self._world.now:
                self._world.at(self._echoes_at, setattr, self, "_register", truth)
            else:
                self._register = truth

    def show(self, name):
        """What a poll finds, and how things stood when that was so."""
        truth = self._world.promises.truth()
        if name in self._once:
            return self._once.pop(name), truth._replace(is_lie=True)
        if name == "rpm":
            truth = self._register if self._echoes_at >= self._world.now else truth
            return "0 error" if self.hides_rpm else self._as_shown(truth.rpm), truth
        return {"power": self.rpm, "valve": 0}.get(name, getattr(self, name, None)), truth

    def say_once(self, name, value):
        if self._is_polled:
            self._once[name] = value
        elif name == "rpm":
            self.report_rpm(value)
        else:
            self._world.broker.publish(name, value)
            self.forget_report(name)

    def tick(self):
        self._world.call_later(PERIOD, self.tick)
        self.report()
        if self._setup.readback == "slow" and next(self._is_due):
            self._world.call_later(PERIOD / 2, self.report_rpm)

    def report(self):
        if self.is_mute or not self._world.broker:
            return
        publish, is_held = self._world.broker.publish, self._setup.guard != "stream"
        publish("power", self.rpm)
        if not is_held:
            publish("temp", self.temp)
        for name in ("temp", "bearing", "on") if is_held else ("bearing", "on"):
            if self._has_changed(name, getattr(self, name)):
                publish(name, getattr(self, name), name != "on" or self._setup.switch == "retained")
        if self._setup.readback != "slow":
            self.report_rpm()

    def report_rpm(self, lie=None):
        kind = self._setup.readback
        if not kind or self.is_mute or self.hides_rpm or self._is_polled:
            return
        shown = lie or self._as_shown(self.rpm)
        if self._has_changed("rpm", lie or self.rpm) or kind in ("stream", "slow"):
            self._echoes_at = max(self._echoes_at, self._world.now + self.echo_lag)
            truth = self._world.promises.truth()._replace(is_lie=bool(lie))
            message = "rpm", shown, kind in ("retained", "trusted"), truth
            self._world.at(self._echoes_at, self._world.broker.publish, *message)

    def forget_report(self, name):
        self._reported.pop(name, None)

    def _as_shown(self, rpm):
        wobble = next(self._wobble) if self.jitters else 0
        return rpm * (1 - FLOAT32_ERROR * self.shows_float32) + wobble

    def _has_changed(self, name, value):
        is_new, self._reported[name] = self._reported.get(name) != value, value
        return is_new
