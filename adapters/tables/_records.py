"""Reads JSON Lines, wide or long, and what `mosquitto_sub -F %j` prints."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, islice
from typing import Any

from pydantic_core import from_json

from alspt_stream import DataError
from alspt_stream.adapters.tables._captions import Captions, names_of_part
from alspt_stream.adapters.tables._cells import Cells, fields_in, flatten, in_sample
from alspt_stream.adapters.tables._columns import LongColumns, find_long, find_time, named_after
from alspt_stream.adapters.tables._groups import NOT_CHOSEN, telling_columns
from alspt_stream.adapters.tables._names import NoTableError, closest
from alspt_stream.adapters.tables._numbers import Cell, text_of

Record = dict[str, Any]

_SAMPLE = 50  # records that show which keys the file has
_REMARKS = ("//", "#", "```")


def is_json(head: Iterable[str]) -> bool:
    """Whether a file that begins with these lines holds JSON objects."""
    lines = [line.strip() for line in head if line.strip() and not line.startswith(_REMARKS)]
    text = "".join("".join(lines[:3])[:200].split())
    # The second line counts too, as the first may have been cut.
    return text.startswith(('{"', '[{"')) or any(line.startswith('{"') for line in lines[:2])


def read_records(lines: Iterator[str], cells: Cells) -> None:
    time = cells.form.time
    records = _records(lines, cells)
    sample = list(islice(records, _SAMPLE))
    if not sample:
        raise NoTableError("none of its lines is a JSON object; write one object a line")
    if len(sample) == 1 and any(map(_is_table, sample[0][1].values())):
        raise NoTableError(
            "it is one JSON object that holds lists of records; save the list of one plant "
            "by itself, or write one object a line"
        )
    keys = list({key: None for _, record in sample for key in record})
    flat = [dict(flatten("", record)) for _, record in sample]
    leaves = list({label: None for record in flat for label in record})
    wide = all(closest(spellings, leaves) for spellings in cells.wanted.values())
    by_key = [[str(record.get(key, "")) for key in keys] for _, record in sample]
    long = find_long(keys, by_key, cells.wanted) if not wide or "topic" in keys else None
    if long and (not wide or keys[long.value] == "payload"):
        places = find_time(keys, by_key, time, [*long.names, long.value])
        cells.time_label = " and ".join(keys[place] for place in places) or None
        opened = partial(_opened, value_key=keys[long.value])
        unwatched = [keys[place] for place in (*long.taken, *places)]
        chosen = _chosen(sample, records, opened, unwatched, cells, long=True)
        _read_long(chosen, cells, keys, long, [keys[place] for place in places])
    else:
        by_leaf = [[str(record.get(label, "")) for label in leaves] for record in flat]
        taken = [place for each in cells.wanted.values() for place in closest(each, leaves)]
        times = find_time(leaves, by_leaf, time, taken)
        time_keys = [leaves[place] for place in times]
        cells.time_label = " and ".join(time_keys) or None
        labels = (
            leaves if wide else named_after(names_of_part(cells.part), leaves, times, cells.wanted)
        )
        unwatched = [leaves[place] for place in (*taken, *times)]
        rest = ((line, dict(flatten("", record))) for line, record in records)
        first = [(line, record) for (line, _), record in zip(sample, flat, strict=True)]
        chosen = _chosen(first, rest, lambda record: record, unwatched, cells, long=False)
        _read_wide(chosen, cells, time_keys, dict(zip(leaves, labels, strict=True)))


def _is_table(value: object) -> bool:
    return isinstance(value, list) and len(value) > 1 and isinstance(value[0], dict)


def _chosen(
    sample: list[tuple[int, Record]],
    rest: Iterator[tuple[int, Record]],
    fields_of: Callable[[Record], Record],
    unwatched: list[str],
    cells: Cells,
    *,
    long: bool,
) -> Iterator[tuple[int, Record]]:
    """The records that `where` chooses. Their groups are recorded on the way."""
    if not cells.begin_block(Captions(), None):
        cells.ledger.skip(NOT_CHOSEN, sample[0][0], len(sample) + sum(1 for _ in rest))
        return
    fields = [fields_of(record) for _, record in sample]
    keys = list({key: None for each in fields for key in each})
    texts = [[text_of(each.get(key, "")) for key in keys] for each in fields]
    telling = telling_columns(keys, texts, [keys.index(key) for key in unwatched if key in keys])
    # Each message would have to be opened for them, and most whole numbers are measurements.
    places = [place for place, worded in telling.items() if worded or not long]
    places += [place for name in cells.groups.where for place in closest([name], keys)]
    header = [keys[place] for place in dict.fromkeys(places)]
    texts = [[text_of(each.get(key, "")) for key in header] for each in fields]
    taken = [place for place, key in enumerate(header) if key in unwatched]
    admits = cells.sieve(header, texts, taken, long=long)
    for line, record in chain(sample, rest):
        found = fields_of(record) if header else record
        if admits(line, [found.get(key, "") for key in header]):
            yield line, record


def _opened(record: Record, value_key: str) -> Record:
    """A long record's fields, with those of a message that it carries."""
    inner = dict(fields_in(value_key, record.get(value_key)))
    return dict(flatten("", record | {value_key: ""})) | inner


def _read_wide(
    records: Iterable[tuple[int, Record]],
    cells: Cells,
    time_keys: list[str],
    labels: dict[str, str],
) -> None:
    for line, leaves in records:
        row = cells.new_row(line, _stamp(leaves, time_keys))
        for key, cell in leaves.items():
            series = cells.series_for(label := labels.get(key, key))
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
    cells.take_as_long(long, keys)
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
