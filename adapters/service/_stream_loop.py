"""A loop that drives devices which know nothing of the protocol, through their own topics.

The supervisor decides everything. This class only carries its events and actions to and fro.
"""

import asyncio
import math
from collections import deque
from contextlib import suppress
from functools import partial
from typing import Any

from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.mqtt._client import BrokerError
from alspt_stream.adapters.service._loop import Loop
from alspt_stream.adapters.service._supervisor import State, Supervisor
from alspt_stream.adapters.service._supervisor import actions as act

# While a stop waits for the broker, it tries to connect this often.
RETRY_WHILE_STOPPING = 0.25
# The supervisor ends a stop well before this, unless it has itself failed.
LONGEST_STOP = 85.0


class StreamLoop(Loop):
    def _prepare(self) -> None:
        config, journal = self.config, self.journal
        memory = dict(journal.memory)
        memory.setdefault("has_run", "parked" in memory or journal.evaluations or journal.pending)
        self._supervisor = Supervisor(config, memory, self._best)
        self._events = asyncio.get_running_loop()
        self._actions: deque[act.Action] = deque()
        self._is_acting = False
        self._timer: asyncio.TimerHandle | None = None
        self._has_left = asyncio.Event()
        for topic in self._supervisor.topics:
            # At QoS 0 a broker keeps no window of readings behind a round trip's answer.
            self._subscribe(topic, partial(self._on_message, topic), qos=0)
        before, objective = memory.get("objective"), config.objective and config.objective.text
        if before and "".join(before.split()) != "".join(str(objective).split()):
            self.log.warning("the objective was edited; this counts as a change", was=before)
            journal.note("objective", objective=objective, was=before)
            journal.notify_change()
        if before and memory.get("mode", "control") != config.mode:
            journal.note("mode", mode=config.mode)
        guards = [guard.text for guard in config.guards]
        journal.remember(objective=objective, guards=guards, mode=config.mode)

    def plant(self) -> dict[str, Any]:
        return {"setpoint": self._supervisor.setpoint, "not_taken": self._supervisor.not_taken}

    def _best(self) -> act.Setpoint | None:
        best = self.journal.best
        return best.params if best else None

    def _on_connected(self) -> None:
        self._carry_out(self._supervisor.link_up(self._events.time()))

    def _on_disconnected(self) -> None:
        self._carry_out(self._supervisor.link_down(self._events.time()))

    def _on_pause_or_resume(self) -> None:
        self._carry_out(self._supervisor.command(self._events.time(), paused=self._paused))

    def _on_stop(self) -> None:
        has_failed = self.error is not None
        self._carry_out(self._supervisor.stop(self._events.time(), has_failed=has_failed))

    def _on_message(self, topic: str, payload: Payload, retained: bool) -> None:
        self._carry_out(self._supervisor.message(self._events.time(), topic, payload, retained))

    def _on_timer(self) -> None:
        self._carry_out(self._supervisor.timer(self._events.time()))

    def _on_answer(self, ticket: int, answer: asyncio.Future[bool]) -> None:
        now, delivered = self._events.time(), answer.result()
        self._carry_out(self._supervisor.acknowledged(now, ticket, delivered=delivered))

    async def _leave_plant(self) -> None:
        deadline = self._events.time() + LONGEST_STOP
        while not (self._has_left.is_set() or self._connection.has_ended):
            self._connection.hurry()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._has_left.wait(), RETRY_WHILE_STOPPING)
            if self._events.time() > deadline:
                raise BrokerError("the stop did not end; check where the plant stands")
        if self._timer:
            self._timer.cancel()

    def _carry_out(self, actions: list[act.Action]) -> None:
        """In order, with those that they bring about last. One that fails holds back no other."""
        self._actions += actions
        if self._is_acting:
            return
        self._is_acting = True
        try:
            while self._actions:
                try:
                    self._do(self._actions.popleft())
                except Exception as error:
                    self._fail(error)
        finally:
            self._is_acting = False

    def _do(self, action: act.Action) -> None:
        journal, connection = self.journal, self._connection
        match action:
            case act.Publish(topic, payload, retain, ticket):
                self._answer(ticket, connection.publish(topic, payload, retain=retain))
            case act.Flush(ticket):
                self._answer(ticket, connection.round_trip())
            case act.SetTimer(at):
                if self._timer:
                    self._timer.cancel()
                self._timer = self._events.call_at(at, self._guarded(self._on_timer))
            case act.Ask(context) if self._supervisor.state is State.ASKING:
                trial = journal.ask(context=context or None)
                self._actions += self._supervisor.proposed(self._events.time(), trial.params)
            case act.Tell(value, applied, _, _, _, unsafe):
                self.tell(journal.ask(), value, applied=applied, unsafe=unsafe, **_measured(action))
            case act.Learn(setpoint, value):
                journal.learn(setpoint, value, **_measured(action))
                self.count_reading(params=setpoint, value=value)
            case act.Moved(setpoint):
                journal.notify_setpoint(setpoint)
            case act.Remember(values):
                journal.remember(**values)
            case act.Finished(failure):
                self._has_left.set()
                if failure:
                    raise BrokerError(f"{failure}; put the plant there by hand")
            case _:
                self._report_on(action)

    def _report_on(self, action: act.Action) -> None:
        match action:
            case act.Enter(reason, detail):
                self._enter(reason, detail)
            case act.Parking(setpoint, cause, is_alarm):
                say = self.log.warning if is_alarm else self.log.info
                say("writing the safe setpoint", setpoint=setpoint, cause=cause)
                self.publish_event({"kind": "safe_setpoint", "params": setpoint, "cause": cause})
                self.journal.note("safe_setpoint", params=setpoint, cause=cause)
            case act.NotTaken(written, shown, is_new):
                what = (
                    "the device did not take a setpoint; "
                    "check its range, step, tolerance and the broker's ACL"
                )
                self.complaints.add(what, ", ".join(written), written=written, shown=shown)
                facts = {"written": written, "shown": shown}
                self.publish_event({"kind": "setpoint_not_taken", **facts})
                if is_new:
                    self.journal.note("setpoint_not_taken", **facts)
            case act.Warn(what, kind, details):
                self.complaints.add(what, kind, **details)
            case act.Unreadable(sensor, cause):
                self.complaints.add("no reading", sensor, sensor=sensor, cause=cause)
                self.announcer.ignored += 1
        self.announcer.soon()

    def _answer(self, ticket: int | None, answer: asyncio.Future[bool]) -> None:
        if ticket is not None:
            answer.add_done_callback(self._guarded(partial(self._on_answer, ticket)))


def _measured(reading: act.Tell | act.Learn) -> dict[str, Any]:
    outputs = {name: v for name, v in reading.outputs.items() if v is None or not math.isnan(v)}
    context = reading.context or None
    return {"sensors": reading.sensors, "context": context, "outputs": outputs or None}
