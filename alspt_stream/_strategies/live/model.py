"""A Kalman filter over the local quadratic, which learns its own noise and rates of drift.

Beside the leading filter run two rivals for each rate, one with more of it and one with less.
A rival that predicts the readings clearly better takes the lead.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from alspt_stream._storable import Array
from alspt_stream._strategies.live.quadratic import LEVEL, TREND, Terms, terms_for


class Rate(IntEnum):
    """How fast each term wanders, as variance a reading."""

    LEVEL = 0
    TREND = 1
    SLOPE = 2  # per unit of curvature, which makes it a loss a reading
    GLIDE = 3  # likewise
    CURVATURE = 4  # as a share of its square
    MISFIT = 5  # no rate: the squared share of the bend that the plant's true shape belies


# A rate scales with this power of the noise's standard deviation.
NOISE_POWER = np.array([2, 2, 1, 1, 0, 0])
# In units of the noise. Evidence for more drift comes fast and for less slowly, so start low.
FIRST_RATES = np.array([1e-3, 1e-6, 1e-4, 1e-8, 1e-4, 0.03])
# Below these a rival would differ too little from the leader ever to win.
LEAST_RATES = np.array([1e-5, 1e-9, 1e-6, 1e-11, 1e-5, 1e-4])
MOST_RATES = np.array([1e12, 1e12, 1e6, 1e6, 0.03, 1.0])
RIVAL_FACTOR = 6.0
# One row a filter: the leader, the rivals with more, the rivals with less.
FACTORS = RIVAL_FACTOR ** np.vstack([np.zeros(len(Rate)), np.eye(len(Rate)), -np.eye(len(Rate))])
# The log-likelihood by which a rival must lead, and the most that its past can count against it.
WINNING_LEAD = 2.0
WORST_LAG = -1.0
# Without evidence the calmer model wins in time, since it needs fewer probes.
CALM_BONUS = 0.002 * np.repeat([0.0, -1.0, 1.0], [1, len(Rate), len(Rate)])

# The noise estimate averages over about this many readings.
NOISE_MEMORY = 100
# No single reading counts for more than three standard deviations in it.
MAX_SQUARED_SURPRISE = 9.0
RECENT, TOO_QUIET, TOO_LOUD = 12, -0.7, 1.5
CLEAR_TERM = 3.5
# A move of this length renews the curvature by its misfit.
SHAPE_LENGTH = 0.1


@dataclass(slots=True)
class Model:
    centre: Array
    mean: Array  # one row of terms a filter
    covariance: Array  # one matrix a filter
    rates: Array  # the leader's
    leads: Array  # each filter's log-likelihood over the leader's
    metric: Array  # the curvature made positive definite, as last steered by
    noise: float  # the variance of a reading
    least_noise: float
    evidence: float  # how many readings the noise estimate rests on
    recent_excess: float = 0.0  # of the squared surprises over 1
    time: int = 0  # readings since the centre last moved

    @property
    def terms(self) -> Terms:
        return terms_for(len(self.centre))

    @property
    def level(self) -> float:
        return float(self.mean[0, LEVEL] + self.time * self.mean[0, TREND])

    @property
    def trend(self) -> float:
        return float(self.mean[0, TREND])

    @property
    def sound(self) -> bool:
        """False once readings of wildly different sizes have broken the arithmetic."""
        return 1e-90 < self.metric[0, 0] < 1e70 and self.noise < 1e120

    @property
    def peaked(self) -> bool:
        """Whether some slope or curvature stands clear of its error: home is not level ground."""
        terms = self.terms
        squares, variances = self.mean[0] ** 2, self.covariance[0].diagonal()
        clear = squares > CLEAR_TERM**2 * variances
        return bool(clear[terms.slope].any() or clear[terms.curvature].any()) or (
            self.bend(np.full(terms.dimensions, 0.1)) > 30 * math.sqrt(self.noise)
        )

    def bend(self, offset: Array) -> float:
        """How far the quadratic falls from its top at `offset`."""
        return 0.5 * float(offset @ self.metric @ offset)

    def outgrown(self, value: float) -> bool:
        """Whether the readings have left the model's units behind."""
        return self.covariance[0, 2, 2] > 1e12 * self.noise * 1e6

    def forecast_drift(self, readings: int) -> tuple[float, float]:
        """How far the level drifts in so many readings, and the variance of that."""
        drift = self.trend * readings
        trend_variance = abs(float(self.covariance[0, TREND, TREND]))
        wander = readings * float(self.rates[Rate.LEVEL])
        return drift, wander + readings**2 * trend_variance + (drift / 2) ** 2

    def doubt_noise(self) -> None:
        self.noise, self.evidence = 4 * self.noise, FIRST_EVIDENCE * 2

    def predict(self, point: Array) -> tuple[float, float]:
        """The true value at `point` now, and its variance."""
        features = self.terms.features(point - self.centre, self.time)
        variance = float(features @ self.covariance[0] @ features)
        return float(self.mean[0] @ features), max(variance, 0.0)

    def tick(self) -> None:
        """A reading's time has passed."""
        self.time += 1
        self.covariance[:, LEVEL, LEVEL] += FACTORS[:, Rate.LEVEL] * self.rates[Rate.LEVEL]

    def learn(self, point: Array, value: float, gate: float = math.inf) -> float:
        """Return the reading's surprise in standard deviations. Past `gate` it is not learnt."""
        offset = point - self.centre
        features = self.terms.features(offset, self.time)
        bend = self.bend(offset)
        gains = self.covariance @ features
        variances = np.abs(gains @ features)
        variances += FACTORS[:, Rate.MISFIT] * (self.rates[Rate.MISFIT] * bend * bend) + self.noise
        deviations = np.sqrt(variances)
        surprises = (value - self.mean @ features) / deviations
        surprise = float(surprises[0])
        if abs(surprise) > gate:
            return surprise
        gains /= deviations[:, None]
        self.mean += gains * surprises[:, None]
        self.covariance -= gains[:, :, None] @ gains[:, None, :]
        misses = np.log(deviations) + 0.5 * surprises * surprises
        self.leads += misses[0] - misses
        self._revise_noise(surprise, self.noise / float(variances[0]))
        return surprise

    def _revise_noise(self, surprise: float, share: float) -> None:
        """A reading speaks of the noise as far as the noise is a share of its variance."""
        self.evidence = min(self.evidence + share * share, NOISE_MEMORY)
        excess = min(surprise * surprise, MAX_SQUARED_SURPRISE) - 1
        self.recent_excess += (excess - self.recent_excess) / RECENT
        if not TOO_QUIET < self.recent_excess < TOO_LOUD:
            self.evidence = min(self.evidence, RECENT)
        self.noise = max(self.noise * (1 + share * excess / self.evidence), self.least_noise)

    def move(self, centre: Array, metric: Array) -> None:
        """Rewrite the model about a new centre, less sure by the time passed and the way gone."""
        terms, step, time = self.terms, centre - self.centre, self.time
        self._promote_rival()
        transition = terms.transition(step, time).T
        self.mean = self.mean @ transition
        shape = self.covariance.shape
        half = (self.covariance.reshape(-1, terms.size) @ transition).reshape(shape)
        covariance = self.covariance = transition.T @ half

        bend, length = float(step @ metric @ step), math.sqrt(step @ step)
        rates = FACTORS * self.rates
        wander, misfit = rates * time, rates[:, Rate.MISFIT]
        covariance[:, LEVEL, LEVEL] += misfit * (0.25 * bend * bend)
        covariance[:, TREND, TREND] += wander[:, Rate.TREND]
        tilt = wander[:, Rate.SLOPE] + misfit * (bend / terms.dimensions)
        covariance[:, terms.slope, terms.slope] += tilt[:, None, None] * metric
        if terms.gliding:
            covariance[:, terms.glide, terms.glide] += wander[:, Rate.GLIDE, None, None] * metric
        reshaped = wander[:, Rate.CURVATURE] + misfit * (length / SHAPE_LENGTH)
        self._doubt_curvature(reshaped)
        self.centre, self.metric, self.time = centre, metric, 0

    def _doubt_curvature(self, shares: Array) -> None:
        terms = self.terms
        sizes = np.abs(self.mean[0, terms.curvature][terms.on_diagonal])
        diagonals = self.covariance.reshape(len(FACTORS), -1)[:, :: terms.size + 1]
        diagonals[:, terms.curvature] += shares[:, None] * (
            sizes[terms.rows] * sizes[terms.columns]
        )

    def _promote_rival(self) -> None:
        self.leads = np.maximum(self.leads + CALM_BONUS, WORST_LAG)
        winner = int(self.leads.argmax())
        if self.leads[winner] < WINNING_LEAD:
            return
        unit = math.sqrt(self.noise) ** NOISE_POWER
        rates = np.clip(self.rates * FACTORS[winner], LEAST_RATES * unit, MOST_RATES * unit)
        rate = (winner - 1) % len(Rate)
        self.leads[1 + rate :: len(Rate)] = 0.0
        self.leads = np.minimum(self.leads, WINNING_LEAD / 2)
        if rates[rate] != self.rates[rate]:
            self.mean[:] = self.mean[winner]
            # Rounding makes a covariance lopsided in time, and this is a cheap moment to mend it.
            self.covariance[:] = (self.covariance[winner] + self.covariance[winner].T) / 2
        self.rates = rates

    def widen(self, *, level: float, trend: float, loss: float, curvature: float) -> None:
        """Admit an unknown error in the level, a shift that costs `loss`, and a new curvature."""
        terms = self.terms
        self.covariance[:, LEVEL, LEVEL] += level * level
        self.covariance[:, TREND, TREND] += trend * trend
        self.covariance[:, terms.slope, terms.slope] += self.metric * (2 * loss / terms.dimensions)
        self._doubt_curvature(np.full(len(FACTORS), curvature * curvature))


