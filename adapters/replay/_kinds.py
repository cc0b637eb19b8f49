"""Tells the kinds of recording apart by their content, whatever their names."""

from os import PathLike
from pathlib import Path
from typing import Literal

from alspt_stream import UsageError
from alspt_stream.adapters.journal import is_journal
from alspt_stream.simulators._tape import looks_like_tape

_SQLITE = b"SQLite format 3\0"
_START = 4096  # bytes, which hold a tape's header even in UTF-16


def file_kind(path: str | PathLike[str]) -> Literal["journal", "tape", "table"]:
    """What `path` holds. Whatever is neither a journal nor a tape is taken for a table."""
    path = Path(path)
    if not path.exists():
        raise UsageError(f"{path} does not exist; give a journal, a tape or a table")
    if path.is_dir():
        return "table"
    if not path.is_file():
        raise UsageError(f"{path} is a pipe or a device; give a file")
    # Asked first: in a process that writes a journal, closing a plain handle drops SQLite's locks.
    if is_journal(path):
        return "journal"
    with path.open("rb") as file:
        start = file.read(_START)
    if start.startswith(_SQLITE):
        return "journal"  # its reader says what is wrong with it
    return "tape" if looks_like_tape(start) else "table"
