"""The noise of a reading, revised with every reading from the model's surprises."""

import math
from dataclasses import dataclass

# The estimate averages over about this many readings...
MEMORY = 100
# ...but over this few while the latest squared surprises are far from their expected mean of 1.
SHORT_MEMORY, TOO_QUIET, TOO_LOUD = 12, 0.3, 2.5
# No single reading counts for more than three standard deviations.
MAX_SQUARED_SURPRISE = 9.0
# Standard deviations beyond which a reading is a surprise: by chance, one in some 20,000.
SURPRISE = 4.0
# Surprises this frequent are no accidents: the noise has grown.
WILD_MEMORY, MAX_WILD_SHARE = 30, 0.09


@dataclass(slots=True)
class Noise:
    variance: float
    least_variance: float
    evidence: float  # how many readings the variance rests on
    recent_square: float = 1.0
    wild_share: float = 0.0

    @property
    def deviation(self) -> float:
        return math.sqrt(self.variance)

    @property
    def gate(self) -> float:
        """Where surprise begins. Wider while the evidence is thin, as Student's t is."""
        return SURPRISE * (1 + 4 / self.evidence)

    def revise(self, surprise: float, share: float) -> None:
        """A reading speaks of the noise as far as the noise is a `share` of its variance."""
        square = min(surprise * surprise, MAX_SQUARED_SURPRISE)
        self.recent_square += (square - self.recent_square) / SHORT_MEMORY
        memory = MEMORY if TOO_QUIET < self.recent_square < TOO_LOUD else SHORT_MEMORY
        self.evidence = min(self.evidence + share * share, memory)
        revised = self.variance * (1 + share * (square - 1) / self.evidence)
        self.variance = max(revised, self.least_variance)
        self.wild_share *= 1 - 1 / WILD_MEMORY

    def count_surprise(self) -> None:
        self.wild_share += 1 / WILD_MEMORY
        if self.wild_share > MAX_WILD_SHARE:
            self.variance, self.evidence = 4 * self.variance, SHORT_MEMORY / 2
            self.wild_share -= 1 / WILD_MEMORY
