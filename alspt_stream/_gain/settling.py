"""Tells from the visits alone whether they last long enough, which holds for every strategy.

A visit's readings move by `early` in the first half of its wait, and by `late` in the second. If
they close in on their end by the ratio r = late/early in each half, then by Aitken (1926)

    still to come = late · r/(1 − r).

Visits begin at random times, so all else that moves the readings averages out of both.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from alspt_stream._storable import Array

# Visits are too short when more than this share of the whole move, r², is still to come. That is
# well above what a wait aims at, or one that is just long enough would be doubled by chance.
UNSETTLED = 0.06
# Past this ratio, the readings cannot tell how much is.
MAX_RATIO = 0.9
# The late move counts from the first of these numbers of standard errors. It takes the second to
# make visits longer, since those so far are then set aside.
LIKELY, SURE = 2.0, 3.0
LEAST_VISITS = 4


@dataclass(slots=True)
class Settling:
    before: float = math.nan  # the reading before the two halves
    middle: float = math.nan  # the one half way through the present visit's wait
    # The number of visits, and the sums of early, late and late².
    sums: Array = field(default_factory=lambda: np.zeros(4))

    def finish(self, value: float) -> None:
        """Take the first reading after a visit's wait."""
        early, late = self.middle - self.before, value - self.middle
        if math.isfinite(early + late * late):
            self.sums = self.sums + np.array([1.0, early, late, late * late])
        self.middle = math.nan

    def _late(self, errors: float) -> tuple[float, float]:
        """The mean late move and the ratio, or zeros unless it is so many standard errors."""
        count, early, late, squares = self.sums.tolist()
        if count < LEAST_VISITS:
            return 0.0, 0.0
        error = math.sqrt(abs(squares - late * late / count) / (count - 1) / count)
        # Student's t has longer tails, the fewer the visits are.
        if abs(late / count) <= errors * (1 + LEAST_VISITS / count) * error:
            return 0.0, 0.0
        return late / count, min(abs(late) / max(abs(early), 1e-300), MAX_RATIO)

    @property
    def too_short(self) -> bool:
        return self._late(SURE)[1] ** 2 > UNSETTLED

    @property
    def still_to_come(self) -> float:
        late, ratio = self._late(LIKELY)
        return late * ratio / (1 - ratio)
