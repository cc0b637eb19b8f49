"""Kalman filters over the local quadratic: one for each row of rates, all updated at once."""

import math
from dataclasses import dataclass

import numpy as np

from alspt_stream._storable import Array
from alspt_stream._strategies.live.lag import Lag
from alspt_stream._strategies.live.noise import Noise
from alspt_stream._strategies.live.quadratic import LEVEL, SHOWN, TREND, Terms, terms_for
from alspt_stream._strategies.live.rates import FILTERS, Rate, Rates

# A move of this length renews the curvature by its misfit.
SHAPE_LENGTH = 0.1
# A top with this much misfit is a kink. Its curvature holds for climbs up to this many times the
# noise.
KINK_MISFIT, KINK_COST = 0.15, 20.0
# Surprises that keep one sign, with this mean over this many readings, show that the level has
# changed course. Left alone, they would be taken for more noise.
BIAS_MEMORY, MAX_BIAS = 5, 1.2
# Outside these, readings of wildly different sizes have broken the arithmetic.
SOUND_CURVATURE, SOUND_VARIANCE = (1e-90, 1e70), 1e120


@dataclass(slots=True)
class Model:
    centre: Array
    mean: Array  # a row of terms for each filter; row 0 is the leader's
    covariance: Array  # a matrix for each filter
    metric: Array  # the curvature made positive definite, as last steered by
    rates: Rates
    noise: Noise
    lag: Lag
    bias: float = 0.0  # the recent mean surprise
    time: int = 0  # readings since the centre last moved

    @property
    def terms(self) -> Terms:
        return terms_for(len(self.centre))

    @property
    def level(self) -> float:
        return float(self.mean[0, LEVEL]) + self.time * self.trend

    @property
    def trend(self) -> float:
        return float(self.mean[0, TREND])

    @property
    def steady_deviation(self) -> float:
        """The noise of `steady`."""
        lag = self.lag.share
        return self.noise.deviation * math.hypot(1, lag) / (1 - lag)

    @property
    def sound(self) -> bool:
        least, most = SOUND_CURVATURE
        return least < self.metric[0, 0] < most and self.noise.variance < SOUND_VARIANCE

    @property
    def kinked(self) -> bool:
        return bool(self.rates.table[0, Rate.MISFIT] >= KINK_MISFIT)

    def steady(self, value: float) -> float:
        """Where the newest reading would settle. Call it before `learn` or `pass_over`."""
        lag = self.lag.share
        return (value - lag * float(self.mean[0, SHOWN])) / (1 - lag)

    def bend(self, offset: Array) -> float:
        """How far the quadratic falls from its top at `offset`."""
        return 0.5 * float(self.metric.dot(offset).dot(offset))

    def predict(self, point: Array) -> tuple[float, float]:
        """The steady value at `point` now, and its variance."""
        features = self.terms.features(point - self.centre, self.time)
        variance = float(features @ self.covariance[0] @ features)
        return float(self.mean[0] @ features), max(variance, 0.0)

    def forecast_drift(self, readings: int) -> tuple[float, float]:
        """How far the level drifts in so many readings, and the variance of that."""
        drift = self.trend * readings
        trend_variance = abs(float(self.covariance[0, TREND, TREND]))
        wander = readings * float(self.rates.table[0, Rate.LEVEL])
        return drift, wander + readings**2 * trend_variance + (drift / 2) ** 2

    def tick(self) -> None:
        """A reading's time has passed."""
        self.time += 1
        self.covariance[:, LEVEL, LEVEL] += self.rates.table[:, Rate.LEVEL]

    def learn(self, point: Array, value: float, *, gated: bool = True) -> bool:
        """Take a reading. If it is `gated` and a surprise, return False and leave it out."""
        mean, covariance, offset = self.mean, self.covariance, point - self.centre
        features = self.terms.features(offset, self.time)
        if lag := self.lag.share:
            features *= 1 - lag
            features[SHOWN] = lag
        expected = mean.dot(features)
        gains = covariance.reshape(-1, len(features)).dot(features).reshape(mean.shape)
        doubts = np.abs(gains.dot(features))
        if lag:
            mean[:, SHOWN], gains[:, SHOWN] = expected, doubts
            covariance[:, SHOWN] = covariance[:, :, SHOWN] = gains

        misfit = self.rates.table[:, Rate.MISFIT] * self.bend(offset) ** 2
        deviations = np.sqrt(doubts + misfit + self.noise.variance)
        surprises = (value - expected) / deviations
        surprise = float(surprises[0])
        if gated and abs(surprise) > self.noise.gate:
            return False
        gains /= deviations[:, None]
        mean += gains * surprises[:, None]
        covariance -= np.einsum("ki,kj->kij", gains, gains)
        misses = np.log(deviations) + 0.5 * surprises * surprises
        self.rates.leads += misses[0] - misses
        deviation = float(deviations[0])
        self.noise.revise(surprise - self.bias / 2, self.noise.variance / deviation**2)
        self.bias += (surprise - self.bias) / BIAS_MEMORY
        if abs(self.bias) > MAX_BIAS:
            miss = self.bias * deviation
            covariance[:, LEVEL, LEVEL] += miss * miss
            covariance[:, TREND, TREND] += (miss / BIAS_MEMORY) ** 2
            self.rates.favour_more(Rate.LEVEL, Rate.TREND)
            self.bias = 0.0
        return True

    def measure_lag(self, point: Array, value: float) -> None:
        """Take every reading, after whatever else is done with it."""
        before = self.lag.share
        trend = self.trend
        self.lag.observe(point, value, trend, math.hypot(self.noise.deviation, trend))
        if self.lag.share != before:
            # All that was learnt under the old lag is off by about this share.
            error = abs(self.lag.share - before) / (1 - max(self.lag.share, before))
            slope = self.mean[0, self.terms.slope]
            self.covariance[:, self.terms.slope, self.terms.slope] += (
                np.outer(slope, slope) * error**2
            )
            size = abs(self.lag.move) * error
            self.widen(level=size, trend=0.0, loss=size, curvature=error)
            self.pass_over(value)

    def pass_over(self, value: float) -> None:
        """Take a reading that says nothing of the quadratic, but may linger in the next."""
        self.covariance[:, SHOWN] = self.covariance[:, :, SHOWN] = 0.0
        self.mean[:, SHOWN], self.covariance[:, SHOWN, SHOWN] = value, self.noise.variance

    def move(self, centre: Array, metric: Array) -> None:
        """Rewrite the model about a new centre, less sure by the time passed and the way gone."""
        terms, step, time = self.terms, centre - self.centre, self.time
        if winner := self.rates.elect(self.noise.deviation):
            self.mean[:] = self.mean[winner]
            # Rounding makes a covariance lopsided in time, and this is a cheap moment to mend it.
            self.covariance[:] = (self.covariance[winner] + self.covariance[winner].T) / 2
        transition, covariance = terms.transition(step, time), self.covariance
        moving, rows = slice(len(transition)), covariance.reshape(-1, terms.size)
        self.mean[:, moving] = self.mean @ transition.T
        rows[:, moving] = rows @ transition.T
        covariance[:, moving] = transition @ covariance
        self.centre, self.metric, self.time = centre, metric, 0

        bend, wander = self.bend(step), self.rates.table * time
        misfit = self.rates.table[:, Rate.MISFIT]
        covariance[:, LEVEL, LEVEL] += misfit * bend**2
        covariance[:, TREND, TREND] += wander[:, Rate.TREND]
        tilt = wander[:, Rate.SLOPE] + misfit * (2 * bend / terms.dimensions)
        covariance[:, terms.slope, terms.slope] += tilt[:, None, None] * metric
        if terms.gliding:
            covariance[:, terms.glide, terms.glide] += wander[:, Rate.GLIDE, None, None] * metric
        way = math.sqrt(step @ step) / SHAPE_LENGTH
        self._doubt_curvature(wander[:, Rate.CURVATURE] + misfit * way)

    def widen(self, *, level: float, trend: float, loss: float, curvature: float) -> None:
        """Admit errors in level and trend, a shift that costs `loss`, and a share of curvature."""
        terms = self.terms
        self.covariance[:, LEVEL, LEVEL] += level * level
        self.covariance[:, TREND, TREND] += trend * trend
        self.covariance[:, terms.slope, terms.slope] += self.metric * (2 * loss / terms.dimensions)
        self._doubt_curvature(np.full(FILTERS, curvature * curvature))

    def blunt(self, size: float) -> None:
        """Fit a kink's curvature to a climb of `size`: from nearer by it seemed sharper."""
        if self.kinked and size > KINK_COST * self.noise.deviation:
            share, curvature = KINK_COST * self.noise.deviation / size, self.terms.curvature
            self.mean[:, curvature] *= share
            self.covariance[:, curvature] *= share
            self.covariance[:, :, curvature] *= share
            self.metric = self.metric * share
            self._doubt_curvature(np.full(FILTERS, 0.25))

    def _doubt_curvature(self, squared_shares: Array) -> None:
        terms = self.terms
        sizes = np.abs(self.mean[0, terms.curvature][terms.on_diagonal])
        added = squared_shares[:, None] * (sizes[terms.rows] * sizes[terms.columns])
        diagonals = self.covariance.reshape(FILTERS, -1)[:, :: terms.size + 1]
        diagonals[:, terms.curvature] += added
