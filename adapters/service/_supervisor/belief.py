"""Where one actuator is believed to stand.

It rests on one assumption: within its read-back's `timeout`, a device takes a write and shows it,
or else it never will. An echo that proves this wrong lengthens the timeout. Without a
read-back, a write that its link has acknowledged is trusted.
"""

import math
from collections import deque
from dataclasses import dataclass
from enum import IntEnum

from alspt_stream.adapters._config import UNLISTED, ParamConfig
from alspt_stream.adapters.service._supervisor.agenda import Agenda
from alspt_stream.adapters.service._supervisor.signals import Sample, Signal

# With no `step`, a read-back within this share of the range agrees with what was written.
AGREEMENT = 1e-3
# One that shows whole numbers may have rounded, though by no more than this share of the range.
MOST_ROUNDING = 1e-2
# How long a value that may be out of date or a glitch is given to be corrected, at most.
LONGEST_GRACE = 2.0
# A value may be the late echo of one of this many writes, for this many timeouts.
RECENT_WRITES = LATEST_ECHO = 5
# A read-back that repeats itself at intervals is given this many of them for its next report.
INTERVALS_AWAITED = 1.5
# A 32-bit float is off by less than this share of its value.
FLOAT_ERROR = 1e-6
# A move of this many tolerances is no jitter. One step is two.
LEAST_MOVE = 1.5
# A choice's index is exact, and with this tolerance each change of it counts as a move.
INDEX_TOLERANCE = 0.25


class Knowledge(IntEnum):
    """The worst of several actuators is that of the plant."""

    KNOWN = 0
    PENDING = 1  # it will become known, or not, by itself
    EITHER = 2  # the last move was not shown in time, so it was dropped or its echo is late
    UNKNOWN = 3


@dataclass(slots=True)
class _Write:
    value: float
    before: float | None  # what the read-back showed before this write could act
    deadline: float
    bias: float = 0.0  # by how much that was off what it meant


