"""Groups the registers of one device into as few requests as is safe."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from alspt_stream.adapters._config import UNLISTED, ParamConfig, RegisterConfig
from alspt_stream.adapters._config._modbus import TableName
from alspt_stream.adapters.service._links import Listener
from alspt_stream.adapters.service._supervisor import Quality, Sample

# What one request may ask for.
MOST_REGISTERS, MOST_BITS = 125, 2000


class Point(NamedTuple):
    """One signal of one loop."""

    listener: Listener
    signal: str
    register: RegisterConfig
    choice: ParamConfig | None = None
    """The choice whose read-back it is."""


@dataclass(eq=False)
class Block:
    table: TableName
    addresses: range
    points: list[Point]

    @classmethod
    def of(cls, point: Point) -> "Block":
        return cls(point.register.table, point.register.addresses, [point])

    def samples(self, words: Sequence[int], time: float) -> Iterator[tuple[Listener, Sample]]:
        for listener, signal, register, choice in self.points:
            first = register.addresses.start - self.addresses.start
            value = register.decode(words[first : first + len(register.addresses)])
            if choice and math.isfinite(value):
                index = choice.index_shown(value)
                cause = f"{value:g} is none of its choices" if index == UNLISTED else None
                yield listener, Sample(signal, index, Quality.GOOD, time, cause)
            elif math.isfinite(value):
                yield listener, Sample(signal, value, Quality.GOOD, time)
            else:
                yield listener, Sample(signal, None, Quality.MISSING, time, f"it holds {value}")

    def failures(self, quality: Quality, cause: str, time: float) -> list[tuple[Listener, Sample]]:
        return [(to, Sample(signal, None, quality, time, cause)) for to, signal, *_ in self.points]


def blocks_of(points: Iterable[Point]) -> list[Block]:
    """No block spans a gap, as a device may refuse a whole request for one unknown address."""
    blocks: list[Block] = []
    for point in sorted(points, key=lambda p: (p.register.table, p.register.addresses.start)):
        register, last = point.register, blocks[-1] if blocks else None
        if (
            last
            and last.table == register.table
            and register.addresses.start <= last.addresses.stop
        ):
            both = range(last.addresses.start, max(last.addresses.stop, register.addresses.stop))
            if len(both) <= (MOST_BITS if register.is_bit else MOST_REGISTERS):
                last.addresses = both
                last.points.append(point)
                continue
        blocks.append(Block.of(point))
    return blocks
