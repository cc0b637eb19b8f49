"""The SQLite file: opening it, and finding rows in it."""

import json
import os
import sqlite3
from bisect import bisect_left
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from alspt_stream import DataError
from alspt_stream.adapters.journal._counts import Counts
from alspt_stream.adapters.journal._errors import (
    NoJournalError,
    damaged,
    explain,
    forbidden,
    not_a_journal,
    unusable,
)
from alspt_stream.adapters.journal._format import (
    APPLICATION_ID,
    FORMAT_VERSION,
    MICROSECONDS,
    NOTABLE,
    EntryRow,
    Kind,
    SnapshotRow,
)
from alspt_stream.adapters.journal._side_files import log_of, may, may_make_side_files

# The entries that hold a reading: without history, and with it.
_READING = {False: "kind IN ('tell', 'learn')", True: "kind IN ('tell', 'learn', 'history')"}
_WITH_EVENTS = "kind IN ('tell', 'learn', 'amend')"
_ENDS_A_TRIAL = """kind IN ('setpoint', 'learn') OR kind = 'note' AND (
    instr(data, '"what":"changed_by_hand"') OR instr(data, '"reason":"disabled"'))"""
_AMENDABLE_FORMAT = 3


class Store:
    """What readers and the writer share."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._resources = ExitStack()
        self._db: sqlite3.Connection

    def close(self) -> None:
        self._resources.close()

    def entries(self, *, after: int = 0) -> Iterator[EntryRow]:
        rows = self._select("SELECT * FROM entries WHERE seq > ? ORDER BY seq", after)
        return map(EntryRow._make, rows)

    def snapshots(self, *, newest_first: bool = False) -> Iterator[SnapshotRow]:
        order = "DESC" if newest_first else "ASC"
        return map(SnapshotRow._make, self._select(f"SELECT * FROM snapshots ORDER BY seq {order}"))

    def latest_snapshot(self) -> SnapshotRow:
        """The newest one that is intact: the entries after it make up for any that is not."""
        for snapshot in self.snapshots(newest_first=True):
            if snapshot.intact:
                return snapshot
        raise damaged(self.path, "it has no intact snapshot")

    def summary(self) -> SnapshotRow:
        """The latest snapshot's summary or, for want of an intact one, the snapshot itself."""
        rows = self._select("SELECT * FROM summary") if self._has_summary() else ()
        intact = [summary for summary in map(SnapshotRow._make, rows) if summary.intact]
        return intact[0] if intact else self.latest_snapshot()

    def _has_summary(self) -> bool:
        return any(self._select("SELECT 1 FROM sqlite_master WHERE name = 'summary'"))

    def counts_at(self, snapshot: SnapshotRow) -> Counts:
        if stored := json.loads(snapshot.data).get("counts"):
            return Counts(**stored)
        # Format 1 kept no totals, so what it still holds is counted.
        [(breaches, failed)] = self._select(
            """SELECT total(unsafe), total(empty AND NOT unsafe) FROM (
                SELECT instr(data, '"unsafe":true') > 0 AS unsafe,
                    instr(data, '{"value":null') = 1 AS empty
                FROM entries WHERE seq <= ? AND kind = 'tell')""",
            snapshot.seq,
        )
        return Counts(trials=snapshot.step, failed=int(failed), breaches=int(breaches))

    def _select(self, query: str, *arguments: int | str) -> Iterator[Any]:
        with self._explained():
            cursor = self._db.execute(query, arguments)
            # Not `yield from`, which would close the cursor, perhaps after its connection.
            while row := cursor.fetchone():
                yield row

    def _connect(self, file: Path, options: str, *, timeout: float = 5.0) -> sqlite3.Connection:
        connection = sqlite3.connect(
            f"{file.as_uri()}?{options}",
            uri=True,
            timeout=timeout,
            isolation_level=None,
            check_same_thread=False,
        )
        return self._resources.enter_context(closing(connection))

    def _format(self) -> int:
        """The format's version, or 0 for an empty file. Raises for anything but a journal."""
        application, version, tables = self._db.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if not application and not tables:
            return 0
        if application != APPLICATION_ID or version < 1:
            raise not_a_journal(self.path)
        if version > FORMAT_VERSION:
            raise DataError(
                f"{self.path} has journal format {version}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade alspt-stream to open it"
            )
        return int(version)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise explain(self.path, error) from error

    @contextmanager
    def _opening(self) -> Iterator[None]:
        try:
            if self.path.is_dir():
                raise NoJournalError(
                    f"{self.path} is a folder. Name the journal's file, such as pump.db"
                )
            if self.path.exists() and not may(os.R_OK, self.path):
                raise forbidden(self.path)
            with self._explained():
                yield
        except PermissionError:
            raise forbidden(self.path) from None
        except BaseException:
            self.close()
            raise


