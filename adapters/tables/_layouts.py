"""How to read the rows under one header, wide or long."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import itemgetter

from alspt_stream.adapters.tables._cells import Cells, CellSeries, in_sample
from alspt_stream.adapters.tables._columns import (
    LongColumns,
    find_long,
    find_status,
    find_time,
    named_after,
    names_time,
)
from alspt_stream.adapters.tables._headers import Texts
from alspt_stream.adapters.tables._names import closest, count_found, locate, numbered, plain
from alspt_stream.adapters.tables._numbers import Cell, Row, text_of
from alspt_stream.adapters.tables._times import joined

_FAULTY = re.compile(r"bad|fault|down|stale|error|invalid", re.IGNORECASE)


@dataclass(frozen=True)
class RowLayout:
    add: Callable[[int, Row], None]
    #: The place of each series that is kept, by its label. None for a long table.
    places: dict[str, int] | None


def layout_of(
    header: Sequence[str], sample: Texts, owners: Sequence[str], cells: Cells
) -> RowLayout:
    """`owners` are what the rows' title, file or sheet calls them."""
    wanted, time = cells.wanted, cells.form.time
    if count_found(wanted, header) < len(wanted):
        if long := find_long(header, sample, wanted):
            return _long(header, sample, long, cells)
        timed = find_time(header, sample, time if names_time(header, time) else None, ())
        header = named_after(owners, header, timed, wanted)
    here = {name: spellings for name, spellings in wanted.items() if closest(spellings, header)}
    places = locate(here, header)
    labels, kept = numbered(header), {}
    for name, place in places.items():
        # A column that was chosen by its number goes by that spelling.
        asked = [each for each in wanted[name] if "#" in each and closest([each], header)]
        kept[cells.column_for([*asked, labels[place]][0], beside=header)] = place
    for place, label in enumerate(header):
        if place not in places.values():
            cells.series.setdefault(label, None)
    if not kept:
        return RowLayout(lambda line, _: cells.ledger.skip("it is under another header", line), {})
    return _wide(header, sample, kept, cells)


def _wide(header: Sequence[str], sample: Texts, kept: dict[str, int], cells: Cells) -> RowLayout:
    paths = {each.name: each.time_path for each in cells.sensors if each.time_path}
    sampling = {
        name: found[0] for name, path in paths.items() if (found := closest([path], header))
    }
    times = find_time(header, sample, cells.form.time, [*kept.values(), *sampling.values()])
    times = times or find_time(header, sample, cells.form.time, list(kept.values()))
    targets = {place: series for label, place in kept.items() if (series := cells.series[label])}
    others = {
        place: (label, series)
        for place, label in enumerate(numbered(header))
        if place not in (*targets, *times, *sampling.values())
        and (series := cells.other_for(label))
    }
    admits = cells.sieve(header, sample, [*targets, *times, *sampling.values()], long=False)
    status = find_status(header) if len(targets) == 1 < len(cells.wanted) else None
    readers = []
    for own_times, span in _side_by_side(header, times, list(targets)):
        needed = {place: series for place, series in targets.items() if place in span}
        sampled = {place: series for place, (_, series) in others.items() if place in span}
        readers.append(_row_reader(_stamp_reader(header, own_times, cells), needed, sampled, cells))
    cells.joined |= len(readers) > 1

    def add_wide(line: int, row: Row) -> None:
        if admits(line, row):
            if status is not None and _FAULTY.search(text_of(row[status])):
                [(label, place)] = kept.items()
                cells.not_valid(label)
                row[place] = "not valid"  # an empty cell would let the value before it hold
            for read in readers:
                read(line, row)
                for name, place in sampling.items():
                    if row[place] != "":
                        cells.taken.setdefault(name, {})[len(cells.stamps) - 1] = row[place]

    return RowLayout(add_wide, {label: place for place, (label, _) in others.items()} | kept)


def _side_by_side(
    header: Sequence[str], times: list[int], targets: list[int]
) -> list[tuple[list[int], range]]:
    """Where the time's column is repeated, each one serves the columns up to the next.

    It may carry its table's name, as in `Fan Time, Fan Value, Pump Time, Pump Value`.
    """
    names = [plain(label) for label in header]
    word = names[times[0]].rpartition("_")[2] if times else ""
    starts = [
        place
        for place, (name, following) in enumerate(pairwise(names))
        if word
        and name.rpartition("_")[2] == word
        and following.startswith(name.removesuffix(word))
    ]
    if len(starts) < 2 or min(targets) < starts[0] or times[0] != starts[0]:
        return [(times, range(len(header)))]
    spans = map(range, starts, [*starts[1:], len(header)])
    return [
        ([min(place - starts[0] + span.start, len(header) - 1) for place in times], span)
        for span in spans
        if any(place in span for place in targets)
    ]


def _row_reader(
    stamp_of: Callable[[Row], Cell],
    needed: dict[int, CellSeries],
    sampled: dict[int, CellSeries],
    cells: Cells,
) -> Callable[[int, Row], None]:
    adders = [(place, series.add) for place, series in needed.items()]
    with_others = adders + [(place, series.add) for place, series in sampled.items()]

    def read(line: int, row: Row) -> None:
        number = cells.new_row(line, stamp_of(row))
        for place, add in with_others if sampled and in_sample(number) else adders:
            if row[place] != "":
                add(number, row[place])

    return read


def _long(header: Sequence[str], sample: Texts, long: LongColumns, cells: Cells) -> RowLayout:
    times = find_time(header, sample, cells.form.time, [*long.names, long.value])
    cells.take_as_long(long, header)
    stamp_of = _stamp_reader(header, times, cells)
    admits = cells.sieve(header, sample, [*long.taken, *times], long=True)
    # Home Assistant gives a thermostat's setpoint in a column of its own, beside the state.
    attributes = [p for p in range(len(header)) if p not in (*long.names, long.value, *times)]

    def add_long(line: int, row: Row) -> None:
        if not admits(line, row):
            return
        label = ".".join([text_of(row[place]).strip() for place in long.names if row[place] != ""])
        value = row[long.value]
        if long.unit is not None and (unit := text_of(row[long.unit]).strip(" -1")):
            value = f"{value if isinstance(value, str) else format(value, '.16e')} {unit}"
        if long.validity is not None and long.marks_invalid(text_of(row[long.validity])):
            value = cells.not_valid(label)
        stamp = stamp_of(row)
        cells.add_value(line, stamp, label, value)
        # A row of units or of totals is no entity's.
        for place in attributes if long.on_change and label and stamp != "" else ():
            path = f"{label}.{header[place].strip()}"
            if row[place] != "" or path in cells.attributes:
                cells.attributes.add(path)
                cells.add_value(line, stamp, path, row[place])

    return RowLayout(add_long, None)


def _stamp_reader(header: Sequence[str], places: list[int], cells: Cells) -> Callable[[Row], Cell]:
    if not places:
        return lambda row: ""
    cells.time_label = " and ".join(header[place].strip() for place in places)
    if len(places) == 1:
        return itemgetter(places[0])
    day, clock = places
    return lambda row: joined(text_of(row[day]), text_of(row[clock]))
