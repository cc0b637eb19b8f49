"""Reads the wanted columns of a table, whatever its form, as rows in order of time."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from alspt_stream import DataError
from alspt_stream.adapters._config import Choices
from alspt_stream.adapters.tables import _times
from alspt_stream.adapters.tables._align import AlignedRows, Roles, Stream, align, recent
from alspt_stream.adapters.tables._cells import Cells, CellSeries, Found
from alspt_stream.adapters.tables._divisors import divided
from alspt_stream.adapters.tables._format import TableFormat
from alspt_stream.adapters.tables._late import news_among, once_each, rows_in_force
from alspt_stream.adapters.tables._ledger import Ledger
from alspt_stream.adapters.tables._names import (
    Match,
    Wanted,
    bare,
    closest,
    listed,
    locate,
    match,
    missing,
    plain,
)
from alspt_stream.adapters.tables._numbers import Cell, Floats, NumberColumn, NumberStyle
from alspt_stream.adapters.tables._plants import check_one_plant
from alspt_stream.adapters.tables._sensors import LoggedSensor, rates
from alspt_stream.adapters.tables._sources import gather
from alspt_stream.adapters.tables._words import LoggedChoice

_SAMPLE = 200  # times that show whether their column holds numbers or text
_FULL = 0.9  # a laboratory's column with a value in this share of the rows repeats its results
_SLIP = 0.1  # a spelling this rare beside another is a slip, and not a series of its own


@dataclass(frozen=True)
class LoadedTable:
    rows: AlignedRows
    dated: bool  # its times are seconds since 1970
    ledger: Ledger
    labels: dict[str, str] = field(default_factory=dict)  # what each name was found under
    choices: dict[str, Choices] = field(default_factory=dict)  # whose columns hold indexes


def read_table(
    path: Path,
    wanted: Wanted,
    form: TableFormat,
    roles: Roles,
    sensors: Sequence[LoggedSensor] = (),
    *,
    others: bool = False,
    choices: Mapping[str, LoggedChoice] | None = None,
) -> LoadedTable:
    """The rows in which all setpoints and readings are numbers. Other columns may be NaN.

    A setpoint or a condition that is among `choices`, or holds only a few words, has their indexes.
    """
    setpoints, readings = roles.setpoints, roles.readings
    cells = gather(path, wanted, form, sensors, others=others)
    if error := cells.unmet_choice():
        raise error
    ledger, lines = cells.ledger, np.asarray(cells.lines)
    chosen = _choose(cells) if cells.series else {}
    if not cells.stamps:
        raise _nothing_left(ledger)
    forms = [f for each in chosen.values() for one in each.values() for f in one.numbers.forms]
    style = NumberStyle(form.decimal, cells.delimiter, forms)
    time, dated = _read_times(cells, form, style)
    untimed = np.flatnonzero(np.isnan(time))
    if cells.long:  # only the rows of the wanted series count
        own = [series.rows for each in chosen.values() for series in each.values()]
        untimed = np.intersect1d(untimed, np.concatenate(own)) if len(untimed) else untimed
    ledger.skip_lines("its time cannot be read", lines[untimed])
    time[_in_lesser_blocks(cells, chosen, roles)] = np.nan
    found, worded = {}, {name: each for name, each in (choices or {}).items() if name in chosen}
    for name, spellings in chosen.items():
        if name not in worded and name in (*setpoints, *roles.context):
            worded |= {name: LoggedChoice(x)} if (x := _words_in(cells, spellings)) else {}
        if name in worded:
            at, values = _read_words(cells, spellings, worded[name])
        else:
            at, values = _read_numbers(cells, spellings, style)
        retained = np.isin(at, cells.retained if name in readings else ())
        ledger.skip_lines("it is a retained reading, of unknown age", lines[at[retained]])
        usable = ~np.isnan(time[at]) & ~retained
        if not usable.any():
            raise _nothing_left(ledger)
        found[name] = (at[usable], values[usable])
    check_one_plant(cells, found, time, roles, dated=dated)
    labels = {name: next(iter(spellings)) for name, spellings in chosen.items()}
    for sensor in (each for each in sensors if each.name in found):
        at, values = found[sensor.name]
        raw = sensor.is_raw(labels[sensor.name], wanted[sensor.name])
        if sensor.counts(time[at], values, raw=raw):
            ledger.notes.append(f"{sensor.name!r} is a counter, so its rise per second is read")
            values, raw = rates(time[at], values), True
            roles = replace(roles, averaged=[*roles.averaged, sensor.name])
        found[sensor.name] = (at, sensor.scaled(values, ledger.notes, raw=raw))
    late = [each for each in sensors if each.is_late and each.name in found]
    for sensor in late:
        at, values, sampled = _results_of(sensor, labels[sensor.name], cells, found, time, style)
        if cells.long or cells.joined:  # each gets a row of its own
            lines, at = np.append(lines, lines[at]), np.arange(len(at)) + len(time)
            time = np.append(time, sampled)
        else:
            anchors = found[
                next((n for n in readings if n not in (x.name for x in late)), setpoints[0])
            ]
            rows_then = rows_in_force(sampled, anchors[0], time)
            at, values = rows_then[rows_then >= 0], values[rows_then >= 0]
        if not len(at):
            raise DataError(
                f"no sample of {sensor.name!r} was taken during the log; check its times"
            )
        found[sensor.name] = at, values
    found = found | {n: each for n, each in _others(cells, style, time).items() if n not in found}

    rows = None if cells.long or cells.joined else _as_logged(found, time, lines)
    if rows and form.hold is None and _is_staggered(rows, setpoints, readings):
        ledger.notes.append("an empty setpoint is read as unchanged (--no-hold skips its row)")
        rows = None
    if rows is None or form.hold:
        if cells.on_change if form.hold is None else form.hold:
            roles = replace(roles, held=[*found.keys() - {each.name for each in late}])
        streams = {name: _as_stream(each, time, lines) for name, each in found.items()}
        rows = align(streams, roles, ledger)
        for sensor in late:
            rows = once_each(rows, sensor.name)
    elif form.hold is None:
        for name in roles.context:  # the weather is often logged less often than the plant
            stream = _as_stream(found[name], time, lines)
            empty = ~np.isin(rows.lines, stream.lines)
            rows.columns[name][empty] = recent(stream, rows.time[empty], held=name in roles.held)
    for name in (*readings, *setpoints):
        rows = rows.without(np.isnan(rows.columns[name]), f"{name!r} has no number", ledger)
    if not len(rows.time):
        raise _nothing_left(ledger)
    # Rows of one time are ordered by their values, so that the file's order does not matter.
    order = np.argsort(rows.time, kind="stable")
    if (np.diff(rows.time[order]) == 0).any():
        order = np.lexsort([*reversed(rows.columns.values()), rows.time])
    return LoadedTable(
        rows.take(order), dated, ledger, labels, {n: x.choices for n, x in worded.items()}
    )


def _results_of(
    sensor: LoggedSensor,
    label: str,
    cells: Cells,
    found: Mapping[str, Found],
    time: Floats,
    style: NumberStyle,
) -> tuple[NDArray[np.int64], Floats, Floats]:
    """A late sensor's rows and values, and when their samples were taken."""
    (at, values), name, notes = found[sensor.name], sensor.name, cells.ledger.notes
    order = np.argsort(time[at], kind="stable")
    at, values, keep = at[order], values[order], ~np.isnan(values[order])
    if not cells.long and keep.sum() > _FULL * (time >= time[at[0]]).sum():
        keep = news_among(values)
    at, values, sampled = at[keep], values[keep], time[at[keep]]
    # A journal's export has each result in the row of its trial.
    is_exported = not cells.long and label in (f"sensor.{name}", f"output.{name}")
    if stamps := cells.taken.get(name):
        given = [stamps.get(row, "") for row in at.tolist()]
        sampled = _as_times(str(sensor.time_path), given, cells, style)[0]
        if np.isnan(sampled).any():
            notes.append(f"{name!r}: results without a time of sampling are not used")
    elif sensor.delay and not is_exported:
        sampled = sampled - sensor.delay
        notes.append(f"{name!r} is moved back by its delay of {sensor.delay:g} s")
    elif sensor.time_path:
        notes.append(f"{name!r} is taken to be logged at the time of its samples")
    timed = ~np.isnan(sampled)
    return at[timed], values[timed], sampled[timed]


