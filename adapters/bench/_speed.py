"""What each strategy costs a reading, beside the cmaes package, and whether that grows."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from statistics import median
from time import process_time
from typing import Any

import numpy as np

from alspt_stream import Optimizer, UsageError
from alspt_stream._strategies import STRATEGIES
from alspt_stream.adapters._extras import needs_extra
from alspt_stream.adapters.bench._markdown import pipe_table
from alspt_stream.adapters.bench._methods import Method
from alspt_stream.adapters.bench._report import FORMAT, versions
from alspt_stream.adapters.bench._runner import Progress
from alspt_stream.simulators import MovingPeaks
from alspt_stream.simulators._simulator import Array

LONG_RUN = 1_000_000
_SIZES = (5, 50)
_ROUNDS = 3
# The short timings last this share of the long run.
_SHORT_SHARE = 100
# cmaes starts afresh this often, since a converged one soon has nothing left to compute with.
_CMA_READINGS = 400
_PERIOD = 1000
_PEER = "cmaes"

Objective = Callable[[Array], float]


@dataclass(frozen=True)
class Cost:
    method: str
    parameters: int
    microseconds: float
    ratio_to_cmaes: float


@dataclass(frozen=True)
class Growth:
    """Early is the first tenth of the long run, and late is the last."""

    method: str
    landscape: str
    early_microseconds: float
    late_microseconds: float
    early_snapshot_bytes: int
    late_snapshot_bytes: int


@dataclass(frozen=True)
class SpeedReport:
    readings: int
    costs: list[Cost]
    growth: list[Growth]

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, "suite": "speed", "versions": versions(), **asdict(self)}

    def to_markdown(self) -> str:
        early, late = f"{self.readings // 10:,}", f"{self.readings:,}"
        costs = [
            [c.method, str(c.parameters), f"{c.microseconds:.1f}", f"{c.ratio_to_cmaes:.2f}"]
            for c in self.costs
        ]
        growth = [
            [
                *(
                    g.method,
                    g.landscape,
                    f"{g.early_microseconds:.1f}",
                    f"{g.late_microseconds:.1f}",
                ),
                *(f"{g.early_snapshot_bytes:,}", f"{g.late_snapshot_bytes:,}"),
            ]
            for g in self.growth
        ]
        headers = [
            f"{unit} at {count}" for unit in ("µs", "Snapshot bytes") for count in (early, late)
        ]
        blocks = [
            "# alspt bench speed",
            "CPU time of one ask and tell, without the objective's own.",
            pipe_table(["Method", "Parameters", "µs", "÷ cmaes"], costs),
            pipe_table(["Method", "Landscape", *headers], growth),
        ]
        return "\n\n".join(blocks) + "\n"


def measure_speed(methods: Sequence[str], readings: int, progress: Progress) -> SpeedReport:
    chosen = [Method.parse(text) for text in dict.fromkeys(methods or STRATEGIES)]
    if any(method.name not in STRATEGIES or method.notified for method in chosen):
        raise UsageError(f"the speed suite times strategies: choose from {', '.join(STRATEGIES)}")
    if readings < _SHORT_SHARE * 10:
        raise UsageError(f"the speed suite needs at least {_SHORT_SHARE * 10} readings")
    costs: list[Cost] = []
    for done, size in enumerate(_SIZES):
        progress("cost", done, len(_SIZES))
        costs += _costs(chosen, size, readings // _SHORT_SHARE)
    progress("cost", len(_SIZES), len(_SIZES))
    growth: list[Growth] = []
    jobs = [(method, landscape) for method in chosen for landscape in ("peaks", "flat")]
    for method, landscape in jobs:
        progress("growth", len(growth), len(jobs))
        growth.append(_growth(method, landscape, readings))
    progress("growth", len(jobs), len(jobs))
    return SpeedReport(readings, costs, growth)


def _costs(methods: Sequence[Method], size: int, readings: int) -> list[Cost]:
    # Taking turns lets a change in the machine's load touch all of them alike.
    rounds: dict[str, list[float]] = {}
    for _ in range(_ROUNDS):
        rounds.setdefault(_PEER, []).append(_cma_microseconds(size, readings))
        for method in methods:
            stopwatch = _Stopwatch(size, "peaks")
            optimizer = method.build(stopwatch.world, seed=0)
            rounds.setdefault(method.label, []).append(stopwatch.drive(optimizer, readings))
    peer = median(rounds[_PEER])
    return [Cost(name, size, median(each), median(each) / peer) for name, each in rounds.items()]


def _growth(method: Method, landscape: str, readings: int) -> Growth:
    stopwatch, tenth = _Stopwatch(_SIZES[0], landscape), readings // 10
    optimizer = method.build(stopwatch.world, seed=0)
    assert isinstance(optimizer, Optimizer)
    early = stopwatch.drive(optimizer, tenth)
    early_bytes = len(json.dumps(optimizer.snapshot()))
    for _ in range(8):
        stopwatch.drive(optimizer, tenth)
    late = stopwatch.drive(optimizer, tenth)
    late_bytes = len(json.dumps(optimizer.snapshot()))
    return Growth(method.label, landscape, early, late, early_bytes, late_bytes)


def _cma_microseconds(size: int, readings: int) -> float:
    with needs_extra("bench"):
        from cmaes import CMA
    box = np.tile([0.0, 100.0], (size, 1))

    def loop(objective: Objective) -> None:
        for seed in range(max(1, readings // _CMA_READINGS)):
            # A sigma this small keeps its draws in the box, so that none is drawn twice.
            cma = CMA(box.mean(axis=1), 10.0, box, seed=seed)
            for _ in range(_CMA_READINGS // cma.population_size):
                points = [cma.ask() for _ in range(cma.population_size)]
                cma.tell([(x, -objective(x)) for x in points])

    return _Stopwatch(size, "peaks").microseconds(loop)


class _Stopwatch:
    """Times a loop, then takes off what a twin world needs for the same points."""

    def __init__(self, size: int, landscape: str) -> None:
        self.world, self._twin = (MovingPeaks(dimensions=size, period=_PERIOD) for _ in range(2))
        self._flat = landscape == "flat"

    def drive(self, optimizer: Any, readings: int) -> float:
        def loop(objective: Objective) -> None:
            for _ in range(readings):
                trial = optimizer.ask()
                optimizer.tell(trial, objective(trial.x))

        return self.microseconds(loop)

    def microseconds(self, loop: Callable[[Objective], None]) -> float:
        points: list[Array] = []
        objective, twin = self._objective(self.world, points), self._objective(self._twin, [])
        began = process_time()
        loop(objective)
        looped = process_time()
        for x in points:
            twin(x)
        return ((looped - began) - (process_time() - looped)) / len(points) * 1e6

    def _objective(self, world: MovingPeaks, points: list[Array]) -> Objective:
        def read(x: Array) -> float:
            points.append(x)
            return 1.0 if self._flat else world.read(x)

        return read
