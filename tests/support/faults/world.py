"""A device, its links and a service, on one queue of virtual time, and the faults of each."""

import random
from functools import partial
from itertools import cycle

from alspt_stream.adapters._config import BROKER
from alspt_stream.adapters.service._supervisor import LoopState, Supervisor
from alspt_stream.adapters.service._supervisor import actions as act
from faults.broker import BrokerLink
from faults.clock import Clock
from faults.device import COOL, HOT, Device
from faults.modbus import ModbusLink
from faults.promises import Promises
from faults.setups import BEST, LOW, MAX_MOVE, SETUPS, START, config_of

LAG = 0.9  # of a slow device, and of a slow read-back
RECONNECTION, RIVAL_PERIOD, HURRY_PERIOD = 1.6, 1.3, 0.25
AFTER_REBOOT, BY_HAND, CLAMP, LIE, OLD_COPY, RIVAL = 2000, 2400, 1450, 2900, 2800, 1800

FAULTS = (
    *("overheat", "cool_down", "pause", "resume", "disable", "enable"),
    *("go_deaf", "drop_one", "lag", "echo_late", "clamp", "jitter", "go_mute", "mute_read_back"),
    *("reboot", "power_cut", "move_by_hand", "nudge_by_hand", "start_rival"),
    *("lie", "talk_nonsense", "show_float32", "leave_old_copy"),
    *("garble_guard", "lose_bearing", "refuse_writes", "mend_device"),
    *("cut_link", "blip", "choke_link", "mend_link", "lose_a_write", "lose_an_answer"),
    *("restart_broker", "cut_broker", "kill", "stop", "restart"),
)
__all__ = ["FAULTS", "SETUPS", "World"]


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
        self.position, self.pending = max(rpm, LOW), None

    def best(self):
        return {"rpm": BEST, **self._others}


