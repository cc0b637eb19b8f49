"""A device, a broker, a link and a service, on one queue of virtual time."""

import heapq
from functools import cache, partial
from itertools import count, cycle

from alspt_stream.adapters._config import BROKER
from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.mqtt._topics import Topics
from alspt_stream.adapters.service._supervisor import State, Supervisor
from alspt_stream.adapters.service._supervisor import actions as act
from faults.promises import Promises
from faults.setups import BEST, MAX_MOVE, PERIOD, SETUPS, START, config_of

LATENCY = 0.005  # each way between the service and the broker
LAG = 0.9  # of a slow device, and of a slow read-back
RECONNECTION = 1.6
COOL, HOT = 50, 95
AFTER_REBOOT, BY_HAND, CLAMP, LIE = 2000, 2400, 1450, 2900

FAULTS = (
    *("overheat", "cool_down", "pause", "resume", "disable", "enable"),
    *("go_deaf", "drop_one", "lag", "echo_late", "clamp", "jitter", "go_mute", "mute_read_back"),
    *("reboot", "power_cut", "move_by_hand", "lie", "talk_nonsense"),
    *("garble_guard", "lose_bearing", "mend_device"),
    *("cut_link", "blip", "choke_link", "mend_link", "lose_a_write", "restart_broker"),
    *("kill", "stop", "restart"),
)
__all__ = ["FAULTS", "SETUPS", "World"]


@cache
def payload_of(value):
    return Payload(str(value).encode())


class Device:
    """Its power equals its speed, so a reading shows at which setpoint it was really taken."""

    def __init__(self, world):
        self._world, self._setup = world, world.setup
        self.rpm, self.temp, self.bearing, self.on = START, COOL, COOL, 1
        self._reported, self._wobble = {}, cycle((3, -3, 0))
        self._is_due = cycle((True, False))
        self._acts_at = self._echoes_at = 0
        self.has_lagged = False
        self.mend()

    def mend(self):
        self.is_deaf = self.is_mute = self.hides_rpm = self.drops_one = self.jitters = False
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
        if self._setup.readback not in ("stream", "slow"):
            self.report_rpm()

    def tick(self):
        self._world.at(self._world.now + PERIOD, self.tick)
        self.report()
        if self._setup.readback == "slow" and next(self._is_due):
            self._world.at(self._world.now + PERIOD / 2, self.report_rpm)

    def report(self):
        if self.is_mute:
            return
        self._world.publish("power", self.rpm)
        if self._setup.guard == "stream":
            self._world.publish("temp", self.temp)
        for name in (
            ("bearing", "on") if self._setup.guard == "stream" else ("temp", "bearing", "on")
        ):
            if self._has_changed(name, getattr(self, name)):
                self._world.publish(name, getattr(self, name), retain=True)
        if self._setup.readback != "slow":
            self.report_rpm()

    def report_rpm(self, lie=None):
        kind = self._setup.readback
        if not kind or self.is_mute or self.hides_rpm:
            return
        shown = lie or self.rpm + (next(self._wobble) if self.jitters else 0)
        if self._has_changed("rpm", lie or self.rpm) or kind in ("stream", "slow"):
            self._echoes_at = max(self._echoes_at, self._world.now + self.echo_lag)
            message = "rpm", shown, kind == "retained", self._world.promises.truth(lie)
            self._world.at(self._echoes_at, self._world.publish, *message)

    def forget_report(self, name):
        self._reported.pop(name, None)

    def _has_changed(self, name, value):
        is_new, self._reported[name] = self._reported.get(name) != value, value
        return is_new


class Tuner:
    """Stands in for the optimizer and its journal: full moves up and down, from where it thinks."""

    def __init__(self, config):
        self.memory, self.position, self.pending = {}, START, None
        self._goals = cycle((START, 1600, 1500, 1400, 1500, 1520, 1800, 1300))
        self._goal = next(self._goals)
        self._others = dict.fromkeys(config.params.keys() - {"rpm"}, 0)

    def ask(self):
        if self.pending is None:
            move = max(-MAX_MOVE, min(MAX_MOVE, self._goal - self.position))
            self.pending = int((self.position + move) / 10 + (0.99 if move < 0 else 0)) * 10
        return {"rpm": self.pending, **self._others}

    def tell(self, applied):
        asked = self.ask()["rpm"]
        self.moved(applied["rpm"] if applied else asked)
        if asked == self._goal or abs(self.position - asked) > 10:
            self._goal = next(self._goals)

    def moved(self, rpm):
        self.position, self.pending = rpm, None

    def best(self):
        return {"rpm": BEST, **self._others}


