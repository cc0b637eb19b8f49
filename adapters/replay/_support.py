"""The setpoints that a log has tried.

For one row, take the logged rows with the nearest conditions. A plane through their setpoints is
the operator's curve there, and their departures from it are what the log has tried. The supported
region lies round the curve, and holds the middle 90% of those departures along each parameter and
along each of their principal axes. So parameters that only moved together stay together.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from alspt_stream.adapters._extras import needs_extra
from alspt_stream.adapters.replay._history import Floats, Indices

with needs_extra("replay"):
    from scipy.spatial import KDTree

__all__ = ["KDTree", "PooledSupport", "Support"]

_MIDDLE = (0.05, 0.95)
_LIKE_SHARE = 0.1  # of the rows count as like, but no fewer and no more than:
_FEWEST, _MOST = 20, 150
_MOST_ROWS = 10_000  # a longer log is thinned, so that like rows come from many visits
_POOLED_ROWS = 600  # of which half are like
BATCH = 250  # rows whose regions are worked out together
_RIDGE = 1e-6  # for a condition that stands still


@dataclass(frozen=True)
class Regions:
    """One region for each of some rows, which are the first axis of every array."""

    curve: Floats
    departures: Floats
    axes: Floats
    #: The low and the high ends, from the curve: along the parameters, and along the axes.
    box: Floats
    turned_box: Floats

    @classmethod
    def round(cls, curve: Floats, departures: Floats) -> Self:
        axes = np.linalg.eigh(departures.transpose(0, 2, 1) @ departures)[1]
        ends = np.rint(np.multiply(_MIDDLE, departures.shape[1] - 1)).astype(int)

        def box(offsets: Floats) -> Floats:
            return np.sort(offsets, axis=1)[:, ends].transpose(1, 0, 2)[:, :, None]

        return cls(curve, departures, axes, box(departures), box(departures @ axes))

    def clip(self, setpoints: Floats) -> Floats:
        """`setpoints` holds several for each region."""
        turned = (setpoints - self.curve) @ self.axes
        offsets = turned.clip(*self.turned_box) @ self.axes.transpose(0, 2, 1)
        clipped: Floats = self.curve + offsets.clip(*self.box)
        return clipped

    def has_row_within(self, setpoints: Floats, reach: float) -> NDArray[np.bool_]:
        """`setpoints` holds one for each region."""
        apart = np.abs(self.curve + self.departures - setpoints[:, None]).max(axis=2)
        return np.asarray(apart.min(axis=1) <= reach)


class Support:
    """Setpoints and conditions are in units of their logged ranges."""

    def __init__(self, setpoints: Floats, context: Floats, rows: int = _MOST_ROWS) -> None:
        self._context = context
        self._kept = kept = np.random.default_rng(0).permutation(len(context))[:rows]
        self._setpoints, self._tree = setpoints[kept], KDTree(context[kept])
        fewest = _FEWEST + 2 * context.shape[1]  # the plane uses some up
        self._like = min(int(np.clip(_LIKE_SHARE * len(kept), fewest, _MOST)), len(kept))

    def at(self, rows: Indices) -> Regions:
        return Regions.round(*self._planes(rows))

    def _planes(self, rows: Indices) -> tuple[Floats, Floats]:
        """The curve at each row, and the departures of the like rows."""
        like = self._tree.query(self._context[rows], self._like)[1]
        setpoints, apart = self._setpoints[like], self._tree.data[like] - self._context[rows, None]
        mean, offset = setpoints.mean(axis=1, keepdims=True), apart.mean(axis=1, keepdims=True)
        apart -= offset
        across = apart.transpose(0, 2, 1)
        normal = across @ apart + _RIDGE * np.eye(apart.shape[2])
        slopes = np.linalg.solve(normal, across @ (setpoints - mean))
        return (mean - offset @ slopes).clip(0, 1), setpoints - mean - apart @ slopes


class PooledSupport(Support):
    """For a slow plant, whose few long stays would make a region jump from row to row.

    The curve is a smoother one, and the departures from it count under all conditions.
    """

    def __init__(self, setpoints: Floats, context: Floats, stride: int) -> None:
        super().__init__(
            setpoints, context if context.size else np.zeros((len(context), 1)), _POOLED_ROWS
        )
        self._like = max(self._like, len(self._kept) // 2)
        # The curve is fitted once for each step of the model, which is all that is asked of it.
        firsts = np.arange(0, len(context), stride)
        self._stride, self._curve = (
            stride,
            np.broadcast_to(setpoints.mean(axis=0), (len(firsts), 1, setpoints.shape[1])),
        )
        if context.size:
            self._curve = np.vstack(
                [self._planes(each)[0] for each in np.array_split(firsts, len(firsts) // BATCH + 1)]
            )
        departures = self._setpoints - self._curve[self._kept // stride, 0]
        self._pooled = Regions.round(self._curve[:1], departures[None])

    def at(self, rows: Indices) -> Regions:
        return replace(self._pooled, curve=self._curve[rows // self._stride])
