"""The `[modbus.NAME]` tables, and the place of a number in such a device."""

import math
import struct
from collections.abc import Sequence
from functools import cached_property
from typing import Literal, Self

from pydantic import Field, model_validator

from alspt_stream.adapters._config._table import Host, KeyMistakeError, Period, Table

TableName = Literal["holding", "input", "coil", "discrete"]
TABLES: tuple[TableName, ...] = ("holding", "input", "coil", "discrete")
LAST_ADDRESS = 65535
# The letters by which `struct` knows each type.
_FORMATS = {
    "uint16": "H",
    "int16": "h",
    "uint32": "I",
    "int32": "i",
    "float32": "f",
    "float64": "d",
}
# Above these, a serial line's addresses are reserved. 0 is a broadcast, which gets no answer.
_SERIAL_UNITS = range(1, 248)


class ModbusConfig(Table):
    """One device, on a network or on a serial line."""

    host: Host | None = None
    port: int = Field(default=502, ge=1, le=65535)
    serial: str | None = Field(default=None, min_length=1, pattern=r"^\P{C}*$")
    baud: int = Field(default=19200, ge=50, le=4_000_000)
    parity: Literal["N", "E", "O", "none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    unit: int = Field(default=1, ge=0, le=255)
    interval: Period = 1
    timeout: Period = 2

    @property
    def line(self) -> str:
        """Devices with the same line share one connection."""
        return self.serial or f"{self.host}:{self.port}"

    @property
    def framing(self) -> tuple[int, str, int]:
        return self.baud, self.parity[0].upper(), self.stop_bits

    @model_validator(mode="after")
    def _one_kind_of_line(self) -> Self:
        if self.host is None and self.serial is None:
            raise KeyMistakeError("host", 'is missing; give it, or serial = "/dev/ttyUSB0"')
        others = ("host", "port") if self.serial else ("baud", "parity", "stop_bits")
        for key in self.model_fields_set.intersection(others):
            raise KeyMistakeError(key, f"has no effect with {'serial' if self.serial else 'host'}")
        if self.serial and self.unit not in _SERIAL_UNITS:
            raise KeyMistakeError("unit", "must be 1 to 247 on a serial line")
        return self


class RegisterConfig(Table):
    """Where a number lies in a device, and how it is packed into 16-bit words."""

    device: str
    holding: int | None = Field(default=None, ge=0, le=LAST_ADDRESS)
    input: int | None = Field(default=None, ge=0, le=LAST_ADDRESS)
    coil: int | None = Field(default=None, ge=0, le=LAST_ADDRESS)
    discrete: int | None = Field(default=None, ge=0, le=LAST_ADDRESS)
    type: Literal["uint16", "int16", "uint32", "int32", "float32", "float64"] = "uint16"
    word_order: Literal["big", "little"] = "big"
    scale: float = 1.0
    offset: float = 0.0

    @cached_property
    def table(self) -> TableName:
        return next(table for table in TABLES if getattr(self, table) is not None)

    @cached_property
    def addresses(self) -> range:
        first = getattr(self, self.table)
        return range(first, first + struct.calcsize(f">{_FORMATS[self.type]}") // 2)

    @property
    def place(self) -> str:
        return f"{self.device} {self.table} {self.addresses[0]}"

    @property
    def is_bit(self) -> bool:
        return self.table in ("coil", "discrete")

    @property
    def resolution(self) -> float:
        """The least change that it can hold. 0 for a float."""
        return 0.0 if self.type.startswith("float") else abs(self.scale)

    def raw(self, words: Sequence[int]) -> float:
        """The number that the words hold, before `scale` and `offset`."""
        ordered = words if self.word_order == "big" else words[::-1]
        packed = struct.pack(f">{len(ordered)}H", *ordered)
        return float(struct.unpack(f">{_FORMATS[self.type]}", packed)[0])

    def decode(self, words: Sequence[int]) -> float:
        return self.raw(words) * self.scale + self.offset

    def encode(self, value: float) -> list[int]:
        """The words that hold `value` most nearly. Raises `ValueError` if none can."""
        number = (value - self.offset) / self.scale
        try:
            packed = struct.pack(
                f">{_FORMATS[self.type]}", round(number) if self.resolution else number
            )
        except (struct.error, OverflowError):
            packed = b""
        if not packed or not math.isfinite(number) or (self.is_bit and round(number) > 1):
            kind = self.table if self.is_bit else self.type
            raise ValueError(f"{value:g} is {number:g} in the register, which no {kind} holds")
        words = list(struct.unpack(f">{len(self.addresses)}H", packed))
        return words if self.word_order == "big" else words[::-1]

    def holds_exactly(self, value: float) -> bool:
        number = (value - self.offset) / self.scale
        return math.isfinite(number) and math.isclose(number, round(number), abs_tol=1e-9)

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        given = [table for table in TABLES if getattr(self, table) is not None]
        if len(given) != 1:
            cause = f"give exactly one of {', '.join(TABLES)}, as in holding = 10"
            raise KeyMistakeError(given[-1] if given else "", cause)
        for key in self.model_fields_set & {"type", "word_order"} if self.is_bit else ():
            raise KeyMistakeError(key, f"a {self.table} is one bit; leave it out")
        if self.addresses[-1] > LAST_ADDRESS:
            raise KeyMistakeError(self.table, f"a {self.type} there would end past {LAST_ADDRESS}")
        if self.scale == 0:
            raise KeyMistakeError("scale", "0 would make every value the same; leave it out")
        return self
