"""SVG paths from long series, thinned so that each column keeps its highest and lowest value.

All take places between 0 and 1, with y upwards and NaN for a gap.
"""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from alspt_stream.adapters.report._axes import Timeline
from alspt_stream.adapters.report._run import Floats

CANVAS = 2000
# With more readings than this to a column, dots would merge, and their spread is drawn instead.
MOST_DOTS_A_COLUMN = 8
MOST_SAMPLED_DOTS = 1000
SHADES = 8


class Shape(NamedTuple):
    style: str
    path: str


def is_thinned(timeline: Timeline) -> bool:
    return len(timeline.places) * timeline.width > MOST_DOTS_A_COLUMN


def spread(timeline: Timeline, y: Floats) -> list[Shape]:
    """Each column's whole range, and its middle half."""
    spreads = np.array([_quartiles(y[rows]) for rows in timeline.columns])
    lowest, lower, upper, highest = spreads.T
    return [
        Shape("range", _band(timeline, lowest, highest)),
        Shape("middle", _band(timeline, lower, upper)),
    ]


def dots(x: Floats, y: Floats) -> str:
    known = ~np.isnan(x + y)
    return "".join(f"M{point}h0" for point in dict.fromkeys(_points(x[known], y[known])))


def some_dots(x: Floats, y: Floats) -> str:
    """An even sample that includes the last."""
    rows = slice(None, None, -(len(x) // MOST_SAMPLED_DOTS + 1))
    return dots(x[rows], y[rows])


def farthest(timeline: Timeline, y: Floats, upwards: bool) -> str:
    """A dot for the highest or the lowest value of each column."""
    starts = [rows.start for rows in timeline.columns]
    middles = np.array([timeline.middle(rows) for rows in timeline.columns])
    return dots(middles, (np.fmax if upwards else np.fmin).reduceat(y, starts))


def line(timeline: Timeline, y: Floats) -> str:
    """Broken at each rest wider than a column, since nothing is known of that time."""
    kept = [rows.start + row for rows in timeline.columns for row in _turning_rows(y[rows])]
    rests = [(left + right) / 2 for left, right in timeline.rests if right - left > timeline.width]
    x = timeline.places[kept]
    gaps = np.searchsorted(x, rests)
    return curve(np.insert(x, gaps, np.nan), np.insert(y[kept], gaps, np.nan))


def curve(x: Floats, y: Floats) -> str:
    """A line through the points, broken where one is unknown."""
    groups = groupby(range(len(x)), lambda row: np.isnan(y[row]))
    stretches = (list(rows) for gap, rows in groups if not gap)
    return "".join(f"M{' '.join(_points(x[rows], y[rows]))}h0" for rows in stretches)


def level(y: float) -> str:
    return f"M0 {(1 - y) * CANVAS:.0f}H{CANVAS}"


def between_levels(low: float, high: float) -> str:
    return _box(0, high, 1, high - low)


def pillars(spans: list[tuple[float, float]]) -> str:
    """A box of full height over each span."""
    return "".join(dict.fromkeys(_box(left, 1, right - left, 1) for left, right in spans))


def uprights(timeline: Timeline, rows: list[int]) -> str:
    """A line from top to bottom at each row, or one for a column that holds several."""
    _, firsts = np.unique(timeline.places[rows] // timeline.width, return_index=True)
    return "".join(f"M{x * CANVAS:.0f} 0V{CANVAS}" for x in timeline.places[rows][firsts])


def sideways_histogram(y: Floats, bins: int = 40) -> str:
    counts, edges = np.histogram(y[~np.isnan(y)], bins=bins, range=(0, 1))
    # The square root keeps rarely tried values visible beside the one held for most of the run.
    lengths = np.sqrt(counts / max(counts.max(), 1))
    return "".join(
        _box(0, top, length, 0.85 / bins)
        for length, top in zip(lengths, edges[1:], strict=True)
        if length
    )


def density(x: Floats, y: Floats, cells: int = 48) -> list[Shape]:
    """A grid whose cells are shaded by the logarithm of how many points fall in them."""
    known = ~np.isnan(x + y)
    counts, _, _ = np.histogram2d(x[known], y[known], bins=cells, range=((0, 1), (0, 1)))
    shades = np.ceil(SHADES * np.log1p(counts) / np.log1p(max(counts.max(), 1)) - 1e-9)
    size = 1 / cells
    return [
        Shape(
            f"shade shade-{shade}",
            "".join(
                _box(column * size, (row + 1) * size, 0.94 * size, 0.94 * size)
                for column, row in np.argwhere(shades == shade)
            ),
        )
        for shade in range(1, SHADES + 1)
    ]


def _turning_rows(values: Floats) -> list[int]:
    lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
    if np.isnan(lowest):
        return [0]
    extremes = (int((values == extreme).argmax()) for extreme in (lowest, highest))
    return sorted({*extremes, len(values) - 1})


def _quartiles(values: Floats) -> Floats:
    known = values[~np.isnan(values)]
    return np.quantile(known, (0, 0.25, 0.75, 1)) if known.size else np.full(4, np.nan)


def _band(timeline: Timeline, low: Floats, high: Floats) -> str:
    x = np.array([timeline.middle(rows) for rows in timeline.columns])
    known = np.flatnonzero(~np.isnan(low))
    breaks = np.flatnonzero(np.diff(x[known]) > 3 * timeline.width) + 1
    return "".join(
        f"M{' '.join(_points(x[part], high[part]) + _points(x[part], low[part])[::-1])}Z"
        for part in np.split(known, breaks)
        if part.size
    )


def _points(x: Floats, y: Floats) -> list[str]:
    across, down = (x * CANVAS).tolist(), ((1 - y) * CANVAS).tolist()
    return [f"{a:.0f} {d:.0f}" for a, d in zip(across, down, strict=True)]


def _box(left: float, top: float, width: float, height: float) -> str:
    corner = f"M{left * CANVAS:.0f} {(1 - top) * CANVAS:.0f}"
    return f"{corner}h{width * CANVAS:.0f}v{height * CANVAS:.0f}H{left * CANVAS:.0f}Z"
