"""A loop that drives devices which know nothing of the protocol, through their own topics."""

import asyncio
import time
from collections.abc import Coroutine
from contextlib import suppress
from functools import partial
from typing import Any

from alspt_stream import DataError
from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.mqtt._client import BrokerError
from alspt_stream.adapters.mqtt._device import Device
from alspt_stream.adapters.mqtt._loop import Loop
from alspt_stream.adapters.mqtt._pilot import Pilot
from alspt_stream.adapters.mqtt._protocol import Reason
from alspt_stream.adapters.mqtt._sensors import Sensor
from alspt_stream.adapters.mqtt._watch import Watch

# A stop must fit in a service manager's patience: this long for a walk to the best setpoint,
LONGEST_WALK = 30.0
# and this long for a broker that is away to come back and take the last write.
LAST_WRITE_PATIENCE = 10.0
LONGEST_TICK = 1.0


class StreamLoop(Loop):
    """All news goes to `_review`, which starts or cancels the one task that moves the plant."""

    def _prepare(self) -> None:
        config, journal = self.config, self.journal
        self._device = Device(config, self._connection)
        self._watch = Watch(config, self._device.readbacks.values())
        self._mover: asyncio.Task[None] | None = None
        self._pilot = Pilot(self, self._connection, self._device, self._watch)
        self._device_was_away = False
        for topic, sensors in self._watch.by_topic.items():
            # At QoS 0 a broker keeps no window of readings behind a round trip's answer.
            self._subscribe(topic, partial(self._on_message, sensors), qos=0)
        self._subscribe(config.topic("status"), self._on_own_status, qos=0)
        before, objective = journal.memory.get("objective"), self._watch.formula.text
        if before and "".join(before.split()) != "".join(objective.split()):
            self.log.warning("the objective was edited; this counts as a change", was=before)
            journal.notify_change()
        journal.remember(objective=objective)

    def _on_own_status(self, payload: Payload, retained: bool) -> None:
        """After a disk error, only the broker knows that the plant left the journal's setpoint."""
        if retained and not self._was_connected:
            with suppress(DataError):
                if isinstance(payload.content, dict) and "error" in payload.content:
                    self._pilot.must_park = True
            self.journal.remember(parked=self._pilot.must_park)

    def _on_connected(self, *, first: bool) -> None:
        if first:
            self._watch.start()
            self._spawn(self._tick())
            self._spawn(self._keep_alive())
            if self.config.refresh:
                self._spawn(self._refresh(self.config.refresh))
        if self._device.write_was_lost():
            self._device.write_again()
        self._review()

    def _on_disconnected(self) -> None:
        self._watch.broker_lost()
        self._device_was_away = True
        self._review()

    def _on_message(self, sensors: list[Sensor], payload: Payload, retained: bool) -> None:
        decides = False
        for sensor in sensors:
            if sensor.take(payload, retained):
                decides |= sensor in self._watch.deciding
            elif sensor.problem:
                self.complaints.add(
                    "no reading", sensor.name, sensor=sensor.name, cause=sensor.problem
                )
                self.announcer.ignored += 1
                self.announcer.soon()
        self._pilot.news.set()
        if decides:
            self._watch.evaluate(self._device.position())
        if decides or self._reason:
            self._review()

    def _review(self) -> None:
        if not self._was_connected:
            return
        # A new breach is answered even when parked: someone may have moved the plant since.
        is_new, self._watch.alarm = self._watch.alarm, False
        if self._watch.breach and (is_new or not self._pilot.parked):
            self._move(None)
            self._pilot.park(self._watch.breach, unsafe=True)
        if self._stopping.is_set():
            return
        reason, detail = self._watch.obstacle()
        if self._paused:
            reason, detail = Reason.OPERATOR, "send resume to go on"
        elif reason is None and not self._connection.is_up:
            reason, detail = Reason.WAITING, "for the broker"
        if reason is not self._reason:
            self._change_state(reason, detail)
        if self._device_was_away and reason in (None, Reason.GUARD) and self._is_back():
            self._device_was_away = False
            if self._pilot.parked:
                self._device.write_again()
        if reason is None and self._mover is None:
            self._move(self._run_trials())

    def _is_back(self) -> bool:
        return self._connection.is_up and self._watch.heard_since_outage()

    def _change_state(self, reason: Reason | None, detail: str) -> None:
        was_paused, pauses = _is_pause(self._reason), _is_pause(reason)
        if not (was_paused and pauses):
            self._move(None)
        if pauses and not was_paused:
            if self._pilot.on_trial:
                self._move(self._pilot.rest(self.config.on_pause, "paused"))
            self._pilot.on_trial = False
        elif was_paused and not pauses:
            self._device.forget()
        if reason is Reason.SILENCE:
            self._device_was_away = True
            if not self._pilot.parked:
                self._pilot.park(detail)
        self._enter(reason, detail)

    def _move(self, work: Coroutine[Any, Any, None] | None) -> None:
        if self._mover:
            self._mover.cancel()
        self._mover = self._spawn(work) if work else None

    async def _run_trials(self) -> None:
        await self._pilot.find_footing()
        while not self._stopping.is_set():
            await self._pilot.run_trial()
            self._review()
            await asyncio.sleep(0)  # where the review's cancellation lands

    async def _leave_plant(self) -> None:
        self._move(None)
        if not self._was_connected:
            return
        place = self.config.on_stop
        if place == "best" and (self.error or self._pilot.parked or not self._connection.is_up):
            place = "safe"
        self._pilot.on_trial = False
        self._mover = walk = self._spawn(self._pilot.rest(place, "stopping", within=LONGEST_WALK))
        await asyncio.wait([walk])
        if self.error and place == "best" and not self._pilot.parked:
            self._guarded(self._pilot.park)("stopping")
        try:
            async with asyncio.timeout(LAST_WRITE_PATIENCE):
                while not await self._device.delivered():
                    self._connection.hurry()
                    await asyncio.sleep(LONGEST_TICK / 4)
        except TimeoutError:
            raise BrokerError(
                f"the broker never took the last setpoint, {self._device.setpoint}; "
                "put the plant there by hand"
            ) from None

    async def _tick(self) -> None:
        """Notices silence, and a guard's recovery, which no message announces."""
        while True:
            await asyncio.sleep(min(self._watch.shortest_timeout / 4, LONGEST_TICK))
            if self._watch.breach:
                self._watch.evaluate(self._device.position())
            self._review()

    async def _refresh(self, interval: float) -> None:
        while True:
            wait = self._device.written_at + interval - time.monotonic()
            await asyncio.sleep(wait if wait > 0 else interval)
            due = time.monotonic() - self._device.written_at >= interval
            if due and self._connection.is_up and not _is_pause(self._reason):
                self._device.write_again()

    async def _keep_alive(self) -> None:
        while keepalive := self.config.keepalive:
            self._connection.publish(keepalive.topic, keepalive.payload)
            await asyncio.sleep(keepalive.interval)


def _is_pause(reason: Reason | None) -> bool:
    return reason is not None and reason.state == "paused"
