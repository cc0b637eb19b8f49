"""The journal's one writer: locking, migrating, committing and dropping old history."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from random import SystemRandom

from alspt_stream.adapters.journal._errors import IN_USE, JournalError, unusable
from alspt_stream.adapters.journal._format import FORMAT_VERSION, MIGRATIONS, Checkpoint, EntryRow
from alspt_stream.adapters.journal._lock import lock_log, lock_side_file
from alspt_stream.adapters.journal._side_files import remove_foreign_side_files
from alspt_stream.adapters.journal._store import Store

# Appending touches a handful of pages. SQLite's default of 2 MB would be 400 MB for 200 loops.
WRITER_CACHE_KIB = 32
# A long read makes the write-ahead log grow; afterwards it is cut back to its usual size.
WAL_LIMIT_BYTES = 4 << 20
# A long history that gets a retention limit loses this many milestones a time, lest the loop stall.
MILESTONES_DROPPED = 4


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
                remove_foreign_side_files(file)
            except OSError as error:
                raise JournalError(
                    f"cannot make the folder for the journal {path}: {error.strerror}. "
                    "Choose a folder that is writable"
                ) from error
            self._db = self._connect(file, "mode=rwc")
            self._format()  # Someone else's file is refused before anything is written.
            self._lock(file)
            self.blank = not self._format()
            self._db.execute("PRAGMA synchronous = NORMAL")
            # On macOS a plain fsync leaves the data in the drive's cache. Elsewhere this is idle.
            self._db.execute("PRAGMA fullfsync = ON")
            self._db.execute(f"PRAGMA cache_size = -{WRITER_CACHE_KIB}")
            self._db.execute(f"PRAGMA journal_size_limit = {WAL_LIMIT_BYTES}")
            self._db.execute("PRAGMA shrink_memory")  # The first read took room for 20 pages.
            # A connection keeps a weak reference to each of its last 200 cursors.
            self._cursor = self._db.cursor()

    def _lock(self, file: Path) -> None:
        """The side file is locked first, since a new database has no log to lock yet."""
        side = self._connect(Path(f"{file}-lock"), "mode=rwc", timeout=0)
        lock_side_file(side)
        self._db.execute("PRAGMA journal_mode = WAL")
        self._format()  # The first read makes the log.
        try:
            log = lock_log(file)
        except BlockingIOError:
            raise unusable(self.path, IN_USE) from None
        except OSError as error:
            cause = f"its log cannot be locked ({error.strerror}). Use a writable local disk"
            raise unusable(self.path, cause) from error
        if log is not None:
            self._resources.enter_context(log)
            side.close()

    def create(self, first: Checkpoint) -> None:
        with self._transaction(flush=True):
            self._migrate()
            self._insert(first)

    def append(
        self,
        entries: Sequence[EntryRow],
        checkpoint: Checkpoint | None = None,
        *,
        keep: int | None = None,
        migrate: bool = False,
        flush: bool = False,
    ) -> None:
        """Commit entries, all or none, and with them the state that they lead to, if given."""
        flush = flush or time.monotonic() >= self._flush_at
        with self._transaction(flush=flush):
            if migrate:
                self._migrate()
            self._cursor.executemany("INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?)", entries)
            if checkpoint:
                self._insert(checkpoint)
                if checkpoint.snapshot.milestone and keep is not None:
                    readings = self.counts_at(checkpoint.summary).readings
                    self._drop_history(up_to_reading=readings - keep)
        if flush:
            self._flush_at = time.monotonic() + self._flush_every

    def _migrate(self) -> None:
        if pending := MIGRATIONS[self._format() :]:
            for statements in pending:
                for statement in statements:
                    self._db.execute(statement)
            self._db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")

    def _insert(self, checkpoint: Checkpoint) -> None:
        self._db.execute(
            "DELETE FROM snapshots WHERE seq = (SELECT max(seq) FROM snapshots) AND NOT milestone"
        )
        self._db.execute("INSERT INTO snapshots VALUES (?, ?, ?, ?, ?)", checkpoint.snapshot)
        self._db.execute("DELETE FROM summary")
        self._db.execute("INSERT INTO summary VALUES (?, ?, ?, ?, ?)", checkpoint.summary)

    def _drop_history(self, *, up_to_reading: int) -> None:
        """Cut at a milestone, so that what is left can still be audited."""
        oldest = list(islice(self.snapshots(), 1, 1 + MILESTONES_DROPPED))
        for cut in reversed(oldest):
            if cut.intact and self.counts_at(cut).readings <= up_to_reading:
                self._db.execute("DELETE FROM entries WHERE seq <= ?", (cut.seq,))
                self._db.execute("DELETE FROM snapshots WHERE seq < ?", (cut.seq,))
                return

    @contextmanager
    def _transaction(self, *, flush: bool) -> Iterator[None]:
        with self._explained():
            if flush:
                self._db.execute("PRAGMA synchronous = FULL")
            try:
                self._cursor.execute("BEGIN IMMEDIATE")
                yield
                self._cursor.execute("COMMIT")
            finally:
                self._db.rollback()
                if flush:
                    self._db.execute("PRAGMA synchronous = NORMAL")