class Belief:
    def __init__(self, config: ParamConfig, timeout: float, agenda: Agenda) -> None:
        self._config, self._agenda = config, agenda
        readback = config.source
        self.source = Signal(readback) if readback else None
        self.timeout = self._given_timeout = (readback and readback.timeout) or timeout
        self.grace = min(self.timeout, LONGEST_GRACE)
        self.max_move = config.max_move
        span, step = config.high - config.low, config.param.step
        registers = (each.modbus for each in (config, readback) if each and each.modbus)
        coarsest = max((each.resolution for each in registers), default=0)
        self._least_tolerance = max(step or 2 * AGREEMENT * span, coarsest * (1 + 1e-9)) / 2
        self._given_tolerance = (
            INDEX_TOLERANCE if config.choices else readback and readback.tolerance
        )
        self.tolerance = self._given_tolerance or self._least_tolerance
        self.written: float | None = None
        self.ticket: int | None = None
        """Of the last write, until its link has acknowledged it."""
        self.delivered: float | None = None
        """The last write that its link has acknowledged, unless the device may have lost it."""
        self.is_answered_directly = config.modbus is not None
        """The device itself acknowledges a write. A broker may pass one on before it does."""
        self.is_assumed = False
        """It is taken to stand as written, for want of a read-back."""
        self.shown: float | None = None
        """The read-back's last credible value."""
        self.reported: float | None = None
        """Its last value within the bounds, credible or not."""
        self.reports = self.blind_trials = 0
        self._awaited: list[_Write] = []  # oldest first, as a device takes them
        self._recent: deque[tuple[float, float]] = deque(maxlen=RECENT_WRITES)  # not yet shown
        self.place: float | None = None
        """Where it was last seen. Unlike `shown`, this outlasts an outage and ignores jitter."""
        self._expected: float | None = None  # where it should be, before it has been seen
        self._heading: float | None = None  # what was written, unless others have moved it since
        self._stray: float | None = None  # an odd value to which someone may have set it
        self._has_run_before = True
        self.last_writes: list[float] = []
        """What the last run may have written as it ended, so that the echo is still to come."""
        self._was_repeated = False  # the last two reports agree
        self._foreign_move: float | None = None
        self._is_unproven = False  # `shown` is a leap, which may be the read-back's fault
        self._odd_since: float | None = None
        self._steady: tuple[float | None, float] = None, -math.inf  # a value, and since when
        self._may_have_left = False  # it was sent away from `shown`, and has said nothing since
        self._listening_since = math.inf
        self.written_since = self._sent_at = self.heard_at = -math.inf
        self._trusted_at = self._due_at = self._first_seen_at = -math.inf
        self.report_wait = 0.0
        """The time within which it reports unasked. 0 for one that reports only changes."""

    @property
    def next_word(self) -> float:
        """The time within which its read-back corrects itself, or shows a move."""
        return max(self.grace, self.report_wait)

    def deadlines(self) -> list[float]:
        times = [self._trusted_at, self._due_at]
        if self._odd_since is not None:
            times.append(self._odd_since + self.next_word)
        if self.shown is None:
            times.append(self._listening_since + self.timeout)
        if self._awaited:
            times += [each.deadline for each in self._awaited]
            times += [times[-1] + self.grace, self._rests_at(), self.written_since + self.timeout]
            times.append(self.written_since + self.report_wait)
        return times

    def agrees(self, a: float | None, b: float | None) -> bool:
        return a is not None and b is not None and abs(a - b) <= self.tolerance

    def is_between(self, value: float, *ends: float | None) -> bool:
        """A choice jumps from one value to another, so nothing lies on its way."""
        if self._config.choices:
            return any(self.agrees(value, each) for each in ends)
        return self._spans(value, *ends)

    def _spans(self, value: float, *ends: float | None) -> bool:
        known = [each for each in ends if each is not None]
        return bool(known) and min(known) - self.tolerance <= value <= max(known) + self.tolerance

    def is_off(self, value: float) -> bool:
        return not self._spans(value, self._config.low, self._config.high)

    def assume(self, start: float) -> None:
        """There was no run before this one."""
        self.written = self.delivered = self._expected = start
        self.is_assumed, self._has_run_before, self.place = not self.source, False, None

    def recall(self, value: float, *, was_seen: bool) -> None:
        """Where it stood before this run."""
        self._expected, self.place = value, value if was_seen else None
        # The last run may have written it, and the echo is still to come.
        self._heading = None if was_seen else value

    def write(self, value: float, ticket: int, *, on_trust: bool = False) -> None:
        now, awaited, is_repeat = self._agenda.now, self._awaited, value == self.written
        bias = 0.0 if self.shown is None else self.shown - self.as_meant(self.shown)
        self.written, self.ticket, self._sent_at = value, ticket, now
        self.is_assumed = on_trust or not self.source or (self.is_assumed and is_repeat)
        if not is_repeat:
            self.written_since = now
            self._recent.append((value, now))
        if not self.source:
            return
        if self._stray is not None:
            self._note_foreign_move(self._stray)
        self._heading = value
        self._is_unproven &= not (on_trust or self.agrees(self.shown, value))
        if self._odd_since is not None and self.agrees(self.reported, value):
            # It had got there by itself.
            self.shown, self._odd_since, self._may_have_left = self.reported, None, False
        self._may_have_left |= not self.agrees(self.shown, value)
        if not (awaited and awaited[-1].value == value):
            before = self.shown if self._odd_since is None else None
            awaited.append(_Write(value, before, now + self.timeout, bias))
        elif self.shown is not None:
            awaited[-1].deadline = now + self.timeout

    def acknowledged(self, *, delivered: bool) -> None:
        self.ticket, self.delivered = None, self.written
        if not delivered:
            self.forget()

    def forget(self) -> None:
        """Writes or reports may have been lost."""
        self.ticket = self.shown = self.reported = self._odd_since = self._stray = None
        self.is_assumed = self._is_unproven = False
        self.delivered = None

    def listen(self) -> None:
        """From now on its read-back can be heard."""
        self._listening_since = self._agenda.now

    def doubt(self) -> None:
        """The device may have restarted, or may yet act on an old write."""
        self.is_assumed, self.delivered = False, None
        self._trusted_at = self._agenda.now + self.grace

    def was_away(self, since: float) -> None:
        """What the read-back showed before the device fell silent no longer counts."""
        if self.source and self.heard_at < since:
            self.forget()
            self.listen()

    def await_report(self) -> None:
        """Someone may have moved it since its last report."""
        self._due_at = max(self._due_at, self._agenda.now + self.report_wait)

    def take(self, sample: Sample, *, is_driven: bool) -> None:
        """Take a sample of the read-back. While the plant `is_driven`, a leap is not believed."""
        source, now, config = self.source, self._agenda.now, self._config
        assert source
        if not source.is_news(sample):
            return
        value = seen = sample.value
        if sample.value is not None and not config.choices:
            value = seen = source.clean(sample.value)
            self._allow_for_rounding(sample.value)
        last_known = self._expected if self.place is None else self.place
        if not (source.is_vouched_for(sample) or self.agrees(value, last_known)):
            if value is not None:
                stored = config.choices.value(value) if config.choices else value
                source.refuse_stored(stored, may_accept=True)
            return
        if config.choices and value == UNLISTED:
            value = None  # the sample's cause says what it shows
        elif value is not None and not self._spans(value, config.low, config.high, config.off):
            bounds = f"{config.low:g} to {config.high:g}"
            mend = "if it is in another unit, set scale"
            source.problem, value = f"{value:g} is outside its bounds, {bounds}; {mend}", None
        # A leap from a value that may have been out of date is believed once it is repeated.
        began_in_doubt = self._odd_since is not None and self._odd_since < self._sure_at()
        self._was_repeated = self.agrees(value, self.reported)
        is_correction = began_in_doubt and self._was_repeated
        self.reported, self.is_assumed = value, False
        self.reports += 1
        is_late_echo = value is not None and self._is_late_echo(value)
        is_leap = value is not None and not is_late_echo and self._is_leap(value)
        if value is None or (is_leap and is_driven and not is_correction):
            self._odd_since = now if self._odd_since is None else self._odd_since
            self._stray = seen if seen is not None and self._may_be_set_to(seen) else None
            return
        if not is_late_echo and self._is_foreign_move(value):
            self._note_foreign_move(value)
        if self.agrees(value, self.written) or not (is_driven or is_leap):
            self._is_unproven = False
        self._believe(value, is_suspect=sample.time is None or is_leap)
        if sample.time is None:
            self.await_report()

    def take_foreign_move(self, *, is_expected: bool) -> float | None:
        """Where someone else has put it, if that has happened since the last call."""
        self._judge_stray(is_expected)
        value, self._foreign_move = self._foreign_move, None
        return None if value is None else self.as_meant(value)

    @property
    def is_straying(self) -> bool:
        """It shows an odd value, which will soon prove a glitch or someone's doing."""
        return self._stray is not None

    def _judge_stray(self, is_expected: bool) -> None:
        """An odd value that is not taken back in time is someone's doing.

        Unless that `is_expected`, nothing is learnt from one that was shown only once.
        """
        if (value := self._stray) is not None and self._is_odd_for_long():
            self._note_foreign_move(value)
            if value == self.reported and (is_expected or self._was_repeated):
                self._believe(value, is_suspect=False)
                self._is_unproven = True

    def _is_odd_for_long(self) -> bool:
        since = self._odd_since
        return since is not None and self._agenda.reached(since + self.next_word)

    def _may_be_set_to(self, value: float) -> bool:
        """A person may go somewhat beyond the bounds. What lies far beyond is a fault code."""
        low, high = self._config.low, self._config.high
        if self._config.choices and self._awaited:
            return False  # a device may show a word of its own while it changes over
        return 2 * low - high <= value <= 2 * high - low and self._is_foreign_move(value)

    def _is_foreign_move(self, value: float) -> bool:
        """It has left its place, and not towards anything written."""
        is_early = self._has_run_before and self._agenda.now < self._first_seen_at + self.grace
        if is_early and (self.written is None or self.is_within_reach(value)):
            return False  # a write of the last run may only now take effect
        if self.place is None or abs(value - self.place) <= LEAST_MOVE * self.tolerance:
            return False
        # A write that it took while its read-back was silent may show however long after.
        silent = (each for each, time in self._recent if self.heard_at < time + self._given_timeout)
        if any(self.agrees(value, each) for each in silent):
            return False
        if any(self._may_echo(value, *write) for write in self._recent):
            return False
        return not self.is_between(value, self.place, self._heading, *self._awaited_values())

    def _note_foreign_move(self, value: float) -> None:
        self.place = self._foreign_move = value
        self._heading = self._stray = None

    def _believe(self, value: float, *, is_suspect: bool) -> None:
        now = self._agenda.now
        is_foreign = self.shown is None and not self.agrees(value, self.written)
        if now >= self._trusted_at:
            self._due_at = now
        if self.shown is None and self._awaited:
            self._awaited[-1].deadline = self._sent_at + self.timeout  # of its latest repeat
        if is_suspect or is_foreign:
            self.doubt()
        elif self.agrees(value, self.shown):
            self.report_wait = min(INTERVALS_AWAITED * (now - self.heard_at), self.timeout)
        if is_foreign and self.source and self.source.config.timeout:
            # A device that is said to be this slow may yet act on a write from before the outage.
            self._due_at = now + self.source.config.timeout
        if not self.agrees(value, self._steady[0]):
            self._steady = value, now
        self._note_place(value)
        self.shown, self.heard_at = value, now
        self._odd_since = self._stray = None
        self.blind_trials, self._may_have_left = 0, False
        self.reconcile()

    def _note_place(self, value: float) -> None:
        if self.place is None:
            self._first_seen_at = now = self._agenda.now
            if self._has_run_before:
                self._recent.extendleft((each, now) for each in self.last_writes)
        if self.place is None or abs(value - self.place) > LEAST_MOVE * self.tolerance:
            self.place = value
            # A device takes writes in order, so no echo of one up to this is still to come.
            shown = (n for n, (each, _) in enumerate(self._recent) if self.agrees(value, each))
            for _ in range(next(shown, -1) + 1):
                self._recent.popleft()
        if self.agrees(value, self._heading):
            self.place = self._heading

    def _allow_for_rounding(self, number: float) -> None:
        source, config = self.source, self._config
        if source and not source.config.modbus and self._given_tolerance is None:
            most = MOST_ROUNDING * (config.high - config.low)
            rounding = min(abs(source.config.scale) / 2, most) if number.is_integer() else 0
            self.tolerance = max(self._least_tolerance, rounding)

    def _is_late_echo(self, value: float) -> bool:
        """If it is one, the writes since are awaited again, and for longer."""
        if self.shown is None or not self._has_moved(self.shown, value):
            return False
        if any(self.agrees(value, each) for each in (self.written, *self._awaited_values())):
            return False
        now, later = self._agenda.now, list[float]()
        for written, time in reversed(self._recent):
            if self._may_echo(value, written, time):
                self.timeout = max(self.timeout, 2 * (now - time))
                self._awaited = [_Write(each, value, now + self.timeout) for each in later]
                return True
            later.insert(0, written)
        return False

    def _may_echo(self, value: float, written: float, time: float) -> bool:
        is_recent = self._agenda.now - time <= LATEST_ECHO * self._given_timeout
        return is_recent and self.agrees(value, written)

    def _has_moved(self, before: float | None, after: float) -> bool:
        """Two values that each jitter round one setting may be twice the tolerance apart."""
        return before is None or abs(after - before) > 2 * self.tolerance

    def _is_leap(self, value: float) -> bool:
        """More than one move from where it stood, and not on the way to anything written."""
        if self.shown is None or self.is_within_reach(value):
            return False
        return not self.is_between(value, self.shown, self.written, *self._awaited_values())

    def _awaited_values(self) -> list[float]:
        return [each.value for each in self._awaited]

    def review(self) -> None:
        """Time has passed, so a write may have run out of it."""
        if self._awaited and self.ticket is None and self._odd_since is None:
            self.reconcile()

    def reconcile(self) -> None:
        """Strike off the writes that the read-back has shown, and those that it never will."""
        awaited = self._awaited
        while awaited:
            oldest = awaited[0]
            echoes = (n for n, write in enumerate(awaited) if self._is_echo(write, is_next=not n))
            if (echo := next(echoes, None)) is not None:
                del awaited[: echo + 1]
                for later in awaited:
                    later.before = self.shown
            elif self._is_over(oldest, is_last=len(awaited) == 1):
                del awaited[0]
            else:
                return

    def _is_over(self, write: _Write, *, is_last: bool) -> bool:
        """Whether the device has made of the write all that it will."""
        reached = self._agenda.reached
        is_late = reached(write.deadline)
        if not is_last:
            return is_late
        if share := self._share_followed(write):
            return is_late or (share > 0.5 and reached(self._rests_at()))
        return is_late and self.heard_at >= write.deadline and not self._can_go_back(write)

    def _rests_at(self) -> float:
        return self._steady[1] + self.next_word

    def _share_followed(self, write: _Write) -> float:
        """How much of the way it went. A device that clamps or rounds goes only a part."""
        shown, before = self.shown, write.before
        if shown is None or before is None or not self._has_moved(before, shown):
            return 0.0
        if self._config.choices:
            return float(self.agrees(shown, write.value))
        way, left = abs(before - write.value), abs(shown - write.value)
        return 1 - left / way if left < way else 0.0

    def _can_go_back(self, write: _Write) -> bool:
        return self.shown is None or self.is_within_reach(write.value)

    def _is_echo(self, write: _Write, *, is_next: bool) -> bool:
        shown, before = self.shown, write.before
        if shown is None or not self.agrees(shown, write.value):
            return False
        if before is None or self.agrees(before, write.value):
            # It looked just so before, and an earlier write may yet move the plant.
            return is_next
        error = shown - write.value
        return min(abs(error), abs(error - write.bias)) < abs(shown - before)

    def knowledge(self) -> Knowledge:
        reached = self._agenda.reached
        if self.ticket is not None:
            return Knowledge.PENDING
        if self.is_assumed or not self.source:
            return Knowledge.KNOWN if self.is_assumed else Knowledge.UNKNOWN
        if self._odd_since is not None:
            return Knowledge.UNKNOWN if self._is_odd_for_long() else Knowledge.PENDING
        if self._awaited:
            last = self._awaited[-1]
            if self.heard_at < last.deadline and not reached(last.deadline + self.grace):
                return Knowledge.PENDING
            is_near = self.shown is not None and self.is_within_reach(last.value)
            return Knowledge.EITHER if is_near else Knowledge.UNKNOWN
        if self.shown is None:
            is_late = reached(self._listening_since + self.timeout)
            return Knowledge.UNKNOWN if is_late else Knowledge.PENDING
        return Knowledge.KNOWN if reached(self._sure_at()) else Knowledge.PENDING

    def footing(self) -> Knowledge:
        """As `knowledge`, but good enough to move on from. A leap is only good to learn from."""
        known = self.knowledge()
        is_shaky = self._is_unproven and known is not Knowledge.PENDING
        return Knowledge.UNKNOWN if is_shaky else known

    def resting_place(self) -> float | None:
        """Where it was last seen, unless a write may yet move it."""
        return self.place if self._heading in (None, self.place) else None

    def _sure_at(self) -> float:
        return max(self._trusted_at, self._due_at)

    def position(self) -> float | None:
        """As it is shown, or for want of a read-back, as it was delivered. Never a mere intent."""
        if not self.source:
            return self.delivered
        return None if self.shown is None or self._is_odd_for_long() else self.as_meant(self.shown)

    def estimate(self) -> float | None:
        """The best guess, however sure."""
        return self.written if self.shown is None else self._origin()

    def _origin(self) -> float | None:
        if self.is_assumed:
            return self.written
        return None if self.shown is None else self.as_meant(self.shown)

    def as_meant(self, shown: float) -> float:
        """What is shown, less an error that is only a float's, or that would leave no step."""
        low, step = self._config.low, self._config.param.step or 0
        meant = self.written if self.agrees(shown, self.written) else None
        if meant is None and step and not self.is_off(shown):
            meant = float(f"{low + round((shown - low) / step) * step:.15g}")
        if meant is None:
            return shown
        error, room = abs(shown - meant), (self.max_move or math.inf) - step
        return shown if FLOAT_ERROR * abs(meant) < error < room / 2 else meant

    def is_within_reach(self, value: float) -> bool:
        origin = self._origin()
        if self.max_move is None or origin is None:
            return self.max_move is None
        inside = min(max(origin, self._config.low), self._config.high)
        return value == origin or abs(value - inside) <= self.max_move * (1 + 1e-9)

    def shows(self, value: float) -> bool:
        """Whether the read-back shows it. Without one: whether it was written and is trusted."""
        if not self.source:
            return self.is_assumed and self.written == value
        is_current = self._odd_since is None and not self._may_have_left
        return is_current and self.agrees(self.shown, value)

    def ignores_write(self) -> bool:
        if self._odd_since is not None or not self._awaited or self.shows(self._awaited[-1].value):
            return False
        if not self._agenda.reached(self.written_since + self.report_wait):
            return False  # its read-back has not had its turn
        return self.shown is not None and not self._has_moved(self._awaited[-1].before, self.shown)

    def may_yet_leave(self, value: float) -> bool:
        """A write of something else is still on its way."""
        return any(not self.agrees(each.value, value) for each in self._awaited)

    def awaits(self, value: float | None) -> bool:
        return value in self._awaited_values()

    def is_mute(self) -> bool:
        return self.heard_at < self.written_since

    def is_mute_at(self, value: float) -> bool:
        """`value` was written, and the read-back has let its time pass without a word."""
        return self._odd_since is None and self._awaited_values() == [value]

    def to_refresh(self, safe: float) -> float | None:
        """What may be written again to keep the device from falling back."""
        written = self.written
        if written is None or self.max_move is None or self.is_assumed or self.shows(written):
            return written
        if self.shown is None or self._odd_since is not None or self._is_unproven:
            return written if written == safe else None
        may_yet_take = self._awaited and not self._agenda.reached(self.written_since + self.timeout)
        if may_yet_take and (written == safe or self.is_within_reach(written)):
            return written
        is_near = all(map(self.is_within_reach, self._awaited_values()))
        return self.shown if is_near and self._agenda.reached(self._trusted_at) else None
