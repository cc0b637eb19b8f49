"""Works out each row's reading, and leaves out the rows that would mislead a model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from alspt_stream import DataError, UsageError
from alspt_stream.adapters._config import Choices
from alspt_stream.adapters._config._choices import check_texts
from alspt_stream.adapters._core import suggest
from alspt_stream.adapters._expressions import Expression
from alspt_stream.adapters.replay._faults import fault_codes, wild
from alspt_stream.adapters.replay._history import Floats, outside
from alspt_stream.adapters.replay._question import Question
from alspt_stream.adapters.tables._align import AlignedRows
from alspt_stream.adapters.tables._ledger import Ledger
from alspt_stream.adapters.tables._names import closest
from alspt_stream.adapters.tables._read import LoadedTable

#: A column, with a name that no expression can use, which is 1 where a guard was breached.
BREACHED = "`breached`"
_READING = "`reading`"
_LARGEST = 1e100  # no instrument reads this, and its square still fits a float


@dataclass(frozen=True)
class Screened:
    """The rows of a file that can be used."""

    rows: AlignedRows
    dated: bool
    ledger: Ledger
    #: NaN only where a guard was breached and nothing was read.
    readings: Floats
    unsafe: NDArray[np.bool_]
    outputs: dict[str, Floats]
    #: The columns that the question gives no part, or uses only to switch the loop on.
    others: dict[str, Floats]
    warnings: tuple[str, ...]
    #: Their columns hold indexes.
    choices: Mapping[str, Choices] = field(default_factory=dict)


def screen(logged: LoadedTable, formulas: Mapping[str, Expression], question: Question) -> Screened:
    """`formulas` holds the objective's and each limited output's, by their text."""
    ledger, objective = logged.ledger, formulas[question.objective or ""]
    choices = logged.choices
    _check_texts([*formulas.values(), *question.conditions()], choices)
    inputs = [*question.params, *(question.context or ())]
    rows = _valid(logged, question, needed=[*inputs, *objective.names])
    for name in inputs:
        known = np.abs(rows.columns[name]) < _LARGEST
        rows = rows.without(~known, f"{name!r} has no number", ledger)
    if question.settle:
        rows = _settled(rows, question, ledger)
    if question.enabled:
        off = _fails(question.enabled, _operands(rows, choices))
        rows = rows.without(off, f"{question.enabled!r} does not hold", ledger)
    unsafe = rows.columns.get(BREACHED, np.zeros(len(rows.time))) > 0
    for guard in question.guards:
        unsafe |= _fails(guard, _operands(rows, choices))
    readings = _evaluate(objective, _operands(rows, choices))
    rows = replace(
        rows, columns=rows.columns | {BREACHED: unsafe.astype(float), _READING: readings}
    )
    rows = rows.without(np.isnan(readings) & ~unsafe, "the objective has no value", ledger)
    results = [*formulas.values(), *(Expression(x, with_texts=True) for x in question.guards)]
    used = dict.fromkeys([*inputs, *(name for each in results for name in each.names)])
    unchecked = {
        name: rows.columns[name] for name in used if name not in {*question.valid, *choices}
    }
    warnings = (*dict.fromkeys(ledger.warnings), *fault_codes(unchecked, rows.lines))
    is_wild = wild(np.column_stack([rows.columns[n] for n in inputs]), rows.columns[_READING])
    rows = rows.without(is_wild, "its reading is wild, far outside all around it", ledger)
    operands = _operands(rows, choices)
    return Screened(
        rows=rows,
        dated=logged.dated,
        ledger=ledger,
        readings=rows.columns[_READING],
        unsafe=rows.columns[BREACHED] > 0,
        outputs={
            n: _evaluate(formulas[n], operands) for n in question.limits or () if n in formulas
        },
        others={
            n: each for n, each in rows.columns.items() if n not in {*used, BREACHED, _READING}
        },
        warnings=warnings,
        choices=choices,
    )


def _check_texts(formulas: list[Expression], choices: Mapping[str, Choices]) -> None:
    try:
        for formula in formulas:
            check_texts(formula, {name: each for name, each in choices.items() if each.are_names})
    except ValueError as error:
        raise DataError(str(error)) from None


def _operands(rows: AlignedRows, choices: Mapping[str, Choices]) -> AlignedRows:
    """The rows as an expression reads them."""
    columns = dict(rows.columns)
    for name in choices.keys() & columns.keys():
        indexes = np.nan_to_num(columns[name], nan=-1).astype(int)
        columns[name] = np.append(choices[name].operands, np.nan)[indexes]
    return replace(rows, columns=columns)


def _valid(logged: LoadedTable, question: Question, needed: list[str]) -> AlignedRows:
    """Without the rows in which a `needed` value is invalid. Other invalid values become NaN."""
    rows, names = logged.rows, [name for name in logged.rows.columns if name != BREACHED]
    ranges = {}
    for given, ends in question.valid.items():
        labels = [logged.labels.get(name, name) for name in names]
        if places := closest([given], names) or closest([given], labels):
            ranges[names[places[0]]] = ends
        elif given not in question.labels:  # a config's sensor need not be in the log
            raise UsageError(f"--valid: {given!r} is not used; {suggest(given, names)}")
    question.valid = ranges
    for name, ends in ranges.items():
        invalid = outside(rows.columns[name], ends)
        if name in needed:
            rows = rows.without(invalid, f"{name!r} is outside its valid range", logged.ledger)
        elif invalid.any():
            cleaned = np.where(invalid, np.nan, rows.columns[name])
            rows = replace(rows, columns=rows.columns | {name: cleaned})
            logged.ledger.notes.append(f"{name!r}: values outside its valid range are not used")
    return rows


def _evaluate(formula: Expression, rows: AlignedRows) -> Floats:
    values = np.broadcast_to(formula.evaluate_columns(rows.columns), len(rows.time))
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def _fails(condition: str, rows: AlignedRows) -> NDArray[np.bool_]:
    expression = Expression(condition, with_texts=True)
    if not expression.is_condition:
        raise DataError(f"{condition!r} is no condition; compare it, as in 'temp < 80'")
    return np.broadcast_to(expression.evaluate_columns(rows.columns) == 0, len(rows.time))


def _settled(rows: AlignedRows, question: Question, ledger: Ledger) -> AlignedRows:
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
