"""A column of words, such as the names of equipment, as the indexes of a choice."""

from array import array
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from alspt_stream import DataError
from alspt_stream.adapters._config import UNLISTED, Choices, SourceConfig
from alspt_stream.adapters.tables._names import listed
from alspt_stream.adapters.tables._numbers import Cell, Floats, text_of

# Well above the values of a choice, which a log may spell in several ways.
MOST_WORDS = 100
_NO_WORD = {"", "-", "n/a", "nan", "null", "unavailable", "unknown", "not valid"}


class WordColumn:
    """Keeps its cells for as long as few of them differ, which soon ends for a measured number."""

    def __init__(self) -> None:
        self.words: dict[Cell, int] = {}
        self.codes = array("B")

    @property
    def is_whole(self) -> bool:
        return len(self.words) <= MOST_WORDS

    def add(self, cell: Cell) -> None:
        if len(self.words) <= MOST_WORDS:
            self.codes.append(self.words.setdefault(cell, len(self.words)))

    def as_choices(self) -> Choices | None:
        """What it holds, if that could be the values of a choice."""
        names = {_plain(each) for each in self.words if _plain(each).casefold() not in _NO_WORD}
        with suppress(ValueError):
            return Choices(sorted(names))
        return None


@dataclass(frozen=True)
class LoggedChoice:
    choices: Choices
    readback: SourceConfig | None = None

    def indexes(self, label: str, column: WordColumn, notes: list[str]) -> Floats:
        """NaN where a cell is none of the choices."""
        found = {cell: self._index(cell) for cell in column.words}
        others = [_plain(cell)[:60] for cell, index in found.items() if index == UNLISTED]
        if len(others) == len(found) or not column.is_whole:
            known = f"it is one of {list(self.choices.values)}"
            raise DataError(f"{label!r} holds {listed(others[:3], ', ')}, but {known}")
        if others := [each for each in others if each.casefold() not in _NO_WORD]:
            notes.append(f"{label!r}: {listed(others[:3], ', ')} is none of its choices")
        indexes = np.array([np.nan if each == UNLISTED else each for each in found.values()])
        return np.asarray(indexes[np.asarray(column.codes)], float)

    def _index(self, cell: Cell) -> int:
        """A log may hold the name, what is written for it, or what the read-back shows."""
        choices, shown, word = self.choices, self.readback, _plain(cell)
        if word in choices.values:
            return choices.index(word)
        if (index := choices.index_of_word(word)) is not None:
            return index
        states = {"true": 1, "false": 0, **(shown.states if shown else {})}
        try:
            number = float(states.get(word.casefold(), word.replace(",", ".")))
        except ValueError:
            return UNLISTED
        index = choices.index_of_number(number)
        if shown and index == UNLISTED:
            return choices.index_of_number(number * shown.scale + shown.offset)
        return index


def _plain(cell: Cell) -> str:
    """An export puts an apostrophe before a name that a spreadsheet would take for a number."""
    return text_of(cell).strip().removeprefix("'")
