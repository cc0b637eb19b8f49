"""Whether the site's own controller reacts to the plant, and not only to the conditions.

Its `usual` then answers the optimizer's moves, and is not what it would have applied on its own.
This is Granger's test (1969): do earlier outputs foretell a change of `usual`, once the conditions
and its own past are known?
"""

import numpy as np

from alspt_stream._model.readings import History
from alspt_stream._storable import Array

# The test reads so many of the latest rows, and looks back by the second figure from each.
ROWS, LAGS = 512, 2
# It needs so many whole rows for each regressor.
ROWS_EACH = 8
# The outputs must explain this share of what the rest leaves. On the simulated sites they explain
# at most 0.08 under a schedule, and 0.2 to 0.9 under a controller with feedback.
FORETOLD = 0.15
# What leaves less than this share of the changes is a function of the conditions.
EXACT = 1e-3


def usual_reacts(history: History) -> bool:
    usuals, context = history.usuals[-ROWS:], history.context[-ROWS:]
    if len(usuals) <= LAGS:
        return False
    changes = np.diff(usuals, axis=0)[LAGS - 1 :]
    own = np.hstack([_earlier(usuals), _earlier(context), context[LAGS:]])
    everything = np.hstack([own, _earlier(history.measured[-ROWS:, 1:])])
    whole = np.isfinite(everything).all(axis=1)
    if whole.sum() <= ROWS_EACH * everything.shape[1]:
        return False
    changes = changes[whole]
    before, after = _left(own[whole], changes), _left(everything[whole], changes)
    floor = EXACT * changes.var(axis=0) + 1e-18 * np.square(usuals).max(axis=0) + 1e-300
    return bool((before - after > FORETOLD * (before + floor)).any())


def _earlier(columns: Array) -> Array:
    return np.hstack([columns[LAGS - lag : -lag] for lag in range(1, LAGS + 1)])


def _left(regressors: Array, targets: Array) -> Array:
    """The variance that least squares leaves of each target."""
    scaled = (regressors - regressors.mean(axis=0)) / (regressors.std(axis=0) + 1e-300)
    targets = targets - targets.mean(axis=0)
    left: Array = (targets - scaled @ np.linalg.lstsq(scaled, targets, rcond=1e-8)[0]).var(axis=0)
    return left