def first_model(
    centre: Array, level: float, slope: float, curvature: float, noise: float, least_noise: float
) -> Model:
    """A model that knows only the rough size of each term."""
    terms, deviation = terms_for(len(centre)), math.sqrt(noise)
    mean, spread = np.zeros(terms.size), np.zeros(terms.size)
    mean[LEVEL], mean[terms.curvature] = level, curvature * terms.on_diagonal
    spread[LEVEL], spread[TREND] = 3 * deviation, FIRST_TREND * deviation
    spread[terms.slope] = slope
    spread[terms.glide] = FIRST_GLIDE * math.sqrt(curvature * deviation)
    spread[terms.curvature] = curvature * np.where(terms.on_diagonal, 1.0, FIRST_COUPLING)
    covariance = np.diag(spread * spread)
    # The curvatures are likelier all to be larger than guessed than for one alone to be.
    common = np.zeros(terms.size)
    common[terms.curvature] = mean[terms.curvature]
    covariance += np.outer(common, common)
    return Model(
        centre,
        np.tile(mean, (len(FACTORS), 1)),
        np.tile(covariance, (len(FACTORS), 1, 1)),
        rates=FIRST_RATES * deviation**NOISE_POWER,
        leads=np.zeros(len(FACTORS)),
        metric=curvature * np.eye(len(centre)),
        noise=noise,
        least_noise=least_noise,
        evidence=FIRST_EVIDENCE,
    )


FIRST_TREND = 0.3
FIRST_GLIDE = 0.003
FIRST_COUPLING = 0.5
FIRST_EVIDENCE = 3.0
