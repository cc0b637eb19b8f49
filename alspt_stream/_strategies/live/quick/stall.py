"""Notices spells in which readings say nothing: a frozen sensor, or a plant that is off.

Readings that repeat, or that are next to nothing beside the usual ones, may also come from a coarse
sensor or a flat top. So a run of them is put to the test with one long probe.
"""

import math
from dataclasses import dataclass

from alspt_stream._model.surface.estimator import Estimator

# A run this long is tested. After a run that proves real, only one twice as long is.
FIRST_PATIENCE = 8
# A reading is blank when it is under this share of the usual one, or lost in the noise.
BLANK_SHARE = 0.02
# Two readings differ when they are this many times the noise apart.
CLEAR = 4.5


@dataclass(slots=True)
class Stall:
    last: float = math.inf
    length: int = 0  # of the present run
    blank: bool = False  # the last reading was
    frozen: bool = False  # it was the same as the one before
    patience: int = FIRST_PATIENCE
    resting: bool = False

    def wants_test(self, surprised: bool) -> bool:
        """A sudden blank is tested at once, before it is taken for a jump."""
        return not self.resting and self.length >= (
            2 if surprised and self.blank else self.patience
        )

    def stirs(self, failures: int, dimensions: int) -> int:
        """Which round of probes this is, if one is due while it rests or gets no readings.

        A noisy blank may be the foot of a peak that has jumped, so it gets a probe for each axis.
        """
        idle = max(self.length * self.resting, failures)
        if idle < 2 * FIRST_PATIENCE:
            return 0
        rounds = (idle // FIRST_PATIENCE).bit_length() - 1
        probes = 2 * dimensions if self.resting and not self.frozen else 1
        return rounds if idle - (FIRST_PATIENCE << rounds) < min(probes, FIRST_PATIENCE) else 0

    def note_failure(self, *, of_test: bool) -> None:
        if self.resting:
            self.length += 1
        elif of_test:
            self.length = 0

    def end(self) -> None:
        self.resting, self.length = False, 0

    def postpone(self) -> None:
        self.patience, self.length = 2 * self.patience, 0

    def observe(self, value: float, estimator: Estimator, expected: float | None) -> None:
        """`expected` is the forecast for a long probe, and None for any other trial."""
        frame = estimator.model.frame
        usual, clear = abs(frame.usual), CLEAR * math.sqrt(estimator.noise) * (1 - frame.lag)
        last, self.last = self.last, value
        self.blank = abs(value) < max(BLANK_SHARE * usual, min(clear, usual / 3))
        self.frozen = value == last
        mute = self.blank or self.frozen
        if expected is not None and self.length:
            unmoved = abs(value - last) < clear and (self.resting or abs(expected - last) > clear)
            mute = self.resting = self.frozen or (self.blank and unmoved)
            if not mute:
                self.patience = max(self.patience, 2 * self.length)
        self.length = self.length + 1 if mute else 0
        self.resting &= mute
