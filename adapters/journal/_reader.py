"""Reading a journal, which may be in use, without changing it."""

import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from alspt_stream import AlsptError, DataError, Optimizer, Param, UsageError
from alspt_stream._optimizer import Direction
from alspt_stream.adapters.journal._errors import NoJournalError, damaged
from alspt_stream.adapters.journal._fit import check_fit
from alspt_stream.adapters.journal._format import Entry, Kind
from alspt_stream.adapters.journal._state import State
from alspt_stream.adapters.journal._store import ReadOnlyStore


@dataclass(frozen=True, slots=True, kw_only=True)
class Step:
    """A trial with its reading. Times are seconds since the epoch; `value` is None if it failed.

    `number` counts the readings, and `changes` the changes, so far. `best_value` and
    `best_params` are `best` just after this reading, and `events` are as `Event.to_dict` gives.
    """

    number: int
    trial: int
    purpose: str
    asked_at: float
    told_at: float
    params: dict[str, float]
    applied: dict[str, float] | None
    value: float | None
    unsafe: bool
    best_value: float | None
    best_params: dict[str, float] | None
    changes: int
    sensors: dict[str, float | None]
    events: list[dict[str, Any]]

    @property
    def setpoint(self) -> dict[str, float]:
        """Where the plant really was: `applied` if that was told, else `params`."""
        return self.applied or self.params


class JournalReader:
    """A journal as it was when the reader was opened. Close it soon if a loop is writing it.

    >>> with JournalReader("state/pump.db") as reader:
    ...     readings = [step.value for step in reader.steps()]
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._store = ReadOnlyStore(Path(path))
        self._closed = False
        try:
            self._snapshot = self._store.latest_snapshot()
            self._origin = State.from_snapshot(self._store, self._snapshot)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._closed = True
        self._store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def params(self) -> Mapping[str, Param]:
        return self._origin.optimizer.params

    @property
    def direction(self) -> Direction:
        return self._origin.optimizer.direction

    @property
    def strategy(self) -> str:
        return self._origin.optimizer.settings.name

    @property
    def run(self) -> str:
        return self._origin.run

    @cached_property
    def sensors(self) -> list[str]:
        """The name of every sensor that has a recorded value."""
        return self._open_store.sensor_names()

    @cached_property
    def memory(self) -> Mapping[str, Any]:
        memory = dict(self._origin.memory)
        for entry in self._entries(after=self._snapshot.seq):
            if entry.kind == Kind.REMEMBER:
                memory.update(entry.data)
        return memory

    def optimizer(self) -> Optimizer:
        """A new optimizer in the journal's latest state."""
        return State.recover(self._open_store, self._snapshot).optimizer

    def check_fit(self, optimizer: Optimizer) -> None:
        """Raise the `DataError` that `Journal` would, if `optimizer` no longer fits this file."""
        check_fit(self._store.path, self._origin, optimizer)

    def entries(self) -> Iterator[Entry]:
        """Every recorded call, oldest first."""
        return self._entries(after=0)

    def steps(self) -> Iterator[Step]:
        """Every trial that was told, oldest first."""
        return (item for item in self.history() if isinstance(item, Step))

    def history(self) -> Iterator[Step | Entry]:
        """The steps, and between them each entry that is not an ask or its tell."""
        oldest = next(self._open_store.snapshots())
        # Retention may have cut between an ask and its tell.
        asked = json.loads(oldest.data)["pending"] if oldest.intact else None
        for entry in self.entries():
            if entry.kind == "ask":
                asked = {"trial": entry.trial, "time": entry.time, **entry.data}
            elif entry.kind == "tell":
                yield self._step(asked, entry)
            else:
                yield entry

    def _step(self, asked: Any, told: Entry) -> Step:
        data = told.data
        try:
            if asked["trial"] != told.trial:
                raise KeyError("ask")
            best = data.get("best")
            return Step(
                number=data["step"],
                trial=asked["trial"],
                purpose=asked["purpose"],
                asked_at=asked["time"],
                told_at=told.time,
                params=asked["params"],
                applied=data.get("applied"),
                value=None if data["value"] is None else float(data["value"]),
                unsafe=data.get("unsafe", False),
                best_value=best and best["value"],
                best_params=best and best["params"],
                changes=data["changes"],
                sensors=data.get("sensors", {}),
                events=data.get("events", []),
            )
        except (KeyError, TypeError, ValueError) as error:
            raise damaged(self._store.path, f"trial {told.trial} is incomplete") from error

    def _entries(self, *, after: int) -> Iterator[Entry]:
        for row in self._open_store.entries(after=after):
            try:
                entry = row.parse()
            except (TypeError, ValueError) as error:
                raise damaged(self._store.path, f"entry {row.seq} cannot be read") from error
            yield entry

    @property
    def _open_store(self) -> ReadOnlyStore:
        if self._closed:
            raise UsageError("the reader is closed; read inside its `with` block")
        return self._store


def is_journal(path: str | os.PathLike[str]) -> bool:
    """Whether `path` is a journal, even a damaged or newer one."""
    if not Path(path).is_file():
        return False
    try:
        ReadOnlyStore(Path(path)).close()
    except NoJournalError:
        return False
    except AlsptError as error:
        return isinstance(error, DataError)
    return True


def refuse_journal(output: str | os.PathLike[str]) -> None:
    """Guard a file that is about to be overwritten."""
    if is_journal(output):
        raise UsageError(f"{output} is a journal, and would be overwritten. Name another output")
