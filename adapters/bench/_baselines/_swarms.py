"""mQSO: Blackwell and Branke, "Multiswarms, exclusion, and anti-convergence in dynamic
environments", IEEE Transactions on Evolutionary Computation 10(4), 2006."""

from dataclasses import dataclass
from itertools import combinations
from math import dist

import numpy as np
from pydantic import Field

from alspt_stream.adapters.bench._baselines._baseline import Baseline, Readings, in_cube, read_all
from alspt_stream.simulators._simulator import Array, Settings
from alspt_stream.simulators._walks import with_length

# Clerc and Kennedy's constriction, for two pulls of this strength.
_CONSTRICTION, _PULL = 0.729843788, 2.05


class MQSOSettings(Settings):
    """The defaults are the published 10(5+5q), with a cloud of half the standard shift."""

    swarms: int = Field(10, ge=1)
    neutral: int = Field(5, ge=1)
    quantum: int = Field(5, ge=1)
    cloud: float = Field(0.005, gt=0, le=1)


@dataclass
class _Swarm:
    positions: Array
    velocities: Array
    memories: Array
    memory_values: Array
    attractor: Array
    value: float

    def offer(self, points: Array, values: Array) -> None:
        top = values.argmax()
        if values[top] > self.value:
            self.attractor, self.value = points[top].copy(), values[top]


class MQSO(Baseline):
    """Several particle swarms, each with a cloud of random points round its best."""

    name = "mqso"
    settings_model = MQSOSettings

    def _run(self, start: Array) -> Readings[None]:
        swarms = []
        for _ in range(self.settings.swarms):
            swarms.append((yield from self._scatter()))
        witness = swarms[0].attractor, swarms[0].value
        while True:
            for index in self._to_scatter(swarms):
                swarms[index] = yield from self._scatter()
            for swarm in swarms:
                if (yield from self._has_changed(*witness)):
                    for each in swarms:
                        yield from self._refresh(each)
                    witness = swarms[0].attractor, swarms[0].value
                yield from self._fly(swarm)

    def _to_scatter(self, swarms: list[_Swarm]) -> list[int]:
        """The worse of any two on one peak (exclusion); the worst, once all have converged."""
        radius = 0.5 / len(swarms) ** (1 / self._size)
        marked = set()
        for (i, one), (j, other) in combinations(enumerate(swarms), 2):
            if dist(one.attractor.tolist(), other.attractor.tolist()) < radius:
                marked.add(i if one.value < other.value else j)
        if len(swarms) > 1 and all(np.ptp(s.positions, axis=0).max() < radius for s in swarms):
            marked.add(int(np.argmin([swarm.value for swarm in swarms])))
        return sorted(marked)

    def _scatter(self) -> Readings[_Swarm]:
        positions = self._rng.random((self.settings.neutral, self._size))
        values = yield from read_all(positions)
        best = positions[values.argmax()]
        return _Swarm(positions, 0 * positions, positions.copy(), values, best, values.max())

    def _refresh(self, swarm: _Swarm) -> Readings[None]:
        swarm.value = yield swarm.attractor
        swarm.memory_values = yield from read_all(swarm.memories)
        swarm.offer(swarm.memories, swarm.memory_values)

    def _fly(self, swarm: _Swarm) -> Readings[None]:
        own, social = _PULL * self._rng.random((2, *swarm.positions.shape))
        pull = own * (swarm.memories - swarm.positions) + social * (
            swarm.attractor - swarm.positions
        )
        velocities = _CONSTRICTION * (swarm.velocities + pull)
        free = swarm.positions + velocities
        swarm.positions = in_cube(free)
        swarm.velocities = np.where(swarm.positions == free, velocities, 0.0)
        values = yield from read_all(swarm.positions)
        better = values > swarm.memory_values
        swarm.memories[better], swarm.memory_values[better] = (
            swarm.positions[better],
            values[better],
        )
        swarm.offer(swarm.positions, values)

        count = self.settings.quantum
        surface = with_length(self._rng.standard_normal((count, self._size)), self.settings.cloud)
        cloud = in_cube(
            swarm.attractor + surface * self._rng.random((count, 1)) ** (1 / self._size)
        )
        swarm.offer(cloud, (yield from read_all(cloud)))
