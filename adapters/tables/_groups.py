"""What divides a file's rows into groups: a column of names, a title, or a header of their own."""

import re
import unicodedata
from array import array
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from alspt_stream import DataError
from alspt_stream.adapters.tables._names import closest, listed, plain
from alspt_stream.adapters.tables._numbers import Cell, is_number, text_of
from alspt_stream.adapters.tables._times import is_moment

ALL = "*"
BLOCK = "block"
NOT_CHOSEN = "it is another plant's (see --where)"

_MOST_GROUPS = 1000  # a column with more values holds measurements, or a name for each row
_MOST_WATCHED = 16  # columns

# Words for a plant. Those of the second kind may as well head a measurement or a state.
_PLANTS = (
    *("device", "host", "hostname", "site", "station", "asset", "building", "location", "node"),
    *("serial", "serialnumber", "sn", "mac", "ip", "gerät", "anlage", "standort", "seriennummer"),
)
_EQUIPMENT = (
    *("plant", "machine", "unit", "system", "equipment", "meter", "logger", "gateway", "client"),
    *("inverter", "turbine", "pump", "boiler", "chiller", "miner", "reactor", "line", "zone"),
)
_STATES = ("purpose", "events", "event", "state", "status", "mode", "phase", "action", "quality")
_EXPORTED_SETPOINTS = ("asked.", "best.", "usual.")  # which hold words if they are choices
_IDENTIFIERS = ("id", "name", "no", "nr", "num", "number", "serial", "sn", "key", "address")
_IDENTIFIER = f"_?({'|'.join(_IDENTIFIERS)})"
_SURELY_PLANT = re.compile(
    f"({'|'.join(_PLANTS)})({_IDENTIFIER})*|(.+_)?({'|'.join(_PLANTS + _EQUIPMENT)}){_IDENTIFIER}"
)
_PERHAPS_PLANT = re.compile(f"{'|'.join(_EQUIPMENT)}|(.+_)?{_IDENTIFIER}")
_JOINED_IDENTIFIER = re.compile(r"(?<=[a-z])(?=(ID|Id|No|Nr|Name)$)")  # as in TurbID


def names_a_plant(label: str, *, surely: bool = True) -> bool:
    last = _JOINED_IDENTIFIER.sub("_", label.rpartition(".")[2] or label)
    name = "" if label.startswith(_EXPORTED_SETPOINTS) else plain(last)
    return bool(_SURELY_PLANT.fullmatch(name) or (not surely and _PERHAPS_PLANT.fullmatch(name)))


def names_a_state(label: str) -> bool:
    """One plant may well go to and fro between its states, as in a journal's export."""
    return plain(label).rpartition("_")[2] in _STATES or label.startswith(_EXPORTED_SETPOINTS)


class Grouping:
    """The group of each row under one label. Only the changes are kept."""

    def __init__(self, label: str, *, worded: bool) -> None:
        self.label = label
        self.worded = worded  # its groups have names, and not mere numbers
        self.names = [""]  # group 0 holds the rows that have none
        self.latest: Cell = ""
        self._codes = {"": 0}
        self._starts, self._groups = array("q", [0]), array("i", [0])

    @property
    def overflows(self) -> bool:
        return len(self.names) > _MOST_GROUPS and self.label != BLOCK

    def is_new(self, name: str) -> bool:
        return _key(name) not in self._codes

    def enter(self, row: int, cell: Cell) -> None:
        """The rows from this one on belong to the group that `cell` names."""
        self.latest = cell
        if not self.overflows:
            code = self._codes.setdefault(_key(cell), len(self.names))
            if code == len(self.names):
                self.names.append(text_of(cell).strip())
            self._starts.append(row)
            self._groups.append(code)

    def of(self, rows: NDArray[np.int64]) -> NDArray[np.int32]:
        return np.asarray(self._groups)[np.searchsorted(self._starts, rows, side="right") - 1]


