"""The supervisor's promises, judged by what the device really did and what the service was sent.

No supervisor can answer for what nothing has told it, such as a dropped write without a read-back.
While such a fact is untold, the plant is `hidden`, and only that excuses a wrong belief.
"""

import math
from bisect import bisect
from dataclasses import dataclass
from typing import NamedTuple

from alspt_stream.adapters._config import BROKER
from alspt_stream.adapters.service._supervisor import actions as act
from faults.setups import (
    GOALS,
    LOW,
    MAX_MOVE,
    PERIOD,
    READ_BACK_TIMEOUT,
    REFRESH,
    START,
    TIMEOUT,
    TOLERANCE,
    WRITE_GAP,
    safe_of,
)

LONGEST_STOP = 80
LONGEST_RECOVERY = 150
LONGEST_RECONNECTION = 25  # two retries, as a frame of the first may be lost
MOST_WRITES_A_SECOND = 20


class BrokenPromise(AssertionError):
    pass


class Truth(NamedTuple):
    """How things stood when the device sent a message."""

    rpm: float
    secrets: int  # the facts hidden so far
    is_lie: bool
    moves: int


@dataclass(eq=False)
class Write:
    topic: str
    value: float
    was_hidden: bool
    secrets: int


def promise(holds, words):
    if not holds:
        raise BrokenPromise(words)


