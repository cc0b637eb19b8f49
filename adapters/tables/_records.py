"""Reads JSON Lines, wide or long, and what `mosquitto_sub -F %j` prints."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from pydantic_core import from_json

from alspt_stream import DataError
from alspt_stream.adapters.tables._cells import Cells, flatten, in_sample
from alspt_stream.adapters.tables._columns import LongColumns, find_long, find_time
from alspt_stream.adapters.tables._names import NoTableError, closest
from alspt_stream.adapters.tables._numbers import Cell

Record = dict[str, Any]

_SAMPLE = 50  # records that show which keys the file has
_REMARKS = ("//", "#", "```")


def is_json(head: Iterable[str]) -> bool:
    """Whether a file that begins with these lines holds JSON objects."""
    lines = [line.strip() for line in head if line.strip() and not line.startswith(_REMARKS)]
    text = "".join("".join(lines[:3])[:200].split())
    # The second line counts too, as the first may have been cut.
    return text.startswith(('{"', '[{"')) or any(line.startswith('{"') for line in lines[:2])


def read_records(lines: Iterator[str], cells: Cells, time: str | None) -> None:
    records = _records(lines, cells)
    sample = list(islice(records, _SAMPLE))
    if not sample:
        raise NoTableError("none of its lines is a JSON object; write one object a line")
    keys = list({key: None for _, record in sample for key in record})
    flat = [dict(flatten("", record)) for _, record in sample]
    leaves = list({label: None for record in flat for label in record})
    wide = all(closest(spellings, leaves) for spellings in cells.wanted.values())
    by_key = [[str(record.get(key, "")) for key in keys] for _, record in sample]
    long = find_long(keys, by_key, cells.wanted) if not wide or "topic" in keys else None
    if long and (not wide or keys[long.value] == "payload"):
        places = find_time(keys, by_key, time, [*long.names, long.value])
        cells.time_label = " and ".join(keys[place] for place in places) or None
        _read_long(chain(sample, records), cells, keys, long, [keys[place] for place in places])
    else:
        by_leaf = [[str(record.get(label, "")) for label in leaves] for record in flat]
        taken = [place for each in cells.wanted.values() for place in closest(each, leaves)]
        time_keys = [leaves[place] for place in find_time(leaves, by_leaf, time, taken)]
        cells.time_label = " and ".join(time_keys) or None
        _read_wide(chain(sample, records), cells, time_keys)


def _read_wide(records: Iterable[tuple[int, Record]], cells: Cells, time_keys: list[str]) -> None:
    for line, record in records:
        leaves = dict(flatten("", record))
        row = cells.new_row(line, _stamp(leaves, time_keys))
        for label, cell in leaves.items():
            series = cells.series_for(label)
            if not series and cells.keep_others and label not in time_keys and in_sample(row):
                series = cells.other_for(label)
            if series:
                series.add(row, cell)


def _read_long(
    records: Iterable[tuple[int, Record]],
    cells: Cells,
    keys: list[str],
    long: LongColumns,
    time_keys: list[str],
) -> None:
    cells.long, cells.on_change = True, long.on_change
    name_keys, value_key = [keys[place] for place in long.names], keys[long.value]
    for line, record in records:
        label = ".".join([str(record[key]) for key in name_keys if key in record])
        value = record.get(value_key)
        if long.unit is not None and (unit := record.get(keys[long.unit])):
            value = f"{value} {unit}"
        if long.validity is not None and long.marks_invalid(str(record.get(keys[long.validity]))):
            value = cells.not_valid(label)
        added = cells.add_value(line, _stamp(record, time_keys), label, value)
        if added and record.get("retain") in (1, "1", "true"):
            cells.retained.append(len(cells.stamps) - 1)


def _stamp(record: Record, keys: list[str]) -> Cell:
    if len(keys) == 1:
        stamp = record.get(keys[0], "")
        return stamp if isinstance(stamp, str | float) else str(stamp)
    return " ".join(str(record.get(key, "")) for key in keys)


def _records(lines: Iterator[str], cells: Cells) -> Iterator[tuple[int, Record]]:
    first = True
    for number, line in enumerate(lines, 1):
        try:
            value = from_json(line)
        except ValueError:
            text = line.strip()
            if not text or text.startswith(_REMARKS):
                continue
            if first and text.startswith("["):
                value = _whole_array(line + "".join(lines), number)
            else:
                value = _mended(text)
        first = False
        if isinstance(value, dict):
            yield number, value
        elif isinstance(value, list) and all(isinstance(each, dict) for each in value):
            yield from enumerate(value, number)
        else:
            cells.ledger.skip("it is not a JSON object", number)


def _mended(text: str) -> Any:
    """A line with a byte-order mark from a joined file, or a comma to spare."""
    text = text.lstrip("\ufeff").removesuffix(",")
    if text.endswith("}") and text[:-1].rstrip().endswith(","):
        text = text[:-1].rstrip()[:-1] + "}"
    try:
        return from_json(text)
    except ValueError:
        return None


def _whole_array(text: str, line: int) -> Any:
    try:
        return from_json(text)
    except ValueError as error:
        raise DataError(f"the JSON array from line {line} is broken: {error}") from None
