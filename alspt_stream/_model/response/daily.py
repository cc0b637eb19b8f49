"""What comes again each day and is not measured, as the first harmonics of the time of day."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from alspt_stream._storable import Array

DAY = 86400.0
# They resolve a peak of about an hour and a half.
HARMONICS = 8
# A day must have between so many steps. With more, too few days are kept to tell them from drift.
FEWEST_STEPS, MOST_STEPS = 8, 720
_TURNS = 2 * np.pi * np.arange(1, HARMONICS + 1).repeat(2)
_QUARTERS = np.tile([0.0, np.pi / 2], HARMONICS)


@dataclass(slots=True)
class Daily:
    phase: float = 0.0  # in days, at the last reading
    per_step: float = 0.0  # 0 where there is no clock

    @classmethod
    def of(cls, seconds_per_step: float | None, phase: float) -> Self:
        usable = seconds_per_step and FEWEST_STEPS <= DAY / seconds_per_step <= MOST_STEPS
        return cls(phase, seconds_per_step / DAY if seconds_per_step and usable else 0.0)

    def advance(self, steps: float) -> None:
        if steps < np.inf:
            self.phase = (self.phase + steps * self.per_step) % 1

    def at(self, steps: Array) -> Array:
        """A row of features for each time, so many steps after the last reading."""
        size = 2 * HARMONICS if self.per_step else 0
        days = self.phase + steps * self.per_step
        features: Array = np.cos(days[:, None] * _TURNS[:size] - _QUARTERS[:size])
        return features
