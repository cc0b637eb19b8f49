"""Says when a jump, a top that was found, or limits that cannot be kept, are worth an event."""

import math
from dataclasses import dataclass

from alspt_stream._storable import Array
from alspt_stream._strategies.live.quick.tracker import TRUST_RADIUS, Tracker

# Limits are out of reach after this many readings outside them with no way back in sight. As many
# inside them end that.
PATIENCE = 12
# A top is found when the centre has rested for so many plans.
SETTLED = 3
# Jumps within so many readings of each other are one change.
ONE_CHANGE = 16


@dataclass(slots=True)
class Reporter:
    top: Array | None = None  # the one that was reported since the last change
    changed_at: int | None = None  # the last reading that showed a jump
    stranded: bool = False  # that has been reported
    against: int = 0  # readings lately that spoke for the opposite

    def forget_top(self) -> None:
        self.top = None

    def is_new_change(self, serial: int) -> bool:
        last, self.changed_at = self.changed_at, serial
        return last is None or serial - last > ONE_CHANGE

    def is_stranded(self, tracker: Tracker, breached: bool) -> bool:
        """True once for each spell."""
        if breached == self.stranded:
            self.against = 0
        elif self.stranded or (tracker.excess and tracker.rests):
            self.against += 1
        if self.against < PATIENCE:
            return False
        self.stranded, self.against = not self.stranded, 0
        return self.stranded

    def has_new_top(self, tracker: Tracker, *, with_context: bool) -> bool:
        """With context the top moves all the time, so only the first is news."""
        if tracker.offsets or tracker.rests < SETTLED:
            return False
        last, self.top = self.top, tracker.centre
        return last is None or not (with_context or math.dist(last, self.top) < TRUST_RADIUS)
