"""Finds the top along one line, in two or three readings where the hill is regular."""

import math
from bisect import bisect
from dataclasses import dataclass, field

# The next step is at most this much longer, lest it leap over a narrow peak.
STRETCH = 2.5
# ... and at least this share of its bracket, whatever one wild reading suggests.
SHRINK = 1e-3
# A regular hill needs no more readings inside a bracket, nor in all.
PATIENCE = 3
MOST_READINGS = 12
# The search ends when this share of its gain is left: at a round top, and at a sharp one.
ROUND_TOLERANCE = 0.05
SHARP_TOLERANCE = 1e-4


@dataclass(slots=True)
class Line:
    """A search for the step t that gains most, given the slope at t = 0.

    It fits `gain + bend * gain**2 = slope * t + curve * t**2`. That is exact for a parabola
    (bend = 0) and for any cut through a cone, and elsewhere a guess that a bracket keeps safe.
    """

    slope: float
    step: float  # the one to read next
    shortest: float  # below this the slope is not to be believed
    steps: list[float] = field(default_factory=lambda: [0.0])
    gains: list[float] = field(default_factory=lambda: [0.0])
    bracketed: int = 0
    fitted: bool = True  # False if the readings never agreed with the fit
    roundness: float = 1.0  # 1 at a round top, 0 at an apex, where nothing is left off the line

    def learn(self, gain: float) -> bool:
        """Take the gain at `step`, and say whether the search is over."""
        steps, gains = self.steps, self.gains
        place = bisect(steps, self.step)
        steps.insert(place, self.step)
        gains.insert(place, gain)
        best = max(gains)
        at = gains.index(best)
        rising = at == len(steps) - 1
        self.bracketed += not rising
        low, here = steps[max(at - 1, 0)], steps[at]
        high = here * STRETCH if rising else steps[at + 1]

        step, top, roundness = self._fit(min(max(at - rising, 1), len(steps) - 2))
        if low < step < high:
            tolerance = SHARP_TOLERANCE + ROUND_TOLERANCE * roundness
            if best > 0 and abs(top - best) <= tolerance * best:
                self.roundness = roundness
                return True
        elif rising:
            step = high
        elif at == 0:
            step = high / 4
        else:
            step = (here + (low if here - low > high - here else high)) / 2
        self.step = max(step, SHRINK * high)
        self.fitted = len(steps) <= MOST_READINGS and not (best > 0 and self.bracketed > PATIENCE)
        return self.step < self.shortest or not self.fitted

    def _fit(self, at: int) -> tuple[float, float, float]:
        """The top's step, gain and roundness by readings `at` and `at + 1`; zeros for no top."""
        # In units of the farther step, and of the gain that the slope predicts there.
        length = self.steps[at + 1]
        height = self.slope * length
        if not height > 0:
            return 0.0, 0.0, 0.0
        t, near, far = self.steps[at] / length, self.gains[at] / height, self.gains[at + 1] / height
        determinant = far * far * t * t - near * near
        bend = ((1 - far) * t * t - (t - near)) / determinant if abs(determinant) > 1e-12 else 0.0
        bend = min(bend, 0.0)
        curve = far + bend * far * far - 1
        if not -math.inf < curve < 0:
            return 0.0, 0.0, 0.0
        step = -0.5 / curve
        roundness = math.sqrt(abs(1 + 2 * bend * step))
        if roundness > 1:
            return 0.0, 0.0, 0.0
        return step * length, height * step / (1 + roundness), roundness
