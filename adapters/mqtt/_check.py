"""Looks at what a config's sensors say. It writes no setpoint, and opens no journal."""

import asyncio
import math
import re
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from alspt_stream import DataError
from alspt_stream.adapters._config import BrokerConfig, LoopConfig, SourceConfig
from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.mqtt._client import BrokerError
from alspt_stream.adapters.mqtt._connection import Connection
from alspt_stream.adapters.service._supervisor.agenda import Agenda
from alspt_stream.adapters.service._supervisor.belief import Belief
from alspt_stream.adapters.service._supervisor.device import Device, render
from alspt_stream.adapters.service._supervisor.sensor import Sensor
from alspt_stream.adapters.service._supervisor.watch import Watch

# A sensor that has only risen, this often, looks like a counter. Noise does that once in 24 tries,
FEWEST_RISES = 3
# so it is watched for as long as `--wait` allows, up to this many messages.
ENOUGH_MESSAGES = 20
# A meter that reports every few minutes cannot be seen to rise, but its path or topic may tell.
_NAMED_AS_A_TOTAL = re.compile(r"(?:energy|counter|kwh|energy[./_]total)$", re.IGNORECASE)


async def check_broker(
    broker: BrokerConfig,
    loops: Sequence[LoopConfig],
    client_ids: Sequence[str | None],
    *,
    wait: float,
    polls: bool,
) -> dict[str, Any]:
    """Tries each client id in turn, until the broker lets one hear something."""
    *first, last = client_ids
    for client_id in first:
        with suppress(BrokerError):
            check = Check(broker, loops, client_id, polls=polls)
            findings = await check.run(wait)
            if findings["ok"] or (check.has_heard and not findings["denied"]):
                return findings
    return await Check(broker, loops, last, polls=polls).run(wait)


