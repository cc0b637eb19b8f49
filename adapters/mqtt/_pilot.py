"""The sequences that move a plant: its trials, and its ways to rest."""

import asyncio
import math
import time
from collections.abc import Callable
from contextlib import suppress

from alspt_stream import Trial
from alspt_stream.adapters._config import Parking
from alspt_stream.adapters.mqtt._connection import Connection
from alspt_stream.adapters.mqtt._device import Device, Setpoint
from alspt_stream.adapters.mqtt._loop import Loop
from alspt_stream.adapters.mqtt._sensors import latest
from alspt_stream.adapters.mqtt._watch import Watch

MOST_WALK_STEPS = 1000
RETRY_WRITE_AFTER = 1.0


class Pilot:
    """Each coroutine may be cancelled at any `await`. A trial that is cut short stays pending."""

    def __init__(self, loop: Loop, connection: Connection, device: Device, watch: Watch) -> None:
        self._loop, self._config, self._journal = loop, loop.config, loop.journal
        self._connection, self._device, self._watch = connection, device, watch
        self.news = asyncio.Event()
        """Set by each message from a sensor."""
        self.on_trial = False
        """The plant stands where a trial put it, so a breach is that setpoint's fault."""
        self.parked = False
        # The last run wrote the safe setpoint, but that write may have been lost.
        self.must_park = bool(loop.journal.memory.get("parked"))

    def park(self, cause: str, *, unsafe: bool = False) -> None:
        """Write the safe setpoint. It is queued first, so a failing journal cannot keep it back."""
        device, journal = self._device, self._journal
        blamed = device.position() if unsafe and self.on_trial else None
        device.forget()
        device.write(device.safe)
        self.parked, self.on_trial, self.must_park = True, False, False
        say = self._loop.log.warning if unsafe else self._loop.log.info
        say("writing the safe setpoint", setpoint=device.safe, cause=cause)
        self._loop.publish_event({"kind": "safe_setpoint", "params": device.safe, "cause": cause})
        journal.remember(parked=True)
        if blamed:
            readings = latest(self._watch.sensors)
            self._loop.tell(journal.ask(), None, applied=blamed, unsafe=True, sensors=readings)
        journal.notify_setpoint(device.safe)

    async def rest(self, place: Parking, cause: str, *, within: float = math.inf) -> None:
        """Leave the plant as `on_stop` or `on_pause` says. The safe setpoint is the fallback."""
        device, log = self._device, self._loop.log
        if place == "hold":
            log.info("leaving the plant where it is", setpoint=device.position())
            return
        pace, way = max(self._config.settle, self._config.min_interval), None
        if place == "best" and (best := self._journal.best) and device.setpoint:
            most = int(min(within / pace + 1, MOST_WALK_STEPS)) if pace else MOST_WALK_STEPS
            way = device.way(device.position(), best.params, most=most)
        if way is None:
            self.park(cause)
            return
        log.info("moving to the best setpoint", setpoint=way[-1], steps=len(way))
        for number, setpoint in enumerate(way):
            await asyncio.sleep(pace if number else 0)
            self._journal.notify_setpoint(setpoint)
            device.write(setpoint)

    async def find_footing(self) -> None:
        """Make sure that the next trial is within `max_move` of where the plant really is."""
        device = self._device
        if self.must_park:
            self.park("the last run ended there")
            # What ended that run may still hold, and must not be blamed on the next trial.
            await self._until(self._watch.knows_guards)
        await self._write_taken()
        asked = self._journal.ask().params
        position = {**asked, **device.position()}
        if device.is_out_of_bounds(position):
            self.park("the plant is out of bounds")
            await self._write_taken()
        elif device.way(position, asked, most=1) is None:
            self._journal.notify_setpoint(position)
        if not self.parked:
            device.forget()

    async def run_trial(self) -> None:
        trial = self._journal.ask()
        await self._write(trial.params)
        await self._settle()
        await self._until(self._watch.has_gathered)
        self._watch.evaluate(self._device.position())
        if not self._watch.breach:
            self._conclude(trial)

    async def _write(self, setpoint: Setpoint) -> None:
        device = self._device
        while (wait := device.written_at + self._config.min_interval - time.monotonic()) > 0:
            if not device.changes(setpoint):
                break
            await asyncio.sleep(wait)
        self._journal.remember(parked=False)
        device.write(setpoint)
        self.parked, self.on_trial = False, True

    async def _settle(self) -> None:
        settle = self._config.settle
        if settle or self._device.readbacks:
            await self._write_taken()
        if settle:
            await asyncio.sleep(settle)
            # Readings from the settling may still be queued on their way here.
            await self._connection.round_trip()
        self._watch.begin_window()

    async def _write_taken(self) -> None:
        """Wait until the broker has the last write, and each read-back has reacted to it."""
        device = self._device
        while not await device.delivered():
            await asyncio.sleep(RETRY_WRITE_AFTER)
            device.write_again()
        if unconfirmed := device.unconfirmed():
            with suppress(TimeoutError):
                async with asyncio.timeout(max(each.timeout for each in unconfirmed)):
                    await self._until(lambda: not device.unconfirmed())
        for each in device.unconfirmed():
            what = "the device did not take a setpoint; check its range, and the broker's ACL"
            self._loop.complaints.add(what, each.name, written=device.setpoint, shown=each.value)

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self.news.clear()
            await self.news.wait()

    def _conclude(self, trial: Trial) -> None:
        position, means = self._device.position(), self._watch.means()
        value = self._watch.objective({**position, **means})
        if value is None:
            what = "the objective or a guard has no value, as after a division by zero"
            self._loop.complaints.add(what, readings=means)
        if not self._device.is_read_back():
            value = None
        applied = position if self._device.readbacks else None
        self._loop.tell(trial, value, applied=applied, sensors=means)