class World:
    def __init__(self, setup, *, trace=None):
        self.setup, self.config, self.now = setup, config_of(setup), 0.0
        self._trace = trace
        self._queue, self._order = [], count()
        self.device, self.tuner = Device(self), Tuner(self.config)
        self.promises = Promises(self)
        self._retained, self._commands = {}, []
        self.supervisor = None
        self.connection = None  # a token of the present one
        self._is_cut = self._is_choked = self._loses_a_write = self.is_stopping = False
        self._unacknowledged, self._timer = set(), None

    def at(self, time, call, *arguments):
        heapq.heappush(self._queue, (time, next(self._order), call, arguments))

    def run(self, seconds, until=None):
        end, queue = self.now + seconds, self._queue
        while queue and queue[0][0] <= end:
            self.now, _, call, arguments = heapq.heappop(queue)
            call(*arguments)
            if until and until():
                return True
        self.now = end
        return bool(until and until())

    def play(self, steps):
        self.at(0.1, self.device.tick)
        self.restart()
        self.run(0.2)
        self.device.forget_report("temp")
        for pause, fault in steps:
            self.run(pause)
            if self._trace:
                self._trace(f"{self.now:8.3f} FAULT {fault}")
            getattr(self, fault)()
        self.promises.check_the_end()

    # The broker and the link

    def publish(self, topic, value, retain=False, truth=None):
        truth = truth or self.promises.truth()
        if retain:
            self._retained[topic] = value, truth
        if self.connection and not self._is_choked:
            self.at(self.now + LATENCY, self._deliver, self.connection, topic, value, False, truth)

    def _deliver(self, connection, topic, value, retained, truth):
        if connection is self.connection:
            if self._trace:
                self._trace(f"{self.now:8.3f}   < {topic} {value}{' retained' * retained}")
            self.promises.heard(topic, value, retained, truth)
            samples = self._topics.samples(topic, payload_of(value), None if retained else self.now)
            self._act(self.supervisor.sampled(self.now, samples))

    def _reach_broker(self, connection, ticket, write):
        if connection is not self.connection or self._is_choked:
            return
        delivered = not (write and self._loses_a_write)
        if write:
            self._loses_a_write = False
            if delivered and write.topic == "set/rpm":
                self.device.receive(write)
        self.at(self.now + LATENCY, self._acknowledge, connection, ticket, delivered)

    def _acknowledge(self, connection, ticket, delivered):
        if connection is self.connection:
            self._act(self.supervisor.acknowledged(self.now, ticket, delivered=delivered))

    def _connect(self):
        if self.connection or self._is_cut or not self.supervisor:
            return
        self.connection = connection = object()
        self.promises.connected()
        self._hand_over_commands()
        for topic, (value, truth) in list(self._retained.items()):
            self._deliver(connection, topic, value, True, truth)
        if connection is self.connection:
            self._act(self.supervisor.link_up(self.now, BROKER))

    def _disconnect(self):
        was_up, self.connection, self._is_choked = self.connection, None, False
        if was_up:
            self.promises.disconnected()
        return was_up

    def _hand_over_commands(self):
        while self._commands and self.connection and not self._is_choked:
            paused = self.tuner.memory["paused"] = self._commands.pop(0)
            self._act(self.supervisor.command(self.now, paused=paused))

    # The service

    def _act(self, actions):
        supervisor = self.supervisor
        for action in actions:
            kind = type(action)
            if kind is act.SetTimer:
                self._timer = action
                self.at(action.at, self._ring, action)
                continue
            if self._trace:
                self._trace(f"{self.now:8.3f}   > {action}  [{supervisor.state.name}]")
            write = self.promises.acted(action)
            if kind is act.Write or kind is act.Flush:
                self.at(
                    self.now + LATENCY, self._reach_broker, self.connection, action.ticket, write
                )
            elif kind is act.Ask and supervisor.state is State.ASKING:
                actions += supervisor.proposed(self.now, self.tuner.ask())
            elif kind is act.Tell:
                self.tuner.tell(action.applied)
            elif kind is act.Moved:
                self.tuner.moved(action.setpoint["rpm"])
            elif kind is act.Remember:
                self.tuner.memory.update(action.values)
            elif kind is act.Finished:
                self.kill()

    def _ring(self, timer):
        if timer is self._timer and self.supervisor:
            self._act(self.supervisor.timer(self.now))

    # Faults of the service and its link

    def kill(self):
        self._disconnect()
        self.supervisor = self._timer = None
        self.is_stopping = False

    def restart(self):
        self.kill()
        self.supervisor = Supervisor(self.config, dict(self.tuner.memory), self.tuner.best)
        self._topics = Topics(self.config)
        self.promises.started()
        self.at(self.now + 0.05, self._connect)

    def stop(self):
        if self.supervisor and not self.is_stopping:
            self.is_stopping = True
            self.promises.stopping()
            self._act(self.supervisor.stop(self.now))

    def cut_link(self):
        self._is_cut = True
        if self._disconnect():
            self._act(self.supervisor.link_down(self.now, BROKER))

    def mend_link(self):
        if self._is_choked:
            self.cut_link()
        self._is_cut = self._loses_a_write = False
        self.at(self.now + 0.05, self._connect)

    def blip(self):
        self.cut_link()
        self.mend_link()

    def restart_broker(self):
        """The device is slower to reconnect than the service."""
        self.blip()
        self._set(is_deaf=True, is_mute=True)
        self.at(self.now + RECONNECTION, partial(self._set, is_deaf=False, is_mute=False))

    def choke_link(self):
        """Nothing passes, and the service does not know it yet."""
        if self.connection:
            self._is_choked = True
            self.at(
                self.now + 4, lambda mine=self.connection: mine is self.connection and self.blip()
            )

    def lose_a_write(self):
        self._loses_a_write = True

    def pause(self):
        self._commands.append(True)
        self._hand_over_commands()

    def resume(self):
        self._commands.append(False)
        self._hand_over_commands()

    # Faults of the device

    def _set(self, *, reports=False, **facts):
        vars(self.device).update(facts)
        if reports:
            self.device.report()

    def overheat(self):
        self._set(temp=HOT, reports=True)

    def cool_down(self):
        self._set(temp=COOL, reports=True)

    def disable(self):
        self._set(on=0, reports=True)

    def enable(self):
        self._set(on=1, reports=True)

    def go_deaf(self):
        self._set(is_deaf=True)

    def drop_one(self):
        self._set(drops_one=True)

    def lag(self):
        self._set(lag=LAG, has_lagged=True)

    def echo_late(self):
        self._set(echo_lag=LAG)

    def clamp(self):
        self._set(most=CLAMP)
        if self.device.rpm > CLAMP:
            self.move_by_hand(CLAMP)

    def jitter(self):
        self._set(jitters=True)

    def go_mute(self):
        self._set(is_mute=True)

    def mute_read_back(self):
        self._set(hides_rpm=True)

    def lose_bearing(self):
        self._set(bearing="unavailable", reports=True)

    def garble_guard(self):
        self.publish("temp", "0 error")
        self.device.forget_report("temp")

    def lie(self):
        self.device.report_rpm(LIE)

    def talk_nonsense(self):
        self.device.report_rpm(65535)

    def move_by_hand(self, rpm=BY_HAND):
        self.device.rpm = rpm
        self.promises.moved_by_itself()

    def reboot(self):
        self.move_by_hand(AFTER_REBOOT)
        self.device.report()

    def power_cut(self):
        self._set(is_deaf=True, is_mute=True)
        self.move_by_hand(AFTER_REBOOT)

    def mend_device(self):
        self.device.mend()
        self._set(bearing=COOL, reports=True)
