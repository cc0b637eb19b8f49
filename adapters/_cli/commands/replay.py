"""`alspt replay`: audit a journal, play a tape, or ask what-if of a log."""

import json
import os
import re
import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from alspt_stream import UsageError
from alspt_stream.adapters._extras import needs_extra

AUDIT_FAILED = 1
_BETWEEN_STRATEGIES = re.compile(r",(?![^,:]*=)")  # not the comma before a setting

_RUN = {"strategy", "seed", "runs", "steps", "workers", "dask"}
_LOG = {
    *("params", "objective", "direction", "bounds", "context", "limit", "ignore"),
    *("guard", "enabled", "valid", "config", "loop", "noise", "response_time", "unit"),
}
_TABLE = {
    *("time", "settle", "column", "dates", "timezone", "decimal", "encoding", "hold", "sheet"),
    "where",
}
_EXAMPLES = {"column": "power=sensor.pump_power", "where": "device=shed"}
_AUDIT = {"verify", "until"}
_OPTIONS = {
    "a tape": _RUN,
    "a table": _RUN | _LOG | _TABLE,
    "a journal": _RUN | _LOG | {"time"},
    "an audit of a journal": _AUDIT,
}


def _option(panel: str, metavar: str | None, text: str, *names: str, **more: Any) -> Any:
    more |= {"metavar": metavar, "rich_help_panel": panel, "show_default": False}
    return typer.Option(*names, help=text, **more)


_R, _W, _T, _J = "Runs", "What-if on a table or a journal", "Reading a table", "Auditing a journal"
Text = str | None
Texts = list[str] | None


