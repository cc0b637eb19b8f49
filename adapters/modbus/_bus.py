"""The Modbus devices of a config, and each loop's binding to them."""

import asyncio
from collections.abc import Mapping
from typing import Any

from alspt_stream.adapters._config import LoopConfig, ModbusConfig, RequestConfig
from alspt_stream.adapters.modbus._blocks import Point
from alspt_stream.adapters.modbus._line import Line
from alspt_stream.adapters.modbus._poller import Poller
from alspt_stream.adapters.modbus._station import Station
from alspt_stream.adapters.service._links import Listener
from alspt_stream.adapters.service._supervisor.actions import Write


class Bus:
    """Only a device that some loop uses is ever connected to."""

    def __init__(self, devices: Mapping[str, ModbusConfig]) -> None:
        self._devices = devices
        self._pollers: dict[str, Poller] = {}
        self._stations: dict[str, Station] = {}
        self._closing = asyncio.Event()
        self.has_ended = False

    @property
    def is_up(self) -> bool:
        return all(each.is_up for each in self._stations.values())

    def bind(self, config: LoopConfig, listener: Listener) -> "RegisterBinding":
        return RegisterBinding(config, self, listener)

    def reach(self, device: str) -> tuple[Poller, Station]:
        config = self._devices[device]
        if config.line not in self._pollers:
            timeout = max(x.timeout for x in self._devices.values() if x.line == config.line)
            self._pollers[config.line] = Poller(Line(config, timeout))
        poller = self._pollers[config.line]
        if device not in self._stations:
            self._stations[device] = Station(device, config, poller.line)
            poller.stations.append(self._stations[device])
        return poller, self._stations[device]

    async def run(self) -> None:
        tasks = [asyncio.create_task(each.run()) for each in self._pollers.values()]
        tasks.append(asyncio.create_task(self._until_closed()))
        try:
            ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in ended:
                task.result()
        finally:
            self.has_ended = True
            # Before Python 3.12, `wait_for` in the library can swallow a cancellation.
            while living := [task for task in tasks if task.cancel()]:
                await asyncio.wait(living, timeout=0.1)

    def close(self) -> None:
        self._closing.set()

    async def _until_closed(self) -> None:
        await self._closing.wait()


class RegisterBinding:
    def __init__(self, config: LoopConfig, bus: Bus, listener: Listener) -> None:
        self._config, self._bus = config, bus
        self._points = {
            name: Point(
                listener, name, each.modbus, config.params[name] if name in config.choices else None
            )
            for name, each in config.sources.items()
            if each.modbus
        }
        for point in self._points.values():
            bus.reach(point.register.device)[1].points.append(point)
        written = [each.modbus for each in config.targets.values() if each.modbus]
        devices = [each.device for each in (*(p.register for p in self._points.values()), *written)]
        self._reached = [bus.reach(device) for device in dict.fromkeys(devices)]
        for _, station in self._reached:
            station.listeners.append(listener)
        for register in written:
            if not (points := bus.reach(register.device)[1].points):
                # Only a read can show that a device answers. Nobody needs what it gives.
                points.append(Point(_Nobody(), "", register))
        self.links = [station.link for _, station in self._reached]

    @property
    def has_ended(self) -> bool:
        return self._bus.has_ended or not self._reached

    def write(self, write: Write) -> asyncio.Future[bool]:
        param, shown = self._config.params[write.name], self._points.get(write.name)
        register, number = param.modbus, float(param.spelling(write.setpoint[write.name]))
        assert register
        poller, station = self._bus.reach(register.device)
        read_back = shown if shown and shown.register.device == register.device else None
        return poller.write(station, register, number, read_back)

    def poll(self, request: RequestConfig) -> None:
        """Each device is polled at its own interval, for all of its loops at once."""

    def flush(self) -> asyncio.Future[Any]:
        return asyncio.gather(*(each.flush() for each in {poller for poller, _ in self._reached}))

    def hurry(self) -> None:
        for poller, station in self._reached:
            poller.hurry(station)


class _Nobody:
    def link_up(self, link: str) -> None: ...

    def link_down(self, link: str) -> None: ...

    def sampled(self, samples: object) -> None: ...
