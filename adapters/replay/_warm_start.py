"""Reads a table or a journal as rows for `Optimizer.learn`."""

import math
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, overload

import numpy as np

from alspt_stream import DataError
from alspt_stream.adapters.replay._configs import ConfigChoice, question_of
from alspt_stream.adapters.replay._history import Floats, Range
from alspt_stream.adapters.replay._loading import load, naming
from alspt_stream.adapters.replay._question import Question, listed_names
from alspt_stream.adapters.replay._screening import Screened
from alspt_stream.adapters.tables import Skipped, TableFormat


class Reading(NamedTuple):
    """One logged reading, with what `Optimizer.learn` takes.

    `time` is in seconds, and None if the log's times are no dates.
    """

    params: dict[str, Any]
    value: float
    context: dict[str, float] | None = None
    outputs: dict[str, float] | None = None
    time: float | None = None


class Readings(Sequence[Reading]):
    """The result of `read_readings`: a sequence of `Reading`, oldest first.

    Attributes:
        skipped: The rows that were left out, by reason.
        notes: What was assumed in reading the file.
        warnings: Values that look like fault codes.
    """

    def __init__(self, log: Screened, question: Question) -> None:
        self._log = log
        self._params = {name: log.rows.columns[name] for name in question.params}
        self._context = {name: log.rows.columns[name] for name in question.context or ()}
        self._safe = np.flatnonzero(~log.unsafe)
        self.skipped: tuple[Skipped, ...] = log.ledger.skipped
        self.notes = tuple(dict.fromkeys(log.ledger.notes))
        self.warnings = log.warnings

    def __len__(self) -> int:
        return len(self._safe)

    @overload
    def __getitem__(self, index: int) -> Reading: ...
    @overload
    def __getitem__(self, index: slice) -> list[Reading]: ...
    def __getitem__(self, index: int | slice) -> Reading | list[Reading]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        log, row = self._log, self._safe[index]

        def known(columns: Mapping[str, Floats]) -> dict[str, float]:
            values = {name: float(column[row]) for name, column in columns.items()}
            return {name: value for name, value in values.items() if not math.isnan(value)}

        params = known(self._params)
        chosen = {
            name: each.value(params[name]) for name, each in log.choices.items() if name in params
        }
        return Reading(
            {**params, **chosen},
            float(log.readings[row]),
            known(self._context) or None,
            known(log.outputs) or None,
            float(log.rows.time[row]) if log.dated else None,
        )


def read_readings(
    path: str | PathLike[str],
    params: Sequence[str] | None = None,
    objective: str | None = None,
    context: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    *,
    guards: Sequence[str] | None = None,
    enabled: str | None = None,
    settle: float | None = None,
    valid: Mapping[str, Range] | None = None,
    config: ConfigChoice | None = None,
    loop: str | None = None,
    columns: Mapping[str, str] | None = None,
    table: TableFormat | None = None,
) -> Readings:
    """Read a table or a journal as rows for `Optimizer.learn`, oldest first.

    Rows that breached a guard are left out, because `learn` would take their setpoints for
    usable ones. An output or a condition whose column is missing is passed over with a note.

    Args:
        outputs: The columns, or formulas over columns, that have limits.

    The other arguments are those of `read_history`.
    """
    path, question = Path(path), question_of(config, loop)
    names = None if outputs is None else listed_names("outputs", outputs, "room,noise")
    question.override(
        params=params,
        objective=objective,
        context=context,
        limits=None if names is None else dict.fromkeys(names, (None, None)),
        guards=guards,
        enabled=enabled,
        settle=settle,
        valid=valid,
    )
    with naming(path):
        log = load(path, question, columns, table, lenient=True)
        log.ledger.skip_lines("it breached a guard", log.rows.lines[log.unsafe])
        if log.unsafe.all():
            raise DataError(f"none of its rows can be used. Skipped {log.ledger.summary()}")
    return Readings(log, question)
