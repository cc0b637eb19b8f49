"""The files beside a journal, when several users share its folder.

SQLite makes `-wal` and `-shm` even to read, and they belong to whoever made them. A writer that
may not write them cannot write the journal.
"""

import os
import sys
from contextlib import suppress
from pathlib import Path

from alspt_stream.adapters.journal._errors import unusable


def log_of(file: Path) -> Path:
    return Path(f"{file}-wal")


def may_make_side_files(file: Path) -> bool:
    """Whether the journal's owner could use them. SQLite hands over those that root makes."""
    is_owner = sys.platform == "win32" or os.geteuid() in (0, file.stat().st_uid)
    return is_owner and may(os.W_OK, file) and may(os.W_OK, file.parent)


def remove_foreign_side_files(file: Path) -> None:
    """Removes what another user's read has left, as with `sqlite3`. It holds no entries."""
    log = log_of(file)
    sides = (log, Path(f"{file}-shm"), Path(f"{file}-lock"))
    foreign = [side for side in sides if side.exists() and not may(os.W_OK, side)]
    if not foreign or not may(os.W_OK, file):
        return
    if log in foreign and log.stat().st_size:
        raise unusable(
            file,
            f"{log.name} holds entries that another user wrote. Stop that user's loop, and give "
            "this user all of the journal's files with chown",
        )
    for side in foreign:
        with suppress(OSError):  # SQLite then finds the folder read-only
            side.unlink()


def may(right: int, path: Path) -> bool:
    return os.access(path, right, effective_ids=os.access in os.supports_effective_ids)
