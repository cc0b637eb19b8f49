"""A quantity that answers over time: the model in `response`, fitted to all rows at once.

Other points change only the lagged terms x. So the reading under them is the logged one plus

    Δ(t) = w · (x(other points)(t) − x(logged points)(t)),

and whatever nobody measured stays as it was. Δ and its mean are linear in the weights w, whose
posterior therefore gives their doubt.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from alspt_stream._model.hindcast.lagged import Banks, Lagged, grouped
from alspt_stream._model.hindcast.rows import Difference, Doubted, Hindcast, Indices, Mask, Player
from alspt_stream._model.response.disturbance import DRIFT
from alspt_stream._model.response.evidence import Posterior, Sample, Variances
from alspt_stream._model.response.quickness import AT_ONCE
from alspt_stream._model.response.series import Cleaned
from alspt_stream._storable import Array

# Rounds of revising the variances, before the dead time is chosen and again after it.
ROUNDS = 5
# A drift and a slow effect look alike, and the rounds favour whichever they begin with. So there is
# a fit from each of these multiples of the usual guess at the drift.
FIRST_DRIFTS = (1.0, 100.0)
# A log has many slow lags, and they would take up a smooth swing that nobody measured before the
# trend does, with false confidence. In further fits the level is also a sum of so many bumps.
SWINGS = (6, 15, 36)
# What the model leaves is averaged over so many steps. The rest of it is noise.
SMOOTHED = 5


class SlowHindcast(Hindcast):
    is_slow = True

    def __init__(self, lagged: Lagged) -> None:
        self.lagged, self.stride = lagged, lagged.stride
        series, (rows, values, *_) = lagged.series, lagged.cleaned
        layout, self._shape = series.terms.layout, series.lagged.shape[1:]
        sample = lagged.sample(series.features(0))
        plain = [Variances.guess(sample, layout, self._shape[0]) for _ in FIRST_DRIFTS]
        for variances, factor in zip(plain, FIRST_DRIFTS, strict=True):
            variances.disturbance[DRIFT] *= factor
            variances.fit(sample, layout, ROUNDS)
        self._variances = plain[0]
        self._dead_time = self._likeliest_dead_time()
        features = series.features(self._dead_time)
        sample = lagged.sample(features)
        fits = [(variances, sample) for variances in plain]
        fits += [_with_swings(lagged, features, count) for count in SWINGS]
        evidence = np.array([each.fit(read, layout, ROUNDS).log_evidence for each, read in fits])
        self._variances, _ = fits[int(evidence.argmax())]
        # No lag is ruled out, so a slow effect that has not shown still counts as doubt.
        posteriors = [each.loosened().posterior(read, layout) for each, read in fits]
        mean, covariance = _averaged(posteriors, evidence, features.shape[1])
        size = math.prod(self._shape)
        self._weights, self._covariance = mean[:size], covariance[:size, :size]

        expected = features @ mean
        left = values - expected[rows]
        padded = np.pad(left, SMOOTHED // 2, mode="reflect")
        smooth = np.convolve(padded, np.full(SMOOTHED, 1 / SMOOTHED), "valid")
        self.noise = float((left - smooth).std() / math.sqrt(1 - 1 / SMOOTHED))
        self._as_logged = expected + np.interp(np.arange(len(expected)), rows, smooth)

    def _posterior(self, lagged: Lagged, dead_time: int) -> Posterior:
        sample = lagged.sample(lagged.series.features(dead_time))
        return self._variances.loosened().posterior(sample, lagged.series.terms.layout)

    def _likeliest_dead_time(self) -> int:
        """The lags begin to rise before the delay at which a move shows most."""
        peak = self.lagged.series.likely_dead_time(self.lagged.cleaned)
        tried = sorted({0, peak // 2, max(peak - 1, 0), peak})
        return max(tried, key=lambda steps: self._posterior(self.lagged, steps).log_evidence)

    def _changes(self, points: Array) -> Array:
        """Of the lagged terms, for a point in each step."""
        lagged = self.lagged
        moved = lagged.moved(points, slice(None))
        changes = Banks(lagged.paces, 0 * moved[0]).advance(moved, lagged.series.steps)
        changes = np.concatenate([np.zeros((self._dead_time, *self._shape)), changes])
        return changes[: len(moved)].reshape(len(moved), -1)

    @cached_property
    def _at_middle(self) -> Array:
        values: Array = self._as_logged + self._changes(self.lagged.logged.middle) @ self._weights
        return values

    def settled(self, points: Array, rows: Indices) -> Array:
        """The context keeps its course, and it is the offset from the middle that is held."""
        lagged, steps = self.lagged, rows // self.stride
        offsets = lagged.moved(points, steps) - lagged.moved(lagged.logged.middle[steps], steps)
        values: Array = self._at_middle[steps] + offsets @ self._weights.reshape(self._shape).sum(0)
        return values

    def player(self) -> Player:
        lagged, done = self.lagged, 0
        banks = Banks(lagged.paces, np.zeros(self._shape[1]))
        changes = np.zeros((len(self._as_logged) + self._dead_time, len(self._weights)))

        def play(point: Array, row: int) -> Doubted:
            nonlocal done
            steps = slice(done, done := row // self.stride + 1)
            moved = lagged.moved(np.tile(point, (steps.stop - steps.start, 1)), steps)
            through = banks.advance(moved, lagged.series.steps[steps])
            changes[self._dead_time :][steps] = through.reshape(len(moved), -1)
            change, deviation = self._through(changes[steps].mean(axis=0))
            return Doubted(float(self._as_logged[steps].mean()) + change, deviation)

        return play

    def _through(self, change: Array) -> Doubted:
        """What a change of the lagged terms does."""
        variance = abs(change.dot(self._covariance).dot(change))
        return Doubted(float(change.dot(self._weights)), math.sqrt(variance))

    def difference(self, points: Array, rows: Indices) -> Difference:
        trials = np.searchsorted(rows // self.stride, np.arange(len(self._as_logged)))
        points, read = points[trials.clip(max=len(rows) - 1)], self.lagged.cleaned.rows
        moved = self.lagged.moved(points, slice(None))[read].mean(axis=0)
        soon, for_good = self.lagged.step_responses(np.array([AT_ONCE, np.inf]))
        return Difference(
            self._through(self._changes(points)[read].mean(axis=0)),
            self._through(np.kron(soon, moved)).value,
            self._through(np.kron(for_good, moved)),
        )

    def errors(self, held: Mask) -> Array:
        lagged, (rows, values, *_) = self.lagged, self.lagged.cleaned
        given = grouped(held[:, None].astype(float), self.stride)[rows, 0] < 0.5
        if given.sum() < SMOOTHED:
            return np.full(len(held), np.nan)
        rest = replace(lagged, cleaned=Cleaned(rows[given], values[given], [], []))
        features = lagged.series.features(self._dead_time)
        weights = self._posterior(rest, self._dead_time).mean[: features.shape[1]]
        left = lagged.series.measured[:, 0] - features @ weights
        errors: Array = left - np.interp(np.arange(len(left)), rows[given], left[rows[given]])
        return errors.repeat(self.stride)[: len(held)]

    def without_setpoints(self) -> "SlowHindcast":
        series = self.lagged.series
        blind = replace(series, lagged=series.lagged * ~series.terms.layout.has_setpoint)
        return SlowHindcast(replace(self.lagged, series=blind))


def _with_swings(lagged: Lagged, features: Array, count: int) -> tuple[Variances, Sample]:
    """A fit in which the level is also a sum of bumps, whose size follows MacKay's rule."""
    times, layout = lagged.series.steps.cumsum(), lagged.series.terms.layout
    bumps = np.exp(-0.5 * (count * times[:, None] / times[-1] - np.arange(-1, count + 2)) ** 2)
    sample, own = lagged.sample_with(features, lagged.cleaned.values.std() * bumps)
    variances = Variances.guess(sample, layout, lagged.series.lagged.shape[1])
    for _ in range(ROUNDS):
        posterior = variances.fit(sample, layout, 1)
        squares = (posterior.mean[own] / posterior.deviations[own]) ** 2
        determined = max(posterior.determined[own].sum(), 1e-9)
        sample.features[:, own] *= math.sqrt(squares.sum() / determined)
    return variances, sample


def _averaged(posteriors: list[Posterior], log_evidence: Array, size: int) -> tuple[Array, Array]:
    """The first weights' mean and covariance, in a mixture where each counts by its evidence."""
    shares = np.exp(log_evidence - log_evidence.max())
    shares /= shares.sum()
    means = np.array([each.mean[:size] for each in posteriors])
    mean = shares @ means
    within = np.tensordot(shares, [each.covariance(size) for each in posteriors], 1)
    return mean, within + (means - mean).T * shares @ (means - mean)
