"""How fast the plant wanders, learnt by a contest of filters.

Beside the leading filter run two rivals for each rate, one with more of it and one with less.
A rival that predicts the readings clearly better takes the lead.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from alspt_stream._storable import Array


class Rate(IntEnum):
    """The variance that a term gains with each reading."""

    LEVEL = 0
    TREND = 1
    SLOPE = 2  # per unit of curvature, which makes it a loss a reading
    GLIDE = 3  # likewise
    CURVATURE = 4  # as a share of its square
    MISFIT = 5  # no rate: the squared share of the bend that the plant's true shape belies


# The next three tables are in this power of the noise's standard deviation.
NOISE_POWER = np.array([2, 2, 1, 1, 0, 0])
# Evidence for more drift comes fast, and for less slowly, so the rates start low.
FIRST = np.array([1e-3, 1e-6, 1e-4, 2e-8, 1e-4, 0.05])
# Below these a rival would differ too little from the leader ever to win.
LEAST = np.array([1e-5, 1e-9, 1e-6, 1e-11, 1e-5, 1e-4])
MOST = np.array([1e12, 1e12, 1e6, 1e6, 0.03, 1.0])
# One row a filter: the leader, the rivals with more, and the rivals with less. The loss changes
# slowly with a rate, so a coarse factor is enough, and is quick to tell apart.
FACTORS = 6.0 ** np.vstack([np.zeros(len(Rate)), np.eye(len(Rate)), -np.eye(len(Rate))])
FILTERS = len(FACTORS)
# The log-likelihood by which a rival must lead, and the most that its past counts against it.
WINNING_LEAD, WORST_LEAD = 2.0, -1.0
# Without evidence the calmer model wins in time, since it needs fewer probes.
CALM_BONUS = 0.002 * np.repeat([0.0, -1.0, 1.0], [1, len(Rate), len(Rate)])


@dataclass(slots=True)
class Rates:
    table: Array  # a row of rates for each filter
    leads: Array  # each filter's log-likelihood over the leader's

    @classmethod
    def first(cls, deviation: float) -> Self:
        return cls(FACTORS * FIRST * deviation**NOISE_POWER, np.zeros(FILTERS))

    def favour_more(self, *rates: Rate) -> None:
        """Count evidence that all filters were given alike, and so cannot show by themselves."""
        self.leads[[1 + rate for rate in rates]] += WINNING_LEAD / 3

    def elect(self, deviation: float) -> int:
        """Adopt the rates of a rival that has won, and return its row. 0 is the leader's."""
        self.leads = np.maximum(self.leads + CALM_BONUS, WORST_LEAD)
        winner = int(self.leads.argmax())
        if self.leads[winner] < WINNING_LEAD:
            return 0
        unit, contested = deviation**NOISE_POWER, (winner - 1) % len(Rate)
        rates = np.clip(self.table[winner], LEAST * unit, MOST * unit)
        moved = rates[contested] != self.table[0, contested]
        self.table = FACTORS * rates
        self.leads[1 + contested :: len(Rate)] = 0.0
        self.leads = np.minimum(self.leads, WINNING_LEAD / 2)
        return winner if moved else 0
