"""Takes turns on one line: the writes that wait, and then each device whose poll is due."""

import asyncio
from collections import deque
from contextlib import suppress
from typing import NamedTuple

from alspt_stream.adapters._config import RegisterConfig
from alspt_stream.adapters.modbus._blocks import Point
from alspt_stream.adapters.modbus._line import Line
from alspt_stream.adapters.modbus._station import Station


class _QueuedWrite(NamedTuple):
    station: Station
    register: RegisterConfig
    value: float
    read_back: Point | None
    arrived: asyncio.Future[bool]


class Poller:
    def __init__(self, line: Line) -> None:
        self.line = line
        self.stations: list[Station] = []
        self._writes: deque[_QueuedWrite] = deque()
        self._flushes: list[asyncio.Future[bool]] = []
        self._wake, self._events = asyncio.Event(), asyncio.get_running_loop()

    def write(
        self, station: Station, register: RegisterConfig, value: float, read_back: Point | None
    ) -> asyncio.Future[bool]:
        arrived: asyncio.Future[bool] = self._events.create_future()
        self._writes.append(_QueuedWrite(station, register, value, read_back, arrived))
        self._wake.set()
        return arrived

    def flush(self) -> asyncio.Future[bool]:
        """Done once the polls that are under way or overdue have been handed over."""
        self._flushes.append(done := self._events.create_future())
        self._wake.set()
        return done

    def hurry(self, station: Station) -> None:
        if not station.is_up:
            station.due = self._events.time()
            self._wake.set()

    async def run(self) -> None:
        try:
            while True:
                self._wake.clear()
                flushes, self._flushes = self._flushes, []
                for station in self.stations:
                    await self._send_writes()
                    if station.due <= self._events.time():
                        await station.poll()
                for done in flushes:
                    done.set_result(True)
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(min(each.due for each in self.stations)):
                        await self._wake.wait()
        finally:
            self.line.close()

    async def _send_writes(self) -> None:
        # Only those that wait now, so that a stream of writes cannot keep a guard from being read.
        for _ in range(len(self._writes)):
            station, register, value, read_back, arrived = self._writes.popleft()
            arrived.set_result(await station.write(register, value))
            if arrived.result() and read_back:
                await station.read_back(read_back)
