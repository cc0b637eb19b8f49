"""Fits a plant's quantities as slow ones if the log shows that any is, and else as quick ones.

The test is a ratio of evidence (Kass and Raftery, 1995), between the model of the response and the
same model with the setpoints acting at once, through no more than a sensor's lag. The context keeps
its lags in both, since they also serve to average its noise away. Both also get a surface's
kernels, so that a shape which is no quadratic neither passes for a lag nor hides one.
"""

from collections.abc import Sequence

import numpy as np

from alspt_stream._model.hindcast.lagged import Lagged
from alspt_stream._model.hindcast.quick import QuickHindcast
from alspt_stream._model.hindcast.rows import Hindcast, LoggedRows
from alspt_stream._model.hindcast.slow import ROUNDS, SlowHindcast
from alspt_stream._model.response.evidence import Variances
from alspt_stream._model.response.quickness import through_lag
from alspt_stream._model.response.series import delayed
from alspt_stream._storable import Array

# The lags of a sensor that a plant may have, and still be quick.
SENSOR_LAGS = np.linspace(0.0, 0.6, 5)
# The log-odds that count as proof. A quick plant's misfit alone can give nearly as much.
SURELY = 10.0
# Lags also take up a little of a shape that drifts. So they prove nothing where a drifting surface
# gains so many times more than they do.
MISFIT = 3.0
# The model of the response costs the cube of the number of parameters.
MOST_SLOW_PARAMETERS = 64


def fit_hindcasts(
    logged: LoggedRows, quantities: Sequence[Array], *, is_slow: bool = False
) -> list[Hindcast]:
    """The objective comes first. `is_slow` says what the log need not prove."""
    lagged = [_lagged(logged, values) for values in quantities]
    pairs = list(zip(quantities, lagged, strict=True))
    if not is_slow or lagged[0] is None:
        quick: list[Hindcast] = []
        for values, each in pairs:
            quick.append(surface := QuickHindcast(logged, values, _sensor_lag(each)))
            if lagged[0] and each and _proves_slow(each, surface):
                break
        else:
            return quick
    return [SlowHindcast(each) if each else QuickHindcast(logged, y, 0.0) for y, each in pairs]


def _proves_slow(lagged: Lagged, surface: QuickHindcast) -> bool:
    series, rows, lag = lagged.series, len(lagged.cleaned.rows), surface.lag**lagged.stride
    kernels = surface.kernels(lagged.logged.points, np.arange(len(series.steps)) * lagged.stride)
    kernels = through_lag(kernels, lag)
    at_once = _evidence(lagged, _at_once(lagged, lag), kernels)
    dead_times = {0, max(series.likely_dead_time(lagged.cleaned) - 1, 0)}
    slowly = max(_evidence(lagged, delayed(series.lagged, each), kernels) for each in dead_times)
    odds, by_drift = (rows * (each - at_once) for each in (slowly, surface.evidence))
    return odds > SURELY and by_drift < MISFIT * odds


def _lagged(logged: LoggedRows, values: Array) -> Lagged | None:
    """None for sweeps, whose rows share a time and so follow no order."""
    if logged.points.shape[1] > MOST_SLOW_PARAMETERS or not np.median(np.diff(logged.seconds)):
        return None
    return Lagged.of(logged, values)


def _sensor_lag(lagged: Lagged | None) -> float:
    """The share of one row that lingers in the next."""
    if lagged is None:
        return 0.0
    evidence = [_evidence(lagged, _at_once(lagged, lag)) for lag in SENSOR_LAGS]
    best = int(np.argmax(evidence))
    if len(lagged.cleaned.rows) * (evidence[best] - evidence[0]) < SURELY:
        return 0.0
    # A quiet sensor shows its lag more finely than the grid does, so take a parabola's top.
    near = slice(best - 1, best + 2)
    lags = np.linspace(SENSOR_LAGS[near][0], SENSOR_LAGS[near][-1], 101)
    parabola = np.polyfit(SENSOR_LAGS[near], evidence[near], len(evidence[near]) - 1)
    return float(lags[np.polyval(parabola, lags).argmax()] ** (1 / lagged.stride))


def _at_once(lagged: Lagged, sensor_lag: float) -> Array:
    """The lagged terms, with no lag but the sensor's on those that hold a setpoint."""
    series = lagged.series
    terms: Array = series.lagged * ~series.terms.layout.has_setpoint
    terms[:, 0] = through_lag(series.lagged[:, 0], sensor_lag)
    return terms


def _evidence(lagged: Lagged, terms: Array, kernels: Array | None = None) -> float:
    """For each row, with these terms in place of the lagged ones."""
    series = lagged.series
    daily = series.features(0)[:, series.lagged[0].size :]
    features = np.hstack([terms.reshape(len(terms), -1), daily])
    sample = (
        lagged.sample(features) if kernels is None else lagged.sample_with(features, kernels)[0]
    )
    variances = Variances.guess(sample, series.terms.layout, terms.shape[1])
    return variances.fit(sample, series.terms.layout, 2 * ROUNDS).log_evidence / len(sample.values)
