"""From a file's bytes to its lines of text."""

import codecs
import io
import json
import re
import unicodedata
from collections.abc import Iterable

from alspt_stream import UsageError
from alspt_stream.adapters.tables._names import NoTableError

_BLOCK = 2**22
_CELL_ENDS = {bytes([each]) for each in b',;\t|"\r\n'}
_TAR = slice(257, 262)
_NOT_TEXT = {
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!": "a RAR archive",
    b"ARROW1": "an Arrow file",
    b"<?xml": "XML",
    b"<html": "a web page",
    b"<!DOCTYPE": "a web page",
    b"%PDF": "a PDF document",
    b"\x89": "a binary file",
    b"\xff\xd8\xff": "a picture",
}
# Western European first: it serves whenever the names asked for are ASCII.
_CODE_PAGES = (
    *("cp1252", "utf-8", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gbk", "cp949", "cp950", "cp874", "cp850", "mac-roman"),
)


def open_text(data: bytes, names: Iterable[str], encoding: str | None) -> io.TextIOWrapper:
    """The text, with every kind of line end read as a newline."""
    if data[_TAR] == b"ustar":
        raise NoTableError("this is a tar archive; unpack it, or pack the table as a zip")
    for magic, kind in _NOT_TEXT.items():
        if data.startswith(magic) and encoding is None:
            raise NoTableError(f"this is {kind}, not a table; save it as CSV or as a workbook")
    encoding = _known(encoding) if encoding else _detect(data, names)
    if not encoding.startswith(("utf-16", "utf-32")) and b"\0" in data:
        data = _without_zeros(data)
    return io.TextIOWrapper(io.BytesIO(data), encoding=encoding, errors="replace")


def _without_zeros(data: bytes) -> bytes:
    """Zero bytes pad a cell; or follow a line that a power failure cut, which must not be read."""
    *parts, last = re.split(rb"\0+", data)
    for place, following in enumerate([*parts[1:], last]):
        part = parts[place]
        if following[:1] not in _CELL_ENDS and not part.endswith(b"\n"):
            parts[place] = part[: part.rfind(b"\n") + 1] + b"(cut)\n"
    return b"".join([*parts, last])


def _known(encoding: str) -> str:
    try:
        "".encode(encoding)
    except LookupError:
        raise UsageError(
            f"--encoding: {encoding!r} is not known; use a name such as cp1252 or utf-16"
        ) from None
    name = codecs.lookup(encoding).name
    return "utf-8-sig" if name == "utf-8" else name


def _detect(data: bytes, names: Iterable[str]) -> str:
    marked = json.detect_encoding(data)  # byte-order marks, and UTF-16 without one
    if marked != "utf-8" or _is_utf8(data):
        return marked
    # Digits are alike in every code page, so the right one is the one that spells the names.
    foreign = [_fold(name) for name in names if not name.isascii()]
    as_utf8 = data[:_BLOCK].decode(errors="replace")
    stray = as_utf8.count("\ufffd")
    if len(as_utf8) - len(as_utf8.encode("ascii", "ignore")) > 10 * stray:
        return "utf-8"  # with a few bytes from elsewhere
    if not foreign:
        return _CODE_PAGES[0]

    def names_spelt(code_page: str) -> int:
        text = _fold(data[:_BLOCK].decode(code_page, errors="replace"))
        return sum(name in text for name in foreign)

    return max(_CODE_PAGES, key=names_spelt)


def _fold(text: str) -> str:
    return unicodedata.normalize("NFC", text).casefold()


def _is_utf8(data: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _BLOCK):
            decoder.decode(data[start : start + _BLOCK])
    except UnicodeDecodeError:
        return False
    return True
