"""Moves a laboratory's results from where they were logged to when their samples were taken."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from alspt_stream.adapters.tables._align import AlignedRows
from alspt_stream.adapters.tables._numbers import Floats

# A row stands for the plant during this many of the log's longer gaps, and no more.
_FRESH_GAPS = 3


def rows_in_force(sampled: Floats, rows: NDArray[np.int64], time: Floats) -> NDArray[np.int64]:
    """For each time of sampling, the last of `rows` up to then. It is -1 where there is none."""
    rows = rows[np.argsort(time[rows], kind="stable")]
    places = np.searchsorted(time[rows], sampled, side="right") - 1
    reach = _FRESH_GAPS * np.quantile(np.diff(time[rows]), 0.9) if len(rows) > 1 else 0.0
    return np.where((places >= 0) & (sampled - time[rows[places]] <= reach), rows[places], -1)


def news_among(values: Floats) -> NDArray[np.bool_]:
    """A column that is full holds each result until the next, so only its changes are results."""
    is_news: NDArray[np.bool_] = np.append(True, values[1:] != values[:-1]) & ~np.isnan(values)
    return is_news


def once_each(rows: AlignedRows, name: str) -> AlignedRows:
    """Each result in the first row that it reached, and not in those after it."""
    values = rows.columns[name]
    return replace(
        rows, columns=rows.columns | {name: np.where(news_among(values), values, np.nan)}
    )