def _words_in(cells: Cells, spellings: dict[str, CellSeries]) -> Choices | None:
    """The state of an entity that has attributes is more likely the wrong series than a choice."""
    label, series = next(iter(spellings.items()))
    has_attributes = any(each.startswith(f"{label.strip()}.") for each in cells.attributes)
    if has_attributes or any(form.number for form in series.numbers.forms):
        return None
    if choices := series.words.as_choices():
        cells.ledger.notes.append(
            f"{label.strip()!r} is read as a choice of {list(choices.values)}"
        )
    return choices


def _read_words(cells: Cells, spellings: dict[str, CellSeries], choice: LoggedChoice) -> Found:
    notes = cells.ledger.notes
    parts = [choice.indexes(label.strip(), each.words, notes) for label, each in spellings.items()]
    return np.concatenate([series.rows for series in spellings.values()]), np.concatenate(parts)


def _choose(cells: Cells) -> dict[str, dict[str, CellSeries]]:
    """Each name's series by label: the closest, and any that only respell it."""
    notes, asked = cells.ledger.notes, set(chain.from_iterable(cells.wanted.values()))
    kept = {label: series for label, series in cells.series.items() if series}
    usual: dict[str, str] = {}
    slips = set()
    for label in sorted(kept, key=lambda label: -len(kept[label].rows)):
        first = usual.setdefault(plain(label), label)
        if label != first and label not in asked and _is_respelling(kept[label], kept[first]):
            slips.add(label)
    labels = [label for label in kept if label not in slips]
    states = [label for label in labels if label not in cells.attributes]
    best = {}
    for name, spellings in cells.wanted.items():
        if not closest(spellings, labels):
            raise missing(spellings[-1], cells.series, name)
        among = states if closest(spellings, states) else labels
        if cells.owners and len(closest(spellings, among)) > 1:
            rivals = [among[place] for place in closest(spellings, among)]
            raise DataError(
                f"{name!r} could be {listed(rivals, ' or ')}; say which with "
                f'--column "{name}={rivals[0]}", or choose one plant with '
                f'--where "{cells.owners[-1]}=VALUE"'
            )
        best[name] = among[locate({name: spellings}, among)[name]]
    chosen = {}
    for name, label in best.items():
        chosen[name] = {label: kept[label]}
        is_plain = match(name, label) in (Match.EXACT, Match.RESPELT, Match.WITH_UNIT)
        if not is_plain and not label.endswith(f"#{name}"):
            notes.append(f"{name!r} is read from {label.strip()!r}")
        for other, series in kept.items():
            if plain(other) != plain(label) or other in best.values():
                continue
            if _is_respelling(series, kept[label]):
                chosen[name][other] = series
                notes.append(f"{other!r} is read as {label!r}")
            else:
                notes.append(f"{other!r} is taken for another series than {label!r}")
    return chosen


