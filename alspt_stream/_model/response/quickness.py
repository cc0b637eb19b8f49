"""Weighs a plant that answers at once against one that takes its time.

"At once" allows for one first-order lag between plant and sensor. Both are models of the same
readings, so the ratio of their evidence decides (Kass and Raftery, 1995).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from alspt_stream._model.readings import History
from alspt_stream._model.response import lags
from alspt_stream._model.response.daily import Daily
from alspt_stream._model.response.evidence import Posterior, Sample, Variances
from alspt_stream._model.response.series import Cleaned, Series, delayed
from alspt_stream._storable import Array

# The test reads so many of the latest rows, and revises the variances so many times.
ROWS, ROUNDS = 128, 5
# What a step does after so many readings counts as late.
AT_ONCE = 3.0


class Quickness(NamedTuple):
    is_output: bool  # and not the objective
    log_odds: float  # that the quantity answers at once
    late: float  # if it does not, the share of a step's effect that comes or goes late


def quickness(
    history: History,
    used: Array,
    sensor_lags: Sequence[float],
    known: Array | None = None,
    trend: int = 0,
    rows: int = ROWS,
    gusty: bool = False,
) -> list[Quickness]:
    """For each quantity that can be fitted. `sensor_lags` are the lags that count as at once.

    `known` is what a richer model than the polynomial expects of the last `rows`, to be set aside.
    `trend` and `gusty` are as in `Series`.
    """
    views = []
    # Lags smooth a sensor's noise, so with the context as it was read they would win on a quick
    # plant too. But what looks like noise may be real, so the context is tried both ways.
    for denoise in (False, True)[: 1 + bool(used.any())]:
        series = Series.of(history, rows, used, Daily(), denoise)
        series.trend, series.gusty = trend, gusty
        if known is not None:
            series.measured = series.measured - known[-len(series.measured) :]
        views.append((series, [through_lag(series.lagged[:, 0], lag) for lag in sensor_lags]))
    cleaned = {index: series.cleaned(index, None) for index in range(series.measured.shape[1])}
    fitted = {index: _weigh(views, each) for index, each in cleaned.items() if each is not None}
    return [Quickness(index > 0, *found) for index, found in fitted.items()]


def _weigh(views: list[tuple[Series, list[Array]]], cleaned: Cleaned) -> tuple[float, float]:
    """The log-odds and the late share. A view is a series, and its terms through each lag."""
    layout = views[0][0].terms.layout

    def fit(sample: Sample, count: int) -> Posterior:
        return Variances.guess(sample, layout, count).fit(sample, layout, ROUNDS)

    evidences = [
        max(fit(series.sample(cleaned, terms), 1).log_evidence for terms in quick)
        for series, quick in views
    ]
    at_once, (series, quick) = max(evidences), views[int(np.argmax(evidences))]
    posterior = fit(series.sample(cleaned, series.features(0)), lags.LAGS)
    slowly, late = posterior.log_evidence, _late_share(series, posterior)
    if dead_time := series.likely_dead_time(cleaned):
        evidence = fit(series.sample(cleaned, delayed(quick[0], dead_time)), 1).log_evidence
        # It was the best of several delays, which is worth as much less.
        if (evidence := evidence - np.log(len(cleaned.rows))) > slowly:
            slowly, late = evidence, 1.0
    return float(at_once - slowly), late


def _late_share(series: Series, posterior: Posterior) -> float:
    """The root mean square of the late part, over the setpoints read and the model's doubt."""
    terms = series.lagged[:, 0] * series.terms.layout.has_setpoint
    terms = terms - terms.mean(axis=0)
    size, spread = lags.LAGS * terms.shape[1], terms.T @ terms
    weights = posterior.mean[:size]
    moments = np.outer(weights, weights) + posterior.covariance(size)
    squares = np.einsum(
        "jfkg,fg->jk", moments.reshape(lags.LAGS, -1, lags.LAGS, len(spread)), spread
    )
    first, soon, later, last = lags.step_responses(np.array([0.0, AT_ONCE, 12.0, 40.0]))
    parts = np.array([soon, last, last - soon, later - soon, soon - first])
    soon, last, *late, second = np.sqrt(np.abs(((parts @ squares) * parts).sum(axis=1))).tolist()
    # A sensor's lag holds back no more than half of the first reading.
    return float(max(*late, 2 * second - soon) / max(soon, last, 1e-300))


def through_lag(terms: Array, lag: float) -> Array:
    shown = terms.copy()
    for row in range(1, len(shown) if lag else 0):
        shown[row] += lag * (shown[row - 1] - shown[row])
    return shown
