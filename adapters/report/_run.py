"""What a report shows, as plain data."""

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from alspt_stream import Estimate, Param, UsageError
from alspt_stream.adapters.journal import Entry, JournalReader, Step
from alspt_stream.adapters.report._rows import Rows

Floats = NDArray[np.float64]

_NUMBER_COLUMNS = ("readings", "times", "best_values", "true_values", "exact_values")
_POINT_COLUMNS = ("setpoints", "best_setpoints", "true_setpoints")


@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    """A run, with one row for each reading. NaN stands for a failed reading or an unknown value.

    Setpoints have one column for each of `params`, in that order.
    """

    title: str
    params: Mapping[str, Param]
    direction: str
    setpoints: Floats
    readings: Floats
    strategy: str | None = None
    objective: str = "reading"
    """What was read, as the charts name it."""
    times: Floats | None = None
    """Seconds since the epoch."""
    purposes: Sequence[str] = ()
    best_values: Floats | None = None
    best_setpoints: Floats | None = None
    true_values: Floats | None = None
    """The value of the true optimum, where a simulator knows it."""
    true_setpoints: Floats | None = None
    exact_values: Floats | None = None
    """The value at the setpoint applied, without noise."""
    changes: Sequence[int] = ()
    """The rows at which a change was noticed."""
    breaches: Sequence[int] = ()
    """The rows at which a limit was breached."""
    moments: Sequence[tuple[int, str, float | None]] = ()
    """Anything else, such as a restart: the row that followed it, a phrase, and its time."""
    optima: Sequence[Estimate] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    first_step: int = 1
    """The number of the first row, counted from the start of the run."""

    def __post_init__(self) -> None:
        count = len(self.readings)
        shapes: dict[str, tuple[int, ...]] = dict.fromkeys(_NUMBER_COLUMNS, (count,))
        shapes |= dict.fromkeys(_POINT_COLUMNS, (count, len(self.params)))
        for field, shape in shapes.items():
            if (given := getattr(self, field)) is not None:
                object.__setattr__(self, field, _column(field, given, shape))
        if self.direction not in ("maximize", "minimize"):
            raise UsageError(f"direction is {self.direction!r}: give 'maximize' or 'minimize'")
        if len(self.purposes) not in (0, count):
            raise UsageError(f"purposes: give one for each of the {count} readings, or none")
        for field in ("changes", "breaches"):
            if any(not 0 <= row < count for row in getattr(self, field)):
                raise UsageError(f"{field}: give row indexes from 0 to {count - 1}")

    @classmethod
    def from_journal(cls, path: str | os.PathLike[str]) -> Self:
        """Everything that a journal holds. It may be in use."""
        with JournalReader(path) as reader:
            optimizer = reader.optimizer()
            rows = Rows(reader.params)
            moments: list[tuple[int, str, float | None]] = []
            first_step, was_open = 1, False
            for item in reader.history():
                if isinstance(item, Entry):
                    if phrase := _phrase(item, was_open=was_open):
                        moments.append((len(rows), phrase, item.time))
                    was_open = item.kind != "close"
                    continue
                if not rows and item.number > 1:
                    first_step, rows = item.number, Rows(reader.params, changes=item.changes)
                was_open = True
                _add_step(rows, item)
            dropped = f"The journal no longer holds the first {first_step - 1:,} readings."
            return cls(
                title=Path(path).stem,
                params=reader.params,
                direction=reader.direction,
                strategy=reader.strategy,
                objective=str(reader.memory.get("objective") or cls.objective),
                optima=optimizer.optima,
                moments=moments,
                notes=[dropped] if first_step > 1 else [],
                first_step=first_step,
                **rows.fields(),
            )


def _column(field: str, given: Floats, shape: tuple[int, ...]) -> Floats:
    try:
        values = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{field}: give an array of numbers ({error})") from error
    if values.shape != shape:
        raise UsageError(f"{field} has shape {values.shape}: give {shape}, one row a reading")
    return np.where(np.isfinite(values), values, np.nan)


def _add_step(rows: Rows, step: Step) -> None:
    rows.add(
        {"readings": step.value, "times": step.told_at, "best_values": step.best_value},
        {"setpoints": step.setpoint, "best_setpoints": step.best_params},
        purpose=sys.intern(step.purpose),
        changes=step.changes,
        breached=step.unsafe,
    )


def _phrase(entry: Entry, *, was_open: bool) -> str | None:
    match entry.kind:
        case "open" if entry.seq > 1:
            return "Resumed after a crash" if was_open else "Resumed"
        case "close":
            return "Stopped"
        case "setpoint":
            place = ", ".join(f"{name} = {value:g}" for name, value in entry.data["params"].items())
            return f"Moved outside a trial, to {place}"
        case "note":
            what = entry.data["what"]
            details = ", ".join(
                str(value) if key == what else f"{key} = {value}"
                for key, value in entry.data["details"].items()
                if value not in (None, "")
            )
            return f"{what[:1].upper()}{what[1:]}{details and ': '}{details}"
    return None
