"""Brings setpoints, context and readings to the scale on which they are modelled."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from alspt_stream._model.surface.basis import entries_of
from alspt_stream._model.surface.log import Column, consecutive
from alspt_stream._model.surface.warp import Warp
from alspt_stream._storable import Array


@dataclass
class Frame:
    origin: Array  # the point, and then the context
    scales: Array  # 1 for the point, and 1 over each context value's standard deviation
    usual: float  # the median reading
    dimensions: int  # of the point
    warp: Warp
    lag: float  # the share of one reading that lingers in the next

    @classmethod
    def of(cls, table: Array, origin: Array, warp: Warp, lag: float) -> Self:
        """For the log's `table`, about the point `origin`. A constant context is left out."""
        centres, scales = origin.tolist(), [1.0] * len(origin)
        for column in table[:, len(Column) + len(origin) :].T:
            known = column[~np.isnan(column)]
            varies = known.size > 0 and known.max() > known.min()
            centres.append(float(known.mean()) if varies else 0.0)
            scales.append(1 / max(float(known.std()), 1e-100) if varies else 0.0)
        usual = float(np.median(table[:, Column.VALUE]))
        return cls(np.array(centres), np.array(scales), usual, len(origin), warp, lag)

    @cached_property
    def offset(self) -> float:
        return float(self.warp.apply(self.usual))

    def inputs(self, raw: Array) -> Array:
        """(u, z), from rows of a point and a context. An unknown value counts as its mean."""
        inputs: Array = (raw - self.origin) * self.scales
        inputs[np.isnan(inputs)] = 0.0
        return inputs

    def entries(self, points: Array, context: Array) -> Array:
        """Of points under one context."""
        # Many calls in a row share a context, and no context is ever changed in place.
        memo = self._memo
        if context.size and memo[0] is not context:
            standard = (context - self.origin[self.dimensions :]) * self.scales[self.dimensions :]
            memo[0] = context
            memo[1][self.dimensions : -2] = np.where(standard == standard, standard, 0.0)
        entries: Array = points.dot(memo[2]) + memo[1]
        return entries

    @cached_property
    def _memo(self) -> list[Array]:
        """The last context, the entries of the point 0 under it, and what a point adds to those."""
        zero = entries_of(-self.origin[None])[0]
        return [np.empty(0), zero, np.eye(self.dimensions, len(zero))]

    def settled(self, value: Any, previous: Any) -> Any:
        """Where a reading would settle, on the model's scale."""
        if not self.lag:
            return self.warp.apply(value)
        value, previous = self.warp.apply(value), self.warp.apply(previous)
        return previous + (value - previous) / (1 - self.lag)

    def unsettled(self, settled: float, previous: float) -> float:
        """The reading that would settle there."""
        lingering = self.lag * self.warp.apply(previous)
        return float(self.warp.undo(lingering + (1 - self.lag) * settled))

    def readings(self, table: Array) -> Array:
        """The log's rows, settled, less the usual reading."""
        settled: Array = self.settled(table[:, Column.VALUE], table[:, Column.PREVIOUS])
        return settled - self.offset

    def noise(self, table: Array) -> Array:
        """The covariance of their noise, per unit of the sensor's.

        Settling turns noise e into (e(t) − lag·e(t − 1))/(1 − lag), which neighbours share.
        """
        volatility, lag = table[:, Column.VOLATILITY], self.lag
        if not lag:
            return np.diag(volatility)
        follows = consecutive(table)
        before = np.append(volatility[0], np.where(follows, volatility[:-1], volatility[1:]))
        shared = np.diag(-lag * volatility[:-1] * follows, 1)
        noise: Array = np.diag(volatility + lag * lag * before) + shared + shared.T
        return noise / (1 - lag) ** 2
