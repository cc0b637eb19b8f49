"""A log, reduced to what a what-if needs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from alspt_stream import Param, Rule
from alspt_stream.adapters.replay._sweep import StrategyChoice
from alspt_stream.adapters.tables import Skipped

Direction = Literal["maximize", "minimize"]
Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
#: A low and a high end. None leaves that end open.
Range = tuple[float | None, float | None]


def outside(values: Floats, ends: Range) -> NDArray[np.bool_]:
    """NaN is not outside."""
    low, high = ends
    return (values < (-np.inf if low is None else low)) | (
        values > (np.inf if high is None else high)
    )


@dataclass(frozen=True, eq=False)
class History:
    """What was applied and what was read, in order of time. It comes from `read_history`."""

    params: Mapping[str, Param]
    objective: str
    direction: Direction
    #: Seconds since 1970 if `dated`; otherwise the log's own numbers.
    time: Floats = field(repr=False)
    dated: bool
    #: A row for each time, in the order of `params`.
    setpoints: Floats = field(repr=False)
    #: NaN only where a guard was breached and nothing was read.
    readings: Floats = field(repr=False)
    unsafe: NDArray[np.bool_] = field(repr=False)
    #: Where a strategy begins.
    start: Mapping[str, float]
    #: The strategy of the config or the journal, if it came from one.
    strategy: StrategyChoice | None = None
    skipped: tuple[Skipped, ...] = ()
    #: What was assumed in reading the file.
    notes: tuple[str, ...] = ()
    #: The conditions in each row, by name.
    context: Mapping[str, Floats] = field(default_factory=dict, repr=False)
    limits: Mapping[str, Range] = field(default_factory=dict)
    #: The values of each limited output. NaN where a row has none.
    outputs: Mapping[str, Floats] = field(default_factory=dict, repr=False)
    #: The log's other numeric columns, among which a missing condition is looked for.
    others: Mapping[str, Floats] = field(default_factory=dict, repr=False)
    #: Values that look like fault codes.
    warnings: tuple[str, ...] = ()
    rules: tuple[Rule, ...] = ()
    #: The zone that the log's times were given in, if it was named.
    timezone: str | None = None
    #: For display, by name. The objective's is under "objective".
    units: Mapping[str, str] = field(default_factory=dict)
    #: The hint of how long a step takes to show its effect, in the units of `time`.
    response_time: float | None = None
    #: Whether its rows may be of several plants that were run differently, as a warning then says.
    may_be_pooled: bool = False

    def __len__(self) -> int:
        return len(self.time)

    @property
    def unit(self) -> str:
        """The objective's, or an empty string."""
        return self.units.get("objective") or self.units.get(self.objective, "")

    @property
    def sign(self) -> float:
        """Times this, a higher reading is better."""
        return 1.0 if self.direction == "maximize" else -1.0
