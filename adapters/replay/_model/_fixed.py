"""The best that one setpoint, chosen with hindsight and never moved, would have done."""

import numpy as np

from alspt_stream._space import Space
from alspt_stream.adapters.replay._findings import POOR_COVERAGE, FixedSetpoint
from alspt_stream.adapters.replay._history import Floats, History
from alspt_stream.adapters.replay._model._coverage import Coverage
from alspt_stream.adapters.replay._model._landscape import Landscape

_LOGGED = 96  # logged setpoints that enter the first round
# Each round keeps this many of the best, judged at this many times.
_ROUNDS = ((16, 8), (3, 32))
_REFINEMENTS = (0.12, 0.06, 0.03, 0.015)  # step sizes around the leader, in ranges
_TRIES = 8
_FINAL_TIMES = 400


def best_fixed(history: History, landscape: Landscape, coverage: Coverage) -> FixedSetpoint:
    """Safe setpoints come first, then those that the log supports, then the best of them."""
    space, rng = Space(dict(history.params)), np.random.default_rng(0)
    low, high = np.transpose([(p.low, p.high) for p in history.params.values()])

    def allowed(setpoints: Floats) -> Floats:
        return np.array([space.snap(each) for each in np.clip(setpoints, low, high)])

    def judge(setpoints: Floats, times: int) -> tuple[Floats, Floats, Floats]:
        times = min(times, len(history))
        clock = landscape.clock[((np.arange(times) + 0.5) / times * len(history)).astype(int)]
        points = landscape.points(np.repeat(setpoints, times, 0), np.tile(clock, len(setpoints)))
        mean, near, unsafe = (
            figure(points).reshape(-1, times).mean(axis=1)
            for figure in (landscape.values, coverage.near, landscape.unsafe)
        )
        return mean, near, unsafe

    def leaders(setpoints: Floats, keep: int, times: int) -> Floats:
        mean, near, unsafe = judge(setpoints, times)
        return setpoints[np.lexsort([-history.sign * mean, near < POOR_COVERAGE, unsafe])[:keep]]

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
    mean, near, _ = judge(setpoints, _FINAL_TIMES)
    return FixedSetpoint(space.to_params(setpoints[0]), float(mean[0]), float(near[0]))
