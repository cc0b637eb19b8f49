"""What a report shows, as plain data."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from alspt_stream import Choice, Estimate, Gain, Param, UsageError
from alspt_stream.adapters.journal import JournalReader
from alspt_stream.adapters.report._account import Account, settings_in
from alspt_stream.adapters.report._journals import gather
from alspt_stream.adapters.report._phrases import fallback_in_words
from alspt_stream.adapters.report._recorded import Recorded
from alspt_stream.adapters.report._saving import THE_START
from alspt_stream.adapters.report._schedule import Curve, schedule_of
from alspt_stream.adapters.report._words import quantities

Floats = NDArray[np.float64]

_NUMBER_COLUMNS = (
    *("readings", "times", "best_values", "true_values"),
    *("exact_values", "start_values", "logged_readings"),
)
_POINT_COLUMNS = (
    *("setpoints", "best_setpoints", "true_setpoints", "logged_setpoints", "usual_setpoints"),
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    """A run, with one row for each reading. NaN stands for a failed reading or an unknown value.

    Setpoints have one column for each of `params`, in that order. A choice has its index.
    """

    title: str
    params: Mapping[str, Param | Choice]
    direction: str
    setpoints: Floats
    readings: Floats
    strategy: str | None = None
    objective: str = "reading"
    """What was read, as the charts name it."""
    times: Floats | None = None
    """Seconds since the epoch, unless `dated` is false."""
    purposes: Sequence[str] = ()
    best_values: Floats | None = None
    best_setpoints: Floats | None = None
    true_values: Floats | None = None
    """The value of the true optimum, where a simulator knows it."""
    true_setpoints: Floats | None = None
    exact_values: Floats | None = None
    """The value at the setpoint applied, without noise."""
    changes: Sequence[int] = ()
    """The rows at which a change was noticed or reported."""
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
    dated: bool = True
    """False if the times count from some other origin than the epoch."""
    timed: bool | None = None
    """Whether the optimizer was given times, so that the gain's total is in unit-hours and
    `response_time` in seconds. While it is None, neither is shown."""
    gain_withheld: str | None = None
    """Why a run with a baseline has no gain yet, in the optimizer's words."""
    response_time: float | None = None
    usual_setpoints: Floats | None = None
    reported_changes: Sequence[int] = ()
    """Those of `changes` that the optimizer was told of."""
    superseded: int = 0
    """So many first rows have no reading because the objective has been edited since."""
    watched: Mapping[str, Floats] = field(default_factory=dict)
    """A column for each sensor that was recorded between the readings, at `watched_times`."""
    watched_times: Floats = field(default_factory=lambda: np.empty(0))
    breaches_between: int = 0
    """How many breaches there were between the readings."""
    awaited: Sequence[int] = ()
    """The rows that were told with results still to come. They are no failures."""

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
        shape = (len(self.watched_times),)
        watched = {
            name: _column(f"watched[{name!r}]", x, shape) for name, x in self.watched.items()
        }
        object.__setattr__(self, "watched", watched)
        object.__setattr__(
            self, "watched_times", _column("watched_times", self.watched_times, shape)
        )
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
            account = Account(recorded=Recorded.read(reader), settings=settings_in(reader))
        fields["notes"] = [*_ending(account), *fields["notes"]]
        return cls(
            title=Path(path).stem,
            warnings=account.alarms,
            gain_withheld=optimizer.gain_withheld if optimizer.baseline else None,
            response_time=optimizer.response_time,
            optima=optimizer.optima,
            gain=optimizer.gain,
            schedule=schedule_of(optimizer, conditions),
            **fields,
        )

    def unit(self, name: str) -> str:
        """The unit of a parameter, a sensor or the objective, or an empty string."""
        return self.units.get(name, "")


def _ending(account: Account) -> list[str]:
    """How things stood at the journal's last entry."""
    notes = []
    if account.fallback:
        reason = fallback_in_words(account.fallback)
        notes.append(f"It was falling back towards the usual setpoint, because {reason}.")
    if account.recorded.record:
        place = quantities(account.setpoint, account.units)
        where = (
            f"The plant was last known to be at {place}."
            if place
            else "Where the plant stands is not known."
        )
        state = account.last_state_in_words()
        notes.append(f"At its last entry: {state}. {where}" if state else where)
    return notes


def _column(key: str, given: Floats, shape: tuple[int, ...]) -> Floats:
    try:
        values = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{key}: give an array of numbers ({error})") from error
    if values.shape != shape:
        raise UsageError(f"{key} has shape {values.shape}: give {shape}, one row a reading")
    return np.where(np.isfinite(values), values, np.nan)
