"""The other end of request and reply: a simulator that answers each `ask`."""

import asyncio
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import structlog

from alspt_stream import DataError, UsageError
from alspt_stream.adapters._config import BrokerConfig, LoopConfig
from alspt_stream.adapters._core import suggest
from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.mqtt._client import BrokerError
from alspt_stream.adapters.mqtt._connection import Connection
from alspt_stream.adapters.mqtt._protocol import AskMessage, encode, parse_ask
from alspt_stream.adapters.report._words import count
from alspt_stream.adapters.service._complaints import Complaints
from alspt_stream.simulators import Reading, Simulator

log = structlog.get_logger()


class SimulatedPlant:
    """Measures each id once. A repeated ask gets the same reply, and takes no step of the world.

    `own_keys` gives further keys for the reply to each new reading.
    """

    def __init__(
        self,
        broker: BrokerConfig,
        loop: LoopConfig,
        measure: Callable[[AskMessage], Reading],
        *,
        own_keys: Callable[[], Mapping[str, object]] = dict,
        seconds_a_reading: float = 0,
    ) -> None:
        self._own_keys, self._delay = own_keys, seconds_a_reading
        self.ready = asyncio.Event()
        self._measure, self._tell_topic = measure, loop.topic("tell")
        self._params = loop.params
        self._last: tuple[str, str] | None = None
        self._error: Exception | None = None
        self._complaints = Complaints(log)
        self._connection = Connection(broker)
        if broker.client_id:
            self._connection.client_id = f"{broker.client_id}-plant"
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
                reading = self._measure(ask)
            except Exception as error:
                self._error = error
                self.stop()
                return
            value, context, outputs = reading.value, reading.context, reading.outputs
            reply: dict[str, object] = {"id": ask.id, "value": _finite(value), **self._own_keys()}
            for key, measured in (("context", context), ("outputs", outputs)):
                if measured:
                    reply[key] = {name: _finite(each) for name, each in measured.items()}
            self._last = ask.id, encode(reply)
        send = partial(self._connection.publish, self._tell_topic, self._last[1])
        if self._delay:
            asyncio.get_running_loop().call_later(self._delay, send)
        else:
            send()


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


class Fitting:
    """Stretches a simulator over a loop's bounds and direction, so that any config can try it."""

    def __init__(self, world: Simulator, loop: LoopConfig) -> None:
        if loop.objective:
            raise UsageError(
                f"the loop {loop.name!r} reads sensors, but a simulator answers asks; "
                "use a loop without objective, such as `alspt init --ask-tell` writes"
            )
        for name in loop.choices:
            raise UsageError(f"{name!r} is a choice, but a simulator takes only ranges of numbers")
        if len(loop.params) != len(world.bounds):
            raise UsageError(
                f"the loop {loop.name!r} has {count(len(loop.params), 'parameter')}, but the "
                f"simulator has {len(world.bounds)} ({', '.join(world.bounds)}); "
                "choose another with --simulator"
            )
        for key, names, known in (
            ("context", loop.context, world.context_names),
            ("limits", loop.limits, world.limits),
        ):
            for name in set(names).difference(known):
                mend = suggest(name, known) if known else "try --simulator heat-pump"
                raise UsageError(f"{key}: the simulator {world.name} has no {name!r}; {mend}")
        self._world, self._params, self._loop = world, loop.params, loop
        self._sign = 1 if world.direction == loop.direction else -1
        same_names = loop.params.keys() == world.bounds.keys()
        self._order = list(world.bounds if same_names else loop.params)

    def measure(self, params: Mapping[str, float]) -> Reading:
        """With the context and the outputs that the loop names."""
        x = []
        for name, theirs in zip(self._order, self._world.bounds.values(), strict=True):
            ours = self._params[name]
            x.append(_stretched(params[name], (ours.low, ours.high), theirs))
        reading, loop = self._world.measure(x), self._loop
        context = {name: reading.context[name] for name in loop.context}
        outputs = {name: reading.outputs[name] for name in loop.limits}
        return Reading(self._sign * reading.value, context, outputs)

    def clock_and_usual(self) -> dict[str, object]:
        """What a slow site adds to a reply. Its clock runs far faster than the service's."""
        world, usual = self._world, {}
        if world.usual is None:
            return {}
        for name, value, theirs in zip(
            self._order, world.usual.values(), world.bounds.values(), strict=True
        ):
            ours = self._params[name]
            usual[name] = _stretched(value, theirs, (ours.low, ours.high))
        # The service takes a usual setpoint only for a loop that has a start.
        has_start = all(param.start is not None for param in self._params.values())
        return {"clock": world.time} | ({"usual": usual} if has_start else {})


def _stretched(value: float, old: tuple[float, float], new: tuple[float, float]) -> float:
    if old == new:
        return value
    return new[0] + (value - old[0]) / (old[1] - old[0]) * (new[1] - new[0])


def loop_for(world: Simulator, name: str) -> dict[str, Any]:
    """The `[[loop]]` table that fits a simulator."""
    start = world.usual or world.start or {key: sum(ends) / 2 for key, ends in world.bounds.items()}
    return {
        "name": name,
        "direction": world.direction,
        "params": {
            key: {"low": low, "high": high, "start": start[key]}
            for key, (low, high) in world.bounds.items()
        },
        "context": list(world.context_names),
        "limits": {key: {"low": low, "high": high} for key, (low, high) in world.limits.items()},
    }
