"""Looks at what a config's sensors say. It writes no setpoint, and opens no journal."""

import asyncio
import math
import re
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from typing import Any

from alspt_stream.adapters._config import Config, LoopConfig, SourceConfig
from alspt_stream.adapters.service._links import Binding
from alspt_stream.adapters.service._supervisor import Sample
from alspt_stream.adapters.service._supervisor.agenda import Agenda
from alspt_stream.adapters.service._supervisor.device import Device
from alspt_stream.adapters.service._supervisor.sensor import Sensor
from alspt_stream.adapters.service._supervisor.signals import Signal
from alspt_stream.adapters.service._supervisor.watch import Watch

# A sensor that has only risen, this often, looks like a counter. Noise does that once in 24 tries,
FEWEST_RISES = 3
# so it is watched for as long as `--wait` allows, up to this many messages.
ENOUGH_MESSAGES = 20
# A meter that reports every few minutes cannot be seen to rise, but its path or topic may tell.
_NAMED_AS_A_TOTAL = re.compile(r"(?:energy|counter|kwh|energy[./_]total)$", re.IGNORECASE)


async def check_plant(
    config: Config, loops: Sequence[LoopConfig], client_id: str | None, *, wait: float, polls: bool
) -> dict[str, Any]:
    """Listens until no sensor leaves a question open, or for `wait` seconds after connecting."""
    broker = bus = None
    if config.uses_broker:
        from alspt_stream.adapters.mqtt._check import BrokerCheck

        broker = BrokerCheck(config, loops, client_id)
    if any(each.modbus for loop in loops for _, each in loop.endpoints()):
        from alspt_stream.adapters.modbus._bus import Bus

        bus = Bus(config.modbus)
    carriers = [each for each in (broker, bus) if each]
    checks = [LoopCheck(loop, polls=polls) for loop in loops]
    for check in checks:
        check.bindings = [each.bind(check.loop, check) for each in carriers]
    links = [asyncio.create_task(each.run()) for each in carriers]
    try:
        if broker:
            await broker.is_ready.wait()
        listening = asyncio.create_task(_listen(checks, wait))
        await asyncio.wait([listening, *links], return_when=asyncio.FIRST_COMPLETED)
        listening.cancel()
        await asyncio.gather(listening, return_exceptions=True)
    finally:
        for carrier in carriers:
            carrier.close()
        await asyncio.gather(*links)
    findings = broker.findings() if broker else {"denied": [], "withheld": []}
    described = {each.loop.name: await each.describe(config) for each in checks}
    sensors = [each for loop in described.values() for each in loop.get("sensors", {}).values()]
    ok = not (findings["denied"] or findings["withheld"] or any(x["problem"] for x in sensors))
    advice = {"advice": broker.advice()} if broker and broker.advice() and not ok else {}
    return {"ok": ok, **findings, **advice, "loops": described}


async def _listen(checks: Sequence["LoopCheck"], seconds: float) -> None:
    await asyncio.gather(*(each.listen(seconds) for each in checks))


