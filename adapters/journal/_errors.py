"""SQLite's failures, in words that name the cause and what to do about it."""

import sqlite3
from pathlib import Path

from alspt_stream import AlsptError, DataError

START_AFRESH = "move the file aside to start afresh"
IN_USE = "it is in use by another loop or program. Stop that one, or use another file"


class JournalError(AlsptError):
    """The journal cannot be used now: it is in use, or its disk is full or read-only."""


class NoJournalError(DataError):
    """There is nothing at a path, or something other than a journal."""


def damaged(path: Path, what: str) -> DataError:
    return DataError(
        f"{path} is damaged or was edited: {what}. Restore a backup, or {START_AFRESH}"
    )


def not_a_journal(path: Path) -> DataError:
    return NoJournalError(f"{path} is not an alspt journal. Check the path")


def forbidden(path: Path) -> JournalError:
    return unusable(
        path,
        "this user may not read it, or enter its folder. Run the command as the service's user or "
        "with sudo, or give this user the right to read both",
    )


def explain(path: Path, error: sqlite3.Error) -> AlsptError:
    match _primary_code(error):
        case sqlite3.SQLITE_NOTADB:
            return not_a_journal(path)
        case sqlite3.SQLITE_FULL:
            cause = "the disk is full. Free some space, or set a retention limit"
        case sqlite3.SQLITE_IOERR:
            cause = "the disk failed or is full. Check it, and free some space"
        case sqlite3.SQLITE_READONLY | sqlite3.SQLITE_PERM:
            cause = "it is read-only. Make the file and its folder writable"
        case sqlite3.SQLITE_CANTOPEN:
            cause = (
                "it cannot be opened. Check that its folder is not read-only, "
                "and the limit on open files"
            )
        case sqlite3.SQLITE_BUSY | sqlite3.SQLITE_LOCKED:
            cause = IN_USE
        case _:
            return damaged(path, str(error))
    return unusable(path, cause)


def unusable(path: Path, cause: str) -> JournalError:
    return JournalError(f"cannot use the journal {path}: {cause}. What it holds is unharmed")


def _primary_code(error: sqlite3.Error) -> int:
    """SQLite's result code without its extension. Errors raised by Python itself have none."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF
