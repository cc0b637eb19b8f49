"""How much of one reading lingers in the next, measured without the model.

Under a first-order lag, a setpoint that is held moves the reading by a fixed share of its last
move. So one repeated setpoint after a large move measures that share, whatever the landscape.
"""

from dataclasses import dataclass

import numpy as np

from alspt_stream._storable import Array

# A move of the reading by this many times the noise is large enough to measure with.
CLEAR_MOVE = 5.0
# The share is acted on once it is this large, and this many standard deviations from none.
LEAST_SHARE, CLEAR_SHARE = 0.1, 3.0
# Above this a reading says next to nothing of its own setpoint.
MAX_SHARE = 0.9
# A ratio outside these comes from a wild reading or a jump.
PLAUSIBLE = (-0.5, 1.2)
# Standard deviations of the share: the least that one measurement is credited with, that below
# which no more are sought, and that above which it is all but unknown.
BEST_ERROR, GOOD_ERROR, ROUGH_ERROR = 0.05, 0.06, 0.15
# A plant's inertia is slow to change: what is known of it fades over this many readings.
MEMORY = 20_000


@dataclass(slots=True)
class Lag:
    share: float = 0.0  # as acted on
    estimate: float = 0.0
    weight: float = 0.0  # 1 over the estimate's variance
    point: Array | None = None  # of the last reading
    value: float = 0.0
    move: float = 0.0  # that the last reading made
    move_weight: float = 0.0  # of a measurement with it

    @property
    def worth_a_repeat(self) -> bool:
        """After a move for the better, so that the repeat is cheap, and if it would teach much."""
        return self.move > 0 and self.weight < min(2 * self.move_weight, GOOD_ERROR**-2)

    def was_at(self, point: Array) -> bool:
        return self.point is not None and np.array_equal(point, self.point)

    def would_measure(self, value: float, noise: float) -> bool:
        """Whether the lag is all but unknown, and coming back from `value` will show it."""
        return self.weight < ROUGH_ERROR**-2 and self.value - value > 2 * CLEAR_MOVE * noise

    def observe(self, point: Array, value: float, trend: float, noise: float) -> None:
        move = 0.0 if self.point is None else value - self.value - trend
        self.weight *= 1 - 1 / MEMORY
        if self.move_weight and self.was_at(point):
            self._measure(move / self.move)
        clear = abs(move) > CLEAR_MOVE * noise
        self.move_weight = 1 / (2 * (noise / move) ** 2 + BEST_ERROR**2) if clear else 0.0
        self.point, self.value, self.move = point, value, move

    def interrupt(self) -> None:
        """A reading is missing, so the next has none to be compared with."""
        self.point, self.move_weight = None, 0.0

    def _measure(self, ratio: float) -> None:
        if not PLAUSIBLE[0] < ratio < PLAUSIBLE[1]:
            return
        self.weight += self.move_weight
        self.estimate += (ratio - self.estimate) * self.move_weight / self.weight
        clear = self.estimate > LEAST_SHARE and self.estimate**2 * self.weight > CLEAR_SHARE**2
        self.share = min(self.estimate, MAX_SHARE) if clear else 0.0
