"""An optimizer that commits each call before it returns."""

import os
import secrets
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from copy import deepcopy
from pathlib import Path
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import structlog

import alspt_stream
from alspt_stream import (
    AlsptError,
    DataError,
    Estimate,
    Event,
    Optimizer,
    Param,
    Settings,
    Trial,
    UsageError,
)
from alspt_stream._checks import check_reading
from alspt_stream._optimizer import Direction
from alspt_stream._space import Setpoint
from alspt_stream._storable import Array
from alspt_stream.adapters.journal._checks import check_json, check_options, check_sensors, is_trial
from alspt_stream.adapters.journal._errors import JournalError
from alspt_stream.adapters.journal._fit import check_fit, chosen_settings
from alspt_stream.adapters.journal._format import MICROSECONDS, EntryRow, Kind, to_json
from alspt_stream.adapters.journal._state import State, ask_data
from alspt_stream.adapters.journal._store import WritableStore

log = structlog.get_logger()

# A snapshot costs as much as many entries, in time and in wear on a flash card. One is taken
# every hundred trials, and recovery replays the rest.
SNAPSHOT_ENTRIES = 200
# Snapshots this many readings apart are kept: `state_at` starts from one, retention cuts at one.
MILESTONE_STEPS = 5_000


class Journal:
    """An `Optimizer` whose every call is committed to a SQLite file, and that resumes from it.

    >>> with Journal("state/pump.db", Optimizer({"rpm": (900, 3000)})) as optimizer:
    ...     trial = optimizer.ask()  # after a crash, the trial that was pending
    ...     optimizer.tell(trial, plant.measure(**trial.params))

    A call that raises changes nothing. One journal serves one thread at a time.

    Args:
        path: The file. It is made if need be, with its folders.
        optimizer: A new journal starts from a copy of it. An existing one must fit it.
        keep: Drop history older than about this many trials. None keeps it all.
        flush_every: The seconds of entries that a power cut may lose. 0 waits for the disk in
            every call. A killed process loses nothing either way.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        optimizer: Optimizer,
        *,
        keep: int | None = None,
        flush_every: float = 30.0,
    ) -> None:
        check_options(optimizer, keep, flush_every)
        self._keep = None if keep is None else int(keep)
        self._milestone_steps = min(MILESTONE_STEPS, max(keep // 4, 1)) if keep else MILESTONE_STEPS
        self._snapshot_seq = 0
        self._closed = self._ahead_of_file = False
        self._store = WritableStore(Path(path), flush_every=flush_every)
        try:
            self._open(optimizer)
        except BaseException:
            self._store.close()
            raise

    def _open(self, optimizer: Optimizer) -> None:
        store = self._store
        if store.blank:
            first = State(optimizer, run=secrets.token_hex(6), chosen=chosen_settings(optimizer))
            store.create(first.to_snapshot(milestone=True))
        self._known = state = State.recover(store, store.latest_snapshot())
        check_fit(store.path, state, optimizer)
        upgraded = state.diverged or state.release != alspt_stream.__version__
        if state.diverged:
            log.info("the strategy has changed; it carries on", journal=str(store.path))
        state.release = alspt_stream.__version__
        versions = {"release": state.release, "numpy": np.__version__}
        self._commit(Kind.OPEN, None, versions, snapshot=True, milestone=upgraded)
        if state.optimizer.pending:
            self.ask()  # Records a trial that was asked for before there was a journal.

    def close(self) -> None:
        """Record a clean stop, and free the file for another process."""
        if self._closed:
            return
        try:
            # Every reading is in the file already, so a full disk need not hide another error.
            with suppress(JournalError), self._changing():
                self._commit(Kind.CLOSE, None, {}, snapshot=True)
        finally:
            self._closed = True
            self._store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def ask(self) -> Trial:
        """As `Optimizer.ask`. The trial is in the file before the plant can see it."""
        with self._changing() as state:
            if state.pending is None:
                state.pending, state.asked_at = state.optimizer.ask(), time.time()
                self._commit(Kind.ASK, state.pending.id, ask_data(state.pending))
            return state.pending

    def tell(
        self,
        trial_or_id: Trial | int,
        value: Any,
        *,
        applied: Setpoint | None = None,
        unsafe: bool = False,
        sensors: Mapping[str, float | None] | None = None,
    ) -> tuple[Event, ...]:
        """As `Optimizer.tell`. `sensors` are the values behind the reading, kept for the record."""
        data: dict[str, Any] = {"value": check_reading(value)}
        if sensors:
            data["sensors"] = check_sensors(sensors)
        trial = self.pending
        if trial is None or not is_trial(trial_or_id, trial):
            return self._ignore(trial_or_id, data)
        if applied is not None:
            data["applied"] = self._named(applied, "applied", DataError, default=trial.x)
        with self._changing() as state:
            events = state.tell(data["value"], data.get("applied"), unsafe)
            if unsafe:
                data["unsafe"] = True
            milestone = state.optimizer.evaluations % self._milestone_steps == 0
            self._commit(Kind.TELL, trial.id, data | state.outcome(events), milestone=milestone)
            return events

    def _ignore(self, told: Trial | int, data: dict[str, Any]) -> tuple[Event, ...]:
        """A late or repeated reading. The optimizer raises for a trial that it never issued."""
        with self._changing() as state:
            own = state.optimizer.pending
            if own is not None and is_trial(told, own):
                raise UsageError(f"trial: {told} did not come from this journal's ask()")
            events = state.optimizer.tell(told, data["value"])
            self._commit(Kind.IGNORED, told.id if isinstance(told, Trial) else int(told), data)
            return events

    def _named(
        self, given: Setpoint, field: str, error: type[AlsptError], default: Array | None = None
    ) -> dict[str, float]:
        """A caller's setpoint, checked, by name, and not rounded to the grid."""
        x = self._known.space.parse(given, field, error, default)
        return dict(zip(self.params, x.tolist(), strict=True))

    def notify_change(self) -> None:
        """As `Optimizer.notify_change`."""
        with self._changing() as state:
            state.optimizer.notify_change()
            self._commit(Kind.CHANGE, None, {})

    def notify_setpoint(self, setpoint: Setpoint) -> None:
        """As `Optimizer.notify_setpoint`."""
        params = self._named(setpoint, "setpoint", UsageError)
        with self._changing() as state:
            state.notify_setpoint(params)
            self._commit(Kind.SETPOINT, None, {"params": params})

    def note(self, what: str, /, **details: object) -> None:
        """Add something to the history, such as an operator's command."""
        data = {"what": str(what), "details": check_json(details)}
        with self._changing():
            self._commit(Kind.NOTE, None, data)

    def remember(self, /, **values: object) -> None:
        """Put values in `memory`, which outlasts restarts and the retention limit."""
        given = check_json(values)
        with self._changing() as state:
            if news := {k: v for k, v in given.items() if (k, v) not in state.memory.items()}:
                state.memory.update(news)
                self._commit(Kind.REMEMBER, None, news)

    @contextmanager
    def _changing(self) -> Iterator[State]:
        """A change that is not committed, through a full disk or Ctrl-C, will be forgotten."""
        if self._closed:
            raise UsageError(f"the journal {self.path} is closed; open it again to go on")
        state = self._state
        self._ahead_of_file = True
        try:
            yield state
        except UsageError:
            self._ahead_of_file = False  # The optimizer refused the call, and is as it was.
            raise
        self._ahead_of_file = False

    @property
    def _state(self) -> State:
        if self._ahead_of_file and not self._closed:
            self._known = State.recover(self._store, self._store.latest_snapshot())
            self._ahead_of_file = False
        return self._known

    def _commit(
        self,
        kind: Kind,
        trial: int | None,
        data: dict[str, Any],
        *,
        snapshot: bool = False,
        milestone: bool = False,
    ) -> None:
        state, now = self._known, round(time.time() * MICROSECONDS)
        row = EntryRow.sealed(state.chain, state.seq + 1, now, kind.value, trial, to_json(data))
        state.seq, state.chain = row.seq, row.digest
        if snapshot or milestone or row.seq - self._snapshot_seq >= SNAPSHOT_ENTRIES:
            self._store.append(row, state.to_snapshot(milestone=milestone), keep=self._keep)
            self._snapshot_seq = row.seq
        else:
            self._store.append(row, None)

    @property
    def path(self) -> Path:
        return self._store.path

    @property
    def run(self) -> str:
        """A token that no other journal has. With a trial's id, it names that trial for ever."""
        return self._known.run

    @property
    def resumed(self) -> bool:
        """Whether the file held a run already."""
        return not self._store.blank

    @property
    def memory(self) -> Mapping[str, Any]:
        return MappingProxyType(deepcopy(self._state.memory))

    @property
    def pending(self) -> Trial | None:
        return self._state.pending

    @property
    def best(self) -> Estimate | None:
        return self._state.optimizer.best

    @property
    def optima(self) -> tuple[Estimate, ...]:
        return self._state.optimizer.optima

    @property
    def changes(self) -> int:
        return self._state.optimizer.changes

    @property
    def evaluations(self) -> int:
        return self._state.optimizer.evaluations

    @property
    def params(self) -> Mapping[str, Param]:
        return self._known.optimizer.params

    @property
    def direction(self) -> Direction:
        return self._known.optimizer.direction

    @property
    def settings(self) -> Settings:
        return self._known.optimizer.settings

    @property
    def seed(self) -> int:
        return self._known.optimizer.seed

    def snapshot(self) -> dict[str, Any]:
        """As `Optimizer.snapshot`."""
        return self._state.optimizer.snapshot()