class ReadOnlyStore(Store):
    """The journal as it was at the moment of opening, whatever its writer does later."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._unlocked_since: int | None = None  # the file's time of change, if it is not locked
        with self._opening():
            if not path.exists():
                raise NoJournalError(f"there is no journal at {path}. Check the path")
            file = path.resolve()
            # No byte of the file changes: "ro" does not fold a log into it, and "rw" has none to
            # fold in, but removes the side files that it makes. "immutable" makes none.
            if log_of(file).exists():
                self._begin(file, "mode=ro")
            elif may_make_side_files(file):
                self._begin(file, "mode=rw")
            else:
                self._unlocked_since = file.stat().st_mtime_ns
                self._begin(file, "immutable=1")

    def _select(self, query: str, *arguments: int | str) -> Iterator[Any]:
        """Without a lock, a loop that starts meanwhile may rewrite the pages that are read."""
        try:
            for row in super()._select(query, *arguments):
                self._check_unchanged()
                yield row
        except DataError:
            self._check_unchanged()
            raise
        self._check_unchanged()

    def _check_unchanged(self) -> None:
        with suppress(FileNotFoundError):
            if self._unlocked_since and self._unlocked_since != self.path.stat().st_mtime_ns:
                raise unusable(self.path, "a loop wrote to it during this read. Read it again")

    def _begin(self, file: Path, options: str) -> None:
        self._db = self._connect(file, options)
        self._db.execute("PRAGMA query_only = ON")
        self._db.execute("BEGIN")
        self._version = self._format()
        if not self._version:
            raise NoJournalError(f"{self.path} is empty: no loop has written a journal there yet")

    def names_under(self, keys: Sequence[str]) -> list[str]:
        """Every name that a reading has recorded under one of `keys`. This reads the whole file."""
        # The search for the key's text spares most rows the far slower parsing.
        query = f"""SELECT DISTINCT key FROM entries, json_each(data, ?)
            WHERE ({_READING[True]} OR kind = 'amend') AND instr(data, ?)"""
        found = (name for key in keys for (name,) in self._select(query, f"$.{key}", f'"{key}":'))
        return list(dict.fromkeys(found))

    def has_times(self) -> bool:
        """Whether a call other than history was given a `time`. This may read the whole file."""
        query = """SELECT 1 FROM entries WHERE kind IN ('ask', 'tell', 'learn')
            AND instr(data, '"time":') AND json_type(data, '$.time') IS NOT NULL LIMIT 1"""
        return any(self._select(query))

    def last_entry(self) -> EntryRow | None:
        return next(iter(self._last("1", 1)), None)

    def ask_before(self, seq: int) -> EntryRow | None:
        return next(iter(self._last("seq < ? AND kind = 'ask'", 1, seq)), None)

    def amendments(self, trial: int) -> list[EntryRow]:
        if self._version < _AMENDABLE_FORMAT:  # which has no index to spare a scan
            return []
        query = "SELECT * FROM entries WHERE kind = 'amend' AND trial = ? ORDER BY seq"
        return list(map(EntryRow._make, self._select(query, trial)))

    def last_amendments(self, count: int) -> list[EntryRow]:
        """By the order of their trials, which is that in which their samples were taken."""
        if self._version < _AMENDABLE_FORMAT:
            return []
        query = """SELECT * FROM entries WHERE kind = 'amend' AND NOT instr(data, '"ignored":true')
            ORDER BY trial DESC, seq DESC LIMIT ?"""
        return [*map(EntryRow._make, self._select(query, count))][::-1]

    def ask_in_force(self, time: float) -> EntryRow | None:
        """The last ask before `time`, unless the plant had been taken from its trial by then."""
        where = f"seq <= ? AND (kind IN ('ask', 'context') OR {_ENDS_A_TRIAL})"
        rows = self._last(where, 1, self.last_seq_before(time))
        return rows[0] if rows and rows[0].trial else None

    def tell_of(self, ask: EntryRow) -> EntryRow | None:
        query = "SELECT * FROM entries WHERE seq > ? AND kind IN ('ask', 'tell') ORDER BY seq"
        row = next(map(EntryRow._make, self._select(f"{query} LIMIT 1", ask.seq)), None)
        return row if row and row.trial == ask.trial else None

    def last_readings(self, count: int, *, after: int, history: bool = False) -> list[EntryRow]:
        return self._last(f"seq > ? AND {_READING[history]}", count, after)

    def next_reading(self, seq: int, *, history: bool) -> EntryRow | None:
        """The first reading at `seq` or after it."""
        query = f"SELECT * FROM entries WHERE seq >= ? AND {_READING[history]} ORDER BY seq LIMIT 1"
        return next(map(EntryRow._make, self._select(query, seq)), None)

    def last_notable(
        self, count: int, kinds: Collection[str] | None, *, after: int
    ) -> list[EntryRow]:
        """`kinds` are those of entries, or of the events in them."""
        where = f"seq > ? AND {NOTABLE}"
        if kinds is None:
            return self._last(where, count, after)
        # Asked apart, so that the index of kinds leads each search past the entries of the other.
        rows = set[EntryRow]()
        if own := [kind for kind in Kind if kind in kinds]:
            is_wanted = f"kind IN ({', '.join('?' * len(own))})"
            rows.update(self._last(f"{where} AND {is_wanted}", count, after, *own))
        if events := [f'"kind":"{kind}"' for kind in kinds if kind not in own]:
            is_wanted = f"{_WITH_EVENTS} AND ({' OR '.join(['instr(data, ?)'] * len(events))})"
            rows.update(self._last(f"{where} AND {is_wanted}", count, after, *events))
        return sorted(rows)[max(len(rows) - count, 0) :]

    def last_seq_before(self, time: float) -> int:
        """Found by bisection, so a clock that was set back makes it approximate."""
        query = "SELECT time_us FROM entries WHERE seq > ? ORDER BY seq LIMIT 1"
        last = self.last_entry()
        return bisect_left(
            range(last.seq if last else 0),
            time * MICROSECONDS,
            key=lambda seq: next(self._select(query, seq))[0],
        )

    def _last(self, where: str, count: int, *arguments: int | str) -> list[EntryRow]:
        query = f"SELECT * FROM entries WHERE {where} ORDER BY seq DESC LIMIT ?"
        return [*map(EntryRow._make, self._select(query, *arguments, count))][::-1]
