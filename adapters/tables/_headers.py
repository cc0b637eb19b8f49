"""Finds the row that names a table's columns."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple, TypeVar

from alspt_stream.adapters.tables._cells import Cells
from alspt_stream.adapters.tables._columns import find_long, find_time, names_time
from alspt_stream.adapters.tables._names import NoTableError, closest, count_found
from alspt_stream.adapters.tables._times import is_moment

Texts = Sequence[Sequence[str]]
Line = TypeVar("Line")

HEADER_WITHIN = 10_000  # lines
SAMPLE = 20  # rows under a header that show what its columns hold
_WINDOW = 200  # lines that are searched at one time
_INFLUX_NOTES = ("#group", "#datatype", "#default")


class _Candidate(NamedTuple):
    """A row that may be the header. The greater one is the likelier."""

    found: int
    fitting: bool
    delimited: bool
    words: int
    earliness: int
    split: str
    timed: bool


def find_header(
    lines: Iterator[Line], split: Callable[[list[Line]], Mapping[str, Texts]], cells: Cells
) -> tuple[list[Line], str, int]:
    """The lines that were taken, the way to cut them into cells, and the first header's place.

    `split` cuts some lines in each of the ways that they may be meant. A space is the last resort.
    """
    head: list[Line] = []
    ranked: list[_Candidate] = []
    for start in range(0, HEADER_WITHIN, _WINDOW):
        head += islice(lines, start + _WINDOW + SAMPLE - len(head))
        if start >= len(head):
            break
        splits = split(head[start:])
        ranked += [each for way in splits for each in _candidates(splits[way], way, start, cells)]
        if complete := [each for each in ranked if each[:2] == (len(cells.wanted), True)]:
            best = max(complete, key=lambda each: (each.delimited, each.earliness, each.words))
            return head, best.split, -best.earliness
        # The other names may stand under later headers, which come to light as the rows are read.
        if timed := [each for each in ranked if each.timed]:
            way = max(timed).split
            return head, way, min(-each.earliness for each in timed if each.split == way)
    if not ranked:
        raise NoTableError(
            f"it has no header in its first {HEADER_WITHIN:,} lines; add a row "
            f"that names its columns, with {', '.join(map(repr, cells.wanted))} among them"
        )
    return head, max(ranked).split, -max(ranked).earliness


def _candidates(rows: Texts, split: str, start: int, cells: Cells) -> Iterator[_Candidate]:
    wanted = cells.wanted
    for place, row in enumerate(rows[:_WINDOW]):
        words = sum(bool(re.match(r"\W*[^\W\d]", cell)) for cell in row)
        if words < 2 or row[0].startswith(_INFLUX_NOTES) or _is_logged(row):
            continue
        below = [each for each in rows[place + 1 : place + 1 + SAMPLE] if any(each)]
        found = count_found(wanted, row)
        timed = names_time(row, cells.form.time) and any(map(_begins_with_digit, below[:3]))
        if found < len(wanted) and (long := find_long(row, below[:3], wanted)):
            # A list of settings above the table has names and values too, but no times.
            timed = timed or bool(find_time(row, below[:3], None, [*long.names, long.value]))
            found = len(wanted) - (not timed)
        # A title may mention the names too, but the rows below do not line up with it.
        fitting = sum(len(each) == len(row) for each in below) >= len(below) / 2
        if found or split != " ":
            yield _Candidate(found, fitting, split != " ", words, -start - place, split, timed)


def _is_logged(row: Sequence[str]) -> bool:
    return any(cell[:1].isdigit() and is_moment(cell) for cell in row)


def _begins_with_digit(row: Sequence[str]) -> bool:
    return any(cell.strip()[:1].isdigit() for cell in row)


def stacked(above: Sequence[str], row: Sequence[str]) -> list[str]:
    """A blank label takes the one above it, and a repeated one its group's name as well."""
    labels, group = [], ""
    for place, label in enumerate(row):
        upper = above[place].strip() if place < len(above) else ""
        group = upper or group
        repeated = label and group and row.count(label) > 1
        labels.append(f"{group}.{label}" if repeated else label or upper)
    return labels if any(row) else list(row)


def labels_of(above: Sequence[str], row: Sequence[str], cells: Cells) -> list[str]:
    """A header's labels, which may be spread over two rows."""
    both = stacked(above, row)
    unique = [
        sum(len(closest(spellings, labels)) == 1 for spellings in cells.wanted.values())
        for labels in (row, both)
    ]
    # Alone, a row of names may lack the label of its time, which then stands above it.
    lacks_time = not names_time(row, cells.form.time) and names_time(both, cells.form.time)
    return both if unique[1] > unique[0] or (unique[1] == unique[0] and lacks_time) else list(row)
