"""What counts as best while there are too few readings for a model."""

import numpy as np

from alspt_stream._model.readings import History
from alspt_stream._space.domain import Domain
from alspt_stream._strategies.base import Optimum


def middle_reading(history: History, latest: int, domain: Domain) -> Optimum | None:
    """Of the latest readings, the middle one inside the limits, since the highest may be wild."""
    values, outputs = history.measured[:, 0], history.measured[:, 1:]
    rows = np.flatnonzero(np.isfinite(values))[-latest:]
    for output, (low, high) in zip(outputs.T, domain.limits, strict=True):
        rows = rows[~((output[rows] < low) | (output[rows] > high))]
    if not len(rows):
        return None
    middle = rows[values[rows].argsort(kind="stable")[len(rows) // 2]]
    return Optimum(domain.clip(history.points[middle]), float(values[middle]), None)
