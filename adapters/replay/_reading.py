"""Reads a table or a journal as a `History`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import numpy as np

from alspt_stream import DataError, Param, UsageError
from alspt_stream._errors import suggest
from alspt_stream._param import name_params
from alspt_stream.adapters._expressions import Expression
from alspt_stream.adapters.replay._history import Direction, Floats, History
from alspt_stream.adapters.replay._journals import journal_table
from alspt_stream.adapters.replay._kinds import file_kind
from alspt_stream.adapters.replay._question import Question, from_config, objective_readings
from alspt_stream.adapters.replay._screening import screen
from alspt_stream.adapters.replay._tables._names import MissingColumnError
from alspt_stream.adapters.replay._tables._read import Table, TableFormat, read_table


def read_history(
    path: str | PathLike[str],
    params: Sequence[str] | None = None,
    objective: str | None = None,
    *,
    direction: Direction | None = None,
    bounds: Mapping[str, Param | tuple[float, float]] | None = None,
    guards: Sequence[str] | None = None,
    enabled: str | None = None,
    settle: float | None = None,
    config: str | PathLike[str] | None = None,
    loop: str | None = None,
    columns: Mapping[str, str] | None = None,
    table: TableFormat | None = None,
) -> History:
    """Read the setpoints and readings of a table or a journal. The file is never written to.

    What is given here comes before the config, and that before what a journal says of itself.

    Args:
        params: The columns that hold setpoints.
        objective: A column, or an expression over columns.
        bounds: For any of the parameters. The others get their logged range.
        guards: Conditions that must hold. A row in which one fails is a breach.
        enabled: A condition. Rows in which it fails are left out.
        settle: Readings this many seconds after a move are left out.
        config: A config file, whose loop gives all of the above. `loop` picks one of several.
        columns: The column of each name that the table calls something else.
        table: Settles what a table leaves open.
    """
    path, kind = Path(path), file_kind(path)
    if kind == "tape":
        raise UsageError(f"{path} is a tape, not a log; give it to replay_tape")
    if loop is not None and config is None:
        raise UsageError("--loop picks a loop of a config; give --config too")
    question = Question() if config is None else from_config(config, loop)
    if params is not None:
        names = _names(params)
        question.params = {name: question.params.get(name) for name in names}
    given: dict[str, Any] = {"objective": objective, "direction": direction, "settle": settle}
    if guards is not None:
        given["guards"] = [
            text for text in ([guards] if isinstance(guards, str) else guards) if text
        ]
    given["enabled"] = enabled
    question = replace(question, **{key: each for key, each in given.items() if each is not None})
    if question.direction not in (None, *get_args(Direction)):
        raise UsageError(f"direction: {direction!r}? {suggest(direction, get_args(Direction))}")
    if not question.settle >= 0:
        raise UsageError(f"settle: give seconds from 0 up, not {settle!r}")
    if kind == "table" and not (question.params and question.objective):
        raise UsageError(
            f"{path} is read as a table, so say what to look for: --params with the setpoints' "
            "columns and --objective with the reading's, or else --config"
        )
    try:
        if kind == "journal":
            logged, formula = journal_table(path, question, objective, table or TableFormat())
        else:
            logged, formula = _table(path, question, columns or {}, table or TableFormat())
        for name, param in (name_params(bounds) if bounds else {}).items():
            if name not in question.params:
                raise UsageError(f"bounds: {name!r}? {suggest(name, question.params)}")
            known = question.params[name]
            if known and not isinstance((bounds or {})[name], Param):
                param = replace(known, low=param.low, high=param.high)
            question.params[name] = param
        return _history(logged, formula, question)
    except DataError as error:
        named = str(error).startswith(str(path))
        raise DataError(str(error) if named else f"{path}: {error}") from None


def _names(params: Sequence[str]) -> list[str]:
    names = [name.strip() for name in (params.split(",") if isinstance(params, str) else params)]
    if not names or not all(names) or len(set(names)) < len(names):
        raise UsageError(f"params: name each column once, as in valve,rpm; not {params!r}")
    return names


def _table(
    path: Path, question: Question, columns: Mapping[str, str], form: TableFormat
) -> tuple[Table, Expression]:
    conditions = [Expression(text) for text in (*question.guards, question.enabled) if text]
    refusals: list[MissingColumnError] = []
    for formula in objective_readings(question.objective or ""):
        readings = [name for name in formula.names if name not in question.params]
        if not readings and refusals:
            break
        if not readings:
            raise UsageError(f"objective: {formula.text!r} uses only setpoints; add a reading")
        names = [*question.params, *readings, *(n for each in conditions for n in each.names)]
        wanted = {name: [*question.labels.get(name, ()), name] for name in names}
        for name in columns.keys() - wanted:
            raise UsageError(f"--column: {name!r} is not used; {suggest(name, wanted)}")
        wanted |= {name: [column] for name, column in columns.items()}
        try:
            found = read_table(
                path, wanted, form, setpoints=question.params, readings=readings, held=question.held
            )
        except MissingColumnError as error:
            refusals.append(error)
        else:
            return found, formula
    raise refusals[0]


def _history(logged: Table, formula: Expression, question: Question) -> History:
    rows, readings, unsafe = screen(logged, formula, question)
    setpoints = np.column_stack([rows.columns[name] for name in question.params])
    params = {
        name: _bounded(name, param, values)
        for (name, param), values in zip(question.params.items(), setpoints.T, strict=True)
    }
    # A sweep has no first setpoint, so it begins in the middle.
    first = np.median(setpoints[rows.time == rows.time[0]], axis=0)
    start = dict(zip(params, first.tolist(), strict=True)) | dict(question.start or {})
    return History(
        params=params,
        objective=(question.objective or formula.text).strip(),
        direction=question.direction or "maximize",
        time=rows.time,
        dated=logged.dated,
        setpoints=setpoints,
        readings=readings,
        unsafe=unsafe,
        start={name: min(max(start[name], p.low), p.high) for name, p in params.items()},
        strategy=question.strategy,
        skipped=logged.ledger.skipped,
        notes=tuple(dict.fromkeys(logged.ledger.notes)),
    )


def _bounded(name: str, param: Param | None, logged: Floats) -> Param:
    low, high = float(logged.min()), float(logged.max())
    if low == high:
        raise DataError(
            f"{name!r} never varied (it is {low:g} throughout), so the log cannot tell what "
            "another value would do. Leave it out of --params, or log a period in which it moves"
        )
    if param and (param.low >= high or param.high <= low):
        raise DataError(
            f"{name!r} was logged from {low:g} to {high:g}, outside its bounds of "
            f"{param.low:g} to {param.high:g}; check their units"
        )
    return param or Param(low, high)
