"""Plain text for a terminal."""

import textwrap
from collections.abc import Mapping, Sequence

from alspt_stream.adapters.replay._sweep import Best
from alspt_stream.adapters.report._words import brief

_WIDTH = 96


def paragraph(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_long_words=False, break_on_hyphens=False)


def table(rows: Sequence[Sequence[str]]) -> str:
    """The first column to the left, and the others to the right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ("   ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in rows)
    return "\n".join(line.rstrip() for line in lines)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str]) -> str:
    """As in 'a', 'b' and 'c'."""
    *most, last = map(repr, names)
    return f"{', '.join(most)} and {last}" if most else last


def place(params: Mapping[str, float | str]) -> str:
    return ", ".join(f"{name} = {brief(value, 5)}" for name, value in params.items())


def ending(strategy: str, best: Best | None) -> str:
    if best is None:
        return f"At the end {strategy} has no best setpoint."
    return f"At the end {strategy} would apply {place(best.params)}, and expect {best.value:.5g}."
