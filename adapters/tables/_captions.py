"""What the lines round a header say: a title, facts such as `Device: shed`, and divisors."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import PurePosixPath

import numpy as np

from alspt_stream.adapters.tables._ledger import Ledger
from alspt_stream.adapters.tables._numbers import NumberColumn, NumberStyle, Row, text_of

_SCALES = re.compile(
    r"\W*(?:(?P<divides>divisors?|divisore?s|divisoren|divid(?:ers?|e by)|diviseurs?|teiler)"
    r"|(?P<multiplies>multipl(?:iers?|y by|ikator(?:en)?))"
    r"|(?:scale|scaling)(?: factors?)?|scales|fa[ck]tor(?:s|en)?)\s*(?:[(\[].*)?\W*",
    re.IGNORECASE,
)
# Such as 10, x0.1, 1/100 or 0.1 kW.
_POWER_OF_TEN = re.compile(r"(?:[x×*÷]|1?/)?\s*(?:10*|0[.,]0*1)(?:[.,]0+)?(?:\s+[^\d\s]+)?")
_OPERATOR = re.compile(r"\s*(?:(?P<over>÷|1?/)|[x×*])\s*(?=\d)")
_FACT = re.compile(r"([^:=]+?)\s*[:=]\s*(\S.*)")
_EXTENSIONS = re.compile(r"(\.(csv|tsv|txt|dat|log|jsonl?|xls.?|ods|parquet|gz|bz2|xz))+$", re.I)
# What sets the files of one point apart: a date, or the number of a copy.
_PERIOD = re.compile(r"([ _.-]+(19|20)\d\d[\d _.T-]*| \(\d+\))$")
_DATED_FOLDERS = re.compile(r"(^|(?<=/))(19|20)\d\d[\d _./T-]*/")
_LONGEST = 200  # characters of a title


def is_scales(first: str) -> bool:
    """Whether a line that begins with this cell scales the columns."""
    return bool(_SCALES.fullmatch(first))


def filled(row: Row) -> list[str]:
    return [text for cell in row if (text := text_of(cell).strip())]


def may_be_scales(row: Row) -> bool:
    """Whether a line holds only powers of ten, as divisors do in any language."""
    cells = filled(row[1:])
    return (
        len(cells) > 1
        and all(map(_POWER_OF_TEN.fullmatch, cells))
        and not text_of(row[0]).strip()[:1].isdigit()
    )


class Scales:
    """A line that gives each column's divisor, or its factor."""

    def __init__(self, row: Row) -> None:
        self.word = text_of(row[0]).strip("#: \ufeff")
        self.is_named = is_scales(self.word)
        self.width = len(row)
        self._numbers = NumberColumn()
        self._operators = [_OPERATOR.match(text_of(cell)) for cell in row]
        for cell, operator in zip(row, self._operators, strict=True):
            bare = text_of(cell)[operator.end() :] if operator else cell
            self._numbers.add(bare if self.is_named else text_of(bare).strip().partition(" ")[0])

    def divisor(self, place: int, style: NumberStyle) -> float:
        """1 if the column has none, and NaN if it is unclear what the line means."""
        numbers = self._numbers.values(self.word, style, [])[0]
        number = float(numbers[place]) if place < len(numbers) else np.nan
        if np.isnan(number) or number in (0, 1):
            return 1.0
        meaning = _SCALES.fullmatch(self.word)
        if not meaning:
            return np.nan
        operator = self._operators[place]
        if operator["over"] if operator else meaning["divides"]:
            return number
        # "Factor 10" means tenths to some makers, and tens to others. "Factor 0.1" is plain.
        is_factor = meaning["multiplies"] or abs(number) < 1
        return float(f"{1 / number:.15g}") if is_factor else np.nan


@dataclass(frozen=True)
class Captions:
    titles: Sequence[str] = ()  # the nearest to the rows first
    facts: dict[str, str] = field(default_factory=dict)
    scales: Scales | None = None

    def after(self, lines: Sequence[Row]) -> "Captions":
        """Facts and divisors hold until they are given again."""
        titles, facts, scales = list[str](), dict(self.facts), self.scales
        for row in lines:
            cells = [cell.strip("#\ufeff ")[:_LONGEST] for cell in filled(row)]
            if cells and is_scales(text_of(row[0])) and len(cells) > 1:
                scales = Scales(row)
            elif may_be_scales(row):
                scales = scales if scales and scales.is_named else Scales(row)
            elif len(cells) == 2 and not _FACT.fullmatch(cells[0]):
                facts[cells[0].rstrip(":= ")] = cells[1]
                titles.append(cells[1])
            elif len(cells) in (1, 2) and cells[0]:
                titles.append(cells[0])
                if fact := _FACT.fullmatch(cells[0]):
                    facts[fact[1]] = fact[2]
                    titles.append(fact[2])
        return Captions(titles[::-1], facts, scales)

    def aligned_with(self, header: Sequence[str], ledger: Ledger) -> "Captions":
        """A line of divisors that is shorter than the header cannot be matched with its columns."""
        width = max((place + 1 for place, label in enumerate(header) if label.strip()), default=0)
        if self.scales is None or self.scales.width >= width:
            return self
        if self.scales.is_named and self.scales.width > 2:  # or it is a fact, such as "Scale, 10"
            ledger.warnings.append(
                f"its line of {self.scales.word!r} has fewer cells than the header, so those "
                "divisors or factors are not applied; give it a cell above each column"
            )
        return replace(self, scales=None)


def names_of_part(part: str) -> list[str]:
    """What a file or a sheet may call its content: `AHU1/Fan_2026-01.csv` holds `AHU1/Fan`."""
    undated = PurePosixPath(_DATED_FOLDERS.sub("", part))
    steps = [_EXTENSIONS.sub("", step) for step in undated.parts]
    paths = ["/".join(steps[:end]) for end in (len(steps), len(steps) - 1) if end > 0]
    return list(dict.fromkeys(name for path in paths for name in (_PERIOD.sub("", path), path)))
