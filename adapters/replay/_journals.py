"""A journal's readings as a table: its trials, and those that it only learnt from."""

import math
from array import array
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from alspt_stream import Choice, DataError, UsageError
from alspt_stream.adapters._config import Choices
from alspt_stream.adapters._core import suggest
from alspt_stream.adapters._expressions import Expression
from alspt_stream.adapters.journal import JournalReader
from alspt_stream.adapters.replay._question import Question, interpretations, without_objective
from alspt_stream.adapters.replay._screening import BREACHED
from alspt_stream.adapters.report._recorded import in_present_terms
from alspt_stream.adapters.tables import TableFormat
from alspt_stream.adapters.tables._align import AlignedRows
from alspt_stream.adapters.tables._ledger import Ledger
from alspt_stream.adapters.tables._read import LoadedTable

_VALUE = "value"


def journal_table(
    path: Path, question: Question, form: TableFormat, *, lenient: bool
) -> tuple[LoadedTable, dict[str, Expression]]:
    """The table, and the formula of the objective and of each output by its text.

    Its columns are the parameters, the sensors, the context, the outputs and `value`.
    """
    if form not in (TableFormat(), TableFormat(time="step")):
        raise UsageError(f"{path} is a journal; of a table's options it takes only --time step")
    with JournalReader(path) as journal:
        recorded = str(journal.memory.get("objective") or _VALUE)
        _complete(question, journal, recorded)
        params = journal.params.items()
        choices = {name: Choices(list(x.values)) for name, x in params if isinstance(x, Choice)}
        rows = _rows(journal, choices, by_step=bool(form.time))
        results = {_VALUE, *map(_quotable, journal.limits)}
    ledger, known = Ledger(), rows.columns.keys() - {BREACHED}
    objective, formulas = question.objective or _VALUE, {}
    for text in (objective, *(question.limits or ())):
        # The objective and the outputs were recorded as they were worked out.
        own = _VALUE if text == recorded else _quotable(text)
        formula = Expression(f"`{own}`") if own in known else interpretations(text)[0]
        lacking = [name for name in formula.names if name not in known]
        if not lacking:
            formulas[text] = formula
        elif lenient and text != objective:
            ledger.notes.append(f"it has no sensor {lacking[0]!r}, so its limit is passed over")
        elif lenient and recorded == _VALUE:
            formulas[text] = Expression(_VALUE)
            ledger.notes.append(f"its readings are taken to be {objective!r}")
        else:
            raise DataError(f"it has no sensor {lacking[0]!r}; {suggest(lacking[0], known)}")
    for name in question.context or ():
        if name not in known:
            raise DataError(f"it has no values of the context {name!r}; {suggest(name, known)}")
    tested = [name for each in question.conditions() for name in each.names]
    for name in dict.fromkeys(tested):
        if name not in known:
            rows.columns[name] = np.full(len(rows.time), np.nan)
            ledger.notes.append(
                f"the journal has no sensor {name!r}, so conditions on it are ignored"
            )
    # What went into the recorded reading results from the setpoints, and is no missing context.
    results.update(interpretations(recorded)[0].names)
    used = {*question.params, *(question.context or ()), *tested}
    for name in results - used - {name for each in formulas.values() for name in each.names}:
        rows.columns.pop(name, None)
    return LoadedTable(rows, not form.time, ledger, choices=choices), formulas


def _complete(question: Question, journal: JournalReader, objective: str) -> None:
    """What has not been said is as the journal's loop last had it."""
    for name in question.params.keys() - journal.params.keys():
        raise DataError(f"it has no parameter {name!r}; {suggest(name, journal.params)}")
    names = question.params or journal.params
    question.params = {n: question.params.get(n) or journal.params[n] for n in names}
    question.objective = question.objective or objective
    units = journal.memory.get("units") or {}
    same = question.objective == objective
    question.units = question.units or (units if same else without_objective(units))
    question.direction = question.direction or journal.direction
    question.strategy = question.strategy or journal.optimizer().settings
    question.settle = 0  # a journal's readings were taken after settling
    if question.context is None:
        question.context = journal.context_names
    if question.limits is None:
        question.limits = journal.limits
    if question.rules is None:
        question.rules = journal.rules
    question.check_roles()


def _rows(journal: JournalReader, choices: Mapping[str, Choices], *, by_step: bool) -> AlignedRows:
    times, given, first = array("d"), array("d"), 1
    columns: dict[str, array[float]] = {}
    for recorded in journal.steps(learnt=True):
        step = in_present_terms(recorded, journal.memory)
        setpoint = {n: choices[n].index(v) if n in choices else v for n, v in step.setpoint.items()}
        first = first if times else max(step.number, 1)
        outputs = {_quotable(name): value for name, value in step.outputs.items()}
        row: dict[str, float] = {_VALUE: math.nan, BREACHED: step.unsafe}
        for part in ({_VALUE: step.value}, step.sensors, step.context, outputs, setpoint):
            row |= {name: value for name, value in part.items() if value is not None}
        for name in row:
            if name not in columns:
                columns[name] = array("d", [math.nan]) * len(times)
        for name, column in columns.items():
            column.append(row.get(name, math.nan))
        times.append(step.told_at)
        given.append(math.nan if step.time is None else step.time)
    if not times:
        raise DataError("it holds no readings yet; let its loop run for a while")
    numbers = np.arange(first, first + len(times))
    # A loop that gave every reading a time, such as a quick simulation, is read by that clock.
    clock = np.asarray(times if np.isnan(given).any() else given)
    # A clock that was set back must not reorder the steps.
    time = numbers.astype(float) if by_step else np.maximum.accumulate(clock)
    return AlignedRows(time, {name: np.asarray(each) for name, each in columns.items()}, numbers)


def _quotable(name: str) -> str:
    """An output may be named by its formula, with backticks of its own."""
    return name.replace("`", "'")
