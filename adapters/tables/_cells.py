"""The cells of a file that matter, as its reader gathers them."""

from array import array
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json

from alspt_stream import DataError
from alspt_stream.adapters.tables._captions import Captions, Scales
from alspt_stream.adapters.tables._columns import LongColumns
from alspt_stream.adapters.tables._format import TableFormat
from alspt_stream.adapters.tables._groups import NOT_CHOSEN, Groups
from alspt_stream.adapters.tables._ledger import Ledger
from alspt_stream.adapters.tables._names import Wanted, bare, match, unit_of
from alspt_stream.adapters.tables._numbers import Cell, Floats, NumberColumn
from alspt_stream.adapters.tables._sensors import LoggedSensor, place_of
from alspt_stream.adapters.tables._words import WordColumn

# The rows that a name's cells stand in, and their values.
Found = tuple[NDArray[np.int64], Floats]

MAX_LABELS = 100_000
MAX_OTHERS = 200
# Of a column that was not asked for, the first cells are kept, and then ever fewer stretches.
_WHOLE = 20_000
_STRETCH = 500


def in_sample(number: int) -> bool:
    return number // _STRETCH % (1 << (number // _WHOLE).bit_length()) == 0


class CellSeries:
    """The cells under one label, and the rows that they stand in."""

    def __init__(self) -> None:
        self.rows = array("q")
        self.numbers = NumberColumn()
        self.words = WordColumn()
        self.offered = 0  # cells, of which a sample may have kept only some

    def add(self, row: int, cell: Cell) -> None:
        self.rows.append(row)
        self.numbers.add(cell)
        self.words.add(cell)


@dataclass(frozen=True)
class CellBlock:
    """The rows under one header or title."""

    first_row: int
    #: The place of each series that is kept, by its label. None if any series may turn up.
    places: dict[str, int] | None
    scales: Scales | None


@dataclass
class Cells:
    wanted: Wanted
    form: TableFormat
    keep_others: bool = False
    sensors: Sequence[LoggedSensor] = ()
    ledger: Ledger = field(default_factory=Ledger)
    delimiter: str = ","
    long: bool = False  # a row holds one series' value, and not one moment's values
    joined: bool = False  # the series have times of their own
    on_change: bool = False  # a value is logged only when it changes
    time_label: str | None = None
    stamps: list[Cell] = field(default_factory=list)
    lines: "array[int]" = field(default_factory=lambda: array("q"))
    retained: "array[int]" = field(default_factory=lambda: array("q"))  # rows of unknown age
    series: dict[str, CellSeries | None] = field(default_factory=dict)  # None for one not wanted
    others: dict[str, CellSeries] = field(default_factory=dict)  # samples of those not wanted
    attributes: set[str] = field(default_factory=set)  # labels that yield to a series of that name
    fault_codes: tuple[float, ...] = ()  # what the file's format writes for no reading
    part: str = ""  # the sheet or the file that is being read, if there are several
    blocks: list[CellBlock] = field(default_factory=list)
    owners: list[str] = field(default_factory=list)  # a long table's columns that name a device
    taken: dict[str, dict[int, Cell]] = field(default_factory=dict)  # by late sensor, and by row

    def __post_init__(self) -> None:
        self.groups = Groups(self.form.where or {})
        self._pickers: dict[str, list[LoggedSensor]] = {}
        self._late: dict[str, list[LoggedSensor]] = {}
        for sensor in self.sensors:
            if sensor.time_path:
                self._late.setdefault(sensor.source.place, []).append(sensor)
            if sensor.picked:
                self._pickers.setdefault(sensor.source.place, []).append(sensor)

    def new_row(self, line: int, stamp: Cell) -> int:
        self.lines.append(line)
        self.stamps.append(stamp)
        return len(self.stamps) - 1

    def begin_block(self, captions: Captions, places: dict[str, int] | None) -> bool:
        """Whether its rows are to be read."""
        row, titles = len(self.stamps), [*captions.titles, *filter(None, [self.part])]
        if places == {}:
            return True  # It holds nothing that is wanted, so it takes no number.
        self.blocks.append(CellBlock(row, places, captions.scales))
        number = str(len(self.blocks))
        return self.groups.enter_block(row, number, titles, captions.facts)

    def unmet_choice(self) -> DataError | None:
        """Unless no row has a wanted name at all, which is then the thing to be told."""
        had_rows = self.blocks and (self.stamps or self.ledger.skipped)
        return self.groups.unmet([] if self.long else [*self.series]) if had_rows else None

    def sieve(
        self,
        header: Sequence[str],
        sample: Sequence[Sequence[str]],
        taken: Collection[int],
        *,
        long: bool,
    ) -> Callable[[int, Sequence[Cell]], bool]:
        """A function of a line and its row, which says whether to read it."""
        admits = self.groups.sieve(header, sample, taken, long=long)

        def is_chosen(line: int, row: Sequence[Cell]) -> bool:
            if not (admitted := admits(len(self.stamps), row)):
                self.ledger.skip(NOT_CHOSEN, line)
            return admitted

        return is_chosen

    def block_of(self, rows: Any) -> NDArray[np.intp]:
        firsts = [block.first_row for block in self.blocks]
        return np.searchsorted(firsts, np.asarray(rows), side="right") - 1

    def take_as_long(self, long: LongColumns, header: Sequence[str]) -> None:
        self.long, self.on_change = True, long.on_change
        self.owners = [header[place].strip() for place in long.names[:-1]]

    def column_for(self, label: str, beside: Collection[str]) -> str:
        """The label to keep a wanted column under. A later header may spell it otherwise."""
        for known, series in self.series.items() if not self.series.get(label) else ():
            units = {unit_of(known)[1:-1], unit_of(label)[1:-1]} - {""}
            if series and known not in beside and bare(known) == bare(label) and len(units) < 2:
                return known
        self.series[label] = self.series.get(label) or CellSeries()
        return label

    def series_for(self, label: str) -> CellSeries | None:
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
            return self.series.setdefault(label, CellSeries() if might_be else None)

    def other_for(self, label: str) -> CellSeries | None:
        """Where to keep a sample of a label that is not wanted, if there is room."""
        room = self.keep_others and len(self.others) < MAX_OTHERS
        if room and label not in self.others and label.strip():
            self.others[label] = CellSeries()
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
        for path, cell in _picked(label, value, pickers) if pickers else fields_in(label, value):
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
        if row is not None and (late := self._late.get(label)):
            fields = dict(fields_in(label, value))
            for sensor in late:
                if taken := fields.get(f"{label}.{sensor.time_path}"):
                    self.taken.setdefault(sensor.name, {})[row] = taken
        return row is not None


def fields_in(label: str, value: Any) -> Iterator[tuple[str, Cell]]:
    if isinstance(value, str) and value[:1] in ("{", "[", '"'):
        try:
            value = from_json(value)
        except ValueError:
            value = ""
    return flatten(label, value)


def _picked(
    topic: str, message: Any, sensors: Sequence[LoggedSensor]
) -> Iterator[tuple[str, Cell]]:
    """What the sensors pick, in place of the fields that they pick it from."""
    for sensor in sensors:
        if (cell := sensor.pick(message)) is not None:
            yield sensor.label, cell
    taken = [place_of(sensor.source) for sensor in sensors]
    yield from (each for each in fields_in(topic, message) if each[0] not in taken)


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
