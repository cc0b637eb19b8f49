"""The best that hindsight would have done: with one setpoint, and with one for each row."""

import numpy as np

from alspt_stream.adapters.replay._claim import claim_for
from alspt_stream.adapters.replay._findings import POOR_COVERAGE, FixedSetpoint
from alspt_stream.adapters.replay._history import Floats, Indices
from alspt_stream.adapters.replay._stand_in import StandIn
from alspt_stream.adapters.replay._support import Support

_LOGGED = 96  # logged setpoints that enter the first round
# Each round keeps this many of the best, judged at this many times.
_ROUNDS = ((16, 8), (3, 32))
_REFINEMENTS = (0.12, 0.06, 0.03, 0.015)  # step sizes around the leader, in ranges
_TRIES = 8  # in each step of either random search
_FINAL_TIMES = 400
_SCHEDULED = 300  # rows
_SCHEDULE_STEPS = (1.0, 0.5, 0.25, 0.12, 0.06, 0.03)  # in widths of the supported region


def best_fixed(plant: StandIn) -> FixedSetpoint:
    """Safe setpoints come first, then those that the log supports, then the best of them."""
    history, rng = plant.history, np.random.default_rng(0)
    low, high = plant.allowed.low, plant.allowed.high

    def allowed(setpoints: Floats) -> Floats:
        return np.array([plant.allowed.nearest(each) for each in setpoints])

    def over_the_log(setpoints: Floats, times: int) -> tuple[Floats, Indices]:
        times = min(times, len(history))
        # Without context the rows are evenly spaced; with it, that could meet a daily cycle.
        within = rng.random(times) if history.context else 0.5
        rows = ((np.arange(times) + within) / times * len(history)).astype(int)
        return np.repeat(setpoints, times, 0), np.tile(rows, len(setpoints))

    def leaders(setpoints: Floats, keep: int, times: int) -> Floats:
        at = over_the_log(setpoints, times)
        mean, near, breached = (
            figure(*at).reshape(len(setpoints), -1).mean(axis=1)
            for figure in (plant.settled, plant.near, plant.breached)
        )
        order = np.lexsort([-history.sign * mean, -np.minimum(near, POOR_COVERAGE), breached])
        return setpoints[order[:keep]]

    rows = rng.choice(len(history), min(_LOGGED, len(history)), replace=False)
    # The best rows join the random ones, for the sake of a narrow peak.
    best_rows = np.argsort(-history.sign * history.readings, kind="stable")[: _LOGGED // 8]
    setpoints = np.unique(allowed(history.setpoints[[*rows, *best_rows]]), axis=0)
    for keep, times in _ROUNDS:
        setpoints = leaders(setpoints, keep, times)
    for step in _REFINEMENTS:
        moves = rng.normal(size=(_TRIES // 2, len(low))) * step * (high - low) / len(low) ** 0.5
        tried = allowed(setpoints[0] + np.vstack([moves, -moves]))
        setpoints = leaders(np.vstack([setpoints, tried]), 1, _ROUNDS[-1][1])
    at = over_the_log(setpoints, _FINAL_TIMES)
    mean = claim_for(plant, *at).mean
    return FixedSetpoint(plant.allowed.named(setpoints[0]), mean, float(plant.near(*at).mean()))


def best_schedule(plant: StandIn, support: Support) -> tuple[Floats, Indices]:
    """Setpoints, and the rows that they are for. One that breaches nothing comes first."""
    history, rng = plant.history, np.random.default_rng(0)
    # One row from each stretch, at random, so that a daily cycle is not always met at one hour.
    count = min(_SCHEDULED, len(history))
    rows = ((np.arange(count) + rng.random(count)) * len(history) / count).astype(int)
    regions = support.at(rows)
    best, width = regions.curve, regions.box[1] - regions.box[0]
    for step in _SCHEDULE_STEPS:
        moves = rng.normal(0, step, (count, _TRIES // 2, best.shape[2])) * width
        tried = regions.clip(np.hstack([best, best + moves, best - moves])).clip(0, 1)
        flat = np.array(
            [plant.allowed.nearest(x) for x in plant.axes.unscaled(np.vstack(list(tried)))]
        )
        each = np.repeat(rows, _TRIES + 1)
        breached = plant.breached(flat, each).reshape(count, -1)
        # Where all breach, none is better than the first, which began on the operator's curve.
        cost = np.where(
            breached, np.inf, -history.sign * plant.settled(flat, each).reshape(count, -1)
        )
        chosen = flat.reshape(tried.shape)[np.arange(count), cost.argmin(axis=1)]
        best = plant.axes.scaled(chosen)[:, None]
    return chosen, rows
