"""Keeps each run's outcome in a file of its own, named after all that decides it."""

import json
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any
from uuid import uuid4

from alspt_stream.adapters.bench._baselines._xopt import ContextualBayesian, xopt_version
from alspt_stream.adapters.bench._methods import Method
from alspt_stream.adapters.bench._runs import Outcome, Run, is_site, is_slow, perform
from alspt_stream.simulators import make_simulator

# Part of each file's name, so that releases with different formats can share a folder.
FORMAT = 1
# Short runs that show whether a method's code behaves as it did, whatever version it declares.
_SAMPLE_RUNS = (("moving-peaks:dimensions=3,peaks=4,period=400", 1300), ("reactor:jumps=3", 400))
_SAMPLE_RUNS_ON_SITES = (("heat-pump:drift=3,jumps=6", 400),)
_SAMPLE_RUNS_ON_SLOW_SITES = (("house", 400),)
# Enough to pass a change of the standard Moving Peaks, or a jump of any plant.
_SAMPLE_READINGS = 2500, 5001


def identify(run: Run) -> dict[str, Any]:
    """All that decides a run's outcome. Runs with the same identity are done once."""
    return {
        "format": FORMAT,
        "simulator": _simulator_identity(run.simulator),
        "method": run.method.identity() | {"sample": _method_sample(run)},
        "readings": run.readings,
        "seed": run.seed,
    } | ({"gaps": True} if run.gaps else {})


def digest(data: object) -> str:
    return sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:24]


class Cache:
    """Without a folder it remembers for as long as it lives."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._known: dict[str, Outcome] = {}
        if folder is not None:
            folder.mkdir(parents=True, exist_ok=True)

    def get(self, key: str) -> Outcome | None:
        if key not in self._known and self._folder is not None:
            try:
                stored = json.loads((self._folder / f"{key}.json").read_bytes())
                if stored["check"] == digest([key, stored["outcome"]]):
                    self._known[key] = stored["outcome"]
            except (FileNotFoundError, ValueError, KeyError, TypeError, RecursionError):
                pass  # A missing or damaged run is simply done again.
        return self._known.get(key)

    def put(self, key: str, run: Run, outcome: Outcome) -> None:
        self._known[key] = outcome
        if self._folder is not None:
            stored = {"run": identify(run), "outcome": outcome, "check": digest([key, outcome])}
            draft = self._folder / f"{uuid4().hex}.tmp"
            draft.write_text(json.dumps(stored), encoding="utf-8")
            draft.replace(self._folder / f"{key}.json")


def _method_sample(run: Run) -> object:
    if run.method.name == ContextualBayesian.name:
        # A sample run would take minutes.
        return xopt_version()
    if is_slow(run.simulator):
        return _sample_losses(run.method.name, _SAMPLE_RUNS_ON_SLOW_SITES)
    samples = _SAMPLE_RUNS_ON_SITES if is_site(run.simulator) else _SAMPLE_RUNS
    return _sample_losses(run.method.name, samples)


@cache
def _sample_losses(name: str, samples: tuple[tuple[str, int], ...]) -> list[float | None]:
    return [perform(Run(world, Method(name, name), count, 0))["loss"] for world, count in samples]


@cache
def _simulator_identity(text: str) -> dict[str, Any]:
    world = make_simulator(text)
    middle = [(low + high) / 2 for low, high in world.bounds.values()]
    least, most = _SAMPLE_READINGS
    sample = sum(world.read(middle) for _ in range(min(max(world.period + 1, least), most)))
    definition = {key: value for key, value in world.definition().items() if key != "seed"}
    return definition | {"sample": [sample, world.measures().loss]}
