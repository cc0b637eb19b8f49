"""The SQLite file: opening, locking, reading rows and committing them."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from random import SystemRandom
from typing import Any

from alspt_stream import DataError
from alspt_stream.adapters.journal._errors import (
    JournalError,
    NoJournalError,
    damaged,
    explain,
    not_a_journal,
    primary_code,
)
from alspt_stream.adapters.journal._format import (
    APPLICATION_ID,
    FORMAT_VERSION,
    SCHEMA,
    EntryRow,
    SnapshotRow,
)

# Appending touches a handful of pages. SQLite's default of 2 MB would be 400 MB for 200 loops.
WRITER_CACHE_KIB = 64
# A long read makes the write-ahead log grow; afterwards it is cut back to its usual size.
WAL_LIMIT_BYTES = 4 << 20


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

    def sensor_names(self) -> list[str]:
        query = "SELECT DISTINCT key FROM entries, json_each(data, '$.sensors') WHERE kind = 'tell'"
        return [name for (name,) in self._select(query)]

    def _select(self, query: str, *arguments: int) -> Iterator[Any]:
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

    def _is_blank(self) -> bool:
        """Whether the file holds nothing yet. Raises if it holds anything but a journal."""
        application, version, tables = self._db.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if not application and not tables:
            return True
        if application != APPLICATION_ID:
            raise not_a_journal(self.path)
        if version > FORMAT_VERSION:
            raise DataError(
                f"{self.path} has journal format {version}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade alspt-stream to open it"
            )
        return False

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise explain(self.path, error) from error

    @contextmanager
    def _opening(self) -> Iterator[None]:
        if self.path.is_dir():
            raise NoJournalError(
                f"{self.path} is a folder. Name the journal's file, such as pump.db"
            )
        try:
            with self._explained():
                yield
        except BaseException:
            self.close()
            raise


class ReadOnlyStore(Store):
    """The journal as it was at the moment of opening, whatever its writer does later."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        if not path.exists():
            raise NoJournalError(f"there is no journal at {path}. Check the path")
        file = path.resolve()
        has_log = Path(f"{file}-wal").exists()
        with self._opening():
            try:
                # Either way no byte of the file changes: "ro" does not fold a log into it, and
                # "rw" has none to fold in, but removes the side files that it makes.
                self._begin(file, "mode=ro" if has_log else "mode=rw")
            except sqlite3.OperationalError as error:
                no_side_files = (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY)
                if has_log or primary_code(error) not in no_side_files:
                    raise
                self._begin(file, "immutable=1")

    def _begin(self, file: Path, options: str) -> None:
        self._db = self._connect(file, options)
        self._db.execute("PRAGMA query_only = ON")
        self._db.execute("BEGIN")
        if self._is_blank():
            raise NoJournalError(f"{self.path} is empty: no loop has written a journal there yet")


class WritableStore(Store):
    """The one writer of a journal."""

    def __init__(self, path: Path, *, flush_every: float) -> None:
        super().__init__(path)
        self._flush_every = flush_every
        # Loops that start together should not all wait for the disk at the same moment.
        self._flush_at = time.monotonic() + flush_every * SystemRandom().random()
        file = path.resolve()
        with self._opening():
            try:
                file.parent.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise JournalError(
                    f"cannot make the folder for the journal {path}: {error.strerror}. "
                    "Choose a folder that is writable"
                ) from error
            self._db = self._connect(file, "mode=rwc")
            self._is_blank()  # Someone else's file is refused before anything is written.
            self._lock(file)
            self.blank = self._is_blank()
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute("PRAGMA synchronous = NORMAL")
            self._db.execute(f"PRAGMA cache_size = -{WRITER_CACHE_KIB}")
            self._db.execute(f"PRAGMA journal_size_limit = {WAL_LIMIT_BYTES}")

    def _lock(self, file: Path) -> None:
        """Hold a transaction on an empty side file: the system frees it when the process ends."""
        lock = self._connect(Path(f"{file}-lock"), "mode=rwc", timeout=0)
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN IMMEDIATE")

    def create(self, first: SnapshotRow) -> None:
        with self._transaction(flush=True):
            for statement in SCHEMA:
                self._db.execute(statement)
            self._insert_snapshot(first)

    def append(
        self, entry: EntryRow, snapshot: SnapshotRow | None, *, keep: int | None = None
    ) -> None:
        """Commit an entry, and with it the state that it leads to, if given."""
        flush = time.monotonic() >= self._flush_at
        with self._transaction(flush=flush):
            self._db.execute("INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?)", entry)
            if snapshot:
                self._insert_snapshot(snapshot)
                if snapshot.milestone and keep is not None:
                    self._drop_history(up_to_step=snapshot.step - keep)
        if flush:
            self._flush_at = time.monotonic() + self._flush_every

    def _insert_snapshot(self, snapshot: SnapshotRow) -> None:
        self._db.execute(
            "DELETE FROM snapshots WHERE seq = (SELECT max(seq) FROM snapshots) AND NOT milestone"
        )
        self._db.execute("INSERT INTO snapshots VALUES (?, ?, ?, ?, ?)", snapshot)

    def _drop_history(self, *, up_to_step: int) -> None:
        """Cut at a milestone, so that what is left can still be audited.

        A long history that gets a limit loses a few milestones a time, lest the loop stall.
        """
        query = "SELECT max(seq) FROM (SELECT seq, step FROM snapshots ORDER BY seq LIMIT 5)"
        (cut,) = self._db.execute(f"{query} WHERE step <= ?", (up_to_step,)).fetchone()
        if cut is not None:
            self._db.execute("DELETE FROM entries WHERE seq <= ?", (cut,))
            self._db.execute("DELETE FROM snapshots WHERE seq < ?", (cut,))

    @contextmanager
    def _transaction(self, *, flush: bool) -> Iterator[None]:
        with self._explained():
            if flush:
                self._db.execute("PRAGMA synchronous = FULL")
            try:
                self._db.execute("BEGIN IMMEDIATE")
                yield
                self._db.execute("COMMIT")
            finally:
                self._db.rollback()
                if flush:
                    self._db.execute("PRAGMA synchronous = NORMAL")
