"""Recognises the columns that give a table its structure: time, and a long table's names."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial

from alspt_stream.adapters.tables._names import (
    Wanted,
    bare,
    closest,
    count_found,
    missing,
    plain,
    unit_of,
)
from alspt_stream.adapters.tables._times import has_date, is_clock, is_day_fraction, is_day_number

_TIME = (
    *("time", "timestamp", "time_stamp", "datetime", "date_time", "last_changed", "last_updated"),
    *("tst", "ts", "date", "zeitstempel", "zeit", "uhrzeit", "datum", "fecha", "hora", "heure"),
)
_DATE = ("date", "datum", "fecha")
_SECONDS = ("time_s", "time_ms", "timestamp_ms", "unix_time", "epoch", "epoch_ms", "elapsed")
_COUNT = (
    *_SECONDS,
    *("elapsed_s", "elapsed_time", "seconds", "t", "step", "sweep", "minute", "hour", "day"),
)
_TEMPERATURE = re.compile(r"\s*T\b")
_NAME = (
    *("entity_id", "field", "topic", "name", "sensor", "variable", "series", "metric", "signal"),
    *("tag", "tagname", "tag_name", "parameter", "channel", "key", "measurement", "quantity"),
    *("varname", "var_name"),
)
_VALUE = (
    *("value", "state", "payload", "reading", "val", "wert", "valor", "valeur"),
    *("varvalue", "var_value"),
)
_POINT_VALUE = (
    *_VALUE,
    "present_value",
    "presentvalue",
    "pv",
    "messwert",
    "mean",
    "avg",
    "average",
)
_VALIDITY = ("validity", "valid", "quality")
_NO = re.compile(r"false|0+([.,]0*)?(e[-+]?\d+)?")
_OWNER = ("device", "device_id", "host", "machine", "asset", "site", "location", "measurement")
_INFLUX_OWN = {"", "result", "table", "_start", "_stop", "_time", "_value", "_field"}


def names_time(labels: Sequence[str], given: str | None) -> bool:
    if given is not None:
        return bool(closest([given], labels)) or all(closest([p], labels) for p in given.split(","))
    return any(bare(label) in _TIME or bare(label) in _SECONDS for label in labels)


def find_time(
    header: Sequence[str], rows: Sequence[Sequence[str]], given: str | None, taken: Collection[int]
) -> list[int]:
    """The time's column; or the date's and the clock's; or none."""
    if given is not None:
        parts = [given] if closest([given], header) else given.split(",")
        for part in parts:
            if not closest([part], header):
                raise missing(part, header)
        found = [closest([part], header)[0] for part in parts]
        if len(found) > 1:
            return found[:2]
    free = [place for place in range(len(header)) if place not in taken]
    samples = {place: [row[place] for row in rows if place < len(row)] for place in free}
    dates = [place for place in free if any(map(has_date, samples[place]))]
    clocks = [place for place in free if any(map(is_clock, samples[place]))]
    # A sheet's dates and times of day may have lost their format.
    days = [place for place in free if bare(header[place]) in _DATE]
    dates += [place for place in days if any(map(is_day_number, samples[place]))]
    if dates and not any(":" in cell for cell in samples[dates[0]] if "00:00:00" not in cell):
        hours = [place for place in free if bare(header[place]) in _TIME and samples[place]]
        clocks += [place for place in hours if all(map(is_day_fraction, samples[place]))]
    if given is None:
        named = [place for name in _TIME for place in free if bare(header[place]) == name]
        counts = [place for name in _COUNT for place in free if bare(header[place]) == name]
        counts = [place for place in counts if not _TEMPERATURE.match(header[place])]
        found = (named or dates or clocks or counts)[:1]
    if found and found[0] in clocks and found[0] not in dates:
        return dates[:1] + found
    if found and found[0] in dates and not any(":" in cell for cell in samples[found[0]]):
        return found + clocks[:1]
    return found


@dataclass(frozen=True)
class LongColumns:
    """Where a long table keeps the parts of each series' name, its values and their unit."""

    names: list[int]
    value: int
    unit: int | None
    on_change: bool
    validity: int | None = None
    zero_is_invalid: bool = False  # as a quality, 0 is bad in OPC DA and good in OPC UA

    @property
    def taken(self) -> list[int]:
        return [
            each for each in (*self.names, self.value, self.unit, self.validity) if each is not None
        ]

    def marks_invalid(self, cell: str) -> bool:
        mark = cell.strip().lower()
        return mark.startswith("bad") or (self.zero_is_invalid and bool(_NO.fullmatch(mark)))


def find_long(
    header: Sequence[str], rows: Sequence[Sequence[str]], wanted: Wanted
) -> LongColumns | None:
    labels = [label.strip().lower() for label in header]
    if "_field" in labels and "_value" in labels:
        tags = [place for place, label in enumerate(labels) if label not in _INFLUX_OWN]
        tags.sort(key=lambda place: (labels[place] != "_measurement", labels[place]))
        return LongColumns([*tags, labels.index("_field")], labels.index("_value"), None, False)
    labels = [plain(label) for label in header]
    value = next((labels.index(each) for each in _VALUE if each in labels), None)
    if value is None:
        return None
    holding_names = [
        place
        for place in range(len(header))
        if place != value and _holds_any([row[place] for row in rows if place < len(row)], wanted)
    ]
    named = [labels.index(each) for each in _NAME if each in labels]
    candidates = [place for place in named if place in holding_names] or holding_names or named
    if not candidates:
        return None
    name = candidates[0]
    owners = [place for place, label in enumerate(labels) if label in _OWNER and place != name]
    unit = labels.index("unit") if "unit" in labels else None
    validity = next((labels.index(each) for each in _VALIDITY if each in labels), None)
    zero_is_invalid = validity is not None and labels[validity] != "quality"
    on_change = labels[name] == "entity_id"
    return LongColumns([*owners, name], value, unit, on_change, validity, zero_is_invalid)


def named_after(
    owners: Sequence[str], header: Sequence[str], times: Collection[int], wanted: Wanted
) -> list[str]:
    """The header, with its columns called after a title or a file, if that finds more names.

    In the export of one point, the values take the owner's name. Any other column becomes
    `owner.label`.
    """
    taken = {*times, *(place for each in wanted.values() for place in closest(each, header))}
    free = [place for place, label in enumerate(header) if place not in taken and label.strip()]
    values = [place for each in _POINT_VALUE for place in free if bare(header[place]) == each][:1]
    lone = values or (free if len(free) == 1 else [])

    def called(owner: str, *, whole: bool) -> list[str]:
        labels = list(header)
        for place in lone if whole else values or free:
            unit = "" if unit_of(owner) else unit_of(header[place])
            labels[place] = (
                f"{owner} {unit}".strip() if whole else f"{owner}.{header[place].strip()}"
            )
        return labels

    ways = [called(owner, whole=whole) for whole in (True, False) for owner in owners]
    # A column of mere values is better known by its owner, if only in an error's list.
    return max([*ways[: len(values)], list(header), *ways], key=partial(count_found, wanted))


def find_status(header: Sequence[str]) -> int | None:
    """In the export of one point, the column that marks faulty values."""
    places = [place for place, label in enumerate(header) if plain(label) in ("status", "quality")]
    return places[0] if places else None


def _holds_any(cells: Sequence[str], wanted: Wanted) -> bool:
    return any(closest(spellings, cells) for spellings in wanted.values())
