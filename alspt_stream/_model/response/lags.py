"""The bank of lags: a term as it is, as it was a step ago, and that through a chain of lags.

Each link of the chain is a first-order lag that is fed by the one before,

    τⱼ·dxⱼ/dt = xⱼ₋₁ − xⱼ,

so later links answer later and more smoothly. Their weighted sum spans delays, stored heat and an
inverse response, as a Laguerre model does (Wahlberg, 1991). By partial fractions the chain is a
fixed mix of lags in parallel, which is how it is computed, exactly, for a step of any length.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from alspt_stream._model.readings import GAP
from alspt_stream._storable import Array

# τ, in steps. The last link has all but settled after 200.
TIME_CONSTANTS = np.array([1.5, 2.5, 4.0, 8.0, 20.0, 60.0])
LAGS = len(TIME_CONSTANTS) + 2


def _partial_fractions(taus: Array) -> Array:
    """Link j is Σ lagᵢ·Π τᵢ/(τᵢ − τₖ), with i and k up to j, and k ≠ i."""
    ratios = taus[:, None] / (taus[:, None] - taus + np.diag(taus))
    fractions: Array = np.tril(ratios.cumprod(axis=1).T)
    return fractions


MIX = _partial_fractions(TIME_CONSTANTS)


def remaining(steps: Array) -> Array:
    """What is left of each parallel lag's past after each of these times."""
    left: Array = np.exp(-steps[:, None] / TIME_CONSTANTS)
    return left


def step_responses(horizons: Array) -> Array:
    """Each lag's answer to a unit step, so many steps after the first reading that had it."""
    chain = (1 - remaining(horizons)).dot(MIX.T)
    return np.column_stack([np.ones(len(horizons)), horizons > 0, chain])


class Horizons:
    """Times at which to forecast, in steps, where 0 is the next reading."""

    def __init__(self, *steps: float) -> None:
        self.steps = np.array(steps, dtype=float)
        self.shares = step_responses(self.steps)
        # Each lag's weights on the last terms and on the parallel lags, which take one step more.
        self.of_past = np.zeros((len(steps), LAGS, LAGS - 1))
        self.of_past[self.steps == 0, 1, 0] = 1.0
        mixed, kept = MIX * remaining(self.steps)[:, None], remaining(np.ones(1))[0]
        self.of_past[:, 2:, 0], self.of_past[:, 2:, 1:] = mixed.dot(1 - kept), mixed * kept


@dataclass(slots=True)
class Bank:
    last: Array  # the terms at the last reading
    parallel: Array  # a row for each time constant

    @classmethod
    def settled_at(cls, terms: Array) -> Self:
        return cls(terms.copy(), np.tile(terms, (len(TIME_CONSTANTS), 1)))

    def advance(self, terms: Array, steps: Array, usual: Array) -> Array:
        """Take rows of terms, each so many steps after the last. Gives (rows, lags, terms).

        In a gap the plant is taken to have had the `usual` terms. If it stayed where it was
        instead, that errs on the side of the site's own cushion.
        """
        lagged = np.empty((len(terms), LAGS, terms.shape[1]))
        lagged[:, 0], lagged[0, 1], lagged[1:, 1] = terms, self.last, terms[:-1]
        gaps = steps > GAP
        lagged[gaps, 1] = usual[gaps]
        state, kept = self.parallel, remaining(steps)[:, :, None]
        parallel = (1 - kept) * lagged[:, 1:2]
        for row, keep in zip(parallel, kept, strict=True):
            row += keep * state
            state = row
        self.last, self.parallel = terms[-1].copy(), state.copy()
        lagged[:, 2:] = MIX @ parallel
        return lagged

    def past(self, horizons: Horizons) -> Array:
        """What the past adds to each lag at each horizon, as (horizons, lags, terms)."""
        past: Array = horizons.of_past.dot(np.concatenate([self.last[None], self.parallel]))
        return past