def _in_lesser_blocks(
    cells: Cells, chosen: dict[str, dict[str, CellSeries]], roles: Roles
) -> NDArray[np.bool_]:
    """The rows of blocks that lack a setpoint or a reading, if another block has every name.

    If none has, the blocks complete each other, and their series are joined by time.
    """

    def hold(names: Collection[str]) -> NDArray[np.bool_]:
        places = (block.places for block in cells.blocks)
        return np.array([p is None or all(chosen[n].keys() & p for n in names) for p in places])

    cells.joined |= not hold(chosen).any()
    usable = hold([*roles.setpoints, *roles.readings]) | cells.joined | cells.long
    lesser: NDArray[np.bool_] = ~usable[cells.block_of(np.arange(len(cells.stamps)))]
    cells.ledger.skip_lines("it is under another header", np.asarray(cells.lines)[lesser])
    return lesser


def _is_respelling(one: CellSeries, other: CellSeries) -> bool:
    """A slip here and there, or a new name from some row on. `P` beside `p` is neither."""
    few, many = sorted([one.rows, other.rows], key=len)
    return len(few) <= _SLIP * len(many) or few[-1] < many[0] or many[-1] < few[0]


def _read_numbers(cells: Cells, spellings: dict[str, CellSeries], style: NumberStyle) -> Found:
    notes, parts = cells.ledger.notes, []
    for label, series in spellings.items():
        values, foreign = series.numbers.values(label.strip(), style, notes)
        if foreign.any():
            line = cells.lines[series.rows[int(foreign.argmax())]]
            notes.append(
                f"{label.strip()!r}: cells in another unit than the rest, as at line {line}, "
                "do not count as numbers"
            )
        parts.append(divided(cells, label, series, values, style, cells.ledger))
    values = np.concatenate(parts)
    label = next(iter(spellings)).strip()
    for code in cells.fault_codes:
        if (values == code).any():
            values[values == code] = np.nan
            notes.append(f"{label!r}: {code:.0f} is the logger's code for no reading")
    if np.isnan(values).all():
        inner = sorted(each for each in cells.attributes if each.startswith(f"{label}."))
        mends = [f"its attributes are {', '.join(inner)}"] if inner else []
        mends += [note for note in notes if "formulas" in note]
        raise DataError(f"{label!r} holds no numbers; {mends[0] if mends else 'check the export'}")
    return np.concatenate([series.rows for series in spellings.values()]), values


