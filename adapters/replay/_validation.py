"""Tests a model on rows that it was not given."""

import numpy as np

from alspt_stream import DataError
from alspt_stream._model.hindcast import Hindcast
from alspt_stream.adapters.replay._findings import Accuracy
from alspt_stream.adapters.replay._history import Floats, History

_HELD_OUT = 0.1  # the share of the stays at a setpoint


def accuracy_of(model: Hindcast, history: History) -> Accuracy:
    """Whole stays are held out: a row beside its own repeats would be too easy."""
    read = np.isfinite(history.readings)
    stays = np.append(0, np.diff(history.setpoints[read], axis=0).any(axis=1).cumsum())
    if not stays[-1]:
        raise DataError("the setpoint never varied in the rows that have a reading")
    count = max(1, round(_HELD_OUT * (stays[-1] + 1)))
    held = np.zeros(len(history), bool)
    held[read] = np.isin(stays, np.random.default_rng(0).choice(stays[-1] + 1, count, False))
    errors, blind = (np.abs(each.errors(held)[held]) for each in (model, model.without_setpoints()))
    errors, blind = errors[np.isfinite(errors)], blind[np.isfinite(blind)]
    if not errors.size:  # a log that is thinned may lose the few held rows
        errors = blind = np.abs(history.readings[read] - history.readings[read].mean())
    error = _rms(errors)
    return Accuracy(
        len(errors), error, float(np.median(errors)), _rms(blind), min(model.noise, error)
    )


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))
