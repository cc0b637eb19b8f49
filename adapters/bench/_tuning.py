"""Tunes the classical trackers for each plant, as an engineer with time to spare would."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from statistics import fmean
from typing import Any

from alspt_stream.adapters.bench._baselines._fixed import ALLOWED_BREACH_RATE
from alspt_stream.adapters.bench._methods import Method
from alspt_stream.adapters.bench._runner import Runner
from alspt_stream.adapters.bench._runs import Outcome, Run, is_site, is_slow
from alspt_stream.simulators import make_simulator

# Far from any seed that is likely to be reported.
TUNING_SEEDS = range(2**31, 2**31 + 4)
# Tuning takes about a hundred runs, so on a long benchmark they are cut short.
_MOST_READINGS, _MOST_READINGS_ON_A_SITE = 20_000, 1500
_LENGTHS = (0.0025, 0.005, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32)
# On a slow site, each percent of breaches beyond those allowed weighs as 5% of the cost.
_BREACH_WEIGHT = 5


def choices_for(method: Method, simulator: str) -> dict[str, Sequence[Any]]:
    """The values to try for each setting that the user has left open."""
    choices: dict[str, Sequence[Any]] = {}
    if method.name == "perturb-observe":
        choices = {"step": _LENGTHS, "retreat": (False, True), "repeats": (1, 2, 4, 8)}
    elif method.name == "cmaes":
        choices = {"sigma": _LENGTHS, "generations": (3, 10, 30, 100), "population": (4, 8, 16)}
    elif method.name == "spsa":
        # The gain has the units of one over the reading, whose scale the loss at the start gives.
        world = make_simulator(simulator, seed=TUNING_SEEDS[0])
        start = world.start or [(low + high) / 2 for low, high in world.bounds.values()]
        scale = abs(world.optimum.value - world.value(start)) or 1.0
        gains = [float(f"{2.0**power / scale:.2g}") for power in range(-12, 0)]
        choices = {"gain": gains, "probe": _LENGTHS, "max_step": (0.01, 0.03, 0.1, 0.3)}
    elif method.name == "extremum-seeking":
        choices = {
            "period": (15, 40, 110, 300),
            "pace": _LENGTHS[1:-1],
            "amplitude": _LENGTHS[2:-2],
        }
    if method.name == "pi-limit" and make_simulator(simulator).limits:
        margins = (2, 3, 4, 6, 9, 13, 19, 27, 38)
        choices = {
            "margin": margins,
            "gain": (0.001, 0.003, 0.01, 0.03),
            "reset": (3, 10, 30, 100, 300),
        }
    elif choices and make_simulator(simulator).limits:
        choices |= {"margin": (0, 4, 16), "penalty": (0.5, 4, 32)}
    return {key: values for key, values in choices.items() if key not in method.settings}


@dataclass
class _Search:
    """Sweeps one setting at a time, until none of them can be improved alone."""

    run: Run
    choices: Mapping[str, Sequence[Any]]

    def __post_init__(self) -> None:
        middles = {key: values[len(values) // 2] for key, values in self.choices.items()}
        self.best = replace(self.run.method, settings={**self.run.method.settings, **middles})
        self.unswept = len(self.choices)
        self._keys: Iterator[str] = cycle(self.choices)

    def candidates(self) -> list[Method]:
        key, settings = next(self._keys), self.best.settings
        others = [value for value in self.choices[key] if value != settings[key]]
        # The incumbent comes first, and so wins ties.
        return [self.best, *(replace(self.best, settings={**settings, key: v}) for v in others)]

    def accept(self, winner: Method) -> None:
        self.unswept = (self.unswept if winner == self.best else len(self.choices)) - 1
        self.best = winner


def _cut_short(run: Run) -> Run:
    most = _MOST_READINGS_ON_A_SITE if is_site(run.simulator) else _MOST_READINGS
    return replace(run, readings=min(run.readings, most), gaps=False)


def _seeds(run: Run) -> range:
    """A slow site's runs cost more, and differ less from seed to seed."""
    return TUNING_SEEDS[:2] if is_slow(run.simulator) else TUNING_SEEDS


def _cost(run: Run, outcome: Outcome) -> float:
    if not is_slow(run.simulator):
        return outcome["loss"] or 0.0
    # There a breach keeps what it saves, so the loss alone would reward it.
    excess = max((outcome["breach_rate"] or 0.0) - ALLOWED_BREACH_RATE, 0)
    return _BREACH_WEIGHT * excess - (outcome["gain_share"] or 0.0)


def tune(runs: Sequence[Run], runner: Runner) -> list[Method]:
    """Each run's method, with the settings of least mean cost on the tuning seeds."""
    searches = [_Search(_cut_short(run), choices_for(run.method, run.simulator)) for run in runs]
    sweep = 0
    while active := [(search, search.candidates()) for search in searches if search.unswept]:
        sweep += 1
        groups = [
            [replace(search.run, method=method, seed=seed) for seed in _seeds(search.run)]
            for search, methods in active
            for method in methods
        ]
        outcomes = iter(runner.outcomes(f"tuning, sweep {sweep}", groups))
        for search, methods in active:
            costs = [fmean(_cost(search.run, each) for each in next(outcomes)) for _ in methods]
            search.accept(methods[costs.index(min(costs))])
    return [search.best for search in searches]
