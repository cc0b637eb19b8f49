"""Sites that settle within a reading, so that each environment has an exact optimum."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from math import inf
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from alspt_stream.simulators._equipment import BLOCK
from alspt_stream.simulators._measures import Measures
from alspt_stream.simulators._simulator import Array, Environment, Optimum
from alspt_stream.simulators._sites._site import OUTPUT_SCALE, Numbers, Site
from alspt_stream.simulators._sites._solver import minimise


class QuickSite(Site):
    """A site whose value and outputs depend on the present setpoint and environment alone."""

    #: A setpoint on each peak, for the solver to climb from. By default it climbs from the start.
    peaks: ClassVar[Sequence[Sequence[float]]] = ()

    def _set_up(self) -> None:
        super()._set_up()
        self._start_loss_sum = 0.0

    @staticmethod
    @abstractmethod
    def _model(x: Numbers, conditions: Numbers, wear: Numbers) -> tuple[Numbers, ...]:
        """The steady-state value and then each output. It must be smooth, and broadcast."""

    def measures(self) -> Measures:
        if not self.steps:
            return super().measures()
        possible = self._start_loss_sum
        return replace(
            super().measures(),
            possible_saving=possible / self.steps,
            saving_share=1 - self._loss_sum / possible if possible else None,
            breach_rate=self._breaches / self.steps,
        )

    def hindsight(self, steps: Iterable[int]) -> Callable[[Array], tuple[Array, Array]]:
        """A function from rows of setpoints to the loss and breach rate of holding each.

        It scores them over these steps of the seed's own environments.
        """
        wanted = list(steps)
        environments = list(islice(self.environments(), max(wanted) + 1))
        states = self._states([environments[step] for step in wanted])
        *_, best_value, start_loss = _solve(type(self), states.tobytes()).T

        def score(setpoints: Array) -> tuple[Array, Array]:
            value, *outputs = self._model(setpoints.T[..., None], states[:-1], states[-1])
            breached = np.broadcast_to(self._breached(outputs), value.shape)
            loss = self._sign * (best_value - value)
            loss = np.where(breached, np.maximum(loss, start_loss), loss)
            return loss.mean(axis=1), breached.mean(axis=1)

        return score

    def _prepared(self, environments: Iterator[Environment]) -> Iterator[Environment]:
        while block := list(islice(environments, BLOCK)):
            solved = _solve(type(self), self._states(block).tobytes())
            for environment, solution in zip(block, solved.tolist(), strict=True):
                self._solution = solution
                yield environment

    def _states(self, environments: Sequence[Environment]) -> Array:
        """A row for each condition, and a last one for the wear."""
        keys = (*self.conditions, "wear")
        return np.array([[each[key] for each in environments] for key in keys], dtype=float)

    def _enter(self, environment: Environment) -> Optimum:
        *best, value, self._start_loss = self._solution
        self._during = [environment[name] for name in self.conditions]
        return Optimum(tuple(best), value)

    def _evaluate(self, point: list[float]) -> list[float]:
        found = self._model(self._held(point), self._during, self.environment["wear"])
        return [float(each) for each in found]

    def _apply(self, point: list[float]) -> tuple[float, float]:
        value, *outputs = self._evaluate(point)
        loss = self._sign * (self.optimum.value - value)
        if self._breached(outputs):
            self._breaches += 1
            # Whatever a breach gains, it counts as no better than holding the start.
            loss = max(loss, self._start_loss)
        self._start_loss_sum += self._start_loss
        self._follow(outputs)
        self._draw_errors()
        return value, loss


# A benchmark meets the same few seeds hundreds of times. This holds 10 MB at most.
@lru_cache(maxsize=512)
def _solve(site: type[QuickSite], packed_states: bytes) -> Array:
    """For each environment, a row with the best setpoint, its value, and the start's loss."""
    states = np.frombuffer(packed_states).reshape(len(site.conditions) + 1, -1)
    low, high, start = np.array(list(site.parameters.values())).T
    sign = -1 if site.direction == "maximize" else 1
    # The value changes by some tens of times its noise across the bounds.
    scale = sign / (OUTPUT_SCALE * site.sensor["noise"])

    def problems(u: Array, numbers: NDArray[np.intp]) -> Array:
        *conditions, wear = states[:, numbers]
        value, *outputs = site._model((low + (high - low) * u.T).T, conditions, wear)
        return np.array([scale * value, *site._margins(outputs)])

    everywhere = np.arange(states.shape[1])
    firsts = (np.array(site.peaks or [start]) - low) / (high - low)
    tops = np.array([minimise(problems, np.tile(u, (len(everywhere), 1))) for u in firsts])
    tops = low + (high - low) * tops
    heights, *outputs = site._model(tops.transpose(2, 0, 1), states[:-1], states[-1])
    best = tops[np.where(site._breached(outputs), inf, sign * heights).argmin(axis=0), everywhere]
    value, at_start = (site._model(x, states[:-1], states[-1])[0] for x in (best.T, start))
    # A start outside a limit may beat the optimum. Nothing can be saved there.
    return np.column_stack([best, value, np.maximum(sign * (at_start - value), 0)])
