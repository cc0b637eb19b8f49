"""An optimizer that commits each call before it returns."""

import os
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from copy import deepcopy
from pathlib import Path
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import structlog

from alspt_stream import DataError, Event, Optimizer, Purpose, Trial, UsageError
from alspt_stream.adapters._core import (
    GivenRules,
    Limits,
    Measured,
    Params,
    Setpoint,
    Time,
    check_reading,
)
from alspt_stream.adapters.journal._checks import (
    check_json,
    check_measured,
    check_moment,
    check_options,
    check_sensors,
    check_setpoint,
    check_usual,
    is_trial,
)
from alspt_stream.adapters.journal._counts import Counts
from alspt_stream.adapters.journal._edits import (
    check_fit,
    chosen_settings,
    describe,
    editable,
    merge,
    requested,
)
from alspt_stream.adapters.journal._errors import JournalError
from alspt_stream.adapters.journal._format import Kind
from alspt_stream.adapters.journal._history import Reading, learn_rows, learnt_data
from alspt_stream.adapters.journal._state import Author, JournalState, ask_data
from alspt_stream.adapters.journal._view import OptimizerView
from alspt_stream.adapters.journal._writing import WritableStore

log = structlog.get_logger()

# A snapshot costs as much as many entries, in time and in wear on a flash card. One is taken
# every hundred trials, and recovery replays the rest.
SNAPSHOT_ENTRIES = 200
# Snapshots this many readings apart are kept: `state_at` starts from one, retention cuts at one.
MILESTONE_STEPS = 5_000


