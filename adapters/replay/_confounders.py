"""Looks among a log's other columns for a condition that the setpoints followed.

Such a column explains both the setpoints and the reading, and a model without it credits its effect
to the setpoints. But a result of the setpoints, such as a flow, explains both too. So a column is
named only with some sign that it is a cause:

- It does not jump when the setpoints move.
- Its value before a move predicts the new setpoint.

While the known context leaves much of the reading unexplained, two weaker signs count as well:

- The setpoints are all but a function of it, and move gradually or rarely, as conditions do.
- It explains the reading better than the setpoints do, unless it persists from row to row while
  the setpoints jump without regard to it.
"""

import numpy as np

from alspt_stream.adapters.replay._history import Floats, History

# Shares of the variance that was left, in rows that the fit was not given.
_EXPLAINS = 0.1
_MATTERS = 0.03  # to the reading, in which a small share may still outweigh a saving
_JUMPS = 0.2
_MUCH = 0.3
_GRADUAL = 0.5
_ALL_BUT = 0.95
_SAME = 0.999  # a correlation from which two columns are one quantity
_READ_BACK = 0.2  # a read-back differs from its setpoint by less than this share of their spread
_FOLDS = 5
_KNOTS = (0.2, 0.4, 0.6, 0.8)
_FEWEST_ROWS, _MOST_ROWS = 30, 3000
_MOST_NAMED = 5


def confounders(history: History) -> tuple[str, ...]:
    """The columns' names. Each is judged as if those before it were context."""
    named: list[str] = []
    given, left = list(history.context.values()), dict(history.others)
    while len(named) < _MOST_NAMED:
        judged = {name: _suspicion(history, column, given) for name, column in left.items()}
        suspects = {name: suspicion for name, suspicion in judged.items() if suspicion}
        if not suspects:
            break
        named.append(max(suspects, key=suspects.__getitem__))
        given.append(left[named[-1]])
        left = {name: left[name] for name in suspects if name not in named}
    return tuple(named)


def _suspicion(history: History, column: Floats, context: list[Floats]) -> float:
    """0 for no suspect. The more that it explains the higher, and highest if it does not jump."""
    known = np.flatnonzero(np.isfinite([column, history.readings, *context]).all(axis=0))
    rows = known[:: len(known) // _MOST_ROWS + 1]
    if len(rows) < _FEWEST_ROWS or not _is_candidate(column[known], history.setpoints[known]):
        return 0.0
    setpoints, readings, z = history.setpoints[rows], history.readings[rows], column[rows]
    given = [each[rows] for each in context]
    of_setpoints = _gain(setpoints, given, [z])
    # The plant's drift, or the setpoints' own effect, may hide what the column explains.
    bases = (given, [*given, history.time[rows]], [*given, *setpoints.T])
    if of_setpoints < _EXPLAINS or all(_gain(readings, base, [z]) < _MATTERS for base in bases):
        return 0.0

    is_reading = abs(np.corrcoef(z, readings)[0, 1]) > _SAME
    suspicion = of_setpoints + (0 if is_reading else max(_gain(readings, given, [z]), 0))

    moves = _Moves(history.setpoints[known], column[known], [each[known] for each in context])
    if not moves.jumps or moves.leads:
        return suspicion + 2 * (not moves.jumps)
    if _left(readings, given) < _MUCH * _left(readings, []):
        return 0.0
    lead = 1 - _left(readings, [*given, z]) / _left(readings, [*given, *setpoints.T])
    better = lead > (_MUCH if given else _MATTERS) and not is_reading
    follows = of_setpoints > _ALL_BUT and (moves.gradual or moves.rare)
    return suspicion if follows or (better and (moves.gradual or not moves.persists)) else 0.0


class _Moves:
    """What happens to a column in the rows in which the setpoints move."""

    def __init__(self, setpoints: Floats, column: Floats, context: list[Floats]) -> None:
        moved = np.diff(setpoints, axis=0).any(axis=1)
        self.rare = moved.mean() < 0.5
        if moved.sum() < _FEWEST_ROWS:  # too few for a fit
            squares = np.diff(column) ** 2
            self.jumps = bool(moved.any() and _JUMPS * squares[moved].mean() > squares.mean())
            self.leads = self.gradual = self.persists = False
            return
        before = np.flatnonzero(moved)[:: moved.sum() // _MOST_ROWS + 1]
        old, new = setpoints[before], setpoints[before + 1]
        was, now = column[before], column[before + 1]
        around = [each[at] for each in context for at in (before, before + 1)]
        self.jumps = _gain(now, [*around, *old.T, was], [*new.T]) > _JUMPS
        self.leads = _gain(new, [*around, *old.T], [was]) > _EXPLAINS
        self.gradual = _gain(new, around, [*old.T]) > _GRADUAL
        self.persists = _gain(now, [*around, *old.T, *new.T], [was]) > _EXPLAINS


def _is_candidate(column: Floats, setpoints: Floats) -> bool:
    """A counter only tells the time, which the model has. A read-back is the setpoint itself."""
    steps = np.diff(column)
    counts = ((steps >= 0).all() or (steps <= 0).all()) and len(np.unique(column)) > _FEWEST_ROWS
    reads_back = np.abs(column[:, None] - setpoints).mean(0) < _READ_BACK * setpoints.std(0)
    return bool(steps.any() and not counts and not reads_back.any())


def _gain(targets: Floats, base: list[Floats], added: list[Floats]) -> float:
    """The share of the variance left by `base` that `added` explains, in the best target."""
    without, with_added = _left(targets, base), _left(targets, base + added)
    varied = without > 1e-12 * (targets**2).sum(axis=0)
    return float(np.max(varied * (1 - with_added / np.where(varied, without, 1))))


def _left(targets: Floats, columns: list[Floats]) -> Floats:
    """The squared errors of a sum of broken lines, one in each column.

    Each stretch of rows is predicted from the others, because two series that merely drift
    seem related to a fit that has seen them whole.
    """
    design = np.column_stack([np.ones(len(targets)), *map(broken_line, columns)])
    targets = targets - targets.mean(axis=0)
    normal, moments = design.T @ design + 1e-3 * np.eye(design.shape[1]), design.T @ targets
    left = np.zeros(targets.shape[1:])
    for x, y in zip(np.array_split(design, _FOLDS), np.array_split(targets, _FOLDS), strict=True):
        left += ((y - x @ np.linalg.solve(normal - x.T @ x, moments - x.T @ y)) ** 2).sum(axis=0)
    return left


def broken_line(column: Floats) -> Floats:
    """Clipped, so that a fault code or a wild value carries no more weight than a high one."""
    clipped = column.clip(*np.quantile(column, [0.005, 0.995]))
    scaled = (clipped - clipped.min()) / (np.ptp(clipped) or 1.0)
    knots = np.append(0, np.quantile(scaled, _KNOTS))
    hinges: Floats = np.maximum(scaled[:, None] - knots, 0)
    return hinges
