"""The model's slope and curvature, made safe to steer by."""

import math
from dataclasses import dataclass

import numpy as np

from alspt_stream._storable import Array
from alspt_stream._strategies.live.model import Model

# No curvature is taken to be less than this share of its own error...
CAUTION = 0.7
# ...nor so slight that the slope's error alone would mean a step this long.
WIDEST_GUESS = 0.5


@dataclass(slots=True)
class Survey:
    slope: Array
    slope_covariance: Array
    axes: Array  # the curvature's eigenvectors, as columns
    bends: Array  # its eigenvalues, made positive
    doubts: Array  # their errors, as shares of them
    metric: Array  # the curvature with those eigenvalues
    ignorance: float  # the expected loss from not knowing the slope

    def step(self, centre: Array, radius: float) -> tuple[Array, bool]:
        """The Newton step within `radius`, and whether that held it back."""
        step = self.axes.dot(self.slope.dot(self.axes) / self.bends)
        if on_a_bound(centre):
            free = self.outward_slope(centre) <= 0
            step = np.zeros(len(centre))
            step[free] = np.linalg.lstsq(self.metric[free][:, free], self.slope[free], None)[0]
        length = math.sqrt(step @ step)
        return (step * (radius / length), True) if length > radius else (step, False)

    def outward_slope(self, centre: Array) -> Array:
        """How hard each parameter presses on a bound that it stands on; 0 off the bounds."""
        return np.where(centre <= 0, -self.slope, np.where(centre >= 1, self.slope, 0.0))


def on_a_bound(point: Array) -> bool:
    return not {0.0, 1.0}.isdisjoint(point.tolist())


def survey(model: Model) -> Survey:
    terms, mean, covariance = model.terms, model.mean[0], model.covariance[0]
    slope = mean[terms.slope]
    if terms.gliding:
        slope = slope + mean[terms.glide] * (model.time + 1)
    slope_covariance = covariance[terms.slope, terms.slope]
    if terms.coupled:
        bends, axes = np.linalg.eigh(terms.curvature_matrix(mean))
        features = terms.bend_features(axes)
        variances = _forms(covariance[terms.curvature, terms.curvature], features)
    else:
        bends, axes = mean[terms.curvature], np.eye(terms.dimensions)
        variances = covariance.diagonal()[terms.curvature]
    errors = np.sqrt(np.abs(variances))
    slope_variances = np.abs(_forms(slope_covariance, axes))
    least = np.maximum(CAUTION * errors, np.sqrt(slope_variances) / WIDEST_GUESS)
    bends = np.maximum(np.abs(bends), least)
    ignorance = 0.5 * sum((slope_variances / bends).tolist())
    metric = (axes * bends).dot(axes.T)
    return Survey(slope, slope_covariance, axes, bends, errors / bends, metric, ignorance)


def _forms(matrix: Array, vectors: Array) -> Array:
    """vᵀ·matrix·v for each column v."""
    forms: Array = vectors.T.dot(matrix.dot(vectors)).diagonal()
    return forms
