"""Reading a journal, which may be in use, without changing it."""

import json
import os
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property, reduce
from pathlib import Path
from typing import Any, Literal, Self

from alspt_stream import AlsptError, DataError, Optimizer, Rule, UsageError
from alspt_stream.adapters._core import Direction, Limit
from alspt_stream.adapters.journal._checks import check_count
from alspt_stream.adapters.journal._counts import Counts, tally
from alspt_stream.adapters.journal._edits import check_fit, describe, editable, merge, requested
from alspt_stream.adapters.journal._errors import NoJournalError, damaged
from alspt_stream.adapters.journal._format import Entry, EntryRow, Kind
from alspt_stream.adapters.journal._state import JournalState
from alspt_stream.adapters.journal._steps import LEARNT_PURPOSES, Step, amended, asked_by, step_of
from alspt_stream.adapters.journal._store import ReadOnlyStore


class JournalReader:
    """A journal as it was when the reader was opened. Close it soon if a loop is writing it.

    >>> with JournalReader("state/pump.db") as reader:
    ...     readings = [step.value for step in reader.steps()]

    `steps`, `history`, `entries`, `sensors`, `timed` and `recorded_names` read the whole file.
    The rest takes the same time however long the journal is, except that `notable` looks for a
    rare event among all events, and that in format 1 it and `counts` read the whole file.

    It neither changes the file nor delays its writer, and another user leaves no files behind. If
    a stopped loop starts and rewrites the file during such a user's read, the reader raises
    `JournalError`, and can be opened again.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._store = ReadOnlyStore(Path(path))
        self._closed = False
        try:
            self._summary = self._store.summary()
            self._tail = list(self._store.entries(after=self._summary.seq))
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Let go of the file."""
        self._closed = True
        self._store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @cached_property
    def _stored(self) -> dict[str, Any]:
        stored: dict[str, Any] = json.loads(self._summary.data)
        return stored

    @cached_property
    def _origin(self) -> JournalState:
        """The latest settings, without what was learnt. It needs no open file."""
        state = JournalState.from_snapshot(self._store.path, self._summary, Counts())
        # Each change of settings is followed by a summary, unless that one is damaged.
        for row in self._tail:
            if row.kind in (Kind.OPEN, Kind.UPDATE):
                state.replay(row)
        return state

    @property
    def params(self) -> Mapping[str, Any]:
        """Each `Param` or `Choice` by name, as last edited."""
        return self._origin.optimizer.params

    @property
    def direction(self) -> Direction:
        """Whether the loop maximises or minimises."""
        return self._origin.optimizer.direction

    @property
    def strategy(self) -> str:
        """The strategy's name."""
        return self._origin.optimizer.settings.name

    @property
    def context_names(self) -> tuple[str, ...]:
        """The names of the context values."""
        return self._origin.optimizer.context_names

    @property
    def limits(self) -> Mapping[str, Limit]:
        """Each output's `(low, high)`."""
        return self._origin.optimizer.limits

    @property
    def rules(self) -> tuple[Rule, ...]:
        """The rules on the setpoint."""
        return self._origin.optimizer.rules

    @property
    def start(self) -> dict[str, Any] | None:
        """The start by name, if one was given."""
        return self._origin.optimizer.start

    @property
    def run(self) -> str:
        """The token of `Journal.run`."""
        return str(self._stored["run"])

    @cached_property
    def sensors(self) -> list[str]:
        """The name of every sensor that has a recorded value."""
        return self.recorded_names("sensors")

    @cached_property
    def timed(self) -> bool:
        """Whether the loop has given its calls a `time`."""
        return self._open_store.has_times()

    def recorded_names(self, key: Literal["context", "outputs", "sensors", "usual"]) -> list[str]:
        """Every name that has a value under `key` in some reading, even if it was dropped since."""
        keys = ("context", "conditions") if key == "context" else (key,)
        return self._open_store.names_under(keys)

    @cached_property
    def memory(self) -> Mapping[str, Any]:
        """What `Journal.remember` was given."""
        memory = dict(self._stored["memory"])
        for row in self._tail:
            if row.kind == Kind.REMEMBER:
                memory.update(self._parsed(row).data)
        return memory

    @cached_property
    def counts(self) -> Counts:
        """The readings of each kind over the whole run, including those that `keep` has dropped."""
        counts = self._open_store.counts_at(self._summary)
        for row in self._tail:
            if row.kind != Kind.ASK:
                counts = tally(counts, row.kind, self._parsed(row).data)
        return counts

    @property
    def last_entry(self) -> Entry | None:
        """The newest entry. Its `kind` is "close" after a clean stop."""
        row = self._open_store.last_entry()
        return row and self._parsed(row)

    def optimizer(self) -> Optimizer:
        """A new optimizer in the journal's latest state."""
        return JournalState.recover(self._open_store, self._open_store.latest_snapshot()).optimizer

    def check_fit(self, optimizer: Optimizer) -> tuple[str, ...]:
        """What `Journal` would do with `optimizer`: raise its `DataError`, or give its `edits`."""
        state = self._origin
        check_fit(self._store.path, state.optimizer, state.chosen, optimizer)
        current = editable(state.optimizer)
        return describe(current, merge(current, before=state.given, now=requested(optimizer)))

    def entries(self) -> Iterator[Entry]:
        """Every recorded call, oldest first."""
        return map(self._parsed, self._open_store.entries())

    def steps(self, *, learnt: bool = False) -> Iterator[Step]:
        """Every trial that was told, oldest first. `learnt` adds observed readings and history."""
        return (item for item in self.history(learnt=learnt) if isinstance(item, Step))

    def history(self, *, learnt: bool = False) -> Iterator[Step | Entry]:
        """The steps, and between them each entry that is not part of one."""
        asked = self._first_pending()
        for entry in self.entries():
            if entry.kind == Kind.ASK:
                asked = asked_by(entry)
            elif entry.kind == Kind.TELL or (learnt and entry.kind in LEARNT_PURPOSES):
                yield self._step(entry, asked)
            elif entry.kind != Kind.CONTEXT:
                yield entry

    def recent(self, count: int, after: int = 0) -> list[Step]:
        """The last `count` trials and observed readings whose `seq` is above `after`."""
        rows = self._open_store.last_readings(check_count(count), after=after)
        return [self._step_at(row) for row in rows]

    def late_results(self, count: int) -> list[Entry]:
        """The last `count` entries of `amend` that were not ignored, in the order of trials."""
        return [*map(self._parsed, self._open_store.last_amendments(check_count(count)))]

    def trial_at(self, time: float) -> tuple[int | None, Step | None]:
        """The id of the trial that was in force at a time of this computer's clock, and its step.

        A trial is in force from its ask until the next, or until the plant is put elsewhere. One
        that is pending or was withdrawn has no step.
        """
        if (ask := self._open_store.ask_in_force(time)) is None:
            return None, None
        tell = self._open_store.tell_of(ask)
        return ask.trial, tell and self._step_at(tell)

    def thinned(
        self, count: int, since: float | None = None, *, history: bool = False
    ) -> list[Step]:
        """At most `count` trials and observed readings, spread evenly from the first to the last.

        Args:
            count: If there are no more than this, all are given.
            since: Leave out those recorded before this time, in seconds since the epoch.
            history: Take the rows of `learn_history` too.
        """
        store, count = self._open_store, check_count(count)
        after = 0 if since is None else store.last_seq_before(since)
        rows = store.last_readings(count + 1, after=after, history=history)
        if len(rows) > count:
            last, rows = rows[-1], []
            row = store.next_reading(after + 1, history=history)
            for left in range(count - 1, 0, -1):
                if row is None or row.seq == last.seq:
                    break
                rows.append(row)
                row = store.next_reading(
                    row.seq + max((last.seq - row.seq) // left, 1), history=history
                )
            rows += [last][:count]
        return [self._step_at(row) for row in rows]

    def notable(
        self,
        count: int,
        kinds: Collection[str] | None = None,
        since: float | None = None,
        *,
        after: int = 0,
    ) -> list[Step | Entry]:
        """The last `count` steps that had events, and entries such as notes, edits and restarts.

        Args:
            count: How many at most. They come oldest first.
            kinds: Only these kinds of entry, and the steps with these kinds of event.
            since: Leave out those recorded before this time, in seconds since the epoch.
            after: Leave out those whose `seq` is not above this.
        """
        store = self._open_store
        after = after if since is None else max(after, store.last_seq_before(since))
        wanted = [kinds] if isinstance(kinds, str) else kinds
        rows = store.last_notable(check_count(count), wanted, after=after)
        return [self._step_at(r) if r.kind == Kind.TELL else self._parsed(r) for r in rows]

    def _first_pending(self) -> Any:
        """Retention may have cut between an ask and its tell."""
        oldest = next(self._open_store.snapshots())
        return json.loads(oldest.data)["pending"] if oldest.intact else None

    def _step_at(self, row: EntryRow) -> Step:
        asked = None
        if row.kind == Kind.TELL:
            ask = self._open_store.ask_before(row.seq)
            asked = asked_by(self._parsed(ask)) if ask else self._first_pending()
        return self._step(self._parsed(row), asked)

    def _step(self, entry: Entry, asked: Any) -> Step:
        try:
            late = self._open_store.amendments(entry.trial) if entry.trial else []
            return reduce(amended, (row.parse() for row in late), step_of(entry, asked))
        except (KeyError, TypeError, ValueError) as error:
            name = f"trial {entry.trial}" if entry.trial else f"entry {entry.seq}"
            raise damaged(self._store.path, f"{name} is incomplete") from error

    def _parsed(self, row: EntryRow) -> Entry:
        try:
            return row.parse()
        except (TypeError, ValueError) as error:
            raise damaged(self._store.path, f"entry {row.seq} cannot be read") from error

    @property
    def _open_store(self) -> ReadOnlyStore:
        if self._closed:
            raise UsageError("the reader is closed; read inside its `with` block")
        return self._store


def is_journal(path: str | os.PathLike[str]) -> bool:
    """Whether `path` is a journal, even a damaged or newer one."""
    if not os.path.isfile(path):  # noqa: PTH113 - unlike `Path.is_file`, it never raises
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
