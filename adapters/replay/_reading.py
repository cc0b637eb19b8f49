"""Reads a table or a journal as a `History`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from alspt_stream import DataError, Param, UsageError
from alspt_stream.adapters._core import name_params, suggest
from alspt_stream.adapters.replay._configs import ConfigChoice, question_of
from alspt_stream.adapters.replay._history import Direction, Floats, History, Range
from alspt_stream.adapters.replay._loading import load, naming
from alspt_stream.adapters.replay._question import Question, listed_names
from alspt_stream.adapters.replay._screening import Screened
from alspt_stream.adapters.replay._setpoints import Allowed
from alspt_stream.adapters.tables import TableFormat
from alspt_stream.adapters.tables._names import closest

MIN_ROWS = 10


def read_history(
    path: str | PathLike[str],
    params: Sequence[str] | None = None,
    objective: str | None = None,
    *,
    direction: Direction | None = None,
    bounds: Mapping[str, Param | tuple[float, float]] | None = None,
    context: Sequence[str] | None = None,
    limits: Mapping[str, Range] | None = None,
    guards: Sequence[str] | None = None,
    enabled: str | None = None,
    settle: float | None = None,
    valid: Mapping[str, Range] | None = None,
    ignore: Sequence[str] = (),
    config: ConfigChoice | None = None,
    loop: str | None = None,
    columns: Mapping[str, str] | None = None,
    table: TableFormat | None = None,
    response_time: float | None = None,
) -> History:
    """Read the setpoints and readings of a table or a journal. The file is never written to.

    What is given here comes before the config, and that before what a journal says of itself.

    Args:
        params: The columns that hold setpoints.
        objective: A column, or an expression over columns.
        bounds: For any of the parameters. The others get their logged range.
        context: The columns that hold conditions which cannot be set, such as the load.
        limits: The range `(low, high)` of each limited output, which is a column or an
            expression. Either end may be None.
        guards: Conditions that must hold. A row in which one fails is a breach.
        enabled: A condition. Rows in which it fails are left out.
        settle: Readings this many seconds after a move are left out.
        valid: The range `(low, high)` of a column. A value outside it is no reading.
        ignore: Columns that are results of the setpoints, and so cannot be missing context.
        config: A config file, whose loop gives all of the above. `loop` picks one of several.
        columns: The column of each name that the table calls something else.
        table: Settles what a table leaves open.
        response_time: About how many seconds a step takes to show 95% of its effect. It says that
            the plant is slow, which a log may fail to show.
    """
    path, question = Path(path), question_of(config, loop)
    question.override(
        params=params,
        objective=objective,
        direction=direction,
        context=context,
        limits=limits,
        guards=guards,
        enabled=enabled,
        settle=settle,
        valid=valid,
        response_time=response_time,
    )
    for name, ends in (question.limits or {}).items():
        if ends == (None, None):
            raise UsageError(f"limits: give {name!r} a low or a high end")
    ignored = listed_names("ignore", ignore, "flow,current")
    with naming(path):
        log = load(path, question, columns, table, others=True)
        for name in (name for name in question.params if name in log.choices):
            raise DataError(
                f"{name!r} is a choice, and a what-if moves only numbers. Name the others "
                f"with --params, and add {name!r} to --context"
            )
        for name, param in (name_params(bounds) if bounds else {}).items():
            if name not in question.params:
                raise UsageError(f"bounds: {name!r}? {suggest(name, question.params)}")
            if not isinstance(param, Param):
                raise UsageError(f"bounds: {name!r} needs (low, high) or a Param")
            known = question.params[name]
            if isinstance(known, Param) and not isinstance((bounds or {})[name], Param):
                param = replace(known, low=param.low, high=param.high)
            question.params[name] = param
        history = _history(log, question, _without(log.others, ignored))
    return replace(history, timezone=table.timezone if table else None)


def _without(others: Mapping[str, Floats], ignored: Sequence[str]) -> dict[str, Floats]:
    labels, dropped = list(others), set()
    for name in ignored:
        places = closest([name], labels)
        if not places:
            mend = suggest(name, labels) if labels else "the log has no other numbers"
            raise UsageError(f"--ignore: {name!r} is not among the other columns; {mend}")
        dropped |= {labels[place] for place in places}
    return {label: values for label, values in others.items() if label not in dropped}


def _history(log: Screened, question: Question, others: dict[str, Floats]) -> History:
    rows, ledger = log.rows, log.ledger
    needed = {"usable rows": log.readings} | {f"values of {n!r}": v for n, v in log.outputs.items()}
    for what, values in needed.items():
        if (usable := int(np.isfinite(values).sum())) < MIN_ROWS:
            skipped = f". Skipped {ledger.summary()}" if ledger.skipped else ""
            raise DataError(
                f"a what-if needs at least {MIN_ROWS} {what}, and it has {usable}{skipped}"
            )
    setpoints = np.column_stack([rows.columns[name] for name in question.params])
    params = {
        name: _bounded(name, param if isinstance(param, Param) else None, values)
        for (name, param), values in zip(question.params.items(), setpoints.T, strict=True)
    }
    # A sweep has no first setpoint, so it begins in the middle.
    first = np.median(setpoints[rows.time == rows.time[0]], axis=0)
    start = dict(zip(params, first.tolist(), strict=True)) | dict(question.start or {})
    start = {name: min(max(start[name], p.low), p.high) for name, p in params.items()}
    rules = tuple(rule for rule in question.rules or () if rule.weights.keys() <= params.keys())
    allowed = Allowed(params, rules)
    return History(
        params=params,
        objective=(question.objective or "").strip(),
        direction=question.direction or "maximize",
        time=rows.time,
        dated=log.dated,
        setpoints=setpoints,
        readings=log.readings,
        unsafe=log.unsafe,
        start=allowed.named(allowed.within_rules(np.array(list(start.values())))),
        strategy=question.strategy,
        skipped=ledger.skipped,
        notes=tuple(dict.fromkeys(ledger.notes)),
        context={name: rows.columns[name] for name in question.context or ()},
        limits=dict(question.limits or {}),
        outputs=log.outputs,
        others=others,
        warnings=log.warnings,
        rules=rules,
        units=question.units,
        response_time=question.response_time,
        may_be_pooled=ledger.may_be_pooled,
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
