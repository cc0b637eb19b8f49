"""A weighted ridge regression that gives a population's mean, with a 90% confidence interval."""

import math

import numpy as np

from alspt_stream._storable import Array

# The penalties among which cross-validation chooses, for covariates of unit variance.
PENALTIES = np.array([1e-6, 1e-3, 1e-2, 0.1, 1.0, 1e3])
NORMAL_95 = 1.6448536269514722


class Regression:
    """With weights w that sum to 1 and leave-one-out residuals e, `error` is Σ w² e²."""

    def __init__(self, values: Array, covariates: Array, weights: Array) -> None:
        self._mean, self._centre = float(weights @ values), weights @ covariates
        self._roots = roots = np.sqrt(weights)
        spread = np.sqrt(weights @ (covariates - self._centre) ** 2)
        spread[spread <= 1e-9 * np.abs(self._centre)] = math.inf  # a constant explains nothing
        design = roots[:, None] * (covariates - self._centre) / spread
        left, singular, right = np.linalg.svd(design, full_matrices=False)
        self._target = roots * (values - self._mean)

        inverse = singular / (singular**2 + PENALTIES[:, None])  # a row for each penalty
        kept = inverse * singular
        residuals = self._target - (kept * (left.T @ self._target)) @ left.T
        leverage = weights + kept @ (left**2).T
        left_out = residuals / np.maximum(1 - leverage, 1e-9)
        errors = left_out**2 @ weights
        best = int(errors.argmin())
        self.error, self._left_out = float(errors[best]), left_out[best]
        self._solution = (left * inverse[best]) @ (right / spread)  # β = solutionᵀ target
        self._quantile = student_95(max(float(1 / (weights @ weights) - 1 - kept[best].sum()), 2))

    def predict_mean(self, covariates: Array) -> tuple[float, float]:
        """The mean value where the covariates have these means, and its interval's half width."""
        # The prediction is a weighted sum of the rows, which gives the sandwich variance.
        influence = self._roots + self._solution @ (covariates - self._centre)
        errors = influence * self._left_out
        deviation = math.sqrt(max(self.error, errors @ errors))
        return self._mean + float(influence @ self._target), self._quantile * deviation


def student_95(freedom: float) -> float:
    """The 95% quantile of Student's t, by its expansion (Abramowitz and Stegun, 26.7.5)."""
    z = NORMAL_95
    return z + (z**3 + z) / (4 * freedom) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * freedom**2)
