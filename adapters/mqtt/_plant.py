"""The other end of request and reply: a simulator that answers each `ask`."""

import asyncio
import math
from collections.abc import Callable, Mapping

import structlog

from alspt_stream import DataError, UsageError
from alspt_stream.adapters._config import BrokerConfig, LoopConfig
from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.mqtt._client import BrokerError
from alspt_stream.adapters.mqtt._complaints import Complaints
from alspt_stream.adapters.mqtt._connection import Connection
from alspt_stream.adapters.mqtt._protocol import Ask, encode, parse_ask
from alspt_stream.simulators import Simulator

log = structlog.get_logger()


class Plant:
    """Measures each id once. A repeated ask gets the same reply, and takes no step of the world."""

    def __init__(
        self, broker: BrokerConfig, loop: LoopConfig, measure: Callable[[Ask], float]
    ) -> None:
        self.ready = asyncio.Event()
        self._measure, self._tell_topic = measure, loop.topic("tell")
        self._params = loop.params
        self._last: tuple[str, str] | None = None
        self._error: Exception | None = None
        self._complaints = Complaints(log)
        self._connection = Connection(broker)
        self._connection.subscribe(loop.topic("ask"), self._on_ask)
        self._connection.listeners.append(self)

    async def run(self) -> None:
        await self._connection.run()
        if self._error:
            raise self._error

    def stop(self) -> None:
        self._connection.close()

    def connected(self) -> None:
        for topic in self._connection.denied:
            self._error = BrokerError(f"the broker denies a subscription to {topic}")
            self.stop()
        self.ready.set()

    def disconnected(self) -> None:
        self.ready.clear()

    def _on_ask(self, payload: Payload, retained: bool) -> None:
        try:
            ask = parse_ask(payload, self._params)
        except DataError as error:
            self._complaints.add("ignored an ask", cause=str(error))
            return
        if self._last is None or self._last[0] != ask.id:
            try:
                value = self._measure(ask)
            except Exception as error:
                self._error = error
                self.stop()
                return
            reply = {"id": ask.id, "value": value if math.isfinite(value) else None}
            self._last = ask.id, encode(reply)
        self._connection.publish(self._tell_topic, self._last[1])


class Fitting:
    """Stretches a simulator over a loop's bounds and direction, so that any config can try it."""

    def __init__(self, world: Simulator, loop: LoopConfig) -> None:
        if loop.objective:
            raise UsageError(
                f"the loop {loop.name!r} reads sensors, but a simulator answers asks; "
                "use a loop without objective, such as `alspt init --ask-tell` writes"
            )
        if len(loop.params) != len(world.bounds):
            raise UsageError(
                f"the loop {loop.name!r} has {len(loop.params)} parameters, but the simulator has "
                f"{len(world.bounds)} ({', '.join(world.bounds)}); choose another with --simulator"
            )
        self._world, self._params = world, loop.params
        self._sign = 1 if world.direction == loop.direction else -1
        same_names = loop.params.keys() == world.bounds.keys()
        self._order = list(world.bounds if same_names else loop.params)

    def read(self, params: Mapping[str, float]) -> float:
        x = []
        for name, (low, high) in zip(self._order, self._world.bounds.values(), strict=True):
            ours, value = self._params[name], params[name]
            if (ours.low, ours.high) != (low, high):
                value = low + (value - ours.low) / (ours.high - ours.low) * (high - low)
            x.append(value)
        return self._sign * self._world.read(x)
