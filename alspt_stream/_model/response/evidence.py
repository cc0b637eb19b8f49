"""The posterior of a response's weights, and the variances under which the readings are likeliest.

After the cosine transform the rows are independent, so this is Bayesian linear regression. Each
variance is revised by MacKay's rule (1992), with a prior that counts as ν observations:

    variance ← (Σ weight² + ν·prior) / (Σ γ + ν)

Here γ, from 0 to 1, says how well the readings determine a weight. The prior for one lag of one
kind of term is the product of that kind's size and that lag's share, which are revised likewise.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from alspt_stream._model.response import disturbance
from alspt_stream._model.response.daily import HARMONICS
from alspt_stream._model.response.terms import Layout
from alspt_stream._model.surface.kalman import inverse_root
from alspt_stream._storable import Array

# Each stretch of so many readings has a level of its own.
STRETCH = 256
# A passing cloud lasts about so many.
GUST = 16
# A reading's weight falls by e in so many readings, since plants wear.
MEMORY = 1500
# ν for the variance of one lag of one kind, and for the others.
NU, WIDE_NU = 1.0, 0.3
# The prior share of each lag. It keeps a slow effect that has not shown yet from being ruled out.
LAG_SHARE = 0.006
# In a trial of another dead time, each lag has at least this share.
LOOSE = 0.02
# The prior shares of noise, the two wanders, drift and trend.
DISTURBANCE = np.array([0.1, 0.02, 0.02, 0.02, 0.02])
# In fewer rows than these, a trend cannot be told from the setpoint's first effects. Its share is
# then less, or it would slow the start and hide a dead time.
TREND_ROWS = 600
# The prior variance of each daily harmonic, as a share of the quantity's.
DAILY = 0.02 / np.arange(1, HARMONICS + 1) ** 2
# The arithmetic holds while the noise's variance is at least this share of the quantity's.
LEAST_NOISE = 1e-9
# What the plant did in a gap fades from the readings with these time constants, in steps.
AFTERMATH = np.array([6.0, 30.0])


class Sample(NamedTuple):
    """Transformed readings. The columns are the lagged terms, daily ones, and gaps' aftermath."""

    features: Array
    values: Array
    spectra: Array
    ages: Array  # by which each row's variance is multiplied
    spread: float  # the variance of the quantity
    jitter: float  # that of its changes
    weights: int  # how many columns come before the aftermath

    @property
    def disturbance_shares(self) -> Array:
        shares = DISTURBANCE.copy()
        shares[-1] *= min(len(self.values) / TREND_ROWS, 1.0) ** 3
        return shares

    @classmethod
    def of(
        cls,
        features: Array,
        values: Array,
        cuts: list[int],
        gaps: list[int],
        trend: int = 0,
        gusty: bool = False,
    ) -> Self:
        """The level is unknown from each row in `cuts` on, and more than that from `gaps`.

        It may also follow a polynomial in time, of degree `trend`. If it is `gusty`, each short
        stretch counts for less as it moves more.
        """
        count = len(values)
        gusts = range(count - GUST, GUST // 2, -GUST) if gusty else ()
        ends = sorted({0, *gaps, *cuts, *gusts, count})
        since = np.arange(count)[:, None] - np.array(gaps, dtype=float)
        fading = np.exp(-np.abs(since)[:, :, None] / AFTERMATH) * (since >= 0)[:, :, None]
        powers = np.linspace(-2.0, 2.0, count)[:, None] ** np.arange(1, trend + 1)
        table = np.column_stack([features, fading.reshape(count, -1), powers, values])
        rows, spectra, ages = [], [], []
        for first, last in pairwise(ends):
            inner = range(last, first + STRETCH // 3, -STRETCH)
            for start, stop in pairwise(sorted({first, *inner, last})):
                unrest = _unrest(values, start, stop) if gusty else 1.0
                rows.append(disturbance.transformed(table[start:stop]) / unrest)
                spectra.append(disturbance.spectra(stop - start))
                ages.append(np.full(stop - start - 1, np.exp((count - stop) / MEMORY)))
        table, age = np.vstack(rows), np.concatenate(ages)
        spread = max(float(values.var()), 1e-150)
        jitter = max(float(np.diff(values).var()), 1e-3 * spread)
        return cls(
            table[:, :-1], table[:, -1], np.vstack(spectra), age, spread, jitter, features.shape[1]
        )


def _unrest(values: Array, start: int, stop: int) -> float:
    """How many times more than usual the values move in a stretch, and at least once."""
    squares = np.diff(values) ** 2
    within, usual = squares[start : stop - 1], float(np.median(squares))
    return max(float(within.mean()) / usual, 1.0) ** 0.5 if len(within) and usual else 1.0


class Posterior(NamedTuple):
    mean: Array
    determined: Array  # γ
    leverage: Array  # of each row
    log_evidence: float
    deviations: Array  # of the prior
    factor: Array  # F: the covariance is I − FᵀF if `dual`, else FᵀF, in units of `deviations`
    dual: bool

    def covariance(self, size: int) -> Array:
        factor = self.factor[:, :size] * self.deviations[:size]
        product: Array = factor.T @ factor
        return np.diag(self.deviations[:size] ** 2) - product if self.dual else product


@dataclass(slots=True)
class Variances:
    disturbance: Array
    sizes: Array  # of each kind of term
    shares: Array  # of each lag
    each: Array  # a row for each lag, and a column for each kind
    daily: Array  # of each harmonic

    @classmethod
    def guess(cls, sample: Sample, layout: Layout, lags: int) -> Self:
        sizes, shares = layout.prior * sample.spread, np.full(lags, 1 / lags)
        each, daily = np.outer(shares, sizes), DAILY * sample.spread
        return cls(sample.jitter * sample.disturbance_shares, sizes, shares, each, daily)

    def loosened(self, share: float = LOOSE) -> "Variances":
        """With no lag ruled out, since each has at least this `share`."""
        each = np.maximum(self.each, self.sizes * share)
        return Variances(self.disturbance, self.sizes, self.shares, each, self.daily)

    def posterior(self, sample: Sample, layout: Layout) -> Posterior:
        """In the weights or in the rows, whichever are fewer."""
        rows, size = sample.features.shape
        variances = self.each[:, layout.kinds].ravel()
        daily = self.daily.repeat(2)[: sample.weights - len(variances)]
        aftermath = [sample.spread] * (size - sample.weights)
        deviations = np.sqrt(np.concatenate([variances, daily, aftermath]))
        weights = 1 / np.sqrt(sample.spectra.dot(self.disturbance) * sample.ages)
        design, values = sample.features * deviations * weights[:, None], sample.values * weights
        dual = rows < size
        gram = design @ design.T if dual else design.T @ design
        gram.flat[:: len(gram) + 1] += 1.0
        root = inverse_root(gram)
        squares = (root * root).sum(axis=0)
        if dual:
            factor = root @ design
            mean = (root @ values) @ factor
            determined, leverage = (factor * factor).sum(axis=0), 1 - squares
        else:
            factor, images = root, design @ root.T
            mean = (values @ images) @ root
            determined, leverage = 1 - squares, np.einsum("ij,ij->i", images, images)
        errors = values - design @ mean
        evidence = np.log(weights).sum() + np.log(root.diagonal()).sum()
        evidence -= 0.5 * (errors @ errors + mean @ mean)
        determined, leverage = determined.clip(0, 1), leverage.clip(0, 1)
        return Posterior(
            mean * deviations, determined, leverage, float(evidence), deviations, factor, dual
        )

    def fit(self, sample: Sample, layout: Layout, rounds: int) -> Posterior:
        for _ in range(rounds):
            self._revise(sample, layout, self.posterior(sample, layout))
        return self.posterior(sample, layout)

    def _revise(self, sample: Sample, layout: Layout, posterior: Posterior) -> None:
        total = sample.spectra.dot(self.disturbance)
        parts = sample.spectra * self.disturbance / total[:, None]
        errors = (sample.values - sample.features @ posterior.mean) ** 2 / total
        prior = WIDE_NU * self.disturbance.sum() * sample.disturbance_shares
        freedom = (1 - posterior.leverage) @ parts + WIDE_NU
        revised = (self.disturbance * (errors @ parts) + prior) / freedom
        self.disturbance = np.maximum(revised, LEAST_NOISE * sample.spread * DISTURBANCE)

        shape = len(self.shares), len(layout.kinds)
        size = shape[0] * shape[1]
        squares = (posterior.mean[:size] ** 2).reshape(shape) @ layout.members
        determined = posterior.determined[:size].reshape(shape) @ layout.members
        sizes = (1 / self.shares) @ squares + WIDE_NU * layout.prior * sample.spread
        sizes /= determined.sum(axis=0) + WIDE_NU
        shares = (squares @ (1 / sizes) + NU * LAG_SHARE) / (determined.sum(axis=1) + NU)
        self.sizes, self.shares = sizes * shares.sum(), shares / shares.sum()
        self.each = (squares + NU * np.outer(self.shares, self.sizes)) / (determined + NU)
        if sample.weights > size:
            daily = slice(size, sample.weights)
            squares = (posterior.mean[daily] ** 2).reshape(-1, 2).sum(axis=1)
            determined = posterior.determined[daily].reshape(-1, 2).sum(axis=1)
            self.daily = (squares + WIDE_NU * DAILY * sample.spread) / (determined + WIDE_NU)