class Promises:
    def __init__(self, world):
        self._world, self._setup, self._safe = world, world.setup, safe_of(world.setup)
        self._secrets = self._told = 0
        self._secret_times = []
        self._course = [START]  # every speed that the plant has had
        self._sent, self._sent_at = [START], {}
        self._values = {}  # of the sensors, as heard on this connection
        self._claimed = self._held_temp = self._shown = self._breach = self._stopped_at = (
            self._exit
        ) = None
        self._power_at = self._rpm_at = self._safe_since = -math.inf
        self._is_enabled = self._was_reported = self._has_doubted = self._has_alarm = False
        self._has_true_rpm = self._is_mixed = self._is_quiet = self._has_heard_device = False
        self._warned_at = self._hand_at = self._spent_at = self._hot_at = -math.inf
        self._was_misled = self._is_switch_fresh = self._stopped_in_hold = False
        self._last_live, self._recorded = START, None
        self._moves, self._overtaken = [], []  # this run's writes: since a confirmation, and before
        self._by_hand, self._learnt_at, self._write_times = [], [], []
        self.readings = 0

    @property
    def _is_hidden(self):
        return self._told < self._secrets

    @property
    def _is_paused(self):
        return self._world.tuner.memory.get("paused") or not self._is_enabled

    @property
    def _is_held_by_hand(self):
        return self._world.now < self._hand_at + self._setup.hold

    def truth(self, rpm=None):
        rpm = self._world.device.rpm if rpm is None else rpm
        return Truth(rpm, self._secrets, False, len(self._course))

    # What the device does

    def moved_by_itself(self):
        self._course.append(self._world.device.rpm)
        self._was_misled = True
        self._hide()

    def _hide(self):
        self._secrets += 1
        self._secret_times.append(self._world.now)
        self._is_mixed = True

    def _is_blind(self):
        """The read-back has let its whole timeout pass without a word."""
        return not self._setup.readback or self._world.now - self._rpm_at >= READ_BACK_TIMEOUT

    def dropped(self, write):
        if self._is_blind():
            self._hide()

    def taken(self, write, before, after):
        is_excused = write.was_hidden or write.secrets < self._secrets
        is_allowed = (
            write.value == self._safe or abs(write.value - max(before, LOW)) <= MAX_MOVE + TOLERANCE
        )
        promise(is_allowed or is_excused, f"max_move: sent from {before} to {write.value}")
        is_excused |= write not in self._overtaken
        promise(is_excused, f"confirmed: {write.value} was still on its way to the device")
        self._course.append(after)
        self._was_misled |= after != write.value
        if not self._setup.readback and after == self._safe:
            self._told = self._secrets
        if after < min(before, write.value):
            self._hide()  # its clamp has moved it, as no write asked
        elif after != write.value:
            self.dropped(write)

    # What the service is told

    def started(self):
        self._held_temp = self._stopped_at = self._breach = None
        self._is_enabled, self._moves = False, []

    def commanded(self, paused):
        if not paused:
            self._hand_at = -math.inf

    def _is_plant_link(self, link):
        return (link == BROKER) is (self._setup.link == "mqtt")

    def connected(self, link):
        if self._is_plant_link(link):
            self._sent_at.clear()
            self._power_at = self._world.now

    def disconnected(self, link):
        if link == BROKER or self._setup.link == "modbus":
            self._is_switch_fresh = False
        if not self._is_plant_link(link):
            return
        self._values.clear()
        self._has_true_rpm = self._has_heard_device = False
        if not self._setup.readback:
            self._told = self._secrets  # it must park first

    def stopping(self):
        self._stopped_at, self._exit = self._world.now, None
        self._stopped_in_hold = self._is_held_by_hand

    def heard(self, topic, value, retained, truth):
        now = self._world.now
        if value == 95:
            self._hot_at = now
        if topic == "rpm":
            self._heard_rpm(value, retained, truth)
        elif topic == "power":
            was_silent = now - self._power_at > TIMEOUT + 0.1
            is_back = was_silent or not self._has_heard_device
            if is_back and not self._setup.readback:
                self._told = truth.secrets  # the device was seen to be away, so it must park first
            elif was_silent and self._has_heard_device:
                self._told = max(self._told, bisect(self._secret_times, self._power_at + PERIOD))
            self._power_at, self._has_heard_device = now, True
        elif topic == "on":
            self._is_enabled, self._is_switch_fresh = bool(value), True
        elif topic == "valve":
            pass
        elif topic == "temp" and retained:
            self._values[topic] = value if value == self._held_temp else None
        else:
            was_hot, self._values[topic] = self._values.get(topic) == 95, value
            if topic == "temp" and not isinstance(value, str):
                self._held_temp = value
                if value == 95 and not was_hot and self._breach is None:
                    self._breach = truth.moves - 1, None, self._is_hidden, self._secrets

    def _heard_rpm(self, value, retained, truth):
        if retained and self._setup.readback != "trusted":
            # A stored copy may be of any age, so it says nothing unless it is what was expected.
            expected = self._last_live, self._sent[-1], self._world.tuner.pending or math.inf
            if not any(abs(value - each) <= 2 * TOLERANCE for each in expected):
                return
        self._rpm_at, self._claimed = self._world.now, value
        self._last_live = value if value <= 3000 else self._last_live
        if truth.is_lie:
            self._was_misled = True
            # With nothing to compare it with, or an operator in charge, it cannot be seen through.
            is_free = self._is_paused or self._setup.mode == "advise" or self._setup.hold
            if value <= 3000 and (is_free or not self._has_true_rpm or self._is_hidden):
                self._hide()
        elif retained and truth.rpm != self._world.device.rpm:
            self._hide()
        else:
            self._shown, self._has_true_rpm = truth.rpm, True
            self._told = max(self._told, truth.secrets)
            if self._breach and self._breach[1] is None:
                self._breach = (
                    self._breach[0],
                    max(truth.moves, self._breach[0] + 1),
                    *self._breach[2:],
                )

    # What the service does

    def acted(self, action):
        kind = type(action)
        if kind is act.Write:
            return self._wrote(f"set/{action.name}", action.setpoint[action.name])
        if kind is act.Tell and action.unsafe:
            self._blamed(action.applied["rpm"])
        elif kind is act.Tell:
            self._read(action.value, action.applied, self._world.tuner.pending)
        elif kind is act.Learn:
            self._read(action.value, action.setpoint, None)
        elif kind is act.NotTaken or kind is act.Warn:
            self._was_reported, self._warned_at = True, self._world.now
            if kind is act.Warn and "none is blamed" in action.what:
                self._has_doubted, self._breach = True, None
        elif kind is act.ByHand:
            promise(self._was_misled, f"hand: {action.setpoint} was nobody else's doing")
            self._by_hand.append(action.setpoint["rpm"])
        elif kind is act.Remember and action.values.get("changed_by_hand_at"):
            self._hand_at = action.values["changed_by_hand_at"]
            self._sent_at.clear()  # what is written after the hold is no repeat
        elif kind is act.Delivery:
            self._check_delivery(action)
        elif kind is act.Record:
            self._recorded = action.sight
        elif kind is act.Ask:
            self._breach = None
        elif kind is act.Finished:
            self._finished(action.failure)
        return None

    def _wrote(self, topic, value):
        now, last = self._world.now, self._sent_at.get(topic)
        promise(self._setup.mode == "control", f"advice: {value} was written")
        self._sent_at[topic] = now
        if topic == "set/rpm":
            self._check_giving_way(value)
            is_repeat = value == self._sent[-1]
            if (
                value != self._safe
                and not is_repeat
                and abs(value - (self._shown or 0)) > TOLERANCE
            ):
                self._check_move(value)
            if self._is_quiet and is_repeat and last and not self._setup.refreshes:
                promise(now - last > 0.99, f"rate: {value} again after {now - last:.3f} s")
                promise(self._warned_at == now, f"warning: {value} was repeated without one")
            self._sent.append(value)
        write = Write(topic, value, self._is_hidden, self._secrets)
        if value != self._safe:
            self._moves.append(write)
        return write

    def _check_delivery(self, delivery):
        if delivery.stage == "confirmed":
            is_shown = self._claimed is not None and abs(self._claimed - self._safe) <= TOLERANCE
            promise(is_shown, f"confirmed: the read-back last showed {self._claimed}")
            self._overtaken, self._moves = self._overtaken + self._moves, []
        elif not self._setup.readback:
            promise(self._sent[-1] == self._safe, f"sent: the last write was {self._sent[-1]}")

    def _check_giving_way(self, value):
        now, world = self._world.now, self._world
        self._write_times = [*(each for each in self._write_times if each > now - 1), now]
        promise(len(self._write_times) <= MOST_WRITES_A_SECOND, f"rate: a storm of {value}")
        promise(value == self._safe or LOW <= value <= 3000, f"bounds: {value} was written")
        if self._is_held_by_hand and (self._stopped_in_hold or not world.is_stopping):
            is_alarm = self._hot_at >= self._hand_at - 1 or world.tuner.memory.get("owes_safe")
            promise(value == self._safe and is_alarm, f"hold: {value} was written over a hand")
        if self._setup.extra == "cap" and value != self._safe:
            promise(now - self._spent_at > WRITE_GAP - 1e-6, f"cap: {value} came too soon")
            self._spent_at = now

    def _check_move(self, value):
        temp, bearing = self._values.get("temp"), self._values.get("bearing")
        is_return = value in (*self._sent[-3:], self._claimed) and self._is_hidden
        promise(
            (temp == 50 and bearing == 50) or is_return or not self._setup.guard,
            f"guard: moved to {value} with temp {temp} and bearing {bearing}",
        )
        is_there = self._has_heard_device and self._world.now - self._power_at <= TIMEOUT + 0.1
        is_first = len(self._sent) == 1  # a new journal takes it that the device is there
        promise(is_there or is_return or is_first, f"silence: moved to {value}")
        promise(self._is_switch_fresh or is_return, f"enabled: moved to {value} on an old value")
        walks = self._setup.on_pause in GOALS or self._world.is_stopping
        promise(not self._is_paused or walks, f"pause: moved to {value}")

    def _read(self, value, applied, asked):
        promise(not self._is_paused, "pause: a reading was taken")
        if value is not None:
            self.readings += 1
            self._learnt_at.append(applied and applied["rpm"])
            if applied and asked:
                # From just beside a step, the step that lies `max_move` away is out of reach.
                promise(not 0 < abs(applied["rpm"] - asked) < 1e-3, f"step: {applied} loses one")
            if applied and not (self._is_mixed or self._is_hidden):
                is_true = abs(value - applied["rpm"]) <= TOLERANCE
                promise(is_true or not asked, f"echo: a reading at {value} was told for {applied}")
            if applied and asked and abs(value - asked) > TOLERANCE and not self._is_mixed:
                promise(self._was_reported or self._is_hidden, f"report: {asked} was not taken")
        self._is_mixed, self._was_reported = self._is_hidden, False

    def _blamed(self, rpm):
        breach, self._breach = self._breach, None
        had_doubted, self._has_doubted = self._has_doubted, False
        if breach is None or had_doubted:
            return
        first, last, was_hidden, secrets = breach
        # It may have been taken just after the breach, and before the read-back's next word.
        in_force = self._course[first:last]
        if not self._setup.readback:
            in_force += [
                value
                for value in self._sent[-3:]
                if self._world.device.lag or rpm == value == self._last_move()
            ]
        # A slow device that cools by chance looks just like a quick one with a slow read-back.
        looks_quick = self._world.device.has_lagged and self._values.get("temp") == 50
        if looks_quick and rpm == self._shown == self._last_move():
            return
        is_excused = was_hidden or secrets < self._secrets
        is_just = any(abs(rpm - each) <= TOLERANCE for each in in_force)
        promise(is_just or is_excused, f"blame: {rpm}, but the plant was at {in_force}")

    def _last_move(self):
        return next((value for value in reversed(self._sent) if value != self._safe), None)

    def _finished(self, failure):
        world = self._world
        promise(world.now - self._stopped_at <= LONGEST_STOP, "stop: it took too long")
        self._exit = failure or "clean"
        if (
            failure is None
            and self._setup.on_stop != "hold"
            and not self._stopped_in_hold
            and self._setup.mode == "control"
        ):
            places = self._safe, GOALS.get(self._setup.on_stop)
            secrets, sent, was_hidden = self._secrets, len(self._sent), self._is_hidden

            def check():
                is_excused = was_hidden or secrets < self._secrets or sent < len(self._sent)
                rpm = world.device.rpm
                promise(rpm in places or is_excused, f"stop: a clean exit left the plant at {rpm}")

            world.at(world.now + 1, check)

    # When the faults are over

    def check_the_end(self, *, with_a_hand):
        world = self._world
        if world.is_stopping:
            promise(world.run(LONGEST_STOP, lambda: self._exit), "stop: it never ended")
            world.run(1)
        world.mend_device()
        world.mend_link()
        if not world.supervisor:
            world.restart()
        world.run(0.1)
        world.device.forget_report("temp")  # a held value is heard again when it next changes
        world.device.forget_report("on")
        world.device.report()
        world.run(0.1)
        if world.modbus:
            promise(world.run(LONGEST_RECONNECTION, self._hears_all), "link: it stayed down")
            world.run(0.1)
        if world.device.temp == 95 and self._setup.guard:
            is_recorded = world.run(PERIOD, lambda: self._recorded and self._recorded.breached)
            promise(is_recorded, "record: a breach has none")
        if self._setup.mode == "control":
            self._check_rest()
        world.cool_down()
        world.enable()
        world.resume()
        self._check_recovery()
        if with_a_hand and self._setup.mode == "control" and self._setup.readback:
            self._check_a_hand()

    def _check_rest(self):
        world, setup = self._world, self._setup
        if world.device.temp == 95 and setup.guard:
            places, may_hide = (self._safe,), bool(setup.readback)
        elif self._is_paused and setup.on_pause != "hold":
            places, may_hide = (self._safe, GOALS.get(setup.on_pause)), True
        else:
            return
        world.run(1.1)
        self._is_quiet = setup.on_pause not in GOALS
        rests = world.run(40, lambda: world.device.rpm in places or (may_hide and self._is_hidden))
        promise(rests, f"rest: the plant stayed at {world.device.rpm}, not at {places}")
        self._is_quiet = False

    def _check_recovery(self):
        world, goal = self._world, self.readings + 2
        if self._setup.mode == "advise":
            world.device.forget_report("rpm")
        promise(world.run(LONGEST_RECOVERY, lambda: self.readings >= goal), "recovery: none")
        if self._setup.refreshes:
            if self._setup.hold:  # nothing is refreshed from a change by hand to the next write
                world.run(2 * (self._setup.hold + READ_BACK_TIMEOUT), lambda: self._sent_at)
            world.run(REFRESH)
            for topic in ("set/rpm", "set/valve"):
                age = world.now - self._sent_at.get(topic, -math.inf)
                promise(age <= REFRESH + 0.1, f"refresh: nothing on {topic} for {age:.1f} s")

    def _check_a_hand(self):
        """In the midst of a reading, someone sets the plant to what nobody has written."""
        world = self._world
        promise(world.run(LONGEST_RECOVERY, self._is_measuring), "recovery: none")
        rpm = 2650 if world.device.rpm != 2650 else 2750
        world.move_by_hand(rpm)
        world.device.report_rpm()
        # A slow read-back or a refresh may hide it, and a rival's many changes are told together.
        if self._setup.readback != "slow" and not self._setup.refreshes and len(self._by_hand) < 3:
            is_told = world.run(2 * READ_BACK_TIMEOUT, lambda: rpm in self._by_hand)
            promise(is_told, "hand: a change was not reported")
            if self._setup.hold:
                is_learnt = world.run(self._setup.hold, lambda: rpm in self._learnt_at)
                promise(is_learnt and self._is_held_by_hand, "hand: no hold, or nothing learnt")
                promise(world.device.rpm == rpm, "hold: a hand was overwritten")
        goal = len(self._sent) + 1
        promise(world.run(LONGEST_RECOVERY, lambda: len(self._sent) > goal), "recovery: hand")

    def _hears_all(self):
        has_heard = self._is_switch_fresh and self._values.get("bearing") == 50
        has_heard &= not self._setup.guard or self._values.get("temp") == self._world.device.temp
        return has_heard and not self._world.modbus.is_failing

    def _is_measuring(self):
        return self._world.supervisor.state.name == "MEASURING" and not self._is_hidden
