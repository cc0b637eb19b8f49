"""From a file to its unpacked bytes, within a limit."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from pathlib import Path
from typing import IO, Any

from alspt_stream import DataError

MAX_BYTES = 2**30  # of a file, and of all that is unpacked from it
MAX_MEMBERS = 10_000
ZIP = (b"PK\x03\x04", b"PK\x05\x06")

_BLOCK = 2**22
_STREAMS: dict[bytes, tuple[str, Callable[..., Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh": ("bzip2", bz2.open),
    b"\xfd7zXZ\0": ("xz", lzma.open),
}
_DATABASE = re.compile(r"\.db(-\w+)?$")
_ENCRYPTED = 1  # a flag of a zip archive's member


def too_large(verb: str = "unpacks to more") -> DataError:
    return DataError(f"it {verb} than {MAX_BYTES / 2**30:g} GiB; export a shorter period")


def read_file(path: Path) -> bytes:
    if path.stat().st_size > MAX_BYTES:
        raise too_large("is larger")
    return path.read_bytes()


def files_in(folder: Path) -> Iterator[tuple[str, bytes]]:
    """The name and the content of each file in a folder, and in those inside it."""
    paths = []
    for place, folders, names in os.walk(folder):
        folders[:] = filter(_may_hold_table, folders)
        paths += [Path(place, name) for name in names if _may_hold_table(name)]
        if len(paths) > MAX_MEMBERS:
            raise DataError(f"the folder has more than {MAX_MEMBERS:,} files; give a smaller one")
    paths = sorted(filter(Path.is_file, paths))
    if not paths:
        raise DataError("the folder holds no file; give a table, or a folder of them")
    if sum(path.stat().st_size for path in paths) > MAX_BYTES:
        raise too_large("is larger")
    return ((path.relative_to(folder).as_posix(), path.read_bytes()) for path in paths)


def _may_hold_table(name: str) -> bool:
    """Not what macOS and Excel leave behind; nor a journal, whose locks a read would drop."""
    return not name.startswith((".", "~$", "__MACOSX")) and not _DATABASE.search(name)


class Unpacker:
    """Counts the bytes that come out, since the sizes that a file states may be wrong."""

    def __init__(self) -> None:
        self._left = MAX_BYTES

    def stream(self, data: bytes) -> bytes:
        """The content of a gzip, bzip2 or xz file. Any other file is returned as it is."""
        for magic, (name, open_packed) in _STREAMS.items():
            if data.startswith(magic):
                with _damage(name), open_packed(io.BytesIO(data)) as packed:
                    return self._joined(packed)
        return data

    def archive(self, data: bytes) -> zipfile.ZipFile:
        with _damage("zip"):
            archive = zipfile.ZipFile(io.BytesIO(data))
        members = archive.infolist()
        if len(members) > MAX_MEMBERS:
            raise DataError(f"it packs more than {MAX_MEMBERS:,} files; pack only the table")
        if sum(member.file_size for member in members) > self._left:
            raise too_large()
        return archive

    def files_in(self, archive: zipfile.ZipFile) -> Iterator[tuple[str, bytes]]:
        for member in archive.infolist():
            steps = [step for step in member.filename.split("/") if step.strip(".")]
            if not member.is_dir() and all(map(_may_hold_table, steps)):
                yield member.filename, self.member(archive, member)

    def member(self, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
        if member.flag_bits & _ENCRYPTED:
            raise DataError("it is protected by a password; unpack it first")
        # zipfile unpacks the other methods without a bound on one step's output.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise DataError("it is zipped by another method than deflate; unpack it first")
        unbounded = copy(member)
        unbounded.file_size = 2 * MAX_BYTES  # or zipfile would stop at the stated size
        with _damage("zip"), archive.open(unbounded) as packed:
            return self._joined(packed)

    def _joined(self, packed: IO[bytes]) -> bytes:
        unpacked = io.BytesIO()
        while block := packed.read(_BLOCK):
            self._left -= unpacked.write(block)
            if self._left < 0:
                raise too_large()
        return unpacked.getvalue()


@contextmanager
def _damage(packing: str) -> Iterator[None]:
    faults = (EOFError, OSError, ValueError, NotImplementedError)
    try:
        yield
    except DataError:
        raise
    except (*faults, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise DataError(f"its {packing} packing is damaged ({error}); copy it again") from error
