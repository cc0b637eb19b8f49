"""From a journal's steps and entries to the fields of a `Run`."""

import sys
from array import array
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from alspt_stream.adapters.journal import Entry, JournalReader, Step
from alspt_stream.adapters.report._phrases import (
    THE_START,
    THE_USUAL,
    event_in_words,
    news_in_words,
)
from alspt_stream.adapters.report._rows import Rows
from alspt_stream.adapters.report._words import count, quantities

_STATES = ("running", "holding", "paused")
# Each start and each return from a hold waits a moment for its sensors, which is no news.
BRIEF_WAIT = 10.0

Moment = tuple[int, str, float | None]


def gather(
    reader: JournalReader, items: Iterable[Step | Entry]
) -> tuple[dict[str, Any], dict[str, NDArray[np.float64]]]:
    """Keyword arguments for `Run`, and each condition's values with those of the history."""
    objective, units = labels(reader.memory)
    rows, diary = Rows(reader.params), _Diary(units)
    conditions: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))
    first_step, against = 1, THE_START
    for item in items:
        if isinstance(item, Entry):
            diary.add_entry(len(rows), item)
            continue
        for name, value in item.context.items():
            if value is not None:
                conditions[name].append(value)
        if item.purpose == "history":
            continue
        if not rows:
            own = sum(event["kind"] == "change_detected" for event in item.events)
            first_step, rows = max(item.number, 1), Rows(reader.params, changes=item.changes - own)
        diary.add_step(len(rows), item)
        _add_row(rows, item)
        against = THE_USUAL if item.usual else against
    dropped = f"The journal no longer holds the first {count(first_step - 1, 'reading')}."
    fields = {
        "params": reader.params,
        "direction": reader.direction,
        "strategy": reader.strategy,
        "objective": objective,
        "limits": reader.limits,
        "guards": [str(guard) for guard in reader.memory.get("guards") or ()],
        "units": units,
        "gain_against": against,
        "moments": diary.moments,
        "rests": diary.rests(),
        "notes": [dropped] if first_step > 1 else [],
        "first_step": first_step,
        **rows.fields(),
    }
    return fields, {name: np.array(values) for name, values in conditions.items()}


def labels(memory: Mapping[str, Any]) -> tuple[str, dict[str, str]]:
    """The objective's name and all units, as the service stores them in a journal's memory."""
    objective, stored = str(memory.get("objective") or "reading"), memory.get("units")
    given = stored.items() if isinstance(stored, dict) else ()
    units = {name: str(unit) for name, unit in given if unit}
    return objective, units | ({objective: units["objective"]} if "objective" in units else {})


def _add_row(rows: Rows, step: Step) -> None:
    rows.add(
        {"readings": step.value, "times": step.told_at, "best_values": step.best_value},
        {"setpoints": step.setpoint, "best_setpoints": step.best_params},
        {"context": step.context, "sensors": {**step.sensors, **step.outputs}},
        purpose=sys.intern(step.purpose),
        changes=step.changes,
        breached=step.breached,
    )


class _Diary:
    """Puts what happened between the readings into words, and times the spells of rest."""

    def __init__(self, units: Mapping[str, str]) -> None:
        self.moments: list[Moment] = []
        self._units = units
        self._rests: list[tuple[str, float, float]] = []
        self._state: str | None = None
        self._since = self._latest = 0.0
        self._safe_setpoint: object = None
        self._told: list[tuple[Moment, Entry]] = []

    def add_step(self, row: int, step: Step) -> None:
        if self._state is None:
            self._enter("running", step.told_at)
        self._latest = step.told_at
        if step.events:
            self.moments += [(row, phrase, step.told_at) for phrase in news_in_words(step.events)]

    def add_entry(self, row: int, entry: Entry) -> None:
        if phrase := self._phrase(entry):
            self._revise_before(entry)
            if _what(entry) != "running" or self._follows_a_rest():
                self._tell((row, phrase, entry.time), entry)
        match entry.kind, entry.data.get("what"):
            case "open", _:
                # After a crash, the last entry is the last sign of life.
                if self._state:
                    self._enter("stopped", self._latest)
                self._enter("running", entry.time)
            case "close", _:
                self._enter("stopped", entry.time)
            case "note", state if state in _STATES:
                self._enter(state, entry.time)
        self._latest = entry.time

    def rests(self) -> list[tuple[str, float, float]]:
        self._enter("running", self._latest)
        return self._rests

    def _tell(self, moment: Moment, entry: Entry) -> None:
        self.moments.append(moment)
        self._told.append((moment, entry))

    def _revise_before(self, entry: Entry) -> None:
        """Take back what the last line said, where this entry says it better."""
        if not self._told or self.moments[-1] is not self._told[-1][0]:
            return
        (row, _, time), before = self._told[-1]
        details = _details(before)
        is_walk = before.kind == entry.kind == "setpoint"
        was_brief = details.get("reason") == "waiting" and entry.time - before.time < BRIEF_WAIT
        cause = _what(before) == "safe_setpoint" and details.get("cause")
        repeats_cause = cause and cause == _details(entry).get("detail")
        if is_walk or (was_brief and _what(entry) in _STATES) or repeats_cause:
            del self.moments[-1], self._told[-1]
        if repeats_cause:
            event = {"kind": "safe_setpoint", "params": details.get("params")}
            self._tell((row, event_in_words(event, self._units), time), before)

    def _follows_a_rest(self) -> bool:
        """Whether the last state that was told is a hold or a pause."""
        states = (_what(entry) for _, entry in reversed(self._told))
        return next((each for each in states if each in (*_STATES, "open")), "") in _STATES[1:]

    def _enter(self, state: str, time: float) -> None:
        if state != self._state:
            if self._state and self._state != "running" and time > self._since:
                self._rests.append((self._state, self._since, time))
            self._state, self._since = state, time

    def _phrase(self, entry: Entry) -> str | None:
        match entry.kind, entry.data:
            case "open", _ if entry.seq > 1:
                crashed = self._state not in (None, "stopped")
                return "Started again after a crash" if crashed else "Started again"
            case "close", _:
                return "Stopped"
            case "update", {"edits": edits}:
                return f"The settings were edited: {'; '.join(edits)}"
            case "setpoint", {"params": params} if params != self._safe_setpoint:
                return f"The plant was set to {quantities(params, self._units)}"
            case "note", {"what": what, "details": details}:
                if what == "safe_setpoint":
                    self._safe_setpoint = details.get("params")
                kind = (
                    {"kind": "state_changed", "state": what} if what in _STATES else {"kind": what}
                )
                return event_in_words({**details, **kind}, self._units)
        return None


def _what(entry: Entry) -> str:
    return str(entry.data.get("what")) if entry.kind == "note" else entry.kind


def _details(entry: Entry) -> Mapping[str, Any]:
    return entry.data.get("details") or {}
