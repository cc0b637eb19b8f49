"""Finds the number in a payload, as devices really send them."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from enum import Enum
from functools import cached_property
from itertools import islice
from typing import Any, Protocol

from alspt_stream import DataError

MAX_BYTES = 64 * 1024
MAX_DEPTH = 32
MAX_KEYS_LISTED = 30

_NO_VALUE = {"", "none", "null", "unavailable", "unknown", "undefined", "n/a", "na", "-", "--"}
_NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity|ovf)", re.IGNORECASE)
# C's printf and Arduino write these where JSON wants a number.
_NOT_FINITE_IN_JSON = re.compile(r"(?<=[:,\[])\s*-?(nan|inf|ovf)(?=\s*[,}\]])")
_QUANTITY = re.compile(
    r"(?!0[xX])(?P<number>[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?)\s*+"
    r"(?P<unit>(?:[^\W\d_]|° ?|[%‰℃℉/·]|(?<=[mt])\^?[23]){0,12})"
)
# SI symbols with their prefixes, and what else meters commonly send, alone or multiplied.
_KNOWN_UNIT = re.compile(
    r"(?:[kmgµμunhcd]?(?:wh|varh?|vah?|ah|hz|pa|bar|ohm|lx|lux|lm|nm|[wvajgmlsnΩ])(?:\^?[23²³])?"
    r"|°\s?[cfk]?|deg[cf]?|[%‰℃℉cfkht/·]|rh|min|rpm|pp[mb]|psi|dB[ma]?|[gl]pm|cfm|btu|gal){1,5}",
    re.IGNORECASE,
)
_BINARY = re.compile(r"[\x00-\x08\x0e-\x1f]")
_UNIX_TIME = re.compile(r"[0-9]{9,13}(\.[0-9]+)?")
# The year 5138. A larger number is milliseconds.
_LATEST_SECONDS = 1e11
_LINE_PROTOCOL = re.compile(r"\S++ \w++=")


class NoReading(Enum):
    ABSENT = "the payload does not have the path"
    UNAVAILABLE = "the device reports no value"


class Quantity(float):
    """A number that came with a unit. It is never rescaled."""

    unit: str

    def has_known_unit(self) -> bool:
        """False for a word that may as well be a fault, as in `0 error`."""
        return _KNOWN_UNIT.fullmatch(self.unit) is not None


class Split(Protocol):
    """Picks one field of a text such as `21.5;ok`."""

    @property
    def on(self) -> str: ...

    @property
    def take(self) -> int: ...


class Payload:
    """One message. It is parsed once, however many sensors read it.

    Whatever cannot be read raises `DataError`, with the cause and the mend.
    """

    def __init__(self, raw: bytes) -> None:
        self.raw = raw

    @cached_property
    def content(self) -> Any:
        """The JSON value, or else the bare text."""
        if len(self.raw) > MAX_BYTES:
            raise DataError(f"the payload has {len(self.raw)} bytes; the limit is {MAX_BYTES}")
        try:
            text = self.raw.decode()
        except UnicodeDecodeError:
            text = self.raw.decode("latin-1")  # small devices send ° and µ as one byte
        text = text.strip("\ufeff\0 \t\r\n")
        if _BINARY.search(text):
            raise DataError("the payload is binary (Sparkplug?); publish a number or JSON")
        return _parse_json(text) if text.startswith(("{", "[", '"')) else text

    def read(
        self,
        path: str | None = None,
        *,
        decimal_comma: bool = False,
        states: Mapping[str, float] | None = None,
        split: Split | None = None,
    ) -> float | NoReading:
        """The finite number at the dotted `path`. `states` maps lower-case words to numbers."""
        return _number(self.find(path, split), decimal_comma, states or {})

    def find(self, path: str | None = None, split: Split | None = None) -> Any:
        """The one value at the dotted `path`, as it was sent, or else `NoReading.ABSENT`."""
        found = self.content
        if path and isinstance(found, str):
            if _LINE_PROTOCOL.match(found):
                raise DataError("the payload is line protocol; have the device publish JSON")
            if not _means_no_value(found):
                raise DataError(f"the payload {found!r:.60} is not JSON; remove path")
        elif path:
            found = _find(found, path)
        if isinstance(found, dict | list):
            keys = ", ".join(islice(_leaves(found, path or ""), MAX_KEYS_LISTED))
            raise DataError(f"the payload holds several values; set path to one of: {keys}")
        if split and isinstance(found, str) and not _means_no_value(found.strip()):
            found = _field(found, split)
        return found

    def read_time(self, path: str) -> float:
        """Seconds since the epoch, from these, from milliseconds or from ISO 8601."""
        found = self.find(path)
        if found is NoReading.ABSENT:
            raise DataError(f"it has no time at {path!r}; keys seen: {', '.join(self.keys())}")
        with suppress(ValueError, OverflowError, OSError):
            is_date = isinstance(found, str) and not _UNIX_TIME.fullmatch(found)
            number = datetime.fromisoformat(found.strip()).timestamp() if is_date else found
            if isinstance(number, float | str) and 0 < (seconds := float(number)) < math.inf:
                return seconds / 1000 if seconds > _LATEST_SECONDS else seconds
        raise DataError(f"{found!r:.60} at {path!r} is no time; send ISO 8601 or Unix time")

    def matches(self, wanted: Mapping[str, str | float | bool]) -> bool:
        """Whether each dotted path holds its wanted value. An id may come as 17 or as "17"."""
        try:
            return all(_equals(_find(self.content, path), each) for path, each in wanted.items())
        except DataError:
            return False

    def keys(self) -> list[str]:
        """The first few paths that it has."""
        return list(islice(_leaves(self.content, ""), MAX_KEYS_LISTED))


def _parse_json(text: str) -> Any:
    too_deep = f"the payload nests deeper than {MAX_DEPTH} levels"
    try:
        try:
            content = _DECODER.decode(text)
        except json.JSONDecodeError:
            content = _DECODER.decode(_NOT_FINITE_IN_JSON.sub("null", text))
    except json.JSONDecodeError as error:
        raise DataError(f"the payload is broken JSON, perhaps cut off: {error}") from None
    except RecursionError:
        raise DataError(too_deep) from None
    if text.count("{") + text.count("[") > MAX_DEPTH:
        level = [content]
        for _ in range(MAX_DEPTH):
            level = [child for node in level for _, child in _children(node)]
        if any(isinstance(node, dict | list) for node in level):
            raise DataError(too_deep)
    return content


# Whole numbers are read as floats too, so that one of any length is at worst infinite.
_DECODER = json.JSONDecoder(parse_int=float)


def _children(node: Any) -> Iterator[tuple[Any, Any]]:
    if isinstance(node, dict):
        yield from node.items()
    elif isinstance(node, list):
        yield from enumerate(node)


def _leaves(node: Any, path: str) -> Iterator[str]:
    for key, child in _children(node):
        below = f"{path}.{key!s:.60}" if path else f"{key!s:.60}"
        yield from _leaves(child, below) if isinstance(child, dict | list) else [below]


def _find(node: Any, path: str) -> Any:
    """Follow a dotted path. A key may hold dots itself, as `PM2.5` does; the longest wins."""
    if node is None:
        return None
    if isinstance(node, list):
        node = {str(index): child for index, child in enumerate(node)}
    if not isinstance(node, dict):
        return NoReading.ABSENT
    if path in node:
        return node[path]
    end = len(path)
    while (end := path.rfind(".", 0, end)) > 0:
        if path[:end] in node:
            found = _find(node[path[:end]], path[end + 1 :])
            if found is not NoReading.ABSENT:
                return found
    return NoReading.ABSENT


def _equals(found: Any, wanted: str | float | bool) -> bool:
    if isinstance(found, bool) or isinstance(wanted, bool):
        return found is wanted
    if isinstance(found, str) == isinstance(wanted, str):
        return bool(found == wanted)
    try:
        return float(found) == float(wanted)
    except (TypeError, ValueError):
        return False


def _field(text: str, split: Split) -> str:
    fields = text.split(None if split.on == " " else split.on)
    if not -len(fields) <= split.take < len(fields):
        raise DataError(f"{text!r:.60} has no field {split.take}; split.take counts from 0")
    return fields[split.take]


def _means_no_value(text: str) -> bool:
    return text.casefold() in _NO_VALUE or _NOT_FINITE.fullmatch(text) is not None


def _number(found: Any, decimal_comma: bool, states: Mapping[str, float]) -> float | NoReading:
    if isinstance(found, NoReading):
        return found
    if isinstance(found, float):
        return found if math.isfinite(found) else NoReading.UNAVAILABLE
    text = str(found).strip().replace("\u2212", "-")
    if text.casefold() in states:
        return states[text.casefold()]
    if _means_no_value(text):
        return NoReading.UNAVAILABLE
    if decimal_comma and "." in text:
        raise DataError(f"{text!r:.60} has a point, but decimal_comma is set")
    match = _QUANTITY.fullmatch(text.replace(",", ".") if decimal_comma else text)
    if match is None:
        if _QUANTITY.fullmatch(text.replace(",", ".")):
            raise DataError(f"{text!r:.60} is ambiguous; for a decimal comma set decimal_comma")
        raise DataError(f"{text!r:.60} is not a number; words need states = {{on = 1, off = 0}}")
    number = Quantity(match["number"])
    if not math.isfinite(number):
        return NoReading.UNAVAILABLE
    number.unit = match["unit"]
    return number if number.unit else float(number)
