"""From a journal's steps and entries to the fields of a `Run`."""

import math
import sys
from array import array
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from alspt_stream.adapters.journal import Entry, JournalReader, Step
from alspt_stream.adapters.report._account import Account, settings_in
from alspt_stream.adapters.report._diary import Diary
from alspt_stream.adapters.report._recorded import Recorded, in_present_terms, redefined_since
from alspt_stream.adapters.report._rows import RunColumns
from alspt_stream.adapters.report._saving import THE_START, THE_USUAL
from alspt_stream.adapters.report._words import count

# A loop's clock that shows less than this, which is early in 1973, does not count from the epoch.
EARLIEST_DATE = 1e8


def gather(
    reader: JournalReader, items: Iterable[Step | Entry]
) -> tuple[dict[str, Any], dict[str, NDArray[np.float64]]]:
    """Keyword arguments for `Run`, and each condition's values with those of the history."""
    memory = reader.memory
    account = Account(recorded=Recorded(memory=memory), settings=settings_in(reader))
    rows, diary, clock = RunColumns(reader.params), Diary(account), _LoopClock()
    conditions: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))
    first_step, superseded, against, records = 1, 0, THE_START, list[Entry]()
    noticed = 0
    for item in items:
        if isinstance(item, Entry):
            diary.add_entry(len(rows), item)
            records += [item] if item.kind == "sensors" else []
            noticed += _changes_among(item.data.get("events", ())) if item.kind == "amend" else 0
            continue
        step = in_present_terms(item, memory)
        for name, value in step.context.items():
            if value is not None:
                conditions[name].append(value)
        if step.purpose == "history":
            continue
        noticed += _changes_among(step.events)
        if not rows:
            first_step = max(step.number, 1)
            rows = RunColumns(reader.params, changes=step.changes - noticed)
        diary.add_step(len(rows), step)
        clock.add(step)
        _add_row(rows, step, noticed)
        noticed = 0
        superseded += step is not item and "objective" in redefined_since(step, memory)
        against = THE_USUAL if step.usual else against
    fields = {
        "params": reader.params,
        "direction": reader.direction,
        "strategy": reader.strategy,
        "objective": account.objective,
        "limits": reader.limits,
        "guards": account.guards,
        "units": account.units,
        "gain_against": against,
        "moments": [(row, text, time and clock.at(time)) for row, text, time in diary.moments],
        "rests": [(state, clock.at(first), clock.at(last)) for state, first, last in diary.rests()],
        "breaches_between": diary.breaches,
        "notes": _notes(first_step, superseded),
        "first_step": first_step,
        "superseded": superseded,
        **rows.fields(),
        **clock.fields(),
        **_watched(records, clock, memory.get("redefined") or {}),
    }
    return fields, {name: np.array(values) for name, values in conditions.items()}


def _changes_among(events: Iterable[dict[str, Any]]) -> int:
    return sum(event["kind"] == "change_detected" for event in events)


def _notes(first_step: int, superseded: int) -> list[str]:
    notes = []
    if first_step > 1:
        notes.append(f"The journal no longer holds the first {count(first_step - 1, 'reading')}.")
    if superseded:
        earlier = count(superseded, "earlier reading")
        notes.append(f"The objective was edited, so the values of {earlier} are left out.")
    return notes


def _add_row(rows: RunColumns, step: Step, noticed: int) -> None:
    setpoints = {"setpoints": step.setpoint, "best_setpoints": step.best_params}
    rows.add(
        {"readings": step.value, "best_values": step.best_value},
        {**setpoints, "usual_setpoints": step.usual},
        {"context": step.context, "sensors": {**step.sensors, **step.outputs}},
        purpose=sys.intern(step.purpose),
        changes=step.changes,
        noticed=noticed,
        breached=step.breached,
        later=step.later,
    )


def _watched(records: list[Entry], clock: "_LoopClock", edited: dict[str, int]) -> dict[str, Any]:
    """The sensors between the readings, without the values whose meaning has been edited since."""
    names = dict.fromkeys(name for each in records for name in each.data["sensors"])
    columns = {
        name: [
            each.data["sensors"].get(name) if each.seq > edited.get(name, 0) else None
            for each in records
        ]
        for name in names
    }
    return {
        "watched_times": np.array([clock.at(each.time) for each in records]),
        "watched": {name: np.array(values, dtype=float) for name, values in columns.items()},
    }


class _LoopClock:
    """The `time` that the loop gave its readings, or the computer's if any of them has none."""

    def __init__(self) -> None:
        self._told, self._given = array("d"), array("d")
        self._is_whole = True

    def add(self, step: Step) -> None:
        self._told.append(step.told_at)
        self._given.append(math.nan if step.time is None else step.time)
        self._is_whole &= step.time is not None

    def at(self, computer_time: float) -> float:
        """Between two readings, it is taken to run as the computer's clock does."""
        told, given = self._told, self._given
        if not (self._is_whole and told):
            return computer_time
        after = bisect_right(told, computer_time)
        before = max(after - 1, 0)
        time = given[before] + computer_time - told[before]
        return max(min(time, given[after]) if after < len(told) else time, 0.0)

    def fields(self) -> dict[str, Any]:
        if not self._told:
            return {}
        times, timed = np.array(self._given), not math.isnan(self._given[-1])
        if not self._is_whole:
            return {"times": np.array(self._told), "timed": timed}
        return {"times": times, "timed": timed, "dated": bool(times.min() >= EARLIEST_DATE)}
