"""Notices that someone else has moved the plant, says so, and gives way for `manual_hold`."""

import math

from alspt_stream.adapters._config import LoopConfig
from alspt_stream.adapters.service._supervisor.actions import ByHand, Remember, Setpoint, Warn
from alspt_stream.adapters.service._supervisor.agenda import Agenda
from alspt_stream.adapters.service._supervisor.device import Device

# While changes keep coming, the time between their reports doubles from the first to the second.
SOONEST_REPORT, LATEST_REPORT = 1.0, 600.0
# A program is at work when this many changes each undo a write, within this many writes.
RIVAL_CHANGES, RIVAL_WRITES = 3, 10


class Hands:
    def __init__(
        self, config: LoopConfig, agenda: Agenda, device: Device, changed_at: float | None
    ) -> None:
        self._hold, self._agenda, self._device = config.manual_hold, agenda, device
        self._watched = device.read_back if config.mode == "control" else {}
        self.changed_at = -math.inf if changed_at is None else changed_at
        self._unreported: Setpoint = {}
        self._reported_at, self._gap = -math.inf, SOONEST_REPORT
        self._writes = self._rivalry = 0

    def notice(self) -> None:
        now = self._agenda.now
        self.changed_at = min(self.changed_at, now)  # the clock was set back since the last run
        for name, belief in self._watched.items():
            if (value := belief.take_foreign_move(is_expected=bool(self._hold))) is not None:
                self._unreported[name], self.changed_at = value, now
        if self._unreported and self._agenda.reached(self._reported_at + self._gap):
            self._report()

    def holds(self) -> bool:
        is_expected = bool(self._hold and self._watched)
        return is_expected and not self._agenda.reached(self.holds_until)

    @property
    def holds_until(self) -> float:
        return self.changed_at + self._hold

    def deadlines(self) -> list[float]:
        return [self._reported_at + self._gap, self.holds_until]

    def release(self) -> None:
        if self.holds():
            self.changed_at = -math.inf
            self._agenda.add(Remember({"changed_by_hand_at": None}))

    def _report(self) -> None:
        agenda = self._agenda
        keeps_coming = agenda.now < self._reported_at + 2 * self._gap
        self._gap = min(2 * self._gap, LATEST_REPORT) if keeps_coming else SOONEST_REPORT
        if self._hold:
            agenda.add(Remember({"changed_by_hand_at": self.changed_at}))
        agenda.add(ByHand(self._unreported))
        if writes := self._device.writes - self._writes:
            self._rivalry = self._rivalry + 1 if writes <= RIVAL_WRITES else 1
            if self._rivalry >= RIVAL_CHANGES:
                what = (
                    "setpoints keep changing without a write; "
                    "does another service or a controller write them too?"
                )
                agenda.add(Warn(what, details={"setpoint": self._unreported}))
        self._unreported, self._reported_at, self._writes = {}, agenda.now, self._device.writes
