"""What a report shows, as plain data."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from alspt_stream import Estimate, Gain, Param, UsageError
from alspt_stream.adapters.journal import JournalReader
from alspt_stream.adapters.report._journals import gather
from alspt_stream.adapters.report._phrases import THE_START
from alspt_stream.adapters.report._schedule import Curve, schedule_of

Floats = NDArray[np.float64]

_NUMBER_COLUMNS = (
    *("readings", "times", "best_values", "true_values"),
    *("exact_values", "start_values", "logged_readings"),
)
_POINT_COLUMNS = ("setpoints", "best_setpoints", "true_setpoints", "logged_setpoints")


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
    gain: Gain | None = None
    """The mean improvement of a reading, with its 90% interval."""
    gain_against: str = THE_START
    """What the gain is measured against, in words."""
    start_values: Floats | None = None
    """The value at the start setpoint, without noise, where a simulator knows it."""
    context: Mapping[str, Floats] = field(default_factory=dict)
    """A column for each measured condition."""
    sensors: Mapping[str, Floats] = field(default_factory=dict)
    """A column for each output and each other sensor."""
    limits: Mapping[str, tuple[float | None, float | None]] = field(default_factory=dict)
    guards: Sequence[str] = ()
    """Conditions on the sensors, such as "temp < 80"."""
    units: Mapping[str, str] = field(default_factory=dict)
    """By the name of a parameter, a condition, a sensor or the objective."""
    schedule: Sequence[Curve] = ()
    """The best setpoint against each condition."""
    logged_readings: Floats | None = None
    """In a what-if, what the plant gave as it was really operated."""
    logged_setpoints: Floats | None = None
    rests: Sequence[tuple[str, float, float]] = ()
    """Spells without trials: "holding", "paused" or "stopped", with a first and a last time."""
    timezone: tzinfo | None = None
    """The zone in which times are shown. By default it is this machine's."""

    def __post_init__(self) -> None:
        count = len(self.readings)
        shapes: dict[str, tuple[int, ...]] = dict.fromkeys(_NUMBER_COLUMNS, (count,))
        shapes |= dict.fromkeys(_POINT_COLUMNS, (count, len(self.params)))
        for key, shape in shapes.items():
            if (given := getattr(self, key)) is not None:
                object.__setattr__(self, key, _column(key, given, shape))
        for key in ("context", "sensors"):
            group = getattr(self, key).items()
            columns = {name: _column(f"{key}[{name!r}]", given, (count,)) for name, given in group}
            object.__setattr__(self, key, columns)
        if self.direction not in ("maximize", "minimize"):
            raise UsageError(f"direction is {self.direction!r}: give 'maximize' or 'minimize'")
        if len(self.purposes) not in (0, count):
            raise UsageError(f"purposes: give one for each of the {count} readings, or none")
        for key in ("changes", "breaches"):
            if any(not 0 <= row < count for row in getattr(self, key)):
                raise UsageError(f"{key}: give row indexes from 0 to {count - 1}")

    @classmethod
    def from_journal(cls, path: str | os.PathLike[str]) -> Self:
        """Everything that a journal holds. It may be in use."""
        with JournalReader(path) as reader:
            optimizer = reader.optimizer()  # first, as it may fail, and the rest takes long
            fields, conditions = gather(reader, reader.history(learnt=True))
        return cls(
            title=Path(path).stem,
            optima=optimizer.optima,
            gain=optimizer.gain,
            schedule=schedule_of(optimizer, conditions),
            **fields,
        )

    def unit(self, name: str) -> str:
        """The unit of a parameter, a sensor or the objective, or an empty string."""
        return self.units.get(name, "")


def _column(key: str, given: Floats, shape: tuple[int, ...]) -> Floats:
    try:
        values = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{key}: give an array of numbers ({error})") from error
    if values.shape != shape:
        raise UsageError(f"{key} has shape {values.shape}: give {shape}, one row a reading")
    return np.where(np.isfinite(values), values, np.nan)
