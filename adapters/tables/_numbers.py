"""Numbers as people write them: `1.234,5`, `1 234`, `−3`, `(3)`, `950 W` beside `1.2 kW`.

A column of a million cells has only a few shapes, such as `00,0 kW`. Each shape is studied
once, and its cells are converted together.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from alspt_stream import DataError

Cell = str | float
Row = list[Cell]
Floats = NDArray[np.float64]
DecimalMark = Literal["point", "comma"]

_BATCH = 50_000  # cells held as text at one time
_LONGEST = 400  # no longer cell is a number
_TO_SHAPE = bytes.maketrans(b"123456789", b"0" * 9)
_SPACERS = " '’\u00a0\u202f\u2009"
_NUMBER = re.compile(
    rf"""\s*'?(?P<open>\()?(?P<sign>[-+−–－])?\s?(?P<currency>[$€£¥])?\s?(?P<late_sign>[-−])?
    (?P<digits>\d(?:[\d.,．{_SPACERS}]*\d)?\.?|[.,]\d+)(?P<exponent>[eE][-+]?\d+)?(?P<minus>-)?
    \s*(?P<unit>(?:[^\W\d_]|[%‰°℃℉$€£¥/]|(?<=\s)1/)[^()]*?)?\s*(?(open)\))\s*""",
    re.VERBOSE,
)
_UNGROUPED = re.compile(r"(?P<whole>\d*)(?:(?P<mark>[.,])(?P<fraction>\d*))?")
_GROUPED = re.compile(
    rf"\d{{1,3}}(?P<group>[.,{_SPACERS}])(?:\d{{2,3}}(?P=group))*\d{{3}}"
    r"(?:(?!(?P=group))(?P<mark>[.,])\d*)?"
)
_OTHER_MARK = {".": ",", ",": "."}
_SWITCH = {"on": 1.0, "true": 1.0, "off": 0.0, "false": 0.0}
_PREFIXES = {"n": -9, "μ": -6, "u": -6, "m": -3, "": 0, "k": 3, "K": 3, "M": 6, "G": 9, "T": 12}
_MULTIPLES = {"k": 3, "K": 3, "Mil": 6, "Bil": 9}  # how Grafana shortens plain numbers


@dataclass(frozen=True)
class _Form:
    """What the spelling of a number tells, beside its value."""

    unit: str = ""
    decimal: str = ""  # the decimal mark that it proves
    doubtful: str = ""  # the mark of 1,234 or 1.234, which may be either kind
    whole: bool = False
    ungrouped: bool = False  # four digits stand together, so thousands are not marked
    number: bool = True


_NOT_A_NUMBER = _Form(number=False)


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def is_number(cell: str) -> bool:
    return _is_number_shape(cell[: _LONGEST + 1].encode(errors="replace").translate(_TO_SHAPE))


@lru_cache(maxsize=4096)
def _is_number_shape(shape: bytes) -> bool:
    return _read_alike([shape.decode()])[0].number


class NumberColumn:
    """Takes cells one by one. Their values are known only once the whole file is read."""

    def __init__(self) -> None:
        self._waiting: list[Cell] = []
        self._values: list[Floats] = []
        self._codes: list[NDArray[np.int32]] = []
        self._forms: dict[_Form, int] = {}
        self._examples: dict[_Form, str] = {}
        self._padded_doubt = False  # a doubtful cell ends in 0, as 1.500 does

    def add(self, cell: Cell) -> None:
        self._waiting.append(cell)
        if len(self._waiting) >= _BATCH:
            self._convert()

    @property
    def forms(self) -> list[_Form]:
        self._convert()
        return list(self._forms)

    def values(
        self, label: str, style: "NumberStyle", notes: list[str]
    ) -> tuple[Floats, NDArray[np.bool_]]:
        """The numbers, NaN where there is none; and which cells are in a foreign unit."""
        forms = self.forms
        values, codes = np.concatenate(self._values), np.concatenate(self._codes)
        powers = np.zeros(len(forms))
        for mark in {form.doubtful for form in forms} - {""}:
            example = next(self._examples[form] for form in forms if form.doubtful == mark)
            if not style.is_decimal(mark, forms, self._padded_doubt, f"{example!r} in {label!r}"):
                powers += [3 * (form.doubtful == mark) for form in forms]
                notes.append(f"{label!r}: the {mark!r} of {example!r} is read as marking thousands")
        counts: dict[str, int] = defaultdict(int)
        for form, count in zip(forms, np.bincount(codes, minlength=len(forms)), strict=True):
            if form.number:
                counts[form.unit] += count
        unit, conversions = _conversions(counts)
        if any(conversions.values()):
            notes.append(f"{label!r}: its units differ, and are converted to {unit or 'ones'}")
        powers += [conversions.get(form.unit, np.nan) if form.number else 0 for form in forms]
        power = powers[codes]
        scaled = np.flatnonzero(np.abs(power) > 0)
        # Through text, because 1.001 * 1000 is not 1001.
        values[scaled] = [float(f"{v:.15g}") for v in values[scaled] * 10 ** power[scaled]]
        values[np.isnan(power) | np.isinf(values)] = np.nan
        return values, np.isnan(power)

    def _convert(self) -> None:
        cells, self._waiting = self._waiting, []
        values = np.array([np.nan if isinstance(cell, str) else cell for cell in cells], float)
        codes = np.zeros(len(cells), np.int32)
        typed = ~np.isnan(values)
        if typed.any():
            codes[typed] = self._code(_Form(), "")
        texts = [cell if isinstance(cell, str) else "" for cell in cells]
        for places in _by_shape(texts, np.flatnonzero(~typed).tolist()):
            alike = [texts[place] for place in places]
            form, values[places] = _read_alike(alike)
            if not form.doubtful:
                codes[places] = self._code(form, alike[0])
                continue
            proof = replace(form, decimal=form.doubtful, doubtful="")
            for below_one in (True, False):  # 0,123 leaves no doubt
                chosen = np.array(places)[(np.abs(values[places]) < 1) == below_one]
                if len(chosen):
                    codes[chosen] = self._code(proof if below_one else form, texts[chosen[0]])
            self._padded_doubt |= bool((np.rint(values[places] * 1000) % 10 == 0).any())
        self._values.append(values)
        self._codes.append(codes)

    def _code(self, form: _Form, example: str) -> int:
        self._examples.setdefault(form, example.strip())
        return self._forms.setdefault(form, len(self._forms))


@dataclass(frozen=True)
class NumberStyle:
    """What a whole file tells about its decimal mark."""

    given: DecimalMark | None
    delimiter: str
    forms: Sequence[_Form]

    def is_decimal(self, mark: str, own: Sequence[_Form], padded: bool, where: str) -> bool:
        """Whether the mark of `1,234` or `1.234` is a decimal one, in a column of these forms."""
        if self.given:
            return mark == ("." if self.given == "point" else ",")
        for forms in (own, self.forms):
            proven = {form.decimal for form in forms} - {""}
            if len(proven) == 1:
                return mark in proven
        if any(form.ungrouped for form in own):
            return True
        # No way of writing decimals gives both 950 and 1.500.
        like_thousands = padded and any(form.whole for form in own)
        if mark == "." and not (like_thousands and self.delimiter in (";", "\t")):
            return True
        if mark == "," and self.delimiter == ";" and not like_thousands:
            return True
        raise DataError(
            f"{where} is ambiguous: the {mark!r} may mark decimals or thousands. "
            "Say which mark is the decimal one, with --decimal point or --decimal comma"
        )


def _by_shape(texts: list[str], places: list[int]) -> list[list[int]]:
    joined = "\0".join(texts)
    if joined.count("\0") >= len(texts):
        joined = "\0".join(text.replace("\0", "?") for text in texts)
    shapes = joined.encode(errors="replace").translate(_TO_SHAPE).split(b"\0")
    groups = defaultdict(list)
    for place in places:
        groups[shapes[place]].append(place)
    return list(groups.values())


def _read_alike(cells: list[str]) -> tuple[_Form, Floats | float]:
    """The form and the values of cells that differ only in their digits."""
    first = cells[0]
    found = _NUMBER.fullmatch(first) if len(first) <= _LONGEST else None
    if not found:
        state = _SWITCH.get(first.strip().lower())
        return (_NOT_A_NUMBER, np.nan) if state is None else (_Form(), state)
    digits = found["digits"].replace("．", ".")
    unit = unicodedata.normalize("NFKC", found["unit"] or found["currency"] or "")
    start, end = found.start("digits"), max(found.end("digits"), found.end("exponent"))
    text = "\n".join([cell[start:end] for cell in cells]).replace("．", ".")
    if parts := _UNGROUPED.fullmatch(digits):
        mark, length = parts["mark"] or "", len(parts["whole"])
        if 1 <= length <= 3 and len(parts["fraction"] or "") == 3 and not found["exponent"]:
            form = _Form(unit, doubtful=mark)
        else:
            form = _Form(unit, decimal=mark, whole=not mark, ungrouped=length > 3)
    elif parts := _GROUPED.fullmatch(digits):
        form = _Form(unit, decimal=parts["mark"] or _OTHER_MARK.get(parts["group"], ""))
        text = text.replace(parts["group"], "")
    else:
        return _NOT_A_NUMBER, np.nan
    values = np.array(text.replace(",", ".").split("\n"), dtype=float)
    signed = found["sign"] not in (None, "+")
    negative = signed or found["late_sign"] or found["minus"] or found["open"]
    return form, -values if negative else values


def _conversions(counts: dict[str, int]) -> tuple[str, dict[str, int]]:
    """The column's unit, and the power of ten from each unit that converts to it."""
    if not counts:
        return "", {}
    units = set(counts)
    if len(units) > 1 and units - {""} <= _MULTIPLES.keys():
        return "", {unit: _MULTIPLES.get(unit, 0) for unit in units}
    common = max(sorted(units), key=counts.__getitem__)
    if not common:
        return "", {"": 0}

    def family(base: str) -> dict[str, int]:
        return {prefix + base: n for prefix, n in _PREFIXES.items() if prefix + base in units}

    bases = [common, common[1:]] if common[1:] and common[0] in _PREFIXES else [common]
    powers = max(map(family, bases), key=len)
    target = min(sorted(powers), key=lambda unit: abs(powers[unit]))
    conversions = {unit: power - powers[target] for unit, power in powers.items()}
    # A cell without a unit is in the column's unit, if the column has only one.
    return target, conversions | ({"": 0} if len(powers) == 1 else {})
