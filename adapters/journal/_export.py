"""A journal as CSV, in which no text can become a spreadsheet's formula."""

import csv
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path
from typing import TextIO

from alspt_stream.adapters.journal._format import to_json
from alspt_stream.adapters.journal._reader import JournalReader, refuse_journal

Row = list[object]

_LEADING = ("step", "trial", "time", "purpose")
_OUTCOME = ("value", "unsafe", "best_value", "changes", "events")
# Where a cell may begin: also after a semicolon or a tab, on which some spreadsheets split.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")
# What a spreadsheet would turn into a number, a date or a truth value, such as 007 or 1/2.
_NO_TEXT = re.compile(r"[\s.,($€£]*\d[\d\s.,:/%)eE+\-]*|true|false", re.IGNORECASE)


def export_csv(
    journal: str | os.PathLike[str],
    output: str | os.PathLike[str] | TextIO,
    *,
    entries: bool = False,
) -> None:
    """Write a row for each reading or, with `entries`, for each recorded call."""
    with JournalReader(journal) as reader, ExitStack() as files:
        rows = _entry_rows(reader) if entries else _step_rows(reader)
        header = next(rows)
        if isinstance(output, str | os.PathLike):
            refuse_journal(output)
            # Excel takes a file without a byte-order mark for a local code page.
            encoding = "utf-8" if str(header).isascii() else "utf-8-sig"
            output = files.enter_context(Path(output).open("w", encoding=encoding, newline=""))
        writer = csv.writer(output, lineterminator="\n")
        writer.writerows(map(spreadsheet_text, row) for row in chain([header], rows))


def _step_rows(reader: JournalReader) -> Iterator[Row]:
    names, sensors = list(reader.params), reader.sensors
    context = list(dict.fromkeys([*reader.context_names, *reader.recorded_names("context")]))
    outputs = list(dict.fromkeys([*reader.limits, *reader.recorded_names("outputs")]))
    groups = {
        "asked": names,
        "best": names,
        "sensor": sensors,
        "context": context,
        "output": outputs,
    }
    extras = [f"{prefix}.{name}" for prefix, group in groups.items() for name in group]
    extras += ["breached"] if outputs else []
    # Later columns come last, so that the earlier ones keep their places.
    usual, timed = reader.recorded_names("usual"), reader.timed
    extras += [*(f"usual.{name}" for name in usual), *["given_time"] * timed]
    taken = {*_LEADING, *_OUTCOME, *extras}
    applied = [f"applied.{name}" if name in taken else name for name in names]
    yield [*_LEADING, *applied, *_OUTCOME, *extras]
    for step in reader.steps(learnt=True):
        yield [
            step.trial and step.number,
            step.trial,
            _iso(step.told_at),
            step.purpose,
            *_cells(step.setpoint, names),
            step.value,
            int(step.unsafe),
            step.best_value,
            step.changes,
            " ".join(event["kind"] for event in step.events),
            *_cells(step.params if step.trial else None, names),
            *_cells(step.best_params, names),
            *map(step.sensors.get, sensors),
            *map(step.context.get, context),
            *map(step.outputs.get, outputs),
            *([int(step.breached)] if outputs else []),
            *_cells(step.usual, usual),
            *[step.time] * timed,
        ]


def _entry_rows(reader: JournalReader) -> Iterator[Row]:
    yield ["seq", "time", "kind", "trial", "data"]
    for entry in reader.entries():
        yield [entry.seq, _iso(entry.time), entry.kind, entry.trial, to_json(entry.data)]


def _cells(setpoint: Mapping[str, object] | None, names: Iterable[str]) -> Iterator[object]:
    return (setpoint_cell((setpoint or {}).get(name)) for name in names)


def setpoint_cell(value: object) -> object:
    """A choice's name stays text, whatever it looks like."""
    return f"'{value}" if isinstance(value, str) and _NO_TEXT.fullmatch(value) else value


def spreadsheet_text(cell: object) -> object:
    return _FORMULA_START.sub(r"\1'", cell) if isinstance(cell, str) else cell


def _iso(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="microseconds")
