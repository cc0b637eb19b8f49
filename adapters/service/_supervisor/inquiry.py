"""Finds which setpoint was in force when a guard turned false.

A device often reports the breach just before the setpoint that caused it, so the read-back's next
word is waited for. The plant is parked meanwhile.
"""

import math
from dataclasses import dataclass

from alspt_stream.adapters.service._supervisor.actions import (
    Record,
    Setpoint,
    Sight,
    Tell,
    Values,
    Warn,
)
from alspt_stream.adapters.service._supervisor.agenda import Agenda
from alspt_stream.adapters.service._supervisor.belief import Belief
from alspt_stream.adapters.service._supervisor.device import Device

# A write that is acknowledged later than this after a breach may not have preceded it.
LATEST_ACKNOWLEDGEMENT = 0.25


@dataclass(slots=True)
class _Case:
    """One actuator as it was at the breach."""

    belief: Belief
    safe: float
    suspect: float  # the trial's value, or what the device made of it
    before: float | None  # what the read-back showed
    was_moving: bool
    reports: int
    deadline: float
    echo_due: float  # a report of `before` that comes sooner may only be late
    has_stayed: bool = False  # the read-back still showed `before` with the breach, or after it
    has_stayed_long: bool = False  # and after `echo_due`
    answer_due: float = math.inf  # while the suspect's write is unacknowledged

    def note_stay(self) -> None:
        self.has_stayed = True
        if self.belief.agrees(self.belief.reported, self.before):
            self.has_stayed_long |= self.belief.heard_at >= self.echo_due

    def is_part_way(self, value: float) -> bool:
        """To the suspect, as a device goes that clamps or ramps."""
        is_new = not any(self.belief.agrees(value, each) for each in (self.before, self.safe))
        return is_new and self.belief.is_between(value, self.before, self.suspect)


class Inquiry:
    def __init__(self, agenda: Agenda, device: Device, sensors: Values, sight: Sight) -> None:
        self._agenda, self.sensors, self.sight = agenda, sensors, sight
        safe = device.safe_now()
        self.setpoint: Setpoint = safe | device.estimate()
        """What was in force, or when that is in doubt, the likelier of the two."""
        self.is_in_doubt = False
        self._open: dict[str, _Case] = {}
        for name, belief in device.beliefs.items():
            written, is_read = belief.written, belief.source is not None
            belief.reconcile()
            is_moving = belief.awaits(written) if is_read else belief.ticket is not None
            is_unanswered = is_moving and belief.ticket is not None and belief.delivered != written
            self.is_in_doubt |= belief.reported != belief.shown
            if is_unanswered and belief.is_answered_directly:
                # It probably waits behind the very request that found the breach.
                self.is_in_doubt = True
                continue
            if written is not None and is_moving:
                self.setpoint[name] = written
            if is_read or is_moving:
                wait = belief.timeout if is_moving else belief.grace
                deadline = agenda.now + (wait if is_read else LATEST_ACKNOWLEDGEMENT)
                echo_due = belief.written_since + belief.grace
                facts = self.setpoint[name], belief.shown, is_moving, belief.reports
                case = self._open[name] = _Case(belief, safe[name], *facts, deadline, echo_due)
                if is_moving and belief.heard_at == agenda.now and not belief.shows(case.suspect):
                    case.note_stay()
                if is_unanswered:
                    case.answer_due = agenda.now + LATEST_ACKNOWLEDGEMENT
            elif not belief.is_assumed:
                self.is_in_doubt = True

    def is_over(self, *, now_or_never: bool, has_recovered: bool) -> bool:
        for name, case in list(self._open.items()):
            is_last_call = now_or_never or self._agenda.reached(case.deadline)
            if self._hear(name, case, is_last_call, has_recovered):
                del self._open[name]
        return not self._open

    def deadlines(self) -> list[float]:
        return [time for case in self._open.values() for time in (case.deadline, case.answer_due)]

    def _hear(self, name: str, case: _Case, is_last_call: bool, has_recovered: bool) -> bool:
        """Weigh an actuator's news. True when no more is to be learnt of it."""
        belief = case.belief
        if not belief.source:
            self.is_in_doubt |= is_last_call
            return is_last_call or belief.ticket is None
        if belief.ticket is None:
            case.answer_due = math.inf
        self.is_in_doubt |= self._agenda.reached(case.answer_due)
        value = belief.reported if belief.reports != case.reports else None
        if value is None:
            self.is_in_doubt |= is_last_call and (case.was_moving or case.before is None)
            return is_last_call
        if belief.agrees(value, case.suspect):
            # After a report of the old value, either the device or its read-back is the slow one.
            # It is the read-back, if the safe setpoint that came later has had its effect already.
            is_echo_late = has_recovered and not belief.agrees(value, case.safe)
            self.is_in_doubt |= case.has_stayed and not is_echo_late
        elif case.was_moving and case.is_part_way(value):
            self.setpoint[name], self.is_in_doubt = value, True
        elif case.has_stayed or (case.was_moving and belief.agrees(value, case.before)):
            case.note_stay()
            belief.reconcile()
            if belief.awaits(case.suspect) and not is_last_call:
                return False
            self._settle_on_the_old_value(name, case)
        elif not belief.is_between(value, case.before, case.suspect, case.safe):
            self.setpoint[name], self.is_in_doubt = value, True  # moved by others, or a glitch
        else:
            self.is_in_doubt |= case.was_moving or case.before is None
        return True

    def _settle_on_the_old_value(self, name: str, case: _Case) -> None:
        if case.belief.awaits(case.suspect) or case.before is None:
            self.is_in_doubt = True
        else:
            self.setpoint[name] = case.before
            self.is_in_doubt |= not case.has_stayed_long


class Blame:
    """Blaming a sound setpoint closes the way to it. But if every doubt let a bad one off, it
    would be tried for ever, so the second doubt in a row goes against it.
    """

    def __init__(self, agenda: Agenda) -> None:
        self._agenda, self._has_doubted = agenda, False

    def lay(self, inquiry: Inquiry) -> None:
        self._has_doubted = inquiry.is_in_doubt and not self._has_doubted
        if self._has_doubted:
            what = "cannot tell which setpoint was in force at the breach, so none is blamed"
            self._agenda.add(Warn(what, details={"suspect": inquiry.setpoint}))
            self._agenda.add(Record(inquiry.sight, is_breach=True))
        else:
            self._agenda.add(Tell(None, inquiry.setpoint, inquiry.sensors, unsafe=True))
