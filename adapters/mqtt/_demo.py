"""A simulated plant and the optimizer, on a broker of their own."""

import asyncio
import dataclasses
import os
import socket
import time
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from alspt_stream import UsageError
from alspt_stream.adapters._config import parse_config
from alspt_stream.adapters._extras import MissingExtraError
from alspt_stream.adapters.journal import Journal, JournalReader
from alspt_stream.adapters.mqtt._plant import SimulatedPlant, loop_for
from alspt_stream.adapters.service._process import stop_on_signals
from alspt_stream.adapters.service._service import Service
from alspt_stream.simulators import Reading, Simulator
from alspt_stream.simulators._slow import SlowSite

STRATEGY = "live"
NAME = "demo"
BASELINE = 0.1
_HEATING_UNITS = {"objective": "kW", "flow": "°C", "room": "°C"}
UNITS = {"house": _HEATING_UNITS, "heat-pump": _HEATING_UNITS}


class Demo:
    """One run, at `pace` seconds a reading. `on_reading` gets the count so far and the reading."""

    def __init__(
        self, world: Simulator, folder: Path, pace: float, on_reading: Callable[[int, float], None]
    ) -> None:
        self.no_broker: str | None = None
        """Why it ran without a broker, if it did."""
        self._world, self._folder, self._on_reading = world, folder, on_reading
        self._pace = pace
        self._truth: dict[str, list[Any]] = {"best": [], "x": [], "applied": [], "start": []}
        self._loop: dict[str, Any] = loop_for(world, NAME) | {
            "strategy": STRATEGY,
            "seed": world.seed,
            "timeout": 2 + pace,
            "baseline": BASELINE,
        }
        units = UNITS.get(world.name, {})
        self._loop["unit"] = units.get("objective")
        for name, table in (*self._loop["params"].items(), *self._loop["limits"].items()):
            table["unit"] = units.get(name)
        self._config = parse_config({"loop": [self._loop], "state_dir": folder})
        self._start = self._config.only().grid.start
        self._journal = self._config.journal_path(self._config.only())

    async def run(
        self,
        readings: int | None,
        seconds: float,
        port: int | None = None,
        on_dashboard: Callable[[str], None] | None = None,
    ) -> None:
        """Until it has `readings`, or `seconds` have passed.

        With `on_dashboard` it serves the dashboard too, and calls that with the address. `port` is
        then the dashboard's, and otherwise the broker's.
        """
        deadline = time.monotonic() + seconds
        try:
            from alspt_stream.adapters.mqtt._embedded import LOOPBACK, embedded_broker
        except MissingExtraError as error:
            if on_dashboard or port or readings is None:
                raise
            self.no_broker = str(error)
            self._run_in_process(readings, deadline)
            return
        # The dashboard's address is shown before the service is there to be stopped.
        stopped = asyncio.Event()
        stop_on_signals(stopped.set)
        if port:
            _check_free(LOOPBACK, port)
        async with AsyncExitStack() as stack:
            serving = embedded_broker(None if on_dashboard else port)
            broker = {"host": LOOPBACK, "port": await stack.enter_async_context(serving)}
            table = {"loop": [self._loop], "state_dir": self._folder, "mqtt": broker}
            if on_dashboard:
                from alspt_stream.adapters.dashboard import Dashboard

                dashboard = Dashboard(table, host=LOOPBACK, port=port or 0)
                await stack.enter_async_context(dashboard)
                on_dashboard(dashboard.url)
            await self._run_over_mqtt(table, readings, deadline, stopped)

    async def _run_over_mqtt(
        self,
        table: dict[str, Any],
        readings: int | None,
        deadline: float,
        stopped: asyncio.Event,
    ) -> None:
        config = parse_config(table)
        plant = SimulatedPlant(
            config.mqtt,
            config.only(),
            lambda ask: self._measure(ask.params),
            own_keys=self._clock_and_usual,
            seconds_a_reading=self._pace,
        )
        serving = asyncio.create_task(plant.run())
        serving.add_done_callback(lambda _: plant.ready.set())
        try:
            await plant.ready.wait()
            async with Service(table, evaluations=readings) as service:
                serving.add_done_callback(lambda _: service.stop())
                stop_on_signals(service.stop)
                if stopped.is_set():
                    service.stop()
                with suppress(TimeoutError):
                    async with asyncio.timeout(deadline - time.monotonic()):
                        await service.wait()
        finally:
            plant.stop()
            await serving

    def _run_in_process(self, readings: int, deadline: float) -> None:
        with Journal(self._journal, self._config.only().optimizer()) as journal:
            while journal.evaluations < readings and time.monotonic() < deadline:
                trial = journal.ask(usual=self._world.usual)
                reading = self._measure(trial.params)
                time.sleep(self._pace)
                context, outputs, now = reading.context, reading.outputs, self._clock()
                journal.tell(trial, reading.value, context=context, outputs=outputs, time=now)

    def _clock(self) -> float:
        """The service's own clock would make a run depend on how busy the machine is."""
        return self._world.time or float(self._world.steps)

    def _clock_and_usual(self) -> dict[str, object]:
        usual = self._world.usual
        return {"clock": self._clock()} | ({"usual": usual} if usual else {})

    def _measure(self, params: dict[str, float]) -> Reading:
        world, truth = self._world, self._truth
        truth["best"].append(world.optimum.value)
        truth["x"].append(world.optimum.x)
        truth["applied"].append(world.value(params))
        truth["start"].append(
            world.usual_value if isinstance(world, SlowSite) else world.value(self._start)
        )
        reading = world.measure(params)
        self._on_reading(world.steps, reading.value)
        return reading

    def result(self) -> dict[str, Any]:
        with JournalReader(self._journal) as reader:
            optimizer, breaches = reader.optimizer(), reader.counts.breaches
        world, best, truth = self._world, optimizer.best, self._truth

        measures, gain = world.measures(), optimizer.gain
        sign = 1 if world.direction == "maximize" else -1

        def mean_loss(values: list[float]) -> float | None:
            return sign * float(np.subtract(truth["best"], values).mean()) if values else None

        gains = sign * np.subtract(truth["applied"], truth["start"])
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
            "direction": world.direction,
            "unit": self._loop["unit"],
            "context": list(world.context_names),
            "limits": dict(world.limits),
            "saving_share": measures.saving_share,
            "breaches": breaches,
            "breach_rate": measures.breach_rate,
            "gain": gain and dataclasses.asdict(gain),
            "true_gain": float(gains.mean()) if len(gains) else None,
            "true_gain_share": measures.gain_share,
            "seconds": world.time,
            "response_time": optimizer.response_time if world.time else None,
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
        run = dataclasses.replace(
            run, title=f"Demo: {self._world.name}", exact_values=truth["applied"]
        )
        if isinstance(self._world, SlowSite):
            # It has no true optimum to show, but it has a twin under its own controller.
            run = dataclasses.replace(run, start_values=truth["start"])
        else:
            best = truth["x"].reshape(run.setpoints.shape)
            run = dataclasses.replace(run, true_values=truth["best"], true_setpoints=best)
            # Its clock only counts readings.
            moments = [(row, text, None) for row, text, _ in run.moments]
            run = dataclasses.replace(run, times=None, timed=False, moments=moments, rests=())
            run = dataclasses.replace(
                run, gain=run.gain and dataclasses.replace(run.gain, total=None)
            )
        write_report(run, path)


def _check_free(host: str, port: int) -> None:
    try:
        socket.create_server((host, port)).close()
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise UsageError(f"--port: cannot listen on {port}: {cause}. Choose another") from None
