"""A simulated plant and the optimizer, on a broker of their own."""

import asyncio
import dataclasses
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from alspt_stream.adapters._config import parse_config
from alspt_stream.adapters._extras import MissingExtraError
from alspt_stream.adapters.journal import Journal, JournalReader
from alspt_stream.adapters.mqtt._plant import Plant
from alspt_stream.adapters.mqtt._process import stop_on_signals
from alspt_stream.adapters.mqtt._service import Service
from alspt_stream.simulators import Simulator

STRATEGY = "live"
NAME = "demo"


class Demo:
    """One run. `on_reading` gets the count so far, the reading, and the true optimum's value."""

    def __init__(
        self, world: Simulator, folder: Path, on_reading: Callable[[int, float, float], None]
    ) -> None:
        self.no_broker: str | None = None
        """Why it ran without a broker, if it did."""
        self._world, self._folder, self._on_reading = world, folder, on_reading
        self._start = world.start or {name: sum(ends) / 2 for name, ends in world.bounds.items()}
        self._truth: dict[str, list[Any]] = {"best": [], "x": [], "applied": [], "start": []}
        self._loop = {
            "name": NAME,
            "direction": world.direction,
            "strategy": STRATEGY,
            "seed": world.seed,
            "timeout": 2,
            "params": {
                name: {"low": low, "high": high, "start": self._start[name]}
                for name, (low, high) in world.bounds.items()
            },
        }
        self._config = parse_config({"loop": [self._loop], "state_dir": folder})
        self._journal = self._config.journal_path(self._config.only())

    async def run(self, readings: int, seconds: float) -> None:
        """Until it has `readings`, or `seconds` have passed."""
        deadline = time.monotonic() + seconds
        try:
            from alspt_stream.adapters.mqtt._embedded import LOOPBACK, embedded_broker
        except MissingExtraError as error:
            self.no_broker = str(error)
            self._run_in_process(readings, deadline)
            return
        async with embedded_broker() as port:
            await self._run_over_mqtt({"host": LOOPBACK, "port": port}, readings, deadline)

    async def _run_over_mqtt(self, broker: dict[str, Any], readings: int, deadline: float) -> None:
        table = {"loop": [self._loop], "state_dir": self._folder, "mqtt": broker}
        config = parse_config(table)
        plant = Plant(config.mqtt, config.only(), lambda ask: self._measure(ask.params))
        serving = asyncio.create_task(plant.run())
        serving.add_done_callback(lambda _: plant.ready.set())
        try:
            await plant.ready.wait()
            async with Service(table, evaluations=readings) as service:
                serving.add_done_callback(lambda _: service.stop())
                stop_on_signals(service.stop)
                with suppress(TimeoutError):
                    async with asyncio.timeout(deadline - time.monotonic()):
                        await service.wait()
        finally:
            plant.stop()
            await serving

    def _run_in_process(self, readings: int, deadline: float) -> None:
        with Journal(self._journal, self._config.only().optimizer()) as journal:
            while journal.evaluations < readings and time.monotonic() < deadline:
                trial = journal.ask()
                journal.tell(trial, self._measure(trial.params))

    def _measure(self, params: dict[str, float]) -> float:
        world, truth = self._world, self._truth
        truth["best"].append(world.optimum.value)
        truth["x"].append(world.optimum.x)
        truth["applied"].append(world.value(params))
        truth["start"].append(world.value(self._start))
        reading = world.read(params)
        self._on_reading(world.steps, reading, truth["best"][-1])
        return reading

    def result(self) -> dict[str, Any]:
        with JournalReader(self._journal) as reader:
            optimizer = reader.optimizer()
        world, best, truth = self._world, optimizer.best, self._truth

        def mean_loss(values: list[float]) -> float | None:
            return float(np.abs(np.subtract(truth["best"], values)).mean()) if values else None

        return {
            "transport": "in-process" if self.no_broker else "mqtt",
            "simulator": world.name,
            "seed": world.seed,
            "strategy": STRATEGY,
            "evaluations": optimizer.evaluations,
            "jumps": world.changes,
            "changes": optimizer.changes,
            "loss": mean_loss(truth["applied"]),
            "loss_at_start": mean_loss(truth["start"]),
            "best": best and {"params": best.params, "value": best.value},
            "optimum": {
                "params": dict(zip(world.bounds, world.optimum.x, strict=True)),
                "value": world.optimum.value,
            },
        }

    def write_report(self, path: Path) -> None:
        from alspt_stream.adapters.report import Run, write_report

        run = Run.from_journal(self._journal)
        # The plant may have measured one trial whose reply came after the stop.
        truth = {key: np.array(column[: len(run.readings)]) for key, column in self._truth.items()}
        with_truth = dataclasses.replace(
            run,
            title=f"Demo: {self._world.name}",
            true_values=truth["best"],
            true_setpoints=truth["x"].reshape(run.setpoints.shape),
            exact_values=truth["applied"],
        )
        write_report(with_truth, path)
