"""CMA-ES from the cmaes package, restarted in two ways so that it can follow a moving optimum."""

from math import inf
from typing import Any

import numpy as np
from pydantic import Field

from alspt_stream.adapters._extras import needs_extra
from alspt_stream.adapters.bench._baselines._baseline import Baseline, Readings, in_cube, read_all
from alspt_stream.simulators._simulator import Array, Settings


def new_cma(mean: Array, sigma: float, population: int | None, seed: int) -> Any:
    """A CMA-ES in the unit cube."""
    with needs_extra("bench"):
        from cmaes import CMA
    cube = np.tile([0.0, 1.0], (len(mean), 1))
    # The default of 100 draws for a point inside the cube is slow when the optimum is on a bound.
    return CMA(
        in_cube(mean), sigma, cube, n_max_resampling=3, seed=seed, population_size=population
    )


def _generation(cma: Any) -> Readings[tuple[Array, Array]]:
    points = np.array([cma.ask() for _ in range(cma.population_size)])
    values = yield from read_all(points)
    cma.tell(list(zip(points, -values, strict=True)))
    return points, values


class TrackingCMASettings(Settings):
    sigma: float = Field(0.04, gt=0, le=1)
    population: int = Field(8, ge=4)
    generations: int = Field(30, ge=1)


class TrackingCMA(Baseline):
    """For noisy plants: starts afresh from its mean every so many `generations`."""

    name = "cmaes"
    settings_model = TrackingCMASettings

    def _run(self, start: Array) -> Readings[None]:
        mean, s = start, self.settings
        while True:
            cma = new_cma(mean, s.sigma, s.population, int(self._rng.integers(2**32)))
            for _ in range(s.generations):
                yield from _generation(cma)
            mean = cma.mean


class RestartedCMASettings(Settings):
    sigma: float = Field(0.2, gt=0, le=1)
    tracking_sigma: float = Field(0.005, gt=0, le=1)
    tolerance: float = Field(1e-4, gt=0)


class RestartedCMA(Baseline):
    """For exact readings: restarts at random once converged, and near its best after a change."""

    name = "restarted-cmaes"
    settings_model = RestartedCMASettings

    def _run(self, start: Array) -> Readings[None]:
        mean, sigma, s = start, self.settings.sigma, self.settings
        best, best_value = start, -inf
        while True:
            cma = new_cma(mean, sigma, None, int(self._rng.integers(2**32)))
            while True:
                points, values = yield from _generation(cma)
                # The old best is read again, since a new one may be from after the change.
                if best_value > -inf and (yield from self._has_changed(best, best_value)):
                    mean, sigma, best_value = best, s.tracking_sigma, -inf
                    break
                if values.max() > best_value:
                    best, best_value = points[values.argmax()], values.max()
                if np.ptp(points, axis=0).max() < s.tolerance or cma.should_stop():
                    mean, sigma = self._rng.random(self._size), s.sigma
                    break
