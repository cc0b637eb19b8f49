"""A faulty Modbus line. All above it is real: the polls, the batches, the retries and the queue."""

import asyncio
import math
from collections import defaultdict
from unittest.mock import patch

from alspt_stream.adapters.modbus import _bus
from alspt_stream.adapters.modbus._line import NoAnswerError, RefusedError
from faults.setups import DEVICES, LINE_TIMEOUT

LATENCY, REFUSAL = 0.004, 0.1
DEVICE_FAILURE = 4


class ModbusLink:
    """It is the `Line` of the real binding, and that binding's listener."""

    def __init__(self, world):
        self._world, self._tasks, self._read = world, [], {}
        self._is_cut = self.loses_a_write = self.loses_an_answer = self.drops_a_frame = False
        self.is_failing = False  # the latest frame is lost
        self._choked_until, self._writes, self._registers = 0, [], defaultdict(list)
        for name, source in world.config.sources.items():
            if source.modbus:
                self._registers[source.modbus.table].append((name, source.modbus))

    def start(self):
        world = self._world
        with patch.object(_bus, "Line", lambda *_: self):
            self._bus = _bus.Bus(DEVICES)
            self._binding = self._bus.bind(world.config, self)
        self._writes = []
        self._tasks = [world.create_task(self._bus.run())]
        self._tasks[0].add_done_callback(lambda task: task.cancelled() or task.result())

    def end(self):
        if self._tasks:
            self._world.promises.disconnected("plc")
            self._tasks.pop().cancel()
            self._bus = None

    def send(self, action, write, answer):
        self._writes.append(write)
        arrived = self._binding.write(action)
        arrived.add_done_callback(lambda _: answer(arrived.result()))
        arrived.add_done_callback(lambda _: write in self._writes and self._writes.remove(write))

    def flush(self, answer):
        self._binding.flush().add_done_callback(lambda _: answer(True))

    def hurry(self):
        self._binding.hurry()

    def cut(self):
        self._is_cut = True

    def mend(self):
        self._is_cut = self.loses_a_write = self.loses_an_answer = False
        self._choked_until = 0

    def blip(self):
        self.drops_a_frame = True

    def choke(self):
        self._choked_until = self._world.now + 4

    # As a line

    async def read(self, unit, table, addresses):
        await self._travel(is_lost=self._world.device.is_mute)
        world, words = self._world, {}
        for name, register in self._registers[table]:
            if register.addresses[0] in addresses:
                value, truth = world.device.show(name)
                if value == "0 error":
                    raise RefusedError(DEVICE_FAILURE)
                self._read[name] = value, truth
                held = [0x7FC0, 0] if value == "unavailable" else register.encode(value)
                words |= zip(register.addresses, held, strict=True)
        return [words[each] for each in addresses]

    async def write(self, unit, table, address, words):
        device, write = self._world.device, self._writes.pop(0)
        is_lost, self.loses_a_write = self.loses_a_write, False
        await self._travel(is_lost=is_lost)
        if device.refuses:
            self._world.promises.dropped(write)
            raise RefusedError(DEVICE_FAILURE)
        if write.topic == "set/rpm":
            assert math.isclose(
                self._world.config.params["rpm"].modbus.decode(words), write.value, rel_tol=1e-6
            )
            device.receive(write)
        is_lost, self.loses_an_answer = self.loses_an_answer or device.is_mute, False
        await self._travel(is_lost=is_lost)

    def close(self):
        pass

    async def _travel(self, *, is_lost):
        is_lost, self.drops_a_frame = is_lost or self.drops_a_frame, False
        self.is_failing = self._is_cut or is_lost or self._world.now < self._choked_until
        if self.is_failing:
            await asyncio.sleep(REFUSAL if self._is_cut else LINE_TIMEOUT)
            raise NoAnswerError("no answer")
        await asyncio.sleep(LATENCY)

    # As a listener. A broken promise is raised from the queue, so that no task swallows it.

    def link_up(self, link):
        self._later(self._world.promises.connected, "plc")
        self._later(self._world.tell, "link_up", link)

    def link_down(self, link):
        self._later(self._world.promises.disconnected, "plc")
        self._later(self._world.tell, "link_down", link)

    def sampled(self, samples):
        for sample in samples:
            if sample.value is not None:
                value, truth = self._read[sample.signal]
                self._later(self._world.hear, sample.signal, value, False, truth)
            elif sample.signal in ("temp", "bearing"):
                self._later(self._world.hear, sample.signal, "unavailable", False, None)
        self._later(self._world.tell, "sampled", samples)

    def _later(self, call, *arguments):
        bus = self._bus
        self._world.call_soon(lambda: bus and bus is self._bus and call(*arguments))
