"""The bounded random walks that the simulators' environments take."""

import numpy as np

from alspt_stream.simulators._simulator import Array


def mirror(values: Array, low: float, high: float) -> Array:
    """Reflect values back into a range, as often as it takes."""
    span = high - low
    if span == 0:
        return np.full_like(values, low)
    folded = high - np.abs((values - low) % (2 * span) - span)
    return np.where((values < low) | (values > high), folded, values)


def wander(
    rng: np.random.Generator, values: Array, severity: float, low: float, high: float
) -> Array:
    """One Gaussian step of each value, mirrored into the range."""
    return mirror(values + severity * rng.standard_normal(values.shape), low, high)


def with_length(rows: Array, length: float) -> Array:
    """Scale each row to a length. A row of zeros stays one."""
    norms = np.linalg.norm(rows, axis=-1, keepdims=True)
    scaled: Array = rows * (length / np.where(norms > 0, norms, 1.0))
    return scaled
