"""What stands in for the plant in a what-if: the core's model, kept to what the log has tried."""

import numpy as np
from numpy.typing import NDArray

from alspt_stream._model.hindcast import LoggedRows, fit_hindcasts
from alspt_stream.adapters.replay._axes import Axes
from alspt_stream.adapters.replay._history import Floats, History, Indices, outside
from alspt_stream.adapters.replay._setpoints import Allowed
from alspt_stream.adapters.replay._support import BATCH, KDTree, PooledSupport, Support
from alspt_stream.adapters.replay._validation import accuracy_of

# A row is near within this share of the logged range, times the root of the number of parameters,
# up to a limit. Fixed shares, because a model of a poor log may believe that it sees much farther.
_NEAR_SHARE, _NEAR_SHARE_LIMIT = 0.1, 0.25
_SAMPLES = 1000
# A `response_time` of more rows than this says that the plant is slow.
_QUICK_ROWS = 4


class StandIn:
    """It is read at any setpoints, each at the time and under the conditions of one logged row."""

    def __init__(self, history: History) -> None:
        self.history, self.axes = history, Axes(history)
        self.allowed = Allowed(history.params, history.rules)
        points, context = self.axes.scaled(history.setpoints), self.axes.context
        self._logged = logged = LoggedRows(history.time, points, context)
        quantities = [history.readings, *history.outputs.values()]
        said_slow = (history.response_time or 0) > _QUICK_ROWS * np.median(np.diff(history.time))
        self.objective, *outputs = fit_hindcasts(logged, quantities, is_slow=bool(said_slow))
        self.outputs = dict(zip(history.outputs, outputs, strict=True))
        self.accuracy = accuracy_of(self.objective, history)
        #: None where the plant's own drift takes the place of conditions, and trials go anywhere.
        self.support: Support | None = None
        if self.is_slow:
            self.support = PooledSupport(points, context, self.objective.stride)
        elif history.context:
            self.support = Support(points, context)
        self._has_breaches = bool(history.unsafe.any())
        self._reach = min(_NEAR_SHARE * len(history.params) ** 0.5, _NEAR_SHARE_LIMIT)
        self._rows = KDTree(self._places(history.setpoints, np.arange(len(history))))

    @property
    def is_slow(self) -> bool:
        return self.objective.is_slow

    def _places(self, setpoints: Floats, rows: Indices) -> Floats:
        """In which rows within 1 of each other are near."""
        when = self.axes.context[rows] if self.support else self._logged.elapsed[rows]
        return np.column_stack([self.axes.scaled(setpoints) / self._reach, when / _NEAR_SHARE])

    def settled(self, setpoints: Floats, rows: Indices) -> Floats:
        return self.objective.settled(self.axes.scaled(setpoints), rows)

    def unsafe(self, setpoints: Floats, rows: Indices) -> NDArray[np.bool_]:
        """Whether the nearest logged row breached a guard."""
        if not self._has_breaches:
            return np.zeros(len(rows), bool)
        places = self._places(setpoints, rows)
        return np.asarray(self.history.unsafe[self._rows.query(places)[1]])

    def breached(self, setpoints: Floats, rows: Indices) -> NDArray[np.bool_]:
        """Whether a guard or a limit is, once the plant has settled."""
        points, limits = self.axes.scaled(setpoints), self.history.limits
        past = [outside(each.settled(points, rows), limits[n]) for n, each in self.outputs.items()]
        return np.asarray(np.any([self.unsafe(setpoints, rows), *past], axis=0))

    def near(self, setpoints: Floats, rows: Indices) -> NDArray[np.bool_]:
        """Whether a row was logged near each setpoint, at a like time or under like conditions."""
        if self.support is None:
            places = self._places(setpoints, rows)
            return np.asarray(self._rows.query(places, p=np.inf, distance_upper_bound=1.001)[0] < 2)
        points = self.axes.scaled(setpoints)
        batches = (slice(first, first + BATCH) for first in range(0, len(rows), BATCH))
        near = [self.support.at(rows[at]).has_row_within(points[at], self._reach) for at in batches]
        return np.concatenate(near)

    def supported(self, setpoint: Floats, row: int) -> Floats:
        """The setpoint that a trial is held to."""
        if self.support is None:
            return setpoint
        scaled = self.axes.scaled(setpoint)
        clipped = self.support.at(np.array([row])).clip(scaled[None, None])[0, 0].clip(0, 1)
        if np.abs(clipped - scaled).max() < 1e-9:
            return setpoint
        return self.allowed.nearest(self.axes.unscaled(clipped))

    def usual(self, row: int) -> Floats | None:
        """The operator's curve, which a strategy begins from on a slow plant."""
        if self.support is None or not self.is_slow:
            return None
        curve = self.support.at(np.array([row])).curve[0, 0]
        return self.allowed.nearest(self.axes.unscaled(curve))

    def bounds_coverage(self) -> float:
        """The share of all setpoints within the bounds, over all the log, that are near a row."""
        rng, columns = np.random.default_rng(0), []
        for param in self.history.params.values():
            spaced = np.geomspace if param.log else np.linspace
            columns.append(rng.permutation(spaced(param.low, param.high, _SAMPLES)))
        rows = rng.choice(len(self.history), _SAMPLES)
        return float(self.near(np.column_stack(columns), rows).mean())