class Journal(OptimizerView):
    """An `Optimizer` whose every call is committed to a SQLite file, and that resumes from it.

    >>> with Journal("state/pump.db", Optimizer({"rpm": (900, 3000)})) as optimizer:
    ...     trial = optimizer.ask()  # after a crash, the trial that was pending
    ...     optimizer.tell(trial, plant.measure(**trial.params))

    A call that raises changes nothing. One journal serves one thread at a time.

    What `update` has changed outlasts restarts, until that same setting is edited in `optimizer`.
    On opening, a pending trial that is no longer allowed is withdrawn. A new `seed` is ignored, a
    new `start` is taken only if there is a baseline, and a `response_time` that is left out keeps
    its last value.

    Args:
        path: The file. It is made if need be, with its folders.
        optimizer: A new journal starts from a copy of it. An existing one takes what has been
            edited in its bounds, steps, move limits, context, limits, rules, baseline and
            response time.
        keep: Drop history older than about this many readings. None keeps it all.
        flush_every: The seconds of entries that a power cut may lose. 0 waits for the disk in
            every call. A killed process loses nothing either way.

    Attributes:
        edits: What this opening took from an edited definition, each difference in words.

    Raises:
        DataError: The file is damaged, is of a newer format, or is no journal. Or it was written
            with other parameter names or order, choices, direction, strategy or strategy settings.
        JournalError: It has a writer already, or its disk is full or read-only.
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
            first = JournalState(
                optimizer, run=secrets.token_hex(6), chosen=chosen_settings(optimizer)
            )
            store.create(first.checkpoint(milestone=True))
        self._known = state = JournalState.recover(store, store.latest_snapshot())
        check_fit(store.path, state.optimizer, state.chosen, optimizer)
        author, given = Author.current(optimizer), requested(optimizer)
        upgraded = state.diverged or state.author != author
        if state.diverged:
            log.info("the strategy has changed; it carries on", journal=str(store.path))
        current = editable(state.optimizer)
        wanted = merge(current, before=state.given, now=given)
        data = {**author._asdict(), "numpy": np.__version__}
        if given != state.given:
            data["given"] = given
        state.author, state.given = author, given
        rows = [state.seal(Kind.OPEN, None, data)]
        self.edits = describe(current, wanted)
        if self.edits:
            state.update(wanted)
            rows.append(state.seal(Kind.UPDATE, None, {"settings": wanted, "edits": self.edits}))
        store.append(rows, state.checkpoint(milestone=upgraded), keep=self._keep, migrate=True)
        self._snapshot_seq = state.seq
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

    def ask(
        self,
        context: Measured | None = None,
        *,
        usual: Setpoint | None = None,
        time: Time | None = None,
    ) -> Trial:
        """As `Optimizer.ask`. The trial is in the file before the plant can see it."""
        data = check_measured(self._state.declared, context)
        data |= check_usual(self._state.space, usual) | check_moment(time)
        with self._changing() as state:
            if state.pending is None:
                state.pending = state.ask(data)
                self._commit(Kind.ASK, state.pending.id, ask_data(state.pending) | data)
            elif state.is_news(data):
                state.ask(data)
                self._commit(Kind.CONTEXT, state.pending.id, data)
            return state.pending

    def tell(
        self,
        trial_or_id: Trial | int,
        value: Any,
        *,
        applied: Setpoint | None = None,
        unsafe: bool = False,
        context: Measured | None = None,
        outputs: Measured | None = None,
        sensors: Measured | None = None,
        time: Time | None = None,
        later: bool = False,
    ) -> tuple[Event, ...]:
        """As `Optimizer.tell`. `sensors` are any other values, which are kept for the record."""
        data = {"value": check_reading(value)} | check_measured(
            self._state.declared, context, outputs, sensors
        )
        data |= check_moment(time)
        trial = self.pending
        if trial is None or not is_trial(trial_or_id, trial):
            return self._ignore(trial_or_id, data)
        if applied is not None:
            data["applied"] = check_setpoint(
                self._state.space, applied, "applied", DataError, default=trial.x
            )
        with self._changing() as state:
            events = state.tell(data | {"unsafe": unsafe, "later": later})
            flags = {
                "unsafe": unsafe,
                "later": later,
                "baseline": trial.purpose is Purpose.BASELINE,
            }
            data |= {flag: True for flag, is_set in flags.items() if is_set}
            self._commit(Kind.TELL, trial.id, data | state.outcome(data, events))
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

    def amend(
        self,
        trial_or_id: Trial | int,
        value: Any = None,
        *,
        outputs: Measured | None = None,
        unsafe: bool = False,
        sensors: Measured | None = None,
    ) -> tuple[Event, ...]:
        """As `Optimizer.amend`. `sensors` are any other late values, to keep for the record."""
        data = {"value": check_reading(value)}
        data |= check_measured(self._state.declared, None, outputs, sensors)
        with self._changing() as state:
            events = state.amend(trial_or_id, data | {"unsafe": unsafe})
            trial_id = trial_or_id.id if isinstance(trial_or_id, Trial) else int(trial_or_id)
            data |= {"unsafe": True} if unsafe else {}
            self._commit(Kind.AMEND, trial_id, data | state.late_outcome(trial_id, events))
            return events

    def learn(
        self,
        params: Setpoint,
        value: Any,
        *,
        context: Measured | None = None,
        outputs: Measured | None = None,
        sensors: Measured | None = None,
        time: Time | None = None,
    ) -> None:
        """As `Optimizer.learn`, for one reading. For a whole log, use `learn_history`."""
        data = learnt_data(self._state, Reading(params, value, context, outputs, time), sensors)
        with self._changing() as state:
            state.learn(data)
            self._commit(Kind.LEARN, None, data | state.outcome(data))

    def learn_history(
        self,
        rows: Iterable[Any],
        *,
        source: str = "",
        progress: Callable[[int], object] | None = None,
    ) -> int:
        """Learn a whole log, or none of it after an error or a kill. Returns its number of rows.

        The rows are held in memory until they are committed.
        Afterwards `counts.history` is above 0, which tells a restarted program not to do it again.

        Args:
            rows: Each is a `Reading`, or a tuple, mapping or object with its fields. Oldest first.
            source: Where they came from, for the record.
            progress: Called now and then with the number of rows so far.
        """
        with self._changing() as original:
            # The journal stays as it is until the copy has taken every row.
            snapshot = original.checkpoint(milestone=False).snapshot
            state = JournalState.from_snapshot(self.path, snapshot, original.counts)
        began = state.seq
        sealed = learn_rows(state, rows, progress or (lambda _: None))
        with self._changing() as original:
            if original.seq != began:
                raise UsageError("the journal was used while it learnt history; no row was learnt")
            if sealed:
                details = {"source": str(source), "readings": len(sealed)}
                note = state.seal(Kind.NOTE, None, {"what": "history", "details": details})
                self._store.append([*sealed, note], state.checkpoint(milestone=True))
                self._known, self._snapshot_seq = state, state.seq
        return len(sealed)

    def relearn(self, readings: Iterable[Reading], *, edits: Iterable[str] = ()) -> None:
        """Begin the model and the gain afresh, because the readings have a new meaning.

        The counts, the plant's position and what breaches have closed are kept. It counts as a
        change, and a pending trial is withdrawn.

        Args:
            readings: Earlier ones in the new terms, oldest first. Only `live` learns from them.
            edits: What has changed, in words, for the record.
        """
        rows = [learnt_data(self._state, Reading(*each)) for each in readings]
        data = {"edits": [str(each) for each in edits], "readings": rows}
        with self._changing() as state:
            state.relearn(rows)
            self._commit(Kind.RELEARN, None, data, snapshot=True)

    def forget(self) -> None:
        """As `Optimizer.forget`. The entries stay."""
        self.relearn(())

    def update(
        self,
        params: Params | None = None,
        context: Iterable[str] | None = None,
        limits: Limits | None = None,
        rules: GivenRules | None = None,
        baseline: float | None = None,
        start: Setpoint | None = None,
        response_time: float | None = None,
    ) -> None:
        """As `Optimizer.update`. It outlasts a restart with an unchanged definition."""
        # A rehearsal checks the arguments, and gives them in the form that an entry can hold.
        rehearsal = Optimizer(**self.definition())
        rehearsal.update(params, context, limits, rules, baseline, start, response_time)
        wanted = editable(rehearsal)
        with self._changing() as state:
            if edits := describe(editable(state.optimizer), wanted):
                state.update(wanted)
                self._commit(Kind.UPDATE, None, {"settings": wanted, "edits": edits}, snapshot=True)

    def update_params(self, params: Params) -> None:
        """As `Optimizer.update_params`."""
        self.update(params)

    def notify_change(self) -> None:
        """As `Optimizer.notify_change`."""
        with self._changing() as state:
            state.optimizer.notify_change()
            self._commit(Kind.CHANGE, None, {})

    def notify_setpoint(self, setpoint: Setpoint, *, time: Time | None = None) -> None:
        """As `Optimizer.notify_setpoint`."""
        params = check_setpoint(self._state.space, setpoint, "setpoint", UsageError)
        data = {"params": params, **check_moment(time)}
        with self._changing() as state:
            state.notify_setpoint(data)
            self._commit(Kind.SETPOINT, None, data)

    def note(self, what: str, /, **details: object) -> None:
        """Add something to the history, such as an operator's command."""
        data = {"what": str(what), "details": check_json(details)}
        with self._changing():
            self._commit(Kind.NOTE, None, data)

    def record(self, sensors: Measured, /, *, is_breach: bool = False, **details: object) -> None:
        """Record sensors between the readings, as during a pause. Nothing is learnt from them.

        Args:
            sensors: Their values by name. None stands for one that is not known.
            is_breach: They show a new breach, which is counted in `counts.breaches_between`.
            details: Whatever else is known of the plant.
        """
        data = check_json(details) | {"sensors": check_sensors(sensors)}
        with self._changing():
            self._commit(Kind.SENSORS, None, data | ({"is_breach": True} if is_breach else {}))

    def remember(self, /, **values: object) -> None:
        """Put values in `memory`, which outlasts restarts, power cuts and the retention limit."""
        given = check_json(values)
        with self._changing() as state:
            if news := {k: v for k, v in given.items() if (k, v) not in state.memory.items()}:
                state.memory.update(news)
                self._commit(Kind.REMEMBER, None, news)

    @contextmanager
    def _changing(self) -> Iterator[JournalState]:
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
    def _state(self) -> JournalState:
        if self._ahead_of_file and not self._closed:
            self._known = JournalState.recover(self._store, self._store.latest_snapshot())
            self._ahead_of_file = False
        return self._known

    @property
    def _optimizer(self) -> Optimizer:
        return self._state.optimizer

    def _commit(
        self, kind: Kind, trial: int | None, data: dict[str, Any], *, snapshot: bool = False
    ) -> None:
        state = self._known
        row = state.seal(kind, trial, data)
        is_reading = kind in (Kind.TELL, Kind.LEARN)
        milestone = is_reading and state.counts.readings % self._milestone_steps == 0
        checkpoint = None
        if snapshot or milestone or row.seq - self._snapshot_seq >= SNAPSHOT_ENTRIES:
            checkpoint = state.checkpoint(milestone=milestone)
        # What is remembered may be an operator's pause, which no power cut should undo.
        self._store.append([row], checkpoint, keep=self._keep, flush=kind is Kind.REMEMBER)
        if checkpoint:
            self._snapshot_seq = row.seq

    @property
    def path(self) -> Path:
        """The journal's file."""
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
        """What `remember` was given."""
        return MappingProxyType(deepcopy(self._state.memory))

    @property
    def counts(self) -> Counts:
        """The readings of each kind over the whole run, including those that `keep` has dropped."""
        return self._state.counts

    @property
    def follows_usual(self) -> bool:
        """Whether it has been given a `usual`. If not, the gain is counted against the start."""
        return self._state.follows_usual

    @property
    def pending(self) -> Trial | None:
        """As `Optimizer.pending`."""
        return self._state.pending
