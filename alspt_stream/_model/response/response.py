"""How one quantity answers: fitted now and then, and updated with each reading in between."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from alspt_stream._model.response import lags
from alspt_stream._model.response.daily import Daily
from alspt_stream._model.response.disturbance import Disturbance
from alspt_stream._model.response.evidence import Posterior, Sample, Variances
from alspt_stream._model.response.series import MAX_DEAD_TIME, Series
from alspt_stream._model.response.terms import Layout
from alspt_stream._storable import Array

# Rounds of revising the variances: from a guess, and from the last fit's.
FIRST_ROUNDS, ROUNDS = 8, 2
# Each fit tries one other dead time, and takes it for this gain in log-evidence.
DEAD_TIME_STEPS, DEAD_TIME_MARGIN = (1, -1, 2, -2, 0, -1), 1.0
# The disturbance's filter has forgotten all before so many readings.
REPLAYED = 128
# In standard deviations. An error counts for no more than the first (Huber, 1964), and is a
# surprise past the second. So many surprises in a row, all on one side, are a jump.
OUTLYING, SURPRISE, JUMP_READINGS = 4.0, 5.0, 3
# The model may be this far off about a change that it expects, so a transient is no surprise.
MISFIT = 0.3
# The errors' own size is averaged over about this many readings, and the expected change over that.
ERROR_MEMORY, CHANGE_MEMORY = 50, 8
# After a gap, so many readings teach nothing and surprise nobody.
AFTER_GAP = 8
# A response is over when the first share of it is left, and has risen at the second.
SETTLED, RISEN = 0.05, 0.35
LEAST_RISE = 4.0
# When a gain is stated, each lag may have this share of the response. Under a smooth swing of the
# load, the interval then holds the truth in 32 runs of 40, against 26 at none. At 0.3 it is 36,
# but fewer true gains are shown.
UNSEEN = 0.1
HORIZONS = np.unique(np.geomspace(1, 300, 40).round()) - 1


class Held(NamedTuple):
    """The lagged terms at several horizons, if one setpoint and context are held from now on."""

    horizons: Array  # counted from the end of the dead time
    features: Array
    slopes: Array  # (horizons, axes, features)
    term_slopes: Array
    daily: Daily


class Course(NamedTuple):
    """A quantity at several horizons, with the setpoint held."""

    means: Array
    variances: Array  # that come from the weights
    slopes: Array  # of the means, a row for each horizon
    variance_slopes: Array


@dataclass(slots=True)
class Response:
    variances: Variances
    dead_time: int
    weights: Array
    covariance: Array
    disturbance: Disturbance
    terms: int  # how many there are
    fits: int = 0
    rise_time: float = 0.0  # the steps after the dead time until a move has had most of its effect
    unrest: float = 1.0  # the mean squared error lately, over what the fit expects
    expected: float = math.nan  # the response alone, at the last reading
    change: float = 0.0  # how far that has moved lately
    surprises: int = 0  # in a row, with their sign
    waiting: int = 0  # readings until the last gap is over

    @classmethod
    def fit(cls, series: Series, quantity: int, last: "Response | None") -> Self | None:
        """None while the quantity has too few readings, or only equal ones."""
        dead_time, layout = last.dead_time if last else 0, series.terms.layout
        features = series.features(dead_time)
        known = last is not None and len(last.weights) == features.shape[1]
        expected = features @ last.weights if last and known else None
        if (cleaned := series.cleaned(quantity, expected)) is None:
            return None
        sample = series.sample(cleaned, features)
        variances = last.variances if last else Variances.guess(sample, layout, lags.LAGS)
        posterior = variances.fit(sample, layout, ROUNDS if last else FIRST_ROUNDS)
        fits = last.fits + 1 if last else 0
        step = DEAD_TIME_STEPS[fits % len(DEAD_TIME_STEPS)] if last else 0
        rival = dead_time + step if step else series.likely_dead_time(cleaned)
        if rival != dead_time and 0 <= rival <= min(MAX_DEAD_TIME, len(cleaned.rows) // 8):
            other = series.sample(cleaned, series.features(rival))
            if better := _trial(variances.loosened(), series, sample, other):
                dead_time, (variances, posterior), features = rival, better, series.features(rival)
        size, latest = features.shape[1], max(len(cleaned.rows) - REPLAYED, *cleaned.starts)
        rows = np.column_stack([features[cleaned.rows[latest:]], cleaned.values[latest:]])
        disturbance = Disturbance.after(rows, variances.disturbance)
        weights, covariance = posterior.mean[:size], posterior.covariance(size)
        self = cls(variances, dead_time, weights, covariance, disturbance, len(layout.kinds), fits)
        if last is not None:
            self.unrest, self.change, self.waiting = last.unrest, last.change, last.waiting
        return self

    @property
    def noise(self) -> float:
        """The standard deviation of the next reading, if the weights were known."""
        return math.sqrt(self.disturbance.variances[0])

    def interrupt(self) -> None:
        """The plant has run unseen, or has changed."""
        self.waiting, self.surprises = AFTER_GAP, 0

    def take(self, features: Array, value: float) -> bool:
        """Learn from a reading by recursive least squares. Says whether it shows a jump."""
        row, disturbance = np.append(features, value), self.disturbance
        expected = float(features.dot(self.weights))
        moved = 0.0 if math.isnan(self.expected) else expected - self.expected
        self.expected, self.change = expected, self.change * (1 - 1 / CHANGE_MEMORY) + moved
        if self.waiting == AFTER_GAP:
            disturbance.restart(row)
        innovations = disturbance.innovations(row)
        if self.waiting:
            self.waiting -= 1
            disturbance.update(innovations)
            return False
        cross = self.covariance.dot(innovations[:-1])
        variance = disturbance.variances[0] + abs(float(cross.dot(innovations[:-1])))
        error = float(innovations[-1] - innovations[:-1].dot(self.weights))
        misfit = MISFIT * max(abs(self.change), abs(moved))
        deviation = math.hypot(math.sqrt(variance * max(self.unrest, 1.0)), misfit)
        if abs(error) > SURPRISE * deviation:
            side = 1 if error > 0 else -1
            self.surprises = self.surprises + side if self.surprises * side > 0 else side
            if jumped := abs(self.surprises) >= JUMP_READINGS:
                self.interrupt()
                disturbance.restart(row)
            return jumped
        self.surprises = 0
        squared = min(error * error / variance, OUTLYING**2 * max(self.unrest, 1.0))
        self.unrest += (squared - self.unrest) / ERROR_MEMORY
        disturbance.update(innovations)
        variance = max(variance, (error / OUTLYING) ** 2)
        self.weights = self.weights + cross * (error / variance)
        self.covariance -= np.dot(cross[:, None], cross[None] / variance)
        return False

    def course(self, held: Held) -> Course:
        # What the day brings after a move has risen is for later moves to meet.
        daily = held.daily.at(1 + np.minimum(held.horizons, self.rise_time))
        columns, size = self.disturbance.ahead(held.horizons + self.dead_time), held.slopes.shape[2]
        features = np.concatenate([held.features, daily], axis=1) - columns[:, :-1]
        cross = features.dot(self.covariance)
        return Course(
            features.dot(self.weights) + columns[:, -1],
            np.abs((cross * features).sum(axis=1)),
            held.slopes.dot(self.weights[:size]),
            2 * (held.slopes @ cross[:, :size, None])[:, :, 0],
        )

    @property
    def lagged_weights(self) -> Array:
        """A row for each lag, and a column for each term."""
        return self.weights[: lags.LAGS * self.terms].reshape(lags.LAGS, -1)

    @property
    def lagged_covariance(self) -> Array:
        return self.covariance[: lags.LAGS * self.terms, : lags.LAGS * self.terms]

    def settled_weights(self) -> Array:
        weights: Array = self.lagged_weights.sum(axis=0)
        return weights

    def effect(self, change: Array, layout: Layout) -> tuple[float, float]:
        """What a change of the lagged terms does, and its deviation, if no lag is ruled out.

        The fit shrinks a slow effect that it cannot see, and such effects mostly take a saving
        back. With the prior variances P widened to L, the posterior's mean and covariance C are
        multiplied by (I + C·(L⁻¹ − P⁻¹))⁻¹.
        """
        narrow, wide = (
            variances.each[:, layout.kinds].reshape(-1, 1)
            for variances in (self.variances, self.variances.loosened(UNSEEN))
        )
        covariance = self.lagged_covariance
        widened = np.linalg.solve(
            np.eye(len(change)) + (1 / wide - 1 / narrow) * covariance, change
        )
        mean = float(widened @ self.lagged_weights.ravel())
        return mean, math.sqrt(abs(widened @ covariance @ change))

    def steps(self, slopes: Array, shares: Array) -> tuple[Array, Array]:
        """The answer along each axis, and its variance, where the lags have come so far.

        `slopes` are the terms', and `shares` has a row for each horizon.
        """
        by_lag = self.lagged_weights.dot(slopes.T)
        blocks = self.lagged_covariance.reshape(lags.LAGS, self.terms, lags.LAGS, self.terms)
        covariances = np.einsum("jfka,af->ajk", blocks.dot(slopes.T), slopes)
        return shares.dot(by_lag), np.abs(((shares @ covariances) * shares).sum(axis=2)).T

    def still_to_come(self, slopes: Array) -> Array:
        """At each of the `HORIZONS`, the share of a step's effect that is surely not over yet."""
        shares = lags.step_responses(HORIZONS)
        size = float(np.linalg.norm(self.steps(slopes, shares)[0], axis=1).max())
        left, variances = self.steps(slopes, 1 - shares)
        surely = np.maximum(np.abs(left) - np.sqrt(variances), 0.0)
        to_come: Array = np.linalg.norm(surely, axis=1) / max(size, 1e-300)
        return to_come

    def measure_times(self, slopes: Array) -> float:
        """Set `rise_time`. Gives the steps after a move's own reading until it has settled."""
        to_come = self.still_to_come(slopes)
        self.rise_time, settling = (
            float(np.max((HORIZONS + 1) * (to_come > share))) for share in (RISEN, SETTLED)
        )
        self.rise_time = max(self.rise_time, LEAST_RISE)
        return self.dead_time + settling


def _trial(
    variances: Variances, series: Series, sample: Sample, other: Sample
) -> tuple[Variances, Posterior] | None:
    """The fit to the `other` sample, if its dead time explains the readings better."""
    layout = series.terms.layout
    rival = variances.posterior(other, layout)
    lead = rival.log_evidence - variances.posterior(sample, layout).log_evidence
    return (variances, rival) if lead > DEAD_TIME_MARGIN else None
