"""Says which mode to run. The rival modes are ALSPT's other optima, and are rechecked by promise.

A rival differs from the present mode in one choice. It is entered for a clear gain, or tried where
it might win. Each try in vain puts off the next one of that value.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from alspt_stream._space.modes import Mode
from alspt_stream._strategies.base import Optimum

# A gain is clear when it passes so many standard deviations, and this share of the spread.
SURE, WORTHWHILE = 1.0, 0.02
# A rival is tried where it would win if it were so many standard deviations better.
OPTIMISM = 2.0
# A try needs so many standard deviations of room to the limits.
TRY_ROOM = 1.0
# In standard deviations of the context. Past the first, a value has not been read under conditions
# like these. Past the second, the model has little ground to expect anything of it.
UNFAMILIAR, UNKNOWN = 1.25, 1.5
# For each of them past the first, it may be better than forecast by this share of the spread.
STRANGE_HOPE = 0.7
# The readings between two tries of one value, and half of those before the first. Each try in vain
# multiplies them by the next figure, and a breach by its square, up to the last.
FIRST_WAIT, DEARER, LONGEST_WAIT = 24, 2.0, 2000
# Equipment fails under heavy duty. So under a lighter duty than it has known, or where it has never
# been tried, it waits no longer than this.
UNKNOWN_WAIT = 50
# A try lasts at least so many readings.
LEAST_TRY = 3
# A rival is looked at again after a reading for each such share of the spread by which it trails,
# or each standard deviation by which it breaches, but at the latest after so many.
TRAILING, LONGEST_GLANCE = 0.05, 8


class Prospect(NamedTuple):
    """The best that a mode offers under the present conditions."""

    mode: Mode
    best: Optimum
    uncertainty: float
    keeps_limits: bool
    room: float  # to the nearest limit, in standard deviations
    was_safe: bool = False  # under conditions like these, though the model now doubts it


class Rival(NamedTuple):
    choice: int
    value: int  # its index
    strangeness: float  # these two are that value's `Coverage`
    lighter: bool


Rivals = Sequence[tuple[Rival, Prospect]]


@dataclass(slots=True)
class Tries:
    """Of one value of one choice."""

    wait: float = FIRST_WAIT
    try_at: int = 2 * FIRST_WAIT
    tried_at: int = 0
    look_at: int = 0
    shunned_until: int = 0  # since it proved unsafe

    def put_off(self, now: int, factor: float) -> None:
        self.wait = min(self.wait * factor, LONGEST_WAIT)
        self.tried_at, self.try_at = now, now + round(self.wait)


@dataclass(slots=True)
class Chooser:
    records: list[list[Tries]]
    left: Mode | None = None  # the mode to go back to, during a try
    tried: tuple[int, int] | None = None  # the choice and the index that it is of
    until: int = 0  # the reading at which it is over

    @classmethod
    def of(cls, sizes: Sequence[int]) -> Self:
        return cls([[Tries() for _ in range(size)] for size in sizes])

    def is_open(self, choice: int, value: int, now: int) -> bool:
        return now >= self.records[choice][value].shunned_until

    def is_due(self, choice: int, value: int, now: int) -> bool:
        return now >= self.records[choice][value].look_at

    def note_look(self, present: Prospect, rivals: Rivals, spread: float, now: int) -> None:
        for rival, prospect in rivals:
            behind = -_hope(rival, prospect, present, spread) / (TRAILING * spread + 1e-300)
            wait = min(max(behind, -prospect.room, 1), LONGEST_GLANCE)
            self.records[rival.choice][rival.value].look_at = now + round(wait)

    def shun(self, mode: Mode, usual: Mode, now: int) -> None:
        """The mode has proved unsafe. The values in which it differs from `usual` are blamed."""
        for records, index, trusted in zip(self.records, mode, usual, strict=True):
            if index != trusted or mode == usual:
                records[index].put_off(now, DEARER**2)
                records[index].shunned_until = records[index].try_at

    def end_try(self, now: int, *, won: bool, breached: bool) -> None:
        if self.tried is not None:
            record = self.records[self.tried[0]][self.tried[1]]
            record.wait = FIRST_WAIT / DEARER if won else record.wait
            record.put_off(now, DEARER ** (1 + breached))
        self.left = self.tried = None

    def next_try(
        self,
        present: Prospect,
        rivals: Rivals,
        spread: float,
        now: int,
        length: int,
    ) -> Mode | None:
        """The most promising rival that is due and is not expected to breach."""
        hopes = []
        for rival, prospect in rivals:
            record = self.records[rival.choice][rival.value]
            hope = _hope(rival, prospect, present, spread)
            if rival.strangeness == math.inf:
                due = now >= (record.try_at if rival.lighter else record.try_at + UNKNOWN_WAIT)
            elif rival.strangeness > UNFAMILIAR and rival.lighter:
                may_win = hope > 0 or not prospect.keeps_limits
                due = may_win and now >= record.tried_at + UNKNOWN_WAIT
            else:
                leads = _lead(prospect, present, -SURE) > 0
                in_doubt = rival.strangeness > UNKNOWN or not (leads and prospect.keeps_limits)
                # A breach under heavy duty says nothing against a duty that it has carried.
                soon = record.tried_at + record.wait / DEARER**2
                has_waited = now >= record.try_at or (leads and prospect.was_safe and now >= soon)
                due = hope > 0 and in_doubt and prospect.room > TRY_ROOM and has_waited
            if due:
                hopes.append((hope, rival, prospect.mode))
        if not hopes:
            return None
        _, rival, mode = max(hopes)
        self.left, self.tried, self.until = present.mode, rival[:2], now + max(length, LEAST_TRY)
        return mode


def better(present: Prospect, rivals: Rivals, spread: float) -> Prospect:
    """The mode to be in, on what is known. `spread` is the standard deviation of the readings."""
    known = [prospect for rival, prospect in rivals if rival.strangeness <= UNKNOWN]
    safe = [prospect for prospect in known if prospect.keeps_limits]
    surest = max(safe, key=lambda prospect: _lead(prospect, present, -SURE), default=None)
    if present.keeps_limits:
        return surest if surest and _lead(surest, present, -SURE) > WORTHWHILE * spread else present
    if surest:
        return surest
    safest = max(known, key=lambda prospect: prospect.room, default=present)
    return safest if safest.room > present.room + TRY_ROOM else present


def _hope(rival: Rival, prospect: Prospect, present: Prospect, spread: float) -> float:
    """The lead that a rival might have. Far from its readings, the model doubts too little."""
    strangeness = min(max(rival.strangeness - UNFAMILIAR, 0.0), UNKNOWN)
    return _lead(prospect, present, OPTIMISM) + STRANGE_HOPE * spread * strangeness


def _lead(prospect: Prospect, other: Prospect, deviations: float) -> float:
    doubt = (prospect.uncertainty**2 + other.uncertainty**2) ** 0.5
    return float(prospect.best.value - other.best.value + deviations * doubt)
