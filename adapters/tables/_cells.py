"""The cells of a file that matter, as its reader gathers them."""

from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic_core import from_json

from alspt_stream import DataError
from alspt_stream.adapters.tables._ledger import Ledger
from alspt_stream.adapters.tables._names import Wanted, match
from alspt_stream.adapters.tables._numbers import Cell, NumberColumn
from alspt_stream.adapters.tables._sensors import Sensor, place_of

MAX_LABELS = 100_000
MAX_OTHERS = 200
# Of a column that was not asked for, the first cells are kept, and then ever fewer stretches.
_WHOLE = 20_000
_STRETCH = 500


def in_sample(number: int) -> bool:
    return number // _STRETCH % (1 << (number // _WHOLE).bit_length()) == 0


class Series:
    """The cells under one label, and the rows that they stand in."""

    def __init__(self) -> None:
        self.rows = array("q")
        self.numbers = NumberColumn()
        self.offered = 0  # cells, of which a sample may have kept only some

    def add(self, row: int, cell: Cell) -> None:
        self.rows.append(row)
        self.numbers.add(cell)


@dataclass
class Cells:
    wanted: Wanted
    keep_others: bool = False
    sensors: Sequence[Sensor] = ()
    ledger: Ledger = field(default_factory=Ledger)
    delimiter: str = ","
    long: bool = False  # a row holds one series' value, and not one moment's values
    on_change: bool = False  # a value is logged only when it changes
    time_label: str | None = None
    stamps: list[Cell] = field(default_factory=list)
    lines: "array[int]" = field(default_factory=lambda: array("q"))
    retained: "array[int]" = field(default_factory=lambda: array("q"))  # rows of unknown age
    series: dict[str, Series | None] = field(default_factory=dict)  # None for one not wanted
    others: dict[str, Series] = field(default_factory=dict)  # samples of those not wanted
    attributes: set[str] = field(default_factory=set)  # labels that yield to a series of that name
    fault_codes: tuple[float, ...] = ()  # what the file's format writes for no reading

    def __post_init__(self) -> None:
        self._pickers: dict[str, list[Sensor]] = {}
        for sensor in self.sensors:
            if sensor.picked:
                self._pickers.setdefault(sensor.source.place, []).append(sensor)

    def new_row(self, line: int, stamp: Cell) -> int:
        self.lines.append(line)
        self.stamps.append(stamp)
        return len(self.stamps) - 1

    def series_for(self, label: str) -> Series | None:
        """Where to keep a label's cells, if it might be one of those wanted."""
        try:
            return self.series[label]
        except KeyError:
            if len(self.series) >= MAX_LABELS:
                raise DataError(
                    f"it has more than {MAX_LABELS:,} series; export only those that you need"
                ) from None
            spellings = (each for spellings in self.wanted.values() for each in spellings)
            might_be = any(match(spelling, label) is not None for spelling in spellings)
            return self.series.setdefault(label, Series() if might_be else None)

    def other_for(self, label: str) -> Series | None:
        """Where to keep a sample of a label that is not wanted, if there is room."""
        room = self.keep_others and len(self.others) < MAX_OTHERS
        if room and label not in self.others and label.strip():
            self.others[label] = Series()
        return self.others.get(label)

    def not_valid(self, label: str) -> Cell:
        """The cell that stands for a value which the log itself marks as bad."""
        if self.series_for(label):
            self.ledger.notes.append(f"{label!r}: values marked as not valid are not used")
        return ""

    def add_value(self, line: int, stamp: Cell, label: str, value: Any) -> bool:
        """Add a row of a long table, whose value may be JSON. False if none of it is wanted."""
        row = None
        pickers = self._pickers.get(label)
        for path, cell in _picked(label, value, pickers) if pickers else _fields(label, value):
            series = self.series_for(path)
            if not series and (series := self.other_for(path)):
                series.offered += 1
                if not in_sample(series.offered - 1):
                    continue
                if not in_sample(series.offered):
                    cell = ""  # so that the stretch's last value is not held through the gap
            if series:
                row = self.new_row(line, stamp) if row is None else row
                series.add(row, cell)
        return row is not None


def _fields(label: str, value: Any) -> Iterator[tuple[str, Cell]]:
    if isinstance(value, str) and value[:1] in ("{", "[", '"'):
        try:
            value = from_json(value)
        except ValueError:
            value = ""
    return flatten(label, value)


def _picked(topic: str, message: Any, sensors: Sequence[Sensor]) -> Iterator[tuple[str, Cell]]:
    """What the sensors pick, in place of the fields that they pick it from."""
    for sensor in sensors:
        if (cell := sensor.pick(message)) is not None:
            yield sensor.label, cell
    taken = [place_of(sensor.source) for sensor in sensors]
    yield from (each for each in _fields(topic, message) if each[0] not in taken)


def flatten(label: str, value: Any) -> Iterator[tuple[str, Cell]]:
    """The leaves of a JSON value, under labels such as `ENERGY.Power`."""
    if isinstance(value, str | float):
        yield label, value
    elif isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            path = f"{label}.{key}" if label else str(key)
            if isinstance(inner, str | float):
                yield path, inner
            else:
                yield from flatten(path, inner)
    else:
        # A whole number goes as text, which cannot overflow.
        yield label, "" if value is None else str(value)
