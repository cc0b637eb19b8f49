"""Finds the column that a name means, however the file spells it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from enum import IntEnum
from functools import lru_cache

from alspt_stream import DataError

# Each name, with the spellings to look for, the likeliest first.
Wanted = Mapping[str, Sequence[str]]

_BRACKETED = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\})\s*$")
# Endings that say nothing of what was measured: `pump/rpm/set`, `power.value`.
_BLAND = {"value", "state", "set", "mean", "last", "val"}
_NUMBERED = re.compile(r"(.*\S)#([1-9]\d{0,3})")
_LISTED = 12
_LONGEST = 500


class NoTableError(DataError):
    """A file or a sheet holds nothing like a table."""


class MissingColumnError(DataError):
    """No label answers to a name."""

    name = ""  # of those that are wanted


class Match(IntEnum):
    """How a label answers to a name, the closest first."""

    EXACT = 0
    RESPELT = 1  # " Flow Rate" for flow_rate
    WITH_UNIT = 2  # "Power (W)" for power
    PATH_END = 3  # "sensor.power" or "pump/power" for power
    PATH_PART = 4  # "pump/power/state" for power


@lru_cache(maxsize=4096)
def plain(label: str) -> str:
    """A label without its case, padding and punctuation."""
    folded = unicodedata.normalize("NFKC", label).casefold()
    return re.sub(r"[\W_]+", "_", folded).strip("_")


@lru_cache(maxsize=4096)
def bare(label: str) -> str:
    """A plain label without the unit in brackets at its end."""
    return plain(_without_unit(label))


def match(name: str, label: str) -> Match | None:
    if name.strip() == label.strip():
        return Match.EXACT
    if not plain(name) or plain(name).partition("_")[0] not in plain(label):
        return None
    if plain(name) == plain(label):
        return Match.RESPELT
    if plain(name) == bare(label):
        return Match.WITH_UNIT
    asked, path = _parts(name), _parts(_without_unit(label))
    remaining = iter(path)
    if not all(part in remaining for part in asked):
        return None
    if asked[-1] == path[-1]:
        return Match.PATH_END
    return Match.PATH_PART if path[-1] in _BLAND else None


def _without_unit(label: str) -> str:
    return _BRACKETED.sub("", unicodedata.normalize("NFKC", label[:_LONGEST]))


def _parts(label: str) -> list[str]:
    return [plain(part) for part in re.split(r"[./]", label)]


def closest(spellings: Sequence[str], labels: Sequence[str]) -> list[int]:
    """The places of the labels that answer best to the first spelling that any answers to."""
    for spelling in spellings:
        if (repeats := _repeats(spelling, labels)) is not None:
            return repeats
        matches = [match(spelling, label) for label in labels]
        found = [each for each in matches if each is not None]
        if found:
            return [place for place, each in enumerate(matches) if each == min(found)]
    return []


def _repeats(spelling: str, labels: Sequence[str]) -> list[int] | None:
    """`NAME#2` is the second column that answers to NAME, unless a column is called just that."""
    asked = _NUMBERED.fullmatch(spelling.strip())
    if not asked or any(plain(spelling) == plain(each) and "#" in each for each in labels):
        return None
    alike, number = closest([asked[1]], labels), int(asked[2])
    return alike[number - 1 : number] if len(alike) > 1 or (alike and number == 1) else None


def numbered(labels: Sequence[str]) -> list[str]:
    """The labels, with `#1`, `#2` and so on after those that are repeated."""
    totals, seen = Counter(label.strip() for label in labels), Counter[str]()
    names = []
    for label in labels:
        seen[name := label.strip()] += 1
        names.append(f"{name}#{seen[name]}" if name and totals[name] > 1 else label)
    return names


def count_found(wanted: Wanted, labels: Sequence[str]) -> int:
    return sum(bool(closest(spellings, labels)) for spellings in wanted.values())


def unit_of(label: str) -> str:
    """With its brackets, or an empty string."""
    found = _BRACKETED.search(label[:_LONGEST])
    return found[1] if found else ""


def locate(wanted: Wanted, labels: Sequence[str]) -> dict[str, int]:
    """The place of each wanted name. None may be missing, or in doubt."""
    places = {}
    for name, spellings in wanted.items():
        found = closest(spellings, labels)
        if not found:
            raise missing(spellings[-1], labels, name)
        candidates = [labels[place].strip() for place in found]
        if len(set(candidates)) > 1:
            raise DataError(
                f"{name!r} could be {listed(candidates, ' or ')}; "
                f'say which with --column "{name}={candidates[0]}"'
            )
        if len(found) > 1:
            raise DataError(
                f"{len(found)} columns are named {candidates[0]!r}; say which with "
                f'--column "{name}={candidates[0]}#1", or #2 for the second'
            )
        places[name] = found[0]
    return places


def missing(name: str, labels: Iterable[str], wanted: str = "") -> MissingColumnError:
    known = {plain(label): label.strip() for label in labels if label.strip()}
    near = [key for key in known if plain(name) in key] or get_close_matches(plain(name), known, 1)
    hint = f"Did you mean {known[near[0]]!r}? " if near else ""
    if any("\ufffd" in label or not label.isascii() for label in known.values()):
        hint += "If its names look garbled, give --encoding. "
    error = MissingColumnError(
        f"it has no column {name!r}. {hint}It has {listed(list(known.values()), ', ')}; "
        f'--column "{name}=COLUMN" reads a name from another column'
    )
    error.name = wanted
    return error


def listed(labels: Sequence[str], between: str) -> str:
    more = f" and {len(labels) - _LISTED} more" if len(labels) > _LISTED else ""
    return (between.join(repr(label[:80]) for label in labels[:_LISTED]) or "none") + more
