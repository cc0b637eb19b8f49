import math

import pytest

from alspt_stream.adapters._config import BROKER, parse_config
from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.mqtt._topics import Topics
from alspt_stream.adapters.service._supervisor import LoopState, Supervisor
from alspt_stream.adapters.service._supervisor import actions as act

RPM = {"low": 900, "high": 3000, "start": 1500, "safe": 1000, "step": 10, "max_move": 100}


class Script:
    """A supervisor in virtual time, with a pump that reports twice a second.

    Its trials climb by `max_move` from where it is told that the pump stands.
    """

    def __init__(self, *, rpm=None, readback=None, sensors=None, params=None, best=1700, **keys):
        self.now, self.speed, self.temp, self.is_deaf, self.is_linked = 0.0, 1500, 50, False, False
        self.streams = {"power": lambda: self.speed, "temp": lambda: self.temp}
        rpm = {**RPM, "topic": "set/rpm", **(rpm or {})}
        if readback is not None:
            rpm["readback"] = {"topic": "rpm", "timeout": 3, **readback}
            self.streams["rpm"] = lambda: self.speed
        sensors = {"power": {}, "temp": {}, **(sensors or {})}
        loop = {
            "name": "pump",
            "objective": "power",
            "guards": ["temp < 80"],
            "settle": 0.2,
            "timeout": 5,
            "params": {"rpm": rpm, **(params or {})},
            "sensors": {name: {"topic": name, **each} for name, each in sensors.items()},
            **keys,
        }
        self.config, self.memory, self.log = parse_config({"loop": loop}).only(), {}, []
        self.propose = lambda: {**self.config.grid.start, "rpm": min(self._position + 100, 3000)}
        self._position, self._best = 1400, lambda: {**self.config.grid.start, "rpm": best}
        self.tick = self._tick_at = 0.5
        self.acknowledges = True
        self.restart()

    def restart(self, *, connects=True):
        self.supervisor = Supervisor(self.config, dict(self.memory), self._best)
        self._timer_at, self.is_linked, self.topics = math.inf, False, Topics(self.config)
        if connects:
            self.link_up()

    def link_up(self, **retained):
        for topic, value in retained.items():
            self.send("sampled", self.topics.samples(topic, Payload(str(value).encode()), None))
        self.is_linked = True
        self.send("link_up", BROKER)

    def link_down(self):
        self.is_linked = False
        self.send("link_down", BROKER)

    def command(self, *, paused):
        self.memory["paused"] = paused
        self.send("command", paused=paused)

    def say(self, topic, value):
        if self.is_linked and value is not None:
            self.send("sampled", self.samples(topic, value))

    def samples(self, topic, value):
        return self.topics.samples(topic, Payload(str(value).encode()), self.now)

    def wait(self, seconds):
        """Gives the speeds that were written meanwhile."""
        end, before = self.now + seconds, len(self.writes)
        while (time := min(self._tick_at, self._timer_at)) <= end:
            self.now = time
            if time == self._timer_at:
                self._timer_at = math.inf
                self.send("timer")
            else:
                self._tick_at += self.tick
                for topic, read in list(self.streams.items()):
                    self.say(topic, read())
        self.now = end
        return self.writes[before:]

    def stop(self):
        """Gives the failure, if any."""
        self.send("stop")
        self.wait(60)
        return self.did(act.Finished)[-1].failure

    def did(self, kind):
        return [action for _, action in self.log if isinstance(action, kind)]

    def times(self, topic):
        return [time for time, action in self.log if self._topic(action) == topic]

    def _topic(self, action):
        if isinstance(action, act.Write):
            return self.config.params[action.name].topic
        return action.request.topic if isinstance(action, act.Poll) else None

    @property
    def writes(self):
        return [each.setpoint["rpm"] for each in self.did(act.Write) if each.name == "rpm"]

    @property
    def blamed(self):
        return [each.applied["rpm"] for each in self.did(act.Tell) if each.unsafe]

    def send(self, event, *arguments, **options):
        supervisor = self.supervisor
        actions = getattr(supervisor, event)(self.now, *arguments, **options)
        for action in actions:
            self.log.append((self.now, action))
            match action:
                case act.SetTimer(at):
                    self._timer_at = at
                case act.Ask() if supervisor.state is LoopState.ASKING:
                    self._trial = self.propose()
                    actions += supervisor.proposed(self.now, self._trial)
                case act.Tell(_, setpoint) | act.Moved(setpoint):
                    self._position = (setpoint or self._trial)["rpm"]
                case act.Remember(values):
                    self.memory.update(values)
                case act.Write("rpm", setpoint) if not self.is_deaf:
                    self.speed = float(setpoint["rpm"])
            if self.acknowledges and (ticket := getattr(action, "ticket", None)):
                actions += supervisor.acknowledged(self.now, ticket, delivered=True)


@pytest.fixture
def script():
    return Script