class Check:
    def __init__(
        self,
        broker: BrokerConfig,
        loops: Sequence[LoopConfig],
        client_id: str | None,
        *,
        polls: bool,
    ) -> None:
        self.has_heard = False
        self._connection = connection = Connection(broker)
        connection.client_id = client_id or connection.client_id
        self._agenda, self._polls = Agenda(), polls
        self._loops = [
            (
                loop,
                Watch(loop, self._agenda),
                Device(loop, self._agenda) if loop.objective else None,
            )
            for loop in loops
        ]
        self._unsettled: set[Sensor | Belief] = set()
        self._series: dict[Sensor, list[float]] = defaultdict(list)
        self._up, self._is_settled = asyncio.Event(), asyncio.Event()
        for loop, watch, device in self._loops:
            for leaf in ("command", "status") if device else ("command", "status", "tell"):
                connection.subscribe(loop.topic(leaf), partial(self._on_message, None))
            readers = [*watch.sensors.values(), *(device.read_back.values() if device else ())]
            for reader in readers:
                assert reader.source
                topic = reader.source.config.topic
                connection.subscribe(topic, partial(self._on_message, reader), qos=0)
                self._unsettled.add(reader)
        connection.listeners.append(self)

    def connected(self) -> None:
        self._up.set()

    def disconnected(self) -> None:
        pass

    async def run(self, seconds: float) -> dict[str, Any]:
        """Listens until no sensor leaves a question open, or for `seconds` after connecting."""
        link = asyncio.create_task(self._connection.run(retry=False))
        link.add_done_callback(lambda _: self._up.set())
        link.add_done_callback(lambda _: self._is_settled.set())
        try:
            await self._up.wait()
            if self._unsettled:
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._listen(), seconds)
        finally:
            self._connection.close()
            await link
        loops = {each[0].name: self._describe(*each) for each in self._loops}
        denied = sorted(self._connection.denied)
        sensors = [each for loop in loops.values() for each in loop.get("sensors", {}).values()]
        ok = not denied and not any(each["problem"] for each in sensors)
        return {"ok": ok, "denied": denied, "client_id": self._connection.client_id, "loops": loops}

    async def _listen(self) -> None:
        requests = [each for loop, *_ in self._loops for each in loop.requests() if self._polls]
        while not self._is_settled.is_set():
            for request in requests:
                self._connection.publish(request.topic, request.payload)
            interval = min((each.interval for each in requests), default=None)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._is_settled.wait(), interval)

    def _on_message(self, reader: Sensor | Belief | None, payload: Payload, retained: bool) -> None:
        self.has_heard = True
        self._agenda.begin(time.monotonic(), is_linked=True)
        with suppress(DataError):  # its source keeps the cause
            if isinstance(reader, Belief):
                reader.take(payload, is_old=retained, is_driven=False)
                if reader.reported is not None:
                    self._unsettled.discard(reader)
            elif reader and reader.take(payload, is_old=retained) and reader.value is not None:
                series, config = self._series[reader], reader.config
                series.append(reader.value)
                has_fallen = len(series) > 1 and series[-1] < series[-2]
                if has_fallen or config.hold or config.counter or len(series) >= ENOUGH_MESSAGES:
                    self._unsettled.discard(reader)
        if not self._unsettled:
            self._is_settled.set()

    def _describe(self, loop: LoopConfig, watch: Watch, device: Device | None) -> dict[str, Any]:
        described: dict[str, Any] = {
            "mode": loop.mode,
            "context": loop.context,
            "limits": {name: {"low": x.low, "high": x.high} for name, x in loop.limits.items()},
            "rules": [rule.text for rule in loop.rules],
        }
        if device is None:
            return {"ask": loop.topic("ask"), "tell": loop.topic("tell"), **described}
        values = defaultdict(lambda: math.nan, loop.grid.start | device.estimate() | watch.means())
        values |= {n: x.value for n, x in watch.sensors.items() if x.value is not None}
        for name, output in loop.outputs.items():
            described["limits"][name]["value"] = _or_none(output.evaluate(values))
        sensors = {
            name: self._finding(loop, each.config, each.value, each.source.problem)
            | self._suspicion(each)
            for name, each in watch.sensors.items()
        }
        for name, belief in device.read_back.items():
            assert belief.source
            config, problem = belief.source.config, belief.source.problem
            finding = self._finding(loop, config, belief.reported, problem)
            if config.topic == loop.params[name].topic and loop.mode == "control":
                finding["warning"] = "setpoints go to this topic, so each would confirm itself"
            sensors[f"{name} read-back"] = finding
        writes = render(loop, device.safe) if loop.mode == "control" else {}
        return {
            "sensors": sensors,
            "expressions": [
                {"key": key, "text": each.text, "value": _or_none(each.evaluate(values))}
                for key, each in loop.expressions()
                if key != "limits"
            ],
            "safe_writes": {
                name: {"topic": loop.params[name].topic, "payload": payload}
                for name, payload in writes.items()
            },
            **described,
        }

    def _finding(
        self, loop: LoopConfig, source: SourceConfig, value: float | None, problem: str | None
    ) -> dict[str, Any]:
        problem = None if value is not None else problem or self._why_nothing(loop, source)
        return {"topic": source.topic, "value": value, "problem": problem}

    def _why_nothing(self, loop: LoopConfig, source: SourceConfig) -> str:
        kind, request = ("poll", source.poll) if source.poll else ("keepalive", loop.keepalive)
        if request and not self._polls:
            return (
                f"nothing arrived; it may wait for the {kind} on {request.topic}, "
                "which check sends only with --poll"
            )
        if request:
            return f"nothing arrived, even after the {kind} on {request.topic}; check both topics"
        return (
            "nothing arrived; check the topic, or use a longer --wait. "
            "A device that reports only on request needs a poll or a keepalive"
        )

    def _suspicion(self, sensor: Sensor) -> dict[str, str]:
        series, config = self._series[sensor], sensor.config
        only_rises = series == sorted(series) and len(set(series)) > FEWEST_RISES
        name = _NAMED_AS_A_TOTAL.search(config.path or config.topic)
        if config.counter or not (only_rises or (name and series and series == sorted(series))):
            return {}
        course = f"it only rose, from {series[0]:.10g} to {series[-1]:.10g}"
        if name and not only_rises:
            course = f"its name ends in {name[0]!r}, and it did not fall"
        return {"warning": f"it looks like a counter: {course}; for its rate, set counter = true"}


def _or_none(value: float) -> float | None:
    return None if math.isnan(value) else value