class LoopCheck:
    def __init__(self, loop: LoopConfig, *, polls: bool) -> None:
        self.loop, self._polls = loop, polls
        self.bindings: list[Binding] = []
        self._agenda = agenda = Agenda()
        self._watch = watch = Watch(loop, agenda)
        self._device = Device(loop, agenda, {}, watch.last_usual) if loop.objective else None
        self._series: dict[Sensor, list[float]] = defaultdict(list)
        self._heard_live: set[str] = set()
        self._answering: set[str] = set()
        self._late: dict[str, Sample] = {}
        # A laboratory's next message may be hours away, but its register can be read now.
        awaited = (
            n for n, each in loop.sources.items() if each.modbus or n not in loop.late_sensors
        )
        self._unsettled, self._is_settled = set(awaited), asyncio.Event()

    def link_up(self, link: str) -> None:
        self._answering.add(link)

    def link_down(self, link: str) -> None:
        self._answering.discard(link)

    def sampled(self, samples: Sequence[Sample]) -> None:
        self._agenda.begin(time.monotonic(), is_linked=True)
        for sample in samples:
            name, sensor = sample.signal, self._watch.sensors.get(sample.signal)
            if is_settled := name in self.loop.late_sensors:
                self._late[name] = sample
            else:
                is_settled = self._sense(sensor, sample) if sensor else self._read_back(sample)
            # A register that gives nothing has said all that it will.
            if is_settled or (self.loop.sources[name].modbus and sample.value is None):
                self._unsettled.discard(name)
        if not self._unsettled:
            self._is_settled.set()

    def _sense(self, sensor: Sensor, sample: Sample) -> bool:
        series, config = self._series[sensor], sensor.config
        if not sensor.take(sample) or sensor.value is None:
            return bool(config.modbus) and not config.counter
        series.append(sensor.value)
        has_fallen = len(series) > 1 and series[-1] < series[-2]
        is_level = config.modbus is not None and series[-FEWEST_RISES:] == series[:1] * FEWEST_RISES
        return (
            has_fallen
            or is_level
            or config.hold
            or config.counter
            or len(series) >= ENOUGH_MESSAGES
        )

    def _read_back(self, sample: Sample) -> bool:
        """A stored copy is shown too, though the service would not trust it."""
        assert self._device
        belief, name = self._device.beliefs[sample.signal], sample.signal
        belief.take(sample._replace(time=self._agenda.now), is_driven=False)
        is_live = belief.source is not None and belief.source.is_vouched_for(sample)
        if is_live:
            self._heard_live.add(name)
        return is_live and (belief.reported is not None or bool(self.loop.sources[name].modbus))

    async def listen(self, seconds: float) -> None:
        requests = self.loop.requests() if self._polls else []
        interval = min((each.interval for each in requests), default=None)
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while self._unsettled:
                    for binding, request in product(self.bindings, requests):
                        binding.poll(request)
                    with suppress(TimeoutError):
                        await asyncio.wait_for(self._is_settled.wait(), interval)

    async def describe(self, config: Config) -> dict[str, Any]:
        loop, watch, device = self.loop, self._watch, self._device
        described: dict[str, Any] = {
            "mode": loop.mode,
            "context": loop.context,
            "limits": {name: {"low": x.low, "high": x.high} for name, x in loop.limits.items()},
            "rules": [rule.text for rule in loop.rules],
            "response_time": loop.response_time,
        }
        known = {name: each.value for name, each in watch.sensors.items() if each.value is not None}
        usual = loop.named(loop.usual_at(known))
        known |= {n: x for n in self._late if (x := self._late_value(n)[0]) is not None}
        described["choices"] = {
            name: {"values": list(each.values), "dwell": loop.params[name].dwell}
            for name, each in loop.choices.items()
        }
        described["usual"] = {
            name: {"text": each.text, "value": usual.get(name)}
            for name, each in loop.usuals.items()
        }
        if device is None:
            return {leaf: loop.topic(leaf) for leaf in ("ask", "tell", "amend")} | described
        values = defaultdict(
            lambda: math.nan, loop.operands(loop.grid.start | device.estimate()) | known
        )
        for name, output in loop.outputs.items():
            described["limits"][name]["value"] = _or_none(output.evaluate(values))
        safe = device.safe_now()
        return {
            "sensors": {
                name if name in loop.sensors else f"{name} read-back": await self._find(
                    config, name
                )
                for name in loop.sources
            },
            "expressions": [
                {"key": key, "text": each.text, "value": _or_none(each.evaluate(values))}
                for key, each in loop.expressions()
                if key != "limits"
            ],
            "safe_writes": {name: _as_written(loop, name, safe) for name in loop.targets},
            **described,
        }

    async def _find(self, config: Config, name: str) -> dict[str, Any]:
        loop, source = self.loop, self.loop.sources[name]
        extra: dict[str, Any]
        if late := loop.late_sensors.get(name):
            value, signal = self._late_value(name)
            taken = self._late[name].taken if name in self._late else None
            extra = {"late": {"taken": taken, "delay": late.delay}}
        elif sensor := self._watch.sensors.get(name):
            value, signal, extra = sensor.value, sensor.source, self._suspicion(sensor)
        else:
            assert self._device
            belief = self._device.beliefs[name]
            assert belief.source
            value, signal, extra = (
                belief.reported,
                belief.source,
                self._doubt(name, belief.reported),
            )
        if source.modbus and source.link in self._answering:
            from alspt_stream.adapters.modbus._diagnosis import diagnose

            extra |= await diagnose(config.modbus, loop, name)
        problem = None if value is not None else signal.problem
        if value is None and not problem and (source.modbus or not late):
            problem = self._why_nothing(loop, source)
        place = {"register": source.place} if source.modbus else {"topic": source.topic}
        return {**place, "value": loop.named({name: value})[name], "problem": problem, **extra}

    def _late_value(self, name: str) -> tuple[float | None, Signal]:
        signal, sample = Signal(self.loop.sources[name]), self._late.get(name)
        if sample is None or not signal.is_news(sample) or sample.value is None:
            return None, signal
        return signal.clean(sample.value), signal

    def _doubt(self, name: str, value: float | None) -> dict[str, Any]:
        param, source = self.loop.params[name], self.loop.sources[name]
        if source.topic and source.topic == param.topic and self.loop.mode == "control":
            return {"warning": "setpoints go to this topic, so each would confirm itself"}
        if value is not None and name not in self._heard_live:
            mend = "if the device retains each change, set accept_retained"
            return {"warning": f"this is only a retained value, which may be old; {mend}"}
        return {}

    def _why_nothing(self, loop: LoopConfig, source: SourceConfig) -> str:
        if source.modbus:
            return "no answer yet; use a longer --wait"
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

    def _suspicion(self, sensor: Sensor) -> dict[str, Any]:
        series, config = self._series[sensor], sensor.config
        only_rises = series == sorted(series) and len(set(series)) > FEWEST_RISES
        name = _NAMED_AS_A_TOTAL.search(config.path or config.topic or sensor.name)
        if config.counter or not (only_rises or (name and series and series == sorted(series))):
            return {}
        course = f"it only rose, from {series[0]:.10g} to {series[-1]:.10g}"
        if name and not only_rises:
            course = f"its name ends in {name[0]!r}, and it did not fall"
        return {"warning": f"it looks like a counter: {course}; for its rate, set counter = true"}


def _as_written(loop: LoopConfig, name: str, setpoint: dict[str, float]) -> dict[str, Any]:
    param = loop.params[name]
    if param.modbus:
        number = float(param.spelling(setpoint[name]))
        return {"register": param.place, "value": number, "words": param.modbus.encode(number)}
    from alspt_stream.adapters.mqtt._topics import render

    return {"topic": param.topic, "payload": render(loop, name, setpoint)}


def _or_none(value: float) -> float | None:
    return None if math.isnan(value) else value
