"""How the conditions of now stand to those under which a mode has been read. It needs no model."""

import math
from typing import NamedTuple

import numpy as np

from alspt_stream._storable import Array

# A context value that seems to do nothing still counts this much in telling conditions apart.
LEAST_RELEVANCE = 0.3
# A duty is light when fewer than this share of all readings had a lighter one.
LIGHT = 0.2


class Coverage(NamedTuple):
    strangeness: float  # to the nearest of those conditions, in standard deviations
    lighter: bool  # the duty is light, and less than under any of them
    nearest: int = 0  # the row of those conditions


def coverage(context: Array, values: Array, read: Array, now: Array) -> Coverage:
    """`context` and `values` have a row for each reading, of which the mode has those `read`.

    Duty is whatever in the conditions makes the readings worse, such as load or cold.
    """
    known = np.isfinite(values)
    if not known.any():
        return Coverage(math.inf, False)
    apart = np.nan_to_num(context - now)
    apart /= np.maximum(apart.std(axis=0), 1e-100)
    ties = (values[known] - values[known].mean()) @ apart[known]
    ties /= np.abs(ties).max(initial=1e-300)
    heavier = -apart.dot(ties)  # than now
    if not read.any():
        return Coverage(math.inf, bool(np.mean(heavier < 0) < LIGHT))
    distances = np.abs(apart[read]) * np.maximum(np.abs(ties), LEAST_RELEVANCE)
    lighter = heavier[read].min() > 0 and np.mean(heavier < 0) < LIGHT
    farthest = distances.max(axis=1, initial=0.0)
    nearest = len(farthest) - 1 - int(farthest[::-1].argmin())  # the latest, of those that tie
    return Coverage(float(farthest[nearest]), bool(lighter), int(np.flatnonzero(read)[nearest]))
