"""Works out each row's reading, and leaves out the rows that would mislead a model."""

import numpy as np
from numpy.typing import NDArray

from alspt_stream import DataError
from alspt_stream.adapters._expressions import Expression
from alspt_stream.adapters.replay._history import Floats
from alspt_stream.adapters.replay._question import Question
from alspt_stream.adapters.replay._tables._align import Rows
from alspt_stream.adapters.replay._tables._ledger import Ledger
from alspt_stream.adapters.replay._tables._read import Table

#: A column, with a name that no expression can use, which is 1 where a limit was breached.
BREACHED = "`breached`"
_READING = "`reading`"

MIN_ROWS = 10
# A reading is wild if it lies this many times the spread of the middle nine tenths outside
# them, and the rows around it come nowhere near.
_WILD = 3.0
_AROUND = 12
# At a setpoint far from those around it, a far reading may be true, unless it is absurd.
_FAR_SETPOINT = 0.25
_ABSURD = 100.0
_LARGEST = 1e100  # no instrument reads this, and its square still fits a float


def screen(
    logged: Table, formula: Expression, question: Question
) -> tuple[Rows, Floats, NDArray[np.bool_]]:
    """The rows to keep, their readings, and which of them breached a limit."""
    rows, ledger = logged.rows, logged.ledger
    for name in question.params:
        absurd = np.abs(rows.columns[name]) >= _LARGEST
        rows = rows.without(absurd, f"{name!r} has no number", ledger)
    if question.settle:
        rows = _settled(rows, question, ledger)
    if question.enabled:
        off = _fails(question.enabled, rows)
        rows = rows.without(off, f"{question.enabled!r} does not hold", ledger)
    unsafe = rows.columns.get(BREACHED, np.zeros(len(rows.time))) > 0
    for guard in question.guards:
        unsafe |= _fails(guard, rows)
    readings = formula.evaluate_columns(rows.columns)
    readings = np.where(np.abs(readings) < _LARGEST, readings, np.nan)
    columns = rows.columns | {BREACHED: unsafe.astype(float), _READING: readings}
    rows = Rows(rows.time, columns, rows.lines)
    rows = rows.without(np.isnan(readings) & ~unsafe, "the objective has no value", ledger)
    setpoints = np.column_stack([rows.columns[name] for name in question.params])
    wild = _wild(setpoints, rows.columns[_READING])
    rows = rows.without(wild, "its reading is wild, far outside all around it", ledger)
    readings = rows.columns[_READING]
    usable = int(np.isfinite(readings).sum())
    if usable < MIN_ROWS:
        skipped = f". Skipped {ledger.summary()}" if ledger.skipped else ""
        raise DataError(
            f"a what-if needs at least {MIN_ROWS} usable rows, and it has {usable}{skipped}"
        )
    return rows, readings, rows.columns[BREACHED] > 0


def _fails(condition: str, rows: Rows) -> NDArray[np.bool_]:
    expression = Expression(condition)
    if not expression.is_condition:
        raise DataError(f"{condition!r} is no condition; compare it, as in 'temp < 80'")
    return np.broadcast_to(expression.evaluate_columns(rows.columns) == 0, len(rows.time))


def _settled(rows: Rows, question: Question, ledger: Ledger) -> Rows:
    moved = rows.moved
    if moved is None:
        setpoints = np.column_stack([rows.columns[name] for name in question.params])
        moves = np.append(False, (setpoints[1:] != setpoints[:-1]).any(axis=1))
        if moves.mean() > 0.5:
            ledger.notes.append("settle is not applied, because the setpoint is new in most rows")
            return rows
        moved = np.maximum.accumulate(np.where(moves, rows.time, -np.inf))
    unsettled = rows.time - moved < question.settle
    reason = f"it is within {question.settle:g} s of a move (see --settle)"
    return rows.without(unsettled, reason, ledger)


def _wild(setpoints: Floats, readings: Floats) -> NDArray[np.bool_]:
    """Lone readings such as a sensor's 65535. A narrow peak has neighbours that rise with it."""
    wild = np.zeros(len(readings), bool)
    if np.isfinite(readings).sum() < MIN_ROWS:
        return wild
    low = np.nanquantile(readings, 0.05, method="higher")
    high = np.nanquantile(readings, 0.95, method="lower")
    excess = np.nan_to_num(np.maximum(readings - high, low - readings))
    suspects = np.flatnonzero(excess > _WILD * (high - low))
    if high == low or not len(suspects):
        return wild
    from alspt_stream.adapters.replay._model._kriging import KDTree  # most logs never need SciPy

    points = np.column_stack([setpoints, np.arange(len(readings))])
    points /= np.maximum(np.ptp(points, axis=0), np.finfo(float).tiny)
    around = KDTree(points, balanced_tree=False).query(points[suspects], _AROUND + 1)[1]
    # The very same number is no company: that is a sensor stuck at its code for a fault.
    differs = readings[around] != readings[suspects, None]
    company = (differs & (excess[around] > excess[suspects, None] / 10)).sum(axis=1)
    apart = np.sqrt(((points[around, :-1] - points[suspects, None, :-1]) ** 2).mean(axis=2))
    contradicted = (apart < _FAR_SETPOINT).sum(axis=1) > 2
    absurd = excess[suspects] > _ABSURD * (high - low)
    wild[suspects[(company < 2) & (contradicted | absurd)]] = True
    return wild