def _others(cells: Cells, style: NumberStyle, time: Floats) -> dict[str, Found]:
    """The columns that were not asked for and hold numbers. Nothing in them is an error."""
    found = {}
    for label, series in cells.others.items():
        try:
            values = series.numbers.values(label, style, [])[0]
        except DataError:  # an ambiguous mark, which changes only the column's scale
            values = series.numbers.values(label, replace(style, given="point"), [])[0]
        values[np.isin(values, cells.fault_codes)] = np.nan
        with suppress(DataError):
            values = divided(cells, label, series, values, style, Ledger())
        at = np.asarray(series.rows)
        timed = ~np.isnan(time[at])
        if np.isfinite(values[timed]).any():
            found[label.strip()] = (at[timed], values[timed])
    return found


def _read_times(cells: Cells, form: TableFormat, style: NumberStyle) -> tuple[Floats, bool]:
    label, stamps, notes = cells.time_label, cells.stamps, cells.ledger.notes
    if label is None:
        if cells.long or cells.joined:
            raise DataError("its time column was not recognised; name it with --time")
        notes.append("no time column was found, so the rows are taken in order (see --time)")
        return np.arange(len(stamps), dtype=float), False
    if form.time is None and "time" not in bare(label) and label not in ("tst", "last_changed"):
        notes.append(f"the time is read from {label!r} (see --time)")
    return _as_times(label, stamps, cells, style)


def _as_times(
    label: str, stamps: list[Cell], cells: Cells, style: NumberStyle
) -> tuple[Floats, bool]:
    form, notes = cells.form, cells.ledger.notes
    sample = [each for each in stamps[:: len(stamps) // _SAMPLE + 1] if each != ""]
    worded = [each for each in sample if isinstance(each, str)]
    if sum(":" in each or _times.has_date(each) for each in worded) > len(sample) / 4:
        zone = _times.find_zone(form.timezone)
        time, dated = _times.from_text(list(map(_times.as_text, stamps)), form.dates, zone)
    else:
        column = NumberColumn()
        for stamp in stamps:
            column.add(stamp)
        own = NumberStyle(style.given, style.delimiter, [*style.forms, *column.forms])
        time, dated = column.values(label, own, notes)[0], False
        if not np.isnan(time).all():
            time, dated = _times.from_numbers(time, label, notes)
    if np.isnan(time).all():
        example = f", such as {str(sample[0])[:60]!r}," if sample else ""
        raise DataError(
            f"the cells of {label!r}{example} are not times; "
            "write them like 2026-03-14 10:00:00, or name another column with --time"
        )
    return time, dated


def _as_logged(found: dict[str, Found], time: Floats, lines: NDArray[np.int64]) -> AlignedRows:
    columns = {name: np.full(len(time), np.nan) for name in found}
    for name, (at, values) in found.items():
        columns[name][at] = values
    return AlignedRows(time, columns, lines).take(~np.isnan(time))


def _as_stream(found: Found, time: Floats, lines: NDArray[np.int64]) -> Stream:
    at, values = found
    order = np.lexsort([at, time[at]])
    return Stream(time[at[order]], values[order], lines[at[order]])


def _is_staggered(rows: AlignedRows, setpoints: Collection[str], readings: Collection[str]) -> bool:
    """Whether most readings stand in rows of their own, as when series are joined by time."""
    read = np.any([~np.isnan(rows.columns[name]) for name in readings], axis=0)
    whole = np.all([~np.isnan(rows.columns[name]) for name in (*setpoints, *readings)], axis=0)
    return bool(whole.sum() < read.sum() / 2)


def _nothing_left(ledger: Ledger) -> DataError:
    if not ledger.skipped:
        return DataError("it has no rows under its header; export it again")
    return DataError(f"none of its rows can be used. Skipped {ledger.summary()}")
