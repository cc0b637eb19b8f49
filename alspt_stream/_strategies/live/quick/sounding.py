"""After a jump that has cost much, finds out whether the centre is still on a top or on a plateau.

The usual probes cannot tell, since on a top they are sized to cost less than the noise. So each
probe here goes twice as far as the last, until one reads clearly unlike the centre. All but that
one are free, and on a top that one costs a few times what is clear.
"""

import math
from dataclasses import dataclass

import numpy as np

from alspt_stream._model.surface.estimator import LATELY, Estimator

# It waits for so many readings, in which the tracker may win the loss back.
WAIT = 8
# A difference is clear when it is this many times their scatter. The loss must be twice that.
CLEAR = 4.0
# As a share of a range. At that length there are so many probes for each parameter and one more.
LONGEST, TRIES = 0.6, 3


@dataclass(slots=True)
class Sounding:
    due_at: float = math.inf
    level: float = 0.0  # of the centre, or before the wait is over, what it was before the jump
    clear: float = 0.0
    length: float = 0.0  # of the last probe
    tries: int = 0

    def note_jump(self, estimator: Estimator) -> None:
        if estimator.surface is None:  # it starts afresh, and the first probes widen by themselves
            self.end()
            return
        before = float(np.median(estimator.log.values[-LATELY:]))
        self.level = before if self.due_at == math.inf else max(before, self.level)
        self.due_at, self.length, self.tries = estimator.count + WAIT, 0.0, 0

    def next_length(self, estimator: Estimator, probed: float, dimensions: int) -> float:
        """It is 0 if no probe is due. `probed` is the length of the tracker's."""
        if estimator.count < self.due_at:
            return 0.0
        if not self.length:
            values, before = estimator.log.values[-WAIT:], self.level
            self.level, self.clear = float(np.median(values)), CLEAR * float(values.std(ddof=1))
            self.length = probed if before - self.level > 2 * self.clear else 0.0
        self.length = min(2 * self.length, LONGEST)
        self.tries += self.length == LONGEST
        if not self.length or self.tries > TRIES * (dimensions + 1):
            self.end()
        return self.length

    def finds_higher(self, value: float) -> bool:
        if abs(value - self.level) > self.clear:
            self.end()
        return value - self.level > self.clear

    def end(self) -> None:
        self.due_at, self.length = math.inf, 0.0
