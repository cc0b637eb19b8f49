"""The account of what was left out of a file, and of what was assumed."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Skipped:
    """Rows left out for one reason. A journal's lines are its steps."""

    reason: str
    rows: int
    first_line: int

    def __str__(self) -> str:
        which = "1 row (line" if self.rows == 1 else f"{self.rows:,} rows (the first at line"
        return f"{which} {self.first_line}) because {self.reason}"


@dataclass
class Ledger:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    may_be_pooled: bool = False  # a difference between plants may pass for the setpoints' effect
    _skipped: dict[str, tuple[int, int]] = field(default_factory=dict)  # rows, and the first line

    @property
    def skipped(self) -> tuple[Skipped, ...]:
        skipped = (Skipped(reason, *counted) for reason, counted in self._skipped.items())
        return tuple(sorted(skipped, key=lambda each: -each.rows))

    def skip(self, reason: str, line: int, rows: int = 1) -> None:
        before, first = self._skipped.get(reason, (0, line))
        self._skipped[reason] = (before + rows, min(line, first))

    def skip_lines(self, reason: str, lines: NDArray[np.int64]) -> None:
        if len(lines):
            self.skip(reason, int(lines.min()), len(lines))

    def summary(self) -> str:
        return "; ".join(map(str, self.skipped))
