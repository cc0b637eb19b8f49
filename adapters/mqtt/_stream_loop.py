"""A loop that drives devices which know nothing of the protocol, through their own topics."""

import asyncio
import math
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from functools import partial
from typing import Any

from alspt_stream import DataError, Trial
from alspt_stream.adapters._config import Parking
from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.mqtt._client import BrokerError
from alspt_stream.adapters.mqtt._device import Device, Setpoint
from alspt_stream.adapters.mqtt._loop import Loop
from alspt_stream.adapters.mqtt._protocol import Reason
from alspt_stream.adapters.mqtt._sensors import Sensor, latest
from alspt_stream.adapters.mqtt._watch import Watch

# A stop must fit in a service manager's patience: this long for a walk to the best setpoint,
LONGEST_WALK = 30.0
# and this long for a broker that is away to come back and take the last write.
LAST_WRITE_PATIENCE = 10.0
MOST_WALK_STEPS = 1000
LONGEST_TICK = 1.0


class StreamLoop(Loop):
    """Every reading goes to `_review`, which starts or cancels the one task that moves the plant.

    A trial that is cut short stays pending, unless the plant was put elsewhere meanwhile.
    """

    def _prepare(self) -> None:
        config, journal = self.config, self.journal
        self._device = Device(config, self._connection)
        self._watch = Watch(config, self._device.readbacks.values())
        self._mover: asyncio.Task[None] | None = None
        self._news = asyncio.Event()
        self._on_trial = self._parked = self._device_was_away = False
        # The journal may say that the plant is at the safe setpoint though that write was lost.
        self._must_park = bool(journal.memory.get("parked"))
        for topic, sensors in self._watch.by_topic.items():
            # At QoS 0 a broker keeps no window of readings behind a round trip's answer.
            self._subscribe(topic, partial(self._on_message, sensors), qos=0)
        self._subscribe(config.topic("status"), self._on_own_status, qos=0)
        self._objective = dict(config.expressions())["objective"]
        before = journal.memory.get("objective")
        if before and "".join(before.split()) != "".join(self._objective.text.split()):
            self._log.warning("the objective was edited; this counts as a change", was=before)
            journal.notify_change()
        journal.remember(objective=self._objective.text)

    def _on_own_status(self, payload: Payload, retained: bool) -> None:
        """After a disk error, only the broker knows that the plant left the journal's setpoint."""
        if retained and not self._was_connected:
            with suppress(DataError):
                if isinstance(payload.content, dict) and "error" in payload.content:
                    self._must_park = True
            self.journal.remember(parked=self._must_park)

    def _on_connected(self, *, first: bool) -> None:
        if first:
            self._watch.start()
            self._spawn(self._tick())
            if self.config.refresh:
                self._spawn(self._refresh(self.config.refresh))
        if self._device.write_was_lost():
            self._device.write_again()
        self._news.set()
        self._review()
        if first and self.config.keepalive:
            self._spawn(self._keep_alive())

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
                self._complaints.add(
                    "no reading", sensor.name, sensor=sensor.name, cause=sensor.problem
                )
                self.announcer.ignored += 1
                self.announcer.soon()
        self._news.set()
        if decides:
            self._watch.evaluate(self._device.position())
        if decides or self._reason:
            self._review()

    def _review(self) -> None:
        if not self._was_connected:
            return
        if self._watch.breach and not self._parked:
            self._retreat(self._watch.breach)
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
            if self._parked:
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
            if self._on_trial:
                self._move(self._go_to(self.config.on_pause, math.inf, "paused"))
            self._on_trial = False
        elif was_paused and not pauses:
            self._device.forget()
        if reason is Reason.SILENCE:
            self._device_was_away = True
            if not self._parked:
                self._park(detail)
        self._enter(reason, detail)

    def _move(self, work: Coroutine[Any, Any, None] | None) -> None:
        if self._mover:
            self._mover.cancel()
        self._mover = self._spawn(work) if work else None

    def _retreat(self, breach: str) -> None:
        self._move(None)
        position, blamed = self._device.position(), self._on_trial
        self._park(breach, before_recording=partial(self._blame, position) if blamed else None)

    def _blame(self, position: Setpoint) -> None:
        readings = latest(self._watch.sensors)
        self._tell(self.journal.ask(), None, applied=position, unsafe=True, sensors=readings)

    def _park(self, cause: str, before_recording: Callable[[], None] | None = None) -> None:
        """Write the safe setpoint. It is queued first, so a failing journal cannot keep it back."""
        safe = self._device.safe
        self._device.forget()
        self._device.write(safe)
        self._parked, self._on_trial, self._must_park = True, False, False
        self._log.info("writing the safe setpoint", setpoint=safe, cause=cause)
        self._publish_event({"kind": "safe_setpoint", "params": safe, "cause": cause})
        self.journal.remember(parked=True)
        if before_recording:
            before_recording()
        self.journal.notify_setpoint(safe)

    async def _run_trials(self) -> None:
        await self._find_footing()
        while not self._stopping.is_set():
            trial = self.journal.ask()
            await self._write(trial.params)
            self._on_trial = True
            await self._settle()
            await self._until(self._watch.has_gathered)
            self._conclude(trial)
            await asyncio.sleep(0)

    async def _find_footing(self) -> None:
        """Make sure that the next trial is within `max_move` of where the plant really is."""
        device = self._device
        if self._must_park:
            self._park("the last run ended there")
        await self._write_taken()
        asked = self.journal.ask().params
        position = {**asked, **device.position()}
        if device.is_out_of_bounds(position):
            self._park("the plant is out of bounds")
            await self._write_taken()
        elif device.way(position, asked, most=1) is None:
            self.journal.notify_setpoint(position)
        if not self._parked:
            device.forget()

    async def _write(self, setpoint: Setpoint) -> None:
        while self._device.changes(setpoint) and (wait := self._seconds_to_next_write()) > 0:
            await asyncio.sleep(wait)
        self.journal.remember(parked=False)
        self._parked = False
        self._device.write(setpoint)

    def _seconds_to_next_write(self) -> float:
        return self._device.written_at + self.config.min_interval - time.monotonic()

    async def _settle(self) -> None:
        self._watch.begin_window()
        if self.config.settle or self._device.readbacks:
            await self._write_taken()
        if self.config.settle:
            await asyncio.sleep(self.config.settle)
            # Readings from the settling may still be queued on their way here.
            await self._connection.round_trip()
        if self.config.settle or self._device.readbacks:
            self._watch.begin_window()

    async def _write_taken(self) -> None:
        """Wait until the broker has the last write, and each read-back has reacted to it."""
        device = self._device
        while not await device.delivered():
            await asyncio.sleep(LONGEST_TICK)
            device.write_again()
        if unconfirmed := device.unconfirmed():
            with suppress(TimeoutError):
                async with asyncio.timeout(max(each.timeout for each in unconfirmed)):
                    await self._until(lambda: not device.unconfirmed())
        for sensor in device.unconfirmed():
            what = "the device did not take a setpoint; check its range, and the broker's ACL"
            self._complaints.add(what, sensor.name, written=device.setpoint, shown=sensor.value)

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._news.clear()
            await self._news.wait()

    def _conclude(self, trial: Trial) -> None:
        position, means = self._device.position(), self._watch.means()
        self._watch.evaluate(position)
        if self._watch.breach:
            self._review()
            return
        values = {**position, **means}
        results = [each.evaluate(values) for each in (self._objective, *self.config.guards)]
        value = None if any(map(math.isnan, results)) else results[0]
        if value is None:
            what = "the objective or a guard has no value, as after a division by zero"
            self._complaints.add(what, readings=means)
        if not self._device.is_read_back():
            value = None
        applied = position if self._device.readbacks else None
        self._tell(trial, value, applied=applied, sensors=means)
        self._review()

    async def _go_to(self, place: Parking, seconds: float, cause: str) -> None:
        """Leave the plant as `on_stop` or `on_pause` says. The safe setpoint is the fallback."""
        if place == "hold":
            self._log.info("leaving the plant where it is", setpoint=self._device.position())
            return
        pace = max(self.config.settle, self.config.min_interval)
        way = None
        if place == "best" and (best := self.journal.best) and self._device.setpoint:
            most = int(min(seconds / pace + 1, MOST_WALK_STEPS)) if pace else MOST_WALK_STEPS
            way = self._device.way(self._device.position(), best.params, most=most)
        if way is None:
            self._park(cause)
            return
        self._log.info("moving to the best setpoint", setpoint=way[-1], steps=len(way))
        for number, setpoint in enumerate(way):
            await asyncio.sleep(pace if number else 0)
            self.journal.notify_setpoint(setpoint)
            self._device.write(setpoint)

    async def _leave_plant(self) -> None:
        self._move(None)
        if not self._was_connected:
            return
        place = self.config.on_stop
        if place == "best" and (self.error or self._parked or not self._connection.is_up):
            place = "safe"
        self._on_trial = False
        self._mover = walk = self._spawn(self._go_to(place, LONGEST_WALK, "stopping"))
        await asyncio.wait([walk])
        if self.error and place == "best" and not self._parked:
            self._guarded(self._park)("stopping")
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
        times = (self._watch.shortest_timeout, self.config.settle or math.inf)
        while True:
            await asyncio.sleep(min(min(times) / 4, LONGEST_TICK))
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
