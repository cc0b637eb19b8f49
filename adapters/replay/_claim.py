"""The mean reading under other setpoints, the doubt about it, and whether a log can claim it."""

import math
from statistics import NormalDist
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from alspt_stream import Gain
from alspt_stream.adapters.replay._confounders import broken_line
from alspt_stream.adapters.replay._history import Floats, History, Indices

if TYPE_CHECKING:
    from alspt_stream.adapters.replay._stand_in import StandIn

Z_90 = NormalDist().inv_cdf(0.95)
# Setpoints answer to the true conditions and the log holds measured ones, so a part of a quick
# model's error goes with the setpoints and does not average out. This is that share.
_LASTING_ERROR = 0.2
# A quadratic through lags is not quite the form of any plant. It may be off by this share.
_FORM_ERROR = 0.1
# A log shows where a plant settles only if it lasts so many of the response times that were given.
_RESPONSE_TIMES = 3
# Departures from the operator's curve were held if their mean over so many rows keeps the first
# share of their own variance, of which jitter keeps a twelfth. It must also be the second share of
# the setpoint's, which is more than an error in the curve leaves.
_HELD_ROWS, _OF_DEPARTURES, _OF_SETPOINT = 12, 0.2, 0.005
# An interval of more than so many usual ones is a gap, for which nothing is claimed.
_GAP = 3.0


class Claim(NamedTuple):
    mean: float
    #: The standard error of its difference from the logged mean.
    error: float
    #: That difference in the first readings after a move, and once the plant has settled.
    at_once: float
    for_good: float
    error_for_good: float


def claim_for(plant: "StandIn", setpoints: Floats, rows: Indices) -> Claim:
    """Of applying the setpoints in turn, each until its row."""
    difference = plant.objective.difference(plant.axes.scaled(setpoints), rows)
    (change, deviation), accuracy = difference.over_the_log, plant.accuracy
    if plant.is_slow:
        misfit = _FORM_ERROR * change
    elif plant.history.context:
        misfit = _LASTING_ERROR * accuracy.error
    else:  # none of it is trusted to average out, because a strategy seeks the flattering errors
        misfit = math.sqrt(max(accuracy.error**2 - accuracy.noise**2, 0))
    mean = float(np.nanmean(plant.history.readings)) + change
    return Claim(mean, math.hypot(deviation, misfit), difference.at_once, *difference.for_good)


def untold_slow_effects(plant: "StandIn", claim: Claim) -> str | None:
    """Why the log cannot tell where the plant would settle, if it cannot."""
    history = plant.history
    lasts = history.time[-1] - history.time[0] if history.dated else math.inf
    if not plant.is_slow:
        return None
    if not _has_held_moves(history):
        return "no setpoint was ever held off its usual course"
    if lasts < _RESPONSE_TIMES * (history.response_time or 0):
        return f"it lasts less than {_RESPONSE_TIMES} response times"
    if Z_90 * claim.error_for_good >= max(abs(claim.at_once), abs(claim.for_good)):
        return "the doubt about them is larger than all that the moves seem to do"
    return None


def _has_held_moves(history: History) -> bool:
    setpoints = history.setpoints
    design = np.column_stack([np.ones(len(history)), *map(broken_line, history.context.values())])
    departures = setpoints - design @ np.linalg.lstsq(design, setpoints, None)[0]
    held = sliding_window_view(departures, min(_HELD_ROWS, len(history)), axis=0).mean(axis=2)
    least = np.maximum(_OF_DEPARTURES * departures.var(0), _OF_SETPOINT * setpoints.var(0))
    return bool((held.var(0) > least).any())


def saving_of(history: History, claim: Claim) -> Gain:
    """Against the logged operation, with a 90% interval."""
    logged = float(np.nanmean(history.readings))
    value, half = history.sign * (claim.mean - logged), Z_90 * claim.error
    share = value / abs(logged) if logged else None
    return Gain(value, value - half, value + half, share, value * _duration(history))


def _duration(history: History) -> float:
    """In hours and without the gaps, or in rows where the log has no dates."""
    if not history.dated:
        return len(history)
    intervals = np.diff(np.unique(history.time))
    usual = float(np.median(intervals)) if intervals.size else 0.0
    return (usual + float(np.where(intervals > _GAP * usual, usual, intervals).sum())) / 3600
