"""The learnt schedule: the best setpoint against each measured condition."""

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from alspt_stream import Choice, Optimizer, Param
from alspt_stream.adapters.journal import Journal
from alspt_stream.adapters.journal._export import setpoint_cell, spreadsheet_text

# A recommendation may take some milliseconds, so many conditions share a budget of them.
MOST_POINTS, POINTS_IN_ALL, FEWEST_POINTS = 21, 64, 5
# A curve spans all but this share of its condition's values at each end, which may be wild.
RARE_SHARE = 0.01


@dataclass(frozen=True, kw_only=True, eq=False)
class Curve:
    """The best setpoint as one condition varies. NaN stands where too little has been seen."""

    condition: str
    at: NDArray[np.float64]
    """The condition's values, rising."""
    others: Mapping[str, float]
    """Where the other conditions are held: each at its median."""
    setpoints: NDArray[np.float64]
    """A row for each of `at`, and a column for each parameter. A choice has its index."""
    values: NDArray[np.float64]
    """The reading to expect at each setpoint."""


def schedule_of(
    optimizer: Optimizer | Journal, conditions: Mapping[str, NDArray[np.float64]]
) -> list[Curve]:
    """A curve for each condition that has varied, over the values in `conditions`."""
    columns = {name: conditions.get(name, np.empty(0)) for name in optimizer.context_names}
    met = {name: row[np.isfinite(row)] for name, row in columns.items() if np.isfinite(row).any()}
    spreads = {name: _spread(row) for name, row in met.items()}
    curves = []
    for name, (low, _, high) in spreads.items():
        if not 0 < high - low < math.inf:
            continue
        points = min(max(POINTS_IN_ALL // len(met), FEWEST_POINTS), MOST_POINTS)
        at = np.array(
            [_rounded(each, (high - low) / 100) for each in np.linspace(low, high, points)]
        )
        others = {key: median for key, (_, median, _) in spreads.items() if key != name}
        bests = [optimizer.recommend({**others, name: value}) for value in at.tolist()]
        if any(bests):
            unknown = np.full(len(optimizer.params), np.nan)
            setpoints = np.array([best.x if best else unknown for best in bests])
            values = np.array([best.value if best else np.nan for best in bests])
            curves.append(
                Curve(condition=name, at=at, others=others, setpoints=setpoints, values=values)
            )
    return curves


def _spread(values: NDArray[np.float64]) -> tuple[float, float, float]:
    """The usual lowest, the median as a round number, and the usual highest."""
    shares = (RARE_SHARE, 0.5, 1 - RARE_SHARE)
    low, median, high = np.quantile(values, shares, method="nearest").tolist()
    if 0 < high - low < math.inf:
        median = _rounded(median, (high - low) / 100)
    return low, median, high


def _rounded(value: float, resolution: float) -> float:
    if not (resolution and math.isfinite(resolution)):
        return float(value)
    return round(float(value), -math.floor(math.log10(resolution) + 1e-9)) + 0.0


def as_csv(
    curves: Sequence[Curve],
    params: Mapping[str, Param | Choice],
    units: Mapping[str, str],
    objective: str,
) -> bytes:
    """A row for each known point: the condition that varies, all conditions, and the best."""
    names = list(dict.fromkeys(name for c in curves for name in (c.condition, *c.others)))
    columns = [*((name, name) for name in (*names, *params)), ("expected_reading", objective)]
    header = [f"{title} ({units[name]})" if name in units else title for title, name in columns]
    rows: list[list[object]] = [["varied", *header]]
    for curve in curves:
        for at, setpoint, value in zip(curve.at, curve.setpoints, curve.values, strict=True):
            if not np.isnan(setpoint).any():
                conditions = {**curve.others, curve.condition: float(at)}
                cells: list[object] = [conditions.get(name, math.nan) for name in names]
                cells += map(_as_set, params.values(), setpoint)
                rows.append([curve.condition, *cells, _rounded(value, abs(value) / 1000)])
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(spreadsheet_text, row) for row in rows)
    # Excel takes a file without a byte-order mark for a local code page.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig", "replace")


def _as_set(param: Param | Choice, value: float) -> object:
    """With the digits that its actuator can tell apart."""
    if isinstance(param, Choice):
        return setpoint_cell(param.values[round(value)])
    if param.step:
        return float(f"{value:.12g}")
    return _rounded(value, (abs(value) if param.log else param.high - param.low) / 1000)


def csv_name(loop: str) -> str:
    return re.sub(r"[^\w.-]+", "-", loop).strip("-.") + "-schedule.csv"
