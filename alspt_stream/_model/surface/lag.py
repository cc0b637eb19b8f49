"""Measures a first-order lag between the plant and its sensor.

    shown(t) = lag·shown(t − 1) + (1 − lag)·f(t),    reading = shown + noise

So a run of consecutive readings is A·f + noise, where A holds the weights of that recursion, and
its covariance is A·K·Aᵀ + R. The lag is the one that makes the run most likely. This is the
output-error method (Ljung, 1999, section 4.2). Regressing a reading on the one before would be
biased, downwards by the noise and upwards by a moving level.
"""

from dataclasses import dataclass, field
from functools import cache

import numpy as np

from alspt_stream._storable import Array

# The candidates. Beyond the last, a reading says next to nothing of its own setpoint.
LAGS = np.array([0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.87, 0.93])
# The log-likelihood by which a lag must beat none, to be believed at first.
DOUBT = 4.0
# A model that is fitted with a lag favours it a little, so the doubt stays until it leads by this.
PROVEN = 12.0
# A sensor seldom gains a lag. So each run without one adds the first figure, up to the second,
# which no single run can outweigh.
HABIT, MAX_DOUBT = 2.0, 18.0
# The readings in a run, at most. The cost grows with the cube of this.
RUN = 42
# Each run counts this much less than the one after it, so that early, poor models are outgrown.
FADE = 0.15
# The errors count as Student's t with so many degrees of freedom, so that no one reading decides.
TAILS = 6
# Nor does one run, in which a passing cloud may look like a lag: it counts for no more than this.
WEIGHTIEST = 8.0


@dataclass(slots=True)
class LagProfile:
    costs: Array = field(default_factory=lambda: np.zeros(len(LAGS)))  # −log p of each candidate
    doubt: float = DOUBT

    def revise(
        self, readings: Array, response: Array, drift: Array, noise: Array, lag: float, fresh: int
    ) -> float:
        """The best lag, given another run, of whose readings the last `fresh` are new.

        `response` and `drift` are the two parts of K, as fitted with the present `lag`. Only the
        response is evidence, since a level that moves smoothly looks like lag.
        """
        weights = _weights()[:, : len(readings), : len(readings)]
        now, lingering = weights[np.searchsorted(LAGS, lag)], weights[:, :, :1]
        rest = now @ drift @ now.T + np.diag(noise)
        # What lingers from before the run is unknown, but is like the steps within it.
        rest = rest + lingering * lingering.transpose(0, 2, 1) * np.diff(readings).var()
        # Under another lag the same readings would be put down to a larger or smaller f. Every
        # candidate may choose among the same sizes, or a lag would win wherever K is too small.
        scales = np.array([[(1 - lag) ** 2], [1.0], [10.0], [100.0]])[not lag :]
        covariances = scales[..., None, None] * (weights @ response @ weights.transpose(0, 2, 1))
        try:
            roots = np.linalg.cholesky(covariances + rest)
        except np.linalg.LinAlgError:
            return lag
        errors = np.linalg.solve(roots, readings[None, None, :, None])[..., 0]
        each = (TAILS + 1) / 2 * np.log1p(errors * errors / TAILS)
        each += np.log(roots.diagonal(axis1=2, axis2=3))
        each = each[each.sum(axis=2).argmin(axis=0), np.arange(len(LAGS))]
        old = max(len(readings) - fresh, 0)
        earlier, new = (_bounded(part.sum(axis=1)) for part in np.split(each, [old], axis=1))
        self.costs = self.costs * (1 - FADE) + new
        if not lag:
            self.doubt = min(max(self.doubt, DOUBT) + HABIT * (fresh >= RUN // 4), MAX_DOUBT)
        elif self.costs[0] - self.costs.min() > PROVEN:
            self.doubt = 0.0
        return float(LAGS[(self.costs + earlier + self.doubt * (LAGS > 0)).argmin()])


def _bounded(costs: Array) -> Array:
    bounded: Array = np.minimum(costs - costs.min(), WEIGHTIEST)
    return bounded


@cache
def _weights() -> Array:
    """A for each candidate. The plant is taken to have stood at the run's first setpoint."""
    delays = np.subtract.outer(np.arange(RUN), np.arange(RUN))
    lags = LAGS[:, None, None]
    weights: Array = np.where(delays >= 0, lags ** np.abs(delays), 0.0)
    weights[:, :, 1:] *= 1 - lags
    return weights
