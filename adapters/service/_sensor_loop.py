"""A loop that writes setpoints to devices and reads their sensors, in any protocol.

The supervisor decides everything. This class only carries its events and actions to and fro, and
gives the indexes of choices their values.
"""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from typing import Any

from alspt_stream.adapters._config import BROKER, LoopConfig
from alspt_stream.adapters.journal import Journal
from alspt_stream.adapters.service._laboratory import Laboratory
from alspt_stream.adapters.service._links import Binding, Board, Listener
from alspt_stream.adapters.service._loop import Loop
from alspt_stream.adapters.service._supervisor import LoopState, Sample, Supervisor
from alspt_stream.adapters.service._supervisor import actions as act
from alspt_stream.adapters.service._supervisor.states import Stage

# While a stop waits for a link, it tries to connect this often.
RETRY_WHILE_STOPPING = 0.25
# The supervisor ends a stop well before this, unless it has itself failed.
LONGEST_STOP = 85.0
# A breach is shown at once, and any other news of a sensor after at most this many seconds.
SENSORS_SHOWN_EVERY = 2.0


class SensorLoop(Loop):
    def __init__(
        self,
        config: LoopConfig,
        journal: Journal,
        board: Board,
        binders: Sequence[Callable[[LoopConfig, Listener], Binding]],
        **options: Any,
    ) -> None:
        super().__init__(config, journal, board, **options)
        self._events = asyncio.get_running_loop()
        memory = self._recall()
        self._supervisor = Supervisor(config, memory, self._best, board.links)
        self._laboratory = Laboratory(self)
        self._actions: deque[act.Action] = deque()
        self._is_acting = False
        self._timer: asyncio.TimerHandle | None = None
        self._has_left = asyncio.Event()
        self._standing: object = [], None  # the breaches and the safe setpoint, as last recorded
        if memory.get("mode", "control" if memory["has_run"] else config.mode) != config.mode:
            journal.note("mode", mode=config.mode)
        journal.remember(guards=[guard.text for guard in config.guards], mode=config.mode)
        self._bindings = [bind(config, self) for bind in binders]
        self._by_link = {link: each for each in self._bindings for link in each.links}
        self._laboratory.review()

    def _recall(self) -> dict[str, Any]:
        journal = self.journal
        memory, pending = dict(journal.memory), journal.pending
        memory.setdefault("has_run", "parked" in memory or journal.evaluations or pending)
        for key in filter(memory.get, act.TIMES):
            memory[key] -= self._epoch()
        setpoints = {"asked": pending and pending.params, "usual": journal.usual}
        setpoints["left_at"] = memory.get("left_at")
        return memory | {key: x and self.config.indexed(x) for key, x in setpoints.items()}

    def _epoch(self) -> float:
        """The supervisor's clock never steps, but only the wall clock outlasts a restart."""
        return time.time() - self._events.time()

    def plant(self) -> dict[str, Any]:
        supervisor = self._supervisor
        facts = self._facts_of(supervisor.sight) | {"not_taken": supervisor.not_taken}
        if until := supervisor.held_until:
            facts["held_until"] = round(until + self._epoch())
        if self.config.writes_per_day:
            due = supervisor.next_write_at
            facts["next_write"] = due and round(due + self._epoch())
        return facts

    def _facts_of(self, sight: act.Sight) -> dict[str, Any]:
        named, safe = self.config.named, sight.safe
        return {
            "setpoint": sight.setpoint and named(sight.setpoint),
            "sensors": sight.sensors | self._laboratory.values(),
            "breached": sight.breached + self._laboratory.breached(),
            "safe": safe and asdict(safe) | {"params": named(safe.params)},
            "unreachable": sight.unreachable,
        }

    def _best(self) -> act.Setpoint | None:
        best = self.journal.best
        return self.config.indexed(best.params) if best else None

    def link_up(self, link: str) -> None:
        self._pass_on(self._supervisor.link_up, link)

    def link_down(self, link: str) -> None:
        self._pass_on(self._supervisor.link_down, link)

    def sampled(self, samples: Sequence[Sample]) -> None:
        late = self.config.late_sensors
        if prompt := [each for each in samples if each.signal not in late] if late else samples:
            self._pass_on(self._supervisor.sampled, prompt)
        if len(prompt) < len(samples):
            self.guarded(self._laboratory.take)(each for each in samples if each.signal in late)
        if not self._ended:
            self.announcer.soon(SENSORS_SHOWN_EVERY)

    def _pass_on(self, event: Callable[[float, Any], list[act.Action]], news: object) -> None:
        try:
            if not self._ended:
                self._carry_out(event(self._events.time(), news))
        except Exception as error:
            self.fail(error)

    def _on_connected(self) -> None:
        """Its bindings tell it of each link. A board that is none of them is up before any is."""
        if not self._board.links:
            self._carry_out(self._supervisor.start(self._events.time()))

    def _on_disconnected(self) -> None:
        pass

    def _on_pause_or_resume(self) -> None:
        self._carry_out(self._supervisor.command(self._events.time(), paused=self._paused))

    def _on_stop(self) -> None:
        has_failed = self.error is not None
        self._carry_out(self._supervisor.stop(self._events.time(), has_failed=has_failed))

    def _on_timer(self) -> None:
        self._carry_out(self._supervisor.timer(self._events.time()))
        self.announcer.soon(SENSORS_SHOWN_EVERY)  # one may have fallen silent

    def _on_answer(self, ticket: int, answer: asyncio.Future[Any]) -> None:
        now, delivered = self._events.time(), bool(answer.result())
        self._carry_out(self._supervisor.acknowledged(now, ticket, delivered=delivered))

    async def _leave_plant(self) -> None:
        deadline = self._events.time() + LONGEST_STOP
        while not (self._has_left.is_set() or all(each.has_ended for each in self._bindings)):
            for binding in self._bindings:
                binding.hurry()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._has_left.wait(), RETRY_WHILE_STOPPING)
            if self._events.time() > deadline:
                raise self._board.error("the stop did not end; check where the plant stands")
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
                    self.fail(error)
        finally:
            self._is_acting = False

    def _do(self, action: act.Action) -> None:
        journal, named = self.journal, self.config.named
        match action:
            case act.Write(name, _, ticket):
                self._answer(ticket, self._by_link[self.config.params[name].link].write(action))
            case act.Poll(request):
                self._by_link[BROKER].poll(request)
            case act.Flush(ticket):
                flushes = [each.flush() for each in self._bindings]
                self._answer(ticket, asyncio.gather(*flushes) if flushes[1:] else flushes[0])
            case act.SetTimer(at):
                if self._timer:
                    self._timer.cancel()
                self._timer = self._events.call_at(at, self.guarded(self._on_timer))
            case act.Ask(context, usual) if self._supervisor.state is LoopState.ASKING:
                trial = journal.ask(context or None, usual=named(usual) or None, time=time.time())
                setpoint = self.config.indexed(trial.params)
                self._actions += self._supervisor.proposed(self._events.time(), setpoint)
            case act.Tell(value, applied, _, _, _, unsafe, later):
                outcome = {"applied": applied and named(applied), "unsafe": unsafe, "later": later}
                self.tell(journal.ask(), value, **outcome, **_measured(action))
                self._laboratory.review()
            case act.Learn(setpoint, value):
                journal.learn(named(setpoint), value, **_measured(action))
                self.count_reading(params=named(setpoint), value=value)
            case act.Moved(setpoint):
                journal.notify_setpoint(named(setpoint), time=time.time())
                self._laboratory.review()
            case act.Remember(values):
                times = {key: values[key] + self._epoch() for key in filter(values.get, act.TIMES)}
                place = {"left_at": named(values["left_at"])} if values.get("left_at") else {}
                journal.remember(**values | times | place)
            case act.Finished(failure):
                self._has_left.set()
                if failure:
                    raise self._board.error(f"{failure}; put the plant there by hand")
            case _:
                self._report_on(action)

    def _report_on(self, action: act.Action) -> None:
        named = self.config.named
        match action:
            case act.Enter(reason, detail):
                self._enter(reason, detail)
            case act.Parking(setpoint, cause, is_alarm):
                say, setpoint = self.log.warning if is_alarm else self.log.info, named(setpoint)
                say("writing the safe setpoint", setpoint=setpoint, cause=cause)
                self.tell_all("safe_setpoint", params=setpoint, cause=cause, stage=Stage.INTENDED)
            case act.Delivery(setpoint, stage):
                self.log.info(f"the safe setpoint was {stage}", setpoint=named(setpoint))
                self.tell_all(f"safe_setpoint_{stage}", params=named(setpoint))
            case act.Record():
                self._record(action)
            case act.ByHand(setpoint):
                self.warn(
                    "changed_by_hand", "a setpoint was changed by hand", params=named(setpoint)
                )
            case act.NotTaken(written, shown, is_new):
                what = (
                    "the device did not take a setpoint; "
                    "check its range, step, tolerance and rights"
                )
                facts = {"written": named(written), "shown": named(shown)}
                self.complaints.add(what, ", ".join(written), **facts)
                self.publish_event({"kind": "setpoint_not_taken", **facts})
                if is_new:
                    self.journal.note("setpoint_not_taken", **facts)
            case act.Warn(what, kind, details):
                setpoints = {k: named(details[k]) for k in ("setpoint", "suspect") if k in details}
                self.complaints.add(what, kind, **details | setpoints)
            case act.Unreadable(sensor, cause):
                self.complaints.add("no reading", sensor, sensor=sensor, cause=cause)
                self.announcer.ignored += 1
        self.announcer.soon()

    def _record(self, record: act.Record) -> None:
        facts = self._facts_of(record.sight)
        sensors, standing = facts.pop("sensors"), (facts["breached"], facts["safe"])
        if record.is_breach:
            details = {"breached": facts["breached"], "sensors": sensors}
            self.complaints.add("a guard or a limit is breached between readings", **details)
            self.tell_all("breach_between_readings", **details)
        if standing != self._standing and not self._stopping.is_set():
            self._standing = standing
            self.announcer.now()
        self.journal.record(sensors, is_breach=record.is_breach, **facts)

    def _answer(self, ticket: int, answer: asyncio.Future[Any]) -> None:
        answer.add_done_callback(self.guarded(partial(self._on_answer, ticket)))


def _measured(reading: act.Tell | act.Learn) -> dict[str, Any]:
    outputs = {name: v for name, v in reading.outputs.items() if v is None or not math.isnan(v)}
    given = {"context": reading.context or None, "outputs": outputs or None}
    return {"sensors": reading.sensors, **given, "time": time.time()}
