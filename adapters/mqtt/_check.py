"""Looks at what a config's sensors say. It publishes nothing, and opens no journal."""

import asyncio
import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from alspt_stream.adapters._config import BrokerConfig, LoopConfig
from alspt_stream.adapters._payloads import NoReading, Payload
from alspt_stream.adapters.mqtt._connection import Connection
from alspt_stream.adapters.mqtt._device import Device
from alspt_stream.adapters.mqtt._sensors import Sensor, latest, sensors_of


class Check:
    def __init__(self, broker: BrokerConfig, loops: Sequence[LoopConfig]) -> None:
        self._connection = connection = Connection(broker)
        self._loops = [(loop, sensors_of(loop), Device(loop, connection)) for loop in loops]
        self._notes: dict[Sensor, str] = {}
        self._up, self._all_read = asyncio.Event(), asyncio.Event()
        for loop, sensors, device in self._loops:
            for leaf in ("command", "status" if loop.objective else "tell"):
                connection.subscribe(loop.topic(leaf), lambda *_: None)
            for sensor in [*sensors.values(), *device.readbacks.values()]:
                self._notes[sensor] = "nothing arrived; check the topic, or use a longer --wait"
                connection.subscribe(sensor.config.topic, partial(self._on_message, sensor), qos=0)
        connection.listeners.append(self)

    def connected(self) -> None:
        self._up.set()

    def disconnected(self) -> None:
        pass

    async def listen(self, seconds: float) -> None:
        """Until every sensor has given a reading, or for `seconds` after connecting."""
        link = asyncio.create_task(self._connection.run(retry=False))
        link.add_done_callback(lambda _: self._up.set())
        link.add_done_callback(lambda _: self._all_read.set())
        try:
            await self._up.wait()
            if self._notes:
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._all_read.wait(), seconds)
        finally:
            self._connection.close()
            await link

    def findings(self) -> dict[str, Any]:
        loops = {
            loop.name: self._describe(loop, sensors, device)
            for loop, sensors, device in self._loops
        }
        denied = sorted(self._connection.denied)
        ok = not denied and all(sensor.value is not None for sensor in self._notes)
        return {"ok": ok, "denied": denied, "loops": loops}

    def _describe(
        self, loop: LoopConfig, sensors: dict[str, Sensor], device: Device
    ) -> dict[str, Any]:
        if loop.objective is None:
            return {"ask": loop.topic("ask"), "tell": loop.topic("tell")}
        start = loop.optimizer().ask().params
        values = dict.fromkeys(sensors, math.nan) | start | device.position() | latest(sensors)
        results = [(key, each.text, each.evaluate(values)) for key, each in loop.expressions()]
        return {
            "sensors": {
                sensor.name: {
                    "topic": sensor.config.topic,
                    "value": sensor.value,
                    "problem": None if sensor.value is not None else self._notes[sensor],
                }
                for sensor in [*sensors.values(), *device.readbacks.values()]
            },
            "expressions": [
                {"key": key, "text": text, "value": None if math.isnan(value) else value}
                for key, text, value in results
            ],
            "safe_writes": {
                name: {"topic": loop.params[name].topic, "payload": payload}
                for name, payload in device.render(device.safe).items()
            },
        }

    def _on_message(self, sensor: Sensor, payload: Payload, retained: bool) -> None:
        if sensor.take(payload, retained):
            if all(each.value is not None for each in self._notes):
                self._all_read.set()
        elif sensor.problem:
            self._notes[sensor] = sensor.problem
        else:
            reading = sensor.read(payload)
            stale = f"only a retained value ({reading}), which does not count"
            self._notes[sensor] = reading.value if isinstance(reading, NoReading) else stale
