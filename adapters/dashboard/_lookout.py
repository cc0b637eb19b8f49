"""What a journal says at a glance. It is read again only when its files have changed."""

import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from alspt_stream import AlsptError
from alspt_stream.adapters.dashboard._glance import Glance
from alspt_stream.adapters.journal import JournalReader
from alspt_stream.adapters.report._recorded import Recorded

# File times are coarse, so a file that changed within this many seconds may change again unseen.
COARSEST_FILE_TIME = 2.0


class Lookout:
    def __init__(self, journal: Path) -> None:
        self._journal = journal
        self._last: tuple[object, Recorded] = None, Recorded()

    def look(self, bare: Glance, *, counted: bool) -> Glance:
        """Add what the journal says. One that cannot be read must not hide the other loops."""
        try:
            if self._journal.exists():
                return replace(bare, recorded=self._read(counted))
            where = f"There is no journal at {self._journal}"
            problem = f"{where}. The loop has not run yet, or runs elsewhere"
        except (AlsptError, OSError) as error:
            problem = f"Its journal cannot be read: {error}"
        return replace(bare, journal_problem=problem)

    def _read(self, counted: bool) -> Recorded:
        stamp, (last_stamp, recorded) = self._stamp(), self._last
        if stamp is None or stamp != last_stamp or (counted and not recorded.counts):
            with JournalReader(self._journal) as reader:
                recorded = Recorded.read(reader, counted=counted)
            self._last = stamp, recorded
        return recorded

    def _stamp(self) -> list[tuple[float, int]] | None:
        """The time and size of the file and of its write-ahead log, if both have settled."""
        stamp = []
        for path in (self._journal, Path(f"{self._journal.resolve()}-wal")):
            with suppress(FileNotFoundError):
                status = path.stat()
                stamp.append((status.st_mtime, status.st_size))
        is_settled = all(time.time() - changed > COARSEST_FILE_TIME for changed, _ in stamp)
        return stamp if is_settled else None
