"""The gain on a slow plant: what happened, less what its model would have done under `usual`.

A visit to the usual setpoint cannot be set against its neighbours there, since it begins by paying
back what they have borrowed. The visits only teach the model what the usual setpoint does.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from alspt_stream._gain.comparison import Gain
from alspt_stream._gain.feedback import usual_reacts
from alspt_stream._gain.regression import NORMAL_95
from alspt_stream._model.readings import History
from alspt_stream._model.response.dynamics import Lead

# Rows are judged anew by each fit until there are so many. The oldest so many are then booked.
OPEN, BOOKED = 1024, 256
# The model's own form is taken to be off by this share of the gain.
MODEL_ERROR = 0.15
# With fewer rows, it has not seen enough of the slow effects to say anything.
LEAST_ROWS = 200
# From then on, the usual setpoint is tested for feedback after each so many readings.
TEST_INTERVAL = 50

# The lead over the history's rows from so many before its end, for so many rows.
Judge = Callable[[int, int], Lead | None]


@dataclass(slots=True)
class TwinGain:
    """Sums over the rows that are booked. Their errors are taken to lie all on one side."""

    gain: float = 0.0
    deviation: float = 0.0
    value: float = 0.0  # of the readings
    rows: int = 0
    readings: int = 0  # of all trials, booked or not
    unbooked: int = 0  # the latest rows
    reacts: bool = False  # the usual setpoint has shown feedback, so the sums mean nothing

    def count(self, judge: Judge, history: History) -> None:
        """A trial's reading has been put in the history."""
        self.readings, self.unbooked = self.readings + 1, self.unbooked + history.row_is_full
        if self.unbooked >= LEAST_ROWS and self.readings % TEST_INTERVAL == 0:
            self.reacts = self.reacts or usual_reacts(history)
        if self.unbooked >= OPEN:
            if (lead := judge(self.unbooked, BOOKED)) is not None:
                self.gain, self.deviation, self.value, self.rows = self._with(lead)
            self.unbooked -= BOOKED

    def _with(self, lead: Lead) -> tuple[float, float, float, int]:
        gain, deviation, value, rows = lead
        return self.gain + gain, self.deviation + deviation, self.value + value, self.rows + rows

    def estimate(self, judge: Judge) -> Gain | None:
        if self.reacts or (lead := judge(self.unbooked, self.unbooked)) is None:
            return None
        gain, deviation, value, rows = self._with(lead)
        if rows < LEAST_ROWS:
            return None
        mean, half = gain / rows, NORMAL_95 * math.hypot(deviation, MODEL_ERROR * gain) / rows
        share = gain / abs(value - gain) if value != gain else None
        return Gain(mean, mean - half, mean + half, share, mean * self.readings)
