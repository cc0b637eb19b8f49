"""Finds the top along one line, in two or three readings where the hill is regular."""

import math
from bisect import bisect
from dataclasses import dataclass, field

STRIDE = 2.5  # How much farther to look while the line still rises.
PATIENCE = 3  # Readings spent inside a bracket, once there is some gain.
MOST_READINGS = 12
GOOD_ENOUGH = 0.05  # Stop when the line has this little left, beside what lies off the line.
EXACT = 1e-4  # ... or beside what it has gained.


@dataclass(slots=True)
class Line:
    """A search for the step t that gains most, given the slope at t = 0.

    It fits `gain + bend * gain**2 = slope * t + curve * t**2`. That is exact for a parabola
    (bend = 0), for any cut through a cone, and a fair guess between and beyond them.
    """

    slope: float
    step: float
    """The step to read next."""
    steps: list[float] = field(default_factory=lambda: [0.0])
    gains: list[float] = field(default_factory=lambda: [0.0])
    bracketed: int = 0
    roundness: float = 1.0
    """1 where the top is round, and 0 where the line hit a sharp apex, so nothing lies off it."""

    def learn(self, gain: float) -> bool:
        """Takes the gain at `step`, and says whether the search is over."""
        steps, gains = self.steps, self.gains
        place = bisect(steps, self.step)
        steps.insert(place, self.step)
        gains.insert(place, gain)
        best = max(gains)
        at = gains.index(best)
        rising = at == len(steps) - 1
        self.bracketed += not rising
        low = steps[max(at - 1, 0)]
        high = steps[at] * STRIDE if rising else steps[at + 1]

        step, top = self._fit(min(max(at - rising, 1), len(steps) - 2))
        if not low < step < high:
            self.roundness = 1.0
            if rising:
                step = high
            elif at == 0:
                step = high / 4
            else:
                step = (steps[at] + (low if steps[at] - low > high - steps[at] else high)) / 2
        elif best > 0 and abs(top - best) <= best * (EXACT + GOOD_ENOUGH * self.roundness):
            return True
        self.step = max(step, high / 100)
        if len(steps) > MOST_READINGS or (best > 0 and self.bracketed > PATIENCE):
            self.roundness = 1.0
            return True
        return False

    def _fit(self, at: int) -> tuple[float, float]:
        """The best step and its gain, from readings `at` and `at + 1`; zeros if there is none."""
        # In units of the second reading's step, and of the gain that the slope predicts there.
        length = self.steps[at + 1]
        height = self.slope * length
        if not height > 0:
            return 0.0, 0.0
        t, near, far = self.steps[at] / length, self.gains[at] / height, self.gains[at + 1] / height
        determinant = far * far * t * t - near * near
        bend = ((1 - far) * t * t - (t - near)) / determinant if abs(determinant) > 1e-12 else 0.0
        bend = min(bend, 0.0)
        curve = far + bend * far * far - 1
        if not -math.inf < curve < 0:
            return 0.0, 0.0
        step = -0.5 / curve
        self.roundness = math.sqrt(abs(1 + 2 * bend * step))
        if self.roundness > 1:
            return 0.0, 0.0
        return step * length, height * step / (1 + self.roundness)