def command(
    invocation: typer.Context,
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="A journal, a tape, a table or a folder. It is only read."
        ),
    ],
    strategy: Annotated[
        Texts,
        _option(_R, "NAMES", "Such as paper,live:exploration=0; by default the loop's, or live."),
    ] = None,
    seed: Annotated[int | None, _option(_R, "N", "The first seed; 0 by default.", min=0)] = None,
    runs: Annotated[
        int | None, _option(_R, "N", "Seeds for each strategy; 1 by default.", min=1)
    ] = None,
    steps: Annotated[
        int | None, _option(_R, "N", "Trials a run: a whole tape, or one a row up to 5,000.", min=1)
    ] = None,
    workers: Annotated[int | None, _option(_R, "N", "Processes; 1 by default.", min=1)] = None,
    dask: Annotated[Text, _option(_R, "ADDRESS", "Run on this Dask scheduler.")] = None,
    params: Annotated[Texts, _option(_W, "NAMES", "The setpoints' columns: valve,rpm.")] = None,
    objective: Annotated[Text, _option(_W, "FORMULA", "A column, or power/flow.")] = None,
    direction: Annotated[Text, _option(_W, "WAY", "maximize (the default) or minimize.")] = None,
    context: Annotated[
        Texts, _option(_W, "NAMES", "Conditions that you measure and cannot set: load,air.")
    ] = None,
    limit: Annotated[
        Texts,
        _option(_W, "CONDITION", "Keep an output in range: 'room >= 20', '8 <= a - b <= 12'."),
    ] = None,
    bounds: Annotated[Texts, _option(_W, "NAME=LOW:HIGH", "In place of a logged range.")] = None,
    guard: Annotated[
        Texts,
        _option(
            _W,
            "CONDITION",
            "A row that fails it is a breach, as is a trial nearest to one: 'temp < 80'.",
        ),
    ] = None,
    enabled: Annotated[Text, _option(_W, "CONDITION", "Use only rows in which it holds.")] = None,
    valid: Annotated[
        Texts, _option(_W, "NAME=LOW:HIGH", "A value outside this range is no reading.")
    ] = None,
    ignore: Annotated[
        Texts, _option(_W, "NAMES", "Columns that result from the setpoints, and are no context.")
    ] = None,
    config: Annotated[Path | None, _option(_W, "FILE", "Take these from a loop's config.")] = None,
    loop: Annotated[Text, _option(_W, "NAME", "Which loop, if the config has several.")] = None,
    noise: Annotated[
        float | None, _option(_W, "SD", "The noise to add to readings; the log's own by default.")
    ] = None,
    unit: Annotated[
        Text, _option(_W, "UNIT", "The objective's. For W or kW, the total is in kWh.")
    ] = None,
    response_time: Annotated[
        float | None, _option(_W, "SECONDS", "How long a step takes to settle, on a slow plant.")
    ] = None,
    sheet: Annotated[
        Text,
        _option(_T, "NAME", "A workbook's sheet, or a file in a zip or folder; '*' joins all."),
    ] = None,
    where: Annotated[
        Texts, _option(_T, "NAME=VALUE", "Read one plant of several, such as device=shed.")
    ] = None,
    time: Annotated[
        Text, _option(_T, "COLUMN", "The time's column, or DATE,CLOCK; or step, for a journal.")
    ] = None,
    settle: Annotated[
        float | None,
        _option(
            _T,
            "SECONDS",
            "Skip readings this soon after a move. A slow plant's model is better with them.",
        ),
    ] = None,
    column: Annotated[
        Texts, _option(_T, "NAME=COLUMN", "Read a name from this column or series.")
    ] = None,
    dates: Annotated[Text, _option(_T, "ORDER", "day-first, month-first or year-first.")] = None,
    timezone: Annotated[Text, _option(_T, "ZONE", "For times without one: Europe/Madrid.")] = None,
    decimal: Annotated[Text, _option(_T, "MARK", "The decimal mark: point or comma.")] = None,
    encoding: Annotated[Text, _option(_T, "NAME", "Such as cp1250.")] = None,
    hold: Annotated[
        bool | None,
        _option(_T, None, "Whether values are logged only on change.", "--hold/--no-hold"),
    ] = None,
    verify: Annotated[
        bool | None, _option(_J, None, "Confirm every trial; exit 1 if one differs.", "--verify")
    ] = None,
    until: Annotated[
        int | None, _option(_J, "N", "Show the state after this many readings.", min=0)
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(
            metavar="PAGE",
            help="Also write a page of the best strategy's first run, or of an audit.",
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Try strategies on a tape or on logged data, or audit a journal.

    A journal supplies its own settings. Its columns are the parameters, the sensors and `value`.
    Its readings from before an edit of the objective are left out.

    An option overrides a config or a journal, and an empty one, such as --guard "", clears it.
    """
    from alspt_stream.adapters._executors import open_executor
    from alspt_stream.adapters.replay import (
        TableFormat,
        TapeReplay,
        WhatIf,
        file_kind,
        read_history,
        replay_tape,
        what_if,
    )
    from alspt_stream.adapters.replay._limits import parse_limits
    from alspt_stream.adapters.report import Run, write_report

    kind = file_kind(file)
    audit = kind == "journal" and (verify or until is not None)
    _refuse_foreign(invocation.params, "an audit of a journal" if audit else f"a {kind}", file)
    if report:
        _check_page(report, file, config)
    if audit:
        passed = _audit(file, bool(verify), until, as_json)
        if report:
            write_report(Run.from_journal(file), report)
        raise typer.Exit(0 if passed else AUDIT_FAILED)

    history = None
    if kind != "tape":
        form: dict[str, Any] = {"dates": dates, "decimal": decimal, "encoding": encoding}
        form["where"] = dict(_pairs("where", where)) if where else None
        question: dict[str, Any] = {"direction": direction, "enabled": enabled, "settle": settle}
        history = read_history(
            file,
            _split(params) if params else None,
            objective,
            bounds=_ranges("bounds", bounds or ()),
            context=_split(context) if context else None,
            limits=parse_limits(limit) if limit else None,
            valid=_ranges("valid", valid or (), open_ends=True),
            ignore=_split(ignore or ()),
            guards=guard or None,
            response_time=response_time,
            config=config,
            loop=loop,
            columns=dict(_pairs("column", column or ())),
            table=TableFormat(time=time, timezone=timezone, hold=hold, sheet=sheet, **form),
            **question,
        )
        if unit:
            history = replace(history, units={**history.units, "objective": unit})
    names = [name for each in strategy or () for name in _BETWEEN_STRATEGIES.split(each)]
    result: TapeReplay | WhatIf
    with open_executor(workers or (None if dask else 1), dask) as executor:
        how: dict[str, Any] = {
            "seeds": range(seed or 0, (seed or 0) + (runs or 1)),
            "steps": steps,
            "record": report is not None,
            "executor": executor,
            "progress": _show_progress,
        }
        if history is None:
            result = replay_tape(file, names or None, **how)
        else:
            result = what_if(history, names or None, noise=noise, **how)
    print(json.dumps(result.to_dict()) if as_json else result)
    # A warning must reach the person even when the result goes to a file or a program.
    if as_json or not (sys.stdout.isatty() or _streams_are_joined()):
        for warning in result.warnings:
            print(f"WARNING: {warning}", file=sys.stderr)
    if report and result.run:
        write_report(result.run, report)


def _streams_are_joined() -> bool:
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        return False


def _audit(file: Path, check: bool, until: int | None, as_json: bool) -> bool:
    from alspt_stream.adapters.journal import state_at, verify
    from alspt_stream.adapters.replay._state import state_as_data, state_in_words

    audit = verify(file, until=until) if check else None
    data: dict[str, Any] = {"kind": "journal", **(audit.to_dict() if audit else {})}
    words = [audit.message] if audit else []
    passed = audit is None or audit.ok
    if until is not None and passed:
        optimizer = state_at(file, until)
        data |= state_as_data(optimizer)
        words.append(state_in_words(optimizer))
    print(json.dumps(data) if as_json else "\n\n".join(words))
    return passed


def _refuse_foreign(given: dict[str, Any], use: str, file: Path) -> None:
    for name in sorted((_RUN | _LOG | _TABLE | _AUDIT) - _OPTIONS[use]):
        if given[name] not in (None, (), []):
            fits = " or ".join(other for other, names in _OPTIONS.items() if name in names)
            flag = name.replace("_", "-")
            raise UsageError(f"--{flag} is for {fits}, and not for {use} ({file}); leave it out")


def _check_page(page: Path, *inputs: Path | None) -> None:
    if page.exists() and any(each and each.exists() and page.samefile(each) for each in inputs):
        raise UsageError(f"--report would overwrite {page}; give a name such as report.html")
    if page.is_dir() or not page.parent.is_dir():
        raise UsageError(f"--report: {page} must be a file in a folder that exists")
    with needs_extra("report"):
        import jinja2  # noqa: F401 - better missed now than after the runs


def _split(texts: Iterable[str]) -> list[str]:
    return [part.strip() for text in texts for part in text.split(",") if part.strip()]


def _pairs(option: str, texts: Iterable[str]) -> Iterable[tuple[str, str]]:
    for text in texts:
        name, equals, value = text.partition("=")
        if not (name.strip() and equals and value.strip()):
            example = _EXAMPLES.get(option, "rpm=900:3000")
            raise UsageError(f"--{option}: write {text!r} like {example}")
        yield name.strip(), value.strip()


def _ranges(option: str, texts: Iterable[str], *, open_ends: bool = False) -> dict[str, Any]:
    ranges = {}
    for name, text in _pairs(option, _split(texts)):
        try:
            low, high = (float(end) if end or not open_ends else None for end in text.split(":"))
        except ValueError:
            raise UsageError(f"--{option}: write {text!r} as two numbers, like 900:3000") from None
        ranges[name] = (low, high)
    return ranges


def _show_progress(done: int, total: int) -> None:
    if total > 1 and sys.stderr.isatty():
        print(f"\r{done} of {total} runs", end="\n" if done == total else "", file=sys.stderr)
