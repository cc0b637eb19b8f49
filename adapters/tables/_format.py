"""What a user may say about a table's form."""

from dataclasses import dataclass
from typing import get_args

from alspt_stream import UsageError
from alspt_stream._errors import suggest
from alspt_stream.adapters.tables._numbers import DecimalMark
from alspt_stream.adapters.tables._times import DateOrder, find_zone


@dataclass(frozen=True, kw_only=True)
class TableFormat:
    """Settles what a table leaves open. Whatever is None is found from the file."""

    time: str | None = None
    """The time's column, or "DATE,CLOCK" for two."""
    dates: DateOrder | None = None
    timezone: str | None = None
    """The zone of times that name none, such as "Europe/Madrid". Otherwise they are in UTC."""
    decimal: DecimalMark | None = None
    encoding: str | None = None
    hold: bool | None = None
    """Whether a value that is not logged again still holds."""
    sheet: str | int | None = None
    """A workbook's sheet or a zip archive's file: its name, or its number from 1. "*" joins all."""

    def __post_init__(self) -> None:
        for name, kind in (("dates", DateOrder), ("decimal", DecimalMark)):
            value = getattr(self, name)
            if value is not None and value not in get_args(kind):
                raise UsageError(f"{name}: {value!r} is unknown; {suggest(value, get_args(kind))}")
        find_zone(self.timezone)
