"""A square wave on each axis, held for random times, so that it shows quick and slow effects."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from alspt_stream._model.response import lags
from alspt_stream._model.response.dynamics import Dynamics
from alspt_stream._space.domain import Domain
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.live.quick.dither import fitted

# A wave's height, as a share of the range: before there is a model, at least, and at most.
FIRST_HEIGHT, LEAST_HEIGHT, MAX_HEIGHT = 0.04, 0.015, 0.07
# It is so high that the quantity which answers most does so by this many times its noise.
# At first it is by the second, so that a slow side shows early. That fades over so many rows.
CLEAR, FIRST_CLEAR, YOUTH = 5.0, 10.0, 100
# On a top, it costs no more than this share of such an answer.
COST = 0.15
# It is held for between so many rows and the response time, within the last two.
SHORTEST, LEAST_LONGEST, LONGEST = 5.0, 32.0, 64.0
# The lags' shares at these horizons stand for the whole response.
_SHARES = lags.step_responses(np.array([0.0, 4.0, 16.0]))


@dataclass(slots=True)
class Probes:
    signs: Array
    left: Array  # rows until each wave turns
    offset: Array
    age: int = 0

    @classmethod
    def begin(cls, dimensions: int, rng: Random) -> Self:
        return cls(rng.choice([-1.0, 1.0], dimensions), np.zeros(dimensions), np.zeros(dimensions))

    def advance(
        self, dynamics: Dynamics | None, centre: Array, context: Array, domain: Domain, rng: Random
    ) -> Array:
        """The offset from the centre for the next row."""
        self.left, self.age = self.left - 1, self.age + 1
        turning = self.left <= 0
        if turning.any():
            response_time = dynamics.response_time if dynamics else 0.0
            longest = min(max(response_time, LEAST_LONGEST), LONGEST)
            holds = SHORTEST * np.exp(rng.random(len(centre)) * math.log(longest / SHORTEST))
            holds *= 1 - math.exp(-self.age / YOUTH) / 2  # the first fits need to see some turns
            self.left = np.where(turning, holds, self.left)
            self.signs = np.where(turning, -self.signs, self.signs)
            clear = CLEAR + (FIRST_CLEAR - CLEAR) * math.exp(-self.age / YOUTH)
            heights = _heights(dynamics, centre, context, clear) if dynamics else FIRST_HEIGHT
            waves = fitted(np.diag(self.signs * heights), centre, domain, rng).diagonal()
            self.offset = np.where(turning, waves, self.offset)
        return self.offset


def _heights(dynamics: Dynamics, centre: Array, context: Array, clear: float) -> Array:
    slopes = dynamics.terms.slopes(dynamics.terms.entries(centre, context))
    clearest = np.full(len(centre), clear / MAX_HEIGHT)
    for response in filter(None, dynamics.responses):
        answers, variances = response.steps(slopes, _SHARES)
        clearest = np.maximum(
            clearest, np.sqrt(answers**2 + variances).max(axis=0) / response.noise
        )
    heights: Array = clear / clearest
    if (objective := dynamics.responses[0]) is not None:
        bends = np.abs(dynamics.terms.hessian(objective.settled_weights()).diagonal()) + 1e-300
        heights = np.minimum(heights, np.sqrt(2 * COST * clear * objective.noise / bends))
    return np.asarray(np.maximum(heights, LEAST_HEIGHT))
