"""The table of what happened in a run."""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from alspt_stream import Choice
from alspt_stream.adapters.report._axes import DATE, Axis, times_of, when, zone_name
from alspt_stream.adapters.report._charts import noticed_changes
from alspt_stream.adapters.report._run import Run
from alspt_stream.adapters.report._summary import Listing, setpoint_in_words, value_in_words
from alspt_stream.adapters.report._thresholds import breaches_in_words, excesses, thresholds
from alspt_stream.adapters.report._words import count, number, with_unit

MOST_LISTED = 200
LONGEST_PHRASE = 400


class _Item(NamedTuple):
    row: int
    time: float | None
    kind: str
    text: str = ""  # of a moment; for a breach, the sensors that were past their levels


def happenings(run: Run, *, numbered: bool = True) -> Listing:
    """The latest first. Like things on one day, with nothing else between them, share a line."""
    times, last = times_of(run), len(run.readings) - 1

    def time_of(row: int) -> float | None:
        return None if times is None else float(times[min(row, last)])

    # Entries come before the row that follows them, and a stable sort keeps them there.
    items = [
        _Item(row, time_of(row) if time is None else time, "moment", text)
        for row, text, time in run.moments
    ]
    items += [_Item(row, time_of(row), "breach", names) for row, names in _breaches(run)]
    items += [_Item(row, time_of(row), "change") for row in noticed_changes(run)]
    is_timed = times is not None if last >= 0 else all(each.time for each in items)
    lines = list(_folded(run, sorted(items, key=lambda item: item.row), by_day=is_timed))
    axis, rows = Axis.around(run.readings), []
    for same in lines[::-1][:MOST_LISTED]:
        item = same[-1]
        if item.kind == "change":
            text = _change(run, axis, item.row)
        elif item.kind == "breach":
            text = _breach(run, [each.row for each in same])
        else:
            text = item.text if len(same) == 1 else f"{len(same):,} times: {item.text}"
        cells = [f"{min(item.row, last) + run.first_step:,}"] if numbered else []
        cells += [when(run, item.time or 0)] if is_timed else []
        rows.append([*cells, text[:LONGEST_PHRASE]])
    header = ["reading"] if numbered else []
    header += [f"time ({zone_name(run)})"] if is_timed else []
    return Listing([*header, "what happened"], rows, len(lines) - len(rows))


def _breaches(run: Run) -> Iterator[tuple[int, str]]:
    levels = {name: thresholds(run, name) for name in run.sensors}
    for row in run.breaches:
        passed = (n for n in levels if any(x.is_passed_by(run.sensors[n][row]) for x in levels[n]))
        yield row, ", ".join(passed)


def _folded(run: Run, items: list[_Item], *, by_day: bool) -> Iterator[list[_Item]]:
    def likeness(item: _Item) -> object:
        return item.kind, item.text, by_day and when(run, item.time or 0, DATE)

    for _, group in groupby(items, likeness):
        same = list(group)
        yield from ([item] for item in same) if same[0].kind == "change" else [same]


def _change(run: Run, axis: Axis, row: int) -> str:
    """A change, and what had been found by the time of the next one, or by the end."""
    if run.context:  # the best then moves with the conditions, and says nothing of the change
        return "The plant changed, in a way that the conditions do not explain"
    end = min((later for later in run.changes if later > row), default=None)
    # The readings just before the next change was noticed may already belong to it.
    settled = -1 if end is None else row + (end - row) * 9 // 10
    words = "The plant changed"
    if run.best_values is None or run.best_setpoints is None or np.isnan(run.best_values[settled]):
        return words
    value = value_in_words(run, run.best_values[settled], axis)
    place = setpoint_in_words(run, run.best_setpoints[settled])
    return f"{words}. The best then came to {value}, at {place}"


def _breach(run: Run, rows: list[int]) -> str:
    def values_at(row: int) -> dict[str, float]:
        values = {name: float(column[row]) for name, column in run.sensors.items()}
        return {name: value for name, value in values.items() if not math.isnan(value)}

    setpoint, values = run.setpoints[rows[-1]], values_at(rows[-1])
    what = "A breach" if len(rows) == 1 else f"{count(len(rows), 'breach')}, the last"
    settings = {
        name: param.values[round(x)] if isinstance(param, Choice) and not math.isnan(x) else x
        for (name, param), x in zip(run.params.items(), setpoint.tolist(), strict=True)
    }
    causes = breaches_in_words(run, settings | values)
    words = f"{what} at {setpoint_in_words(run, setpoint)}"
    words += f": {'; '.join(causes)}" if causes else ""
    for name, excess in excesses(run, values).items():
        column = run.sensors[name][rows].tolist()
        worst = max(excesses(run, {name: each})[name] for each in (min(column), max(column)))
        if worst > excess:
            shown = with_unit(number(worst, resolution=min(worst / 100, 1)), run.unit(name))
            words += f". At its worst, {name} was out by {shown}"
    return words
