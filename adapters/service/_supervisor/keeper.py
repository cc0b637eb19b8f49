"""Brings the plant to rest and keeps it there, and finds it when it is lost."""

import math

from alspt_stream.adapters._config import LoopConfig
from alspt_stream.adapters.service._supervisor.actions import (
    Moved,
    Parking,
    Remember,
    Setpoint,
    Warn,
)
from alspt_stream.adapters.service._supervisor.agenda import Agenda
from alspt_stream.adapters.service._supervisor.belief import Knowledge
from alspt_stream.adapters.service._supervisor.device import Device
from alspt_stream.adapters.service._supervisor.states import Reason, Stage

# A resting setpoint that is not confirmed is written again after this long. The wait then doubles,
FIRST_REPEAT = 1.0
# up to the read-back's timeout but no more than this, or else up to `min_interval`.
SLOWEST_REPEAT = 30.0
# A device may keep each write in flash. So the wait is at least this share of the time for which
# the repeats have been in vain, up to this many seconds.
SHARE_OF_TIME_IN_VAIN, RAREST_REPEAT = 0.25, 3600.0
# A plant that rests at its usual setpoint is moved along with that, at most this often.
FOLLOW_EVERY = 300.0


class Keeper:
    """Each method takes at most one step, and is called again after every event."""

    def __init__(self, config: LoopConfig, agenda: Agenda, device: Device) -> None:
        self._config, self._agenda, self._device = config, agenda, device
        self.parked_since: float | None = None
        """When the safe setpoint was first written. None once any other has been."""
        self.repeats = self.parkings = 0
        self.stage = Stage.INTENDED
        timeouts = [each.timeout for each in device.read_back.values()]
        slowest = min([*timeouts, SLOWEST_REPEAT])
        self._slowest_repeat = max(slowest, config.min_interval, FIRST_REPEAT)
        self._tried_at = self._stepped_at = self._repeating_since = -math.inf

    def park(self, cause: str, *, is_alarm: bool = False) -> None:
        """Write the safe setpoint now. It comes first, so a failing journal cannot keep it back.

        An alarm leaves the trial pending, so that the breach can be told.
        """
        device, agenda = self._device, self._agenda
        device.safe = device.safe_now()
        if not device.is_seen_at(device.safe):
            device.write(device.safe)
        self.parked_since = self._tried_at = agenda.now
        self.repeats, self.stage = 0, Stage.INTENDED
        self.parkings += 1
        agenda.add(Parking(device.safe, cause, is_alarm))
        if not is_alarm:
            agenda.add(Moved(device.safe))

    def follow_delivery(self) -> None:
        """An outage takes no stage back. Only a read-back that shows something else does."""
        device, safe = self._device, self._device.safe
        unshown = {
            name: each
            for name, each in device.beliefs.items()
            if not (each.source and each.shows(safe[name])) or each.may_yet_leave(safe[name])
        }
        if not unshown:
            self.stage = Stage.CONFIRMED
        elif self.stage is Stage.CONFIRMED:
            if any(each.shown is not None for each in unshown.values()):
                self.stage = Stage.SENT
        elif all(b.ticket is None and b.delivered == safe[n] for n, b in unshown.items()):
            self.stage = Stage.SENT

    def let_go(self) -> None:
        self.parked_since, self.repeats = None, 0

    def hurry(self) -> None:
        """The device or the link is back, so the next repeat has a better chance."""
        self.repeats = 0

    def repeat_quickly(self) -> None:
        self._slowest_repeat, self._repeating_since = FIRST_REPEAT, math.inf

    def keep_safe(self, cause: str, *, is_breached: bool = False) -> bool:
        """True once the plant is confirmed at the safe setpoint."""
        device = self._device
        if self.parked_since is None or self._has_usual_moved():
            self.park(cause)
        elif not device.shows(device.safe):
            self._repeat(device.safe, is_urgent=is_breached)
        elif is_breached and device.unread:
            # A guard that stays false is the only sign that such a device missed the write.
            self._repeat(device.safe)
        else:
            self.repeats, device.not_taken = 0, []
        return device.is_at(device.safe)

    def _has_usual_moved(self) -> bool:
        device, config = self._device, self._config
        if not (config.usuals and device.shows(device.safe) and device.may_write()):
            return False
        if not self._agenda.reached(self._follow_at()):
            return False
        safe = device.safe_now()
        return not all(each.agrees(safe[n], device.safe[n]) for n, each in device.beliefs.items())

    def _follow_at(self) -> float:
        return self._tried_at + max(FOLLOW_EVERY, self._config.pace)

    def deadlines(self) -> list[float]:
        if self._tried_at == -math.inf:
            return []
        return [self._follow_at(), self._stepped_at + self._config.pace, self._repeat_at()]

    def find_footing(self, *, may_go_blind: bool = False) -> bool:
        """True once it is known where the plant stands. If that cannot be found out, it parks."""
        device = self._device
        footing = device.footing()
        if footing is Knowledge.EITHER and device.may_write():
            device.go_back()
        elif footing is Knowledge.UNKNOWN:
            read_back = {name: each for name, each in device.lost().items() if each.source}
            mute = all(each.is_mute_at(device.safe[name]) for name, each in read_back.items())
            if self.parked_since is None:
                problems = (each.source and each.source.problem for each in read_back.values())
                why = next(filter(None, problems), None)
                self.park("where the plant stands is not known" + (f": {why}" if why else ""))
            elif not read_back or (mute and may_go_blind):
                # A read-back that reports only changes says nothing until the plant has moved.
                device.write(device.safe, on_trust=may_go_blind)
            else:
                self._repeat(device.safe)
        return footing is Knowledge.KNOWN

    def walk(self, goal: Setpoint, *, may_move: bool) -> bool:
        """Go to `goal` within `max_move`. True once the plant is confirmed there."""
        device, agenda = self._device, self._agenda
        if device.is_at(goal):
            self.repeats, device.not_taken = 0, []
            return True
        if not device.is_linked:
            return False
        if may_move and self.parked_since is None and (ignored := device.ignored_move()):
            self._repeat(ignored)
        elif not self.find_footing():
            if self.parked_since is not None and not device.shows(device.safe):
                self._repeat(device.safe)
        elif may_move and not device.shows(goal):
            step = self._config.grid.step(goal | device.estimate(), goal) or device.safe
            if self.parked_since is None and step == device.written():
                self._repeat(step)
            elif agenda.reached(self._stepped_at + self._config.pace) and device.may_write():
                self.let_go()
                self._stepped_at = self._tried_at = agenda.now
                agenda.add(Moved(step))
                agenda.add(Remember({"stepped_to": step}))
                device.write(step)
        return False

    def delay(self) -> tuple[Reason | None, str]:
        """Which read-back it is waiting for, in words."""
        device = self._device
        for name, belief in device.read_back.items():
            assert belief.source
            where = f"the read-back of {name} on {belief.source.config.place}"
            why = f": {belief.source.problem}" if belief.source.problem else ""
            if self.repeats and not belief.shows(device.safe[name]):
                return Reason.UNCONFIRMED, f"{where} does not show the safe setpoint{why}"
            if belief.ticket is None and belief.knowledge() is not Knowledge.KNOWN:
                return Reason.WAITING, f"for {where}{why}"
        return None, ""

    def _repeat(self, setpoint: Setpoint, *, is_urgent: bool = False) -> None:
        device, agenda = self._device, self._agenda
        names = device.unconfirmed(setpoint)
        if not names or device.is_unacknowledged():
            return
        may_be_hand = any(each.is_straying for each in device.read_back.values())
        if may_be_hand and self._config.manual_hold and not is_urgent:
            return
        if not self.repeats and self._repeating_since < math.inf:
            self._repeating_since = agenda.now
        if agenda.reached(self._repeat_at()) and (setpoint == device.safe or device.may_write()):
            device.check_taken(setpoint)
            if not device.not_taken:
                what = "writing the resting setpoint again, as the device may have missed it"
                agenda.add(Warn(what, details={"setpoint": setpoint}))
            self._tried_at, self.repeats = agenda.now, self.repeats + 1
            device.write(setpoint, names)

    def _repeat_at(self) -> float:
        in_vain = self._tried_at - self._repeating_since
        wait: float = min(FIRST_REPEAT * 2 ** min(self.repeats, 20), self._slowest_repeat)
        return self._tried_at + max(wait, min(SHARE_OF_TIME_IN_VAIN * in_vain, RAREST_REPEAT))
