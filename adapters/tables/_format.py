"""What a user may say about a table's form."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import get_args

from alspt_stream import UsageError
from alspt_stream.adapters._core import suggest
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
    """A sheet, or a file in a folder or zip: its name, or its number from 1. "*" joins all."""
    where: Mapping[str, str | float] | None = field(default=None, hash=False)
    """One plant of several: the value of a column, of a title's key, or of "block". "*" pools."""

    def __post_init__(self) -> None:
        for name, kind in (("dates", DateOrder), ("decimal", DecimalMark)):
            value = getattr(self, name)
            if value is not None and value not in get_args(kind):
                raise UsageError(f"{name}: {value!r} is unknown; {suggest(value, get_args(kind))}")
        if self.where is not None and not (
            isinstance(self.where, Mapping) and all(isinstance(name, str) for name in self.where)
        ):
            raise UsageError(f"where: give a mapping of names to values, not {self.where!r}")
        find_zone(self.timezone)