class World(Clock):
    def __init__(self, setup, *, trace=None):
        super().__init__()
        self.setup, self.config, self._trace = setup, config_of(setup), trace
        self.promises, self.tuner = Promises(self), Tuner(self.config)
        self.device = Device(self)
        self.broker = BrokerLink(self) if setup.link != "modbus" else None
        self.modbus = ModbusLink(self) if setup.link != "mqtt" else None
        self._links = [each for each in (self.broker, self.modbus) if each]
        self._plant_link = self._links[-1]
        self._commands = []
        self.supervisor = self._timer = None
        self.is_stopping = False

    def play(self, steps):
        random.seed(0)  # it spreads the polls of devices
        with self.as_event_loop():
            try:
                self._play(steps)
            finally:
                self.kill()
                self.run(0)

    def _play(self, steps):
        self.at(0.1, self.device.tick)
        self.restart()
        self.run(0.2)
        self.device.forget_report("temp")
        for pause, fault in steps:
            self.run(pause)
            self._say(f"FAULT {fault}")
            getattr(self, fault)()
        self._say("END")
        # That costs as much as all before it, so only some histories end so.
        self.promises.check_the_end(with_a_hand=len(steps) % 5 == 0)

    def _say(self, words):
        if self._trace:
            self._trace(f"{self.now:8.3f} {words}")

    # The service

    def hear(self, signal, value, retained, truth):
        self._say(f"  < {signal} {value}{' retained' * retained}")
        self.promises.heard(signal, value, retained, truth)

    def tell(self, event, *arguments, **options):
        if supervisor := self.supervisor:
            self._act(getattr(supervisor, event)(self.now, *arguments, **options))

    def hand_over_commands(self):
        while (
            self._commands and self.supervisor and (not self.broker or self.broker.carries_commands)
        ):
            paused = self.tuner.memory["paused"] = self._commands.pop(0)
            self.promises.commanded(paused)
            self.tell("command", paused=paused)

    def _act(self, actions):
        supervisor = self.supervisor
        for action in actions:
            kind = type(action)
            if kind is act.SetTimer:
                self._timer = action
                self.at(action.at, self._ring, action)
                continue
            if self._trace:
                self._say(f"  > {action}  [{supervisor.state.name}]")
            write = self.promises.acted(action)
            if kind is act.Write:
                self._plant_link.send(action, write, self._answerer(action.ticket, 1))
            elif kind is act.Flush:
                answer = self._answerer(action.ticket, len(self._links))
                for link in self._links:
                    link.flush(answer)
            elif kind is act.Ask and supervisor.state is LoopState.ASKING:
                actions += supervisor.proposed(self.now, self.tuner.ask())
            elif kind is act.Tell:
                self.tuner.tell(action.applied)
            elif kind is act.Moved:
                self.tuner.moved(action.setpoint["rpm"])
            elif kind is act.Remember:
                self.tuner.memory.update(action.values)
            elif kind is act.Finished:
                self.kill()

    def _answerer(self, ticket, awaited):
        supervisor, answers = self.supervisor, []

        def answer(delivered):
            answers.append(delivered)
            if len(answers) == awaited and supervisor is self.supervisor:
                self.tell("acknowledged", ticket, delivered=all(answers))

        return answer

    def _ring(self, timer):
        if timer is self._timer:
            self.tell("timer")

    def _hurry(self, supervisor):
        if self.modbus and supervisor is self.supervisor:
            self.modbus.hurry()
            self.call_later(HURRY_PERIOD, self._hurry, supervisor)

    # Faults of the service and its links

    def kill(self):
        for link in self._links:
            link.end()
        self.supervisor = self._timer = None
        self.is_stopping = False

    def restart(self):
        self.kill()
        self.run(0)
        tuner = self.tuner
        memory = {**tuner.memory, "asked": tuner.pending and tuner.ask()}
        self.supervisor = Supervisor(self.config, memory, tuner.best, [BROKER] * bool(self.broker))
        self.promises.started()
        self.hand_over_commands()
        for link in self._links:
            link.start()

    def stop(self):
        if self.supervisor and not self.is_stopping:
            self.is_stopping = True
            self.promises.stopping()
            self.tell("stop")
            if self.supervisor:
                self._hurry(self.supervisor)

    def cut_link(self):
        self._plant_link.cut()

    def cut_broker(self):
        self._links[0].cut()

    def mend_link(self):
        for link in self._links:
            link.mend()

    def blip(self):
        self._plant_link.blip()

    def restart_broker(self):
        """The device is slower to reconnect than the service."""
        self._links[0].blip()
        self._set(is_deaf=True, is_mute=True)
        self.call_later(RECONNECTION, partial(self._set, is_deaf=False, is_mute=False))

    def choke_link(self):
        """Nothing passes, and the service does not know it yet."""
        self._plant_link.choke()

    def lose_a_write(self):
        self._plant_link.loses_a_write = True

    def lose_an_answer(self):
        self._plant_link.loses_an_answer = True

    def leave_old_copy(self):
        """From long ago. Whoever sets `accept_retained` vouches that there is none."""
        if self.setup.link == "mqtt" and self.setup.readback != "trusted":
            self.broker.retained["rpm"] = OLD_COPY, self.promises.truth(OLD_COPY)

    def pause(self):
        self._commands.append(True)
        self.hand_over_commands()

    def resume(self):
        self._commands.append(False)
        self.hand_over_commands()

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
        self.device.say_once("temp", "0 error")

    def refuse_writes(self):
        self._set(refuses=True)

    def show_float32(self):
        self._set(shows_float32=True)

    def lie(self):
        self.device.say_once("rpm", LIE)

    def talk_nonsense(self):
        self.device.say_once("rpm", 65535)

    def move_by_hand(self, rpm=BY_HAND):
        self.device.rpm = rpm
        self.promises.moved_by_itself()
        self.device.update_register()

    def nudge_by_hand(self):
        self.move_by_hand(min(max(self.device.rpm + 50, LOW), 3000))
        self.device.report_rpm()

    def start_rival(self):
        """A second writer, which keeps putting the plant back."""

        def write():
            if self.device.has_rival:
                self.move_by_hand(RIVAL)
                self.device.report_rpm()
                self.call_later(RIVAL_PERIOD, write)

        if not self.device.has_rival:
            self._set(has_rival=True)
            write()

    def reboot(self):
        self.move_by_hand(AFTER_REBOOT)
        self.device.report()

    def power_cut(self):
        self._set(is_deaf=True, is_mute=True)
        self.move_by_hand(AFTER_REBOOT)

    def mend_device(self):
        self.device.mend()
        self._set(bearing=COOL, reports=True)