class Groups:
    """Records the groupings, and tells which rows `where` chooses."""

    def __init__(self, where: Mapping[str, object]) -> None:
        self.where = {name: str(value) for name, value in where.items() if value != ALL}
        self.pooled = len(self.where) < len(where)
        self.groupings: dict[str, Grouping] = {}
        self._offered: dict[str, dict[str, str]] = {}  # the values under each name of `where`
        self._met: set[str] = set()

    def grouping(self, label: str, *, worded: bool = True) -> Grouping:
        return self.groupings.setdefault(plain(label), Grouping(label.strip(), worded=worded))

    def enter_block(
        self, row: int, number: str, titles: Sequence[str], facts: Mapping[str, str]
    ) -> bool:
        """Whether a block is chosen: by its number, a title, or the facts that its titles state."""
        for each in self.groupings.values():
            each.enter(row, "")
        blocks, title = self.grouping(BLOCK), titles[0] if titles else number
        # Titles such as "Export of 2026-01-13" are no names.
        blocks.worded &= bool(titles) and not re.search(r"\d{4}", title)
        blocks.enter(row, title if blocks.is_new(title) else number)
        for label, value in facts.items():
            if names_a_plant(label):
                self.grouping(label).enter(row, value)
        stated = {label: [value] for label, value in facts.items()} | {BLOCK: [*titles, number]}
        labels = list(stated)
        verdicts = [
            any(self._fits(name, value) for value in stated[labels[place]])
            for name in self.where
            for place in closest([name], labels)[:1]
        ]
        return all(verdicts)

    def sieve(
        self,
        header: Sequence[str],
        sample: Sequence[Sequence[str]],
        taken: Collection[int],
        *,
        long: bool,
    ) -> Callable[[int, Sequence[Cell]], bool]:
        """A function that says whether a row is chosen, and records its groups under a number.

        In a long table, a series without a plant's name is common to all, as the weather is.
        """
        tests = [(name, place) for name in self.where for place in closest([name], header)[:1]]
        for name, _ in tests:
            self._offered.setdefault(name, {})
        watched = [
            (place, self.grouping(header[place], worded=worded))
            for place, worded in telling_columns(header, sample, taken).items()
        ]

        places = {place for _, place in tests} | {place for place, _ in watched}
        above: dict[int, Cell] = {p: "" for p in places if not long and _is_merged(sample, p)}

        def admits(number: int, row: Sequence[Cell]) -> bool:
            if above:
                above.update({place: row[place] for place in above if row[place] != ""})
                row = [above.get(place, cell) for place, cell in enumerate(row)]
            for name, place in tests:
                if not (self._fits(name, row[place]) or (long and row[place] == "")):
                    return False
            for place, grouping in watched:
                if row[place] != grouping.latest:
                    grouping.enter(number, row[place])
            return True

        return admits

    def _fits(self, name: str, cell: Cell) -> bool:
        key, offered = _key(cell), self._offered.setdefault(name, {})
        if key and len(offered) < _MOST_GROUPS:
            offered.setdefault(key, text_of(cell).strip())
        if key != _key(self.where[name]):
            return False
        self._met.add(name)
        return True

    def unmet(self, labels: Sequence[str]) -> DataError | None:
        """The error for a choice that no row answers to. `labels` are the file's columns."""
        unmet = [name for name in self.where if name not in self._met]
        for name in unmet:
            if name in self._offered:
                values = listed([*self._offered[name].values()], ", ")
                return DataError(f"--where: no row has {name}={self.where[name]}; it has {values}")
        for name in unmet:
            known = dict.fromkeys([*labels, *(each.label for each in self.groupings.values())])
            return DataError(f"--where: it has no column {name!r}; it has {listed([*known], ', ')}")
        return None


def telling_columns(
    header: Sequence[str], sample: Sequence[Sequence[str]], taken: Collection[int]
) -> dict[int, bool]:
    """The columns that may tell plants apart, the likeliest first, and whether each is worded."""
    found = []
    for place, label in enumerate(header):
        cells = [row[place].strip() for row in sample if place < len(row) and row[place].strip()]
        if place in taken or not plain(label):
            continue
        named = names_a_plant(label, surely=False)
        words = [cell for cell in cells if not is_number(cell) and not is_moment(cell)]
        worded = len(words) > len(cells) / 2
        if named or worded or (cells and all(map(str.isdecimal, cells))):
            found.append((not named, not worded, place))
    ranked = sorted(found)[:_MOST_WATCHED]
    return {place: not (unnamed and unworded) for unnamed, unworded, place in ranked}


def _is_merged(sample: Sequence[Sequence[str]], place: int) -> bool:
    """Whether a name stands only in the first of its rows, as a merged cell's does."""
    named = [place < len(row) and bool(row[place].strip()) for row in sample]
    return len(named) > 2 and named[0] and not any(named[1:])


@lru_cache(maxsize=4096)
def _key(cell: Cell) -> str:
    """Without the case, the spacing and a final stop. Other signs may be all that differs."""
    words = unicodedata.normalize("NFKC", text_of(cell)).casefold().split()
    return " ".join(words).removesuffix(".0").removesuffix(".")
