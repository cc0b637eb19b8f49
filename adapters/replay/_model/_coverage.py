"""Where the log has something to say."""

import numpy as np
from numpy.typing import NDArray

from alspt_stream.adapters.replay._history import Floats, History
from alspt_stream.adapters.replay._model._kriging import KDTree
from alspt_stream.adapters.replay._model._landscape import Landscape

# A row is near within this share of the logged range (times the root of the number of
# parameters, up to a limit) and of the logged period. Fixed shares, because a model fitted
# to a poor log may believe that it sees much farther.
_NEAR_SHARE = 0.1
_NEAR_SHARE_LIMIT = 0.25
_NEAR_LENGTHS = 0.5  # and within this share of the distance over which the landscape changes
_SAMPLES = 1000


class Coverage:
    def __init__(self, history: History, landscape: Landscape) -> None:
        self._history, self._landscape = history, landscape
        size = len(history.params)
        shares = [*[min(_NEAR_SHARE * size**0.5, _NEAR_SHARE_LIMIT)] * size, _NEAR_SHARE]
        #: How far is near along each axis.
        self.reach: Floats = np.minimum(shares, _NEAR_LENGTHS * landscape.lengths)
        points = landscape.points(history.setpoints, landscape.clock)
        self._rows = KDTree(points / self.reach, balanced_tree=False)

    def near(self, points: Floats) -> NDArray[np.bool_]:
        """Whether a row was logged near each point, in every setpoint and in time."""
        distances = self._rows.query(points / self.reach, p=np.inf, distance_upper_bound=1.000001)
        near: NDArray[np.bool_] = np.isfinite(distances[0])
        return near

    def of_bounds(self) -> float:
        """The share of all setpoints within the bounds, at all logged times, near a row."""
        rng, columns = np.random.default_rng(0), []
        for param in self._history.params.values():
            spaced = np.geomspace if param.log else np.linspace
            columns.append(rng.permutation(spaced(param.low, param.high, _SAMPLES)))
        clock = rng.choice(self._landscape.clock, _SAMPLES)
        return float(self.near(self._landscape.points(np.column_stack(columns), clock)).mean())
