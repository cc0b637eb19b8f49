"""The archive of peaks, read off the model by the hill-valley test (Ursem, 1999)."""

import numpy as np

from alspt_stream._storable import Array, Random
from alspt_stream._strategies.live.quick.outlook import Outlook

# Every peak kept is rechecked at the plant's expense.
CAPACITY = 8
# A valley lies below both peaks by this many standard deviations.
DEPTH = 2.5
# Peaks nearer than this along every axis are one.
APART = 0.08
ON_THE_WAY = np.array([0.15, 0.3, 0.5, 0.75])[:, None, None]
# A peak is moved uphill on the model, to the best of points about this far away.
STRIDES = np.geomspace(0.01, 0.15, 12)[:, None, None]


def parted(outlook: Outlook, points: Array, peak: Array) -> Array:
    """Which of the points a valley seems to part from a peak."""
    means = outlook.estimator.model.means(_ways(points, peak), outlook.context)
    ways = means[:-1].reshape(-1, len(points))
    depths = np.minimum(ways[0], means[-1]) - ways[1:].min(axis=0)
    apart: Array = np.abs(points - peak).max(axis=1) > APART
    apart &= depths > DEPTH * np.sqrt(outlook.estimator.scatter)
    return apart


def prominences(outlook: Outlook, points: Array, peak: Array) -> Array:
    """How far each point surely stands above the valley between it and a peak."""
    model, count = outlook.estimator.model, len(points)
    means, features, residuals = model.forecast(_ways(points, peak), outlook.context)
    ends = np.tile(np.where(means[:count] < means[-1], np.arange(count), -1), len(ON_THE_WAY))
    variances = model.filter.variances(features[ends] - features[count:-1]) + residuals[count:-1]
    sure = means[ends] - means[count:-1] - DEPTH * np.sqrt(variances + outlook.estimator.scatter)
    deepest: Array = sure.reshape(-1, count).max(axis=0)
    return deepest


def other_peaks(outlook: Outlook, home: Array, known: Array, tried: Array, rng: Random) -> Array:
    """The highest point on each hill but that of `home`, among `known` peaks and other points."""
    left = np.vstack([_uphill(outlook, known, rng), tried]) if len(known) else tried
    left = left[np.argsort(-outlook.estimator.model.means(left, outlook.context))]
    found, peak = list[Array](), home
    while len(found) < CAPACITY and len(left := left[parted(outlook, left, peak)]):
        found.append(peak := left[0])
    return np.array(found).reshape(len(found), len(home))


def _ways(points: Array, peak: Array) -> Array:
    """The points, then places on their ways to the peak, and last the peak."""
    return np.concatenate([points, *(points + ON_THE_WAY * (peak - points)), peak[None]])


def _uphill(outlook: Outlook, points: Array, rng: Random) -> Array:
    steps = STRIDES * rng.standard_normal((len(STRIDES), *points.shape))
    tried = outlook.domain.clip(np.concatenate([points[None], points + steps]))
    forecast = outlook.estimator.model.forecast(tried.reshape(-1, points.shape[1]), outlook.context)
    values = forecast.mean - np.sqrt(forecast.residual)
    best: Array = tried[values.reshape(len(tried), -1).argmax(axis=0), np.arange(len(points))]
    return best
