"""What both kinds of loop share: commands, events, states, and failing alone."""

import asyncio
import json
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Any, ParamSpec

import structlog

from alspt_stream import AlsptError, DataError, Event, Trial
from alspt_stream.adapters._config import LoopConfig
from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.journal import Journal
from alspt_stream.adapters.mqtt._client import BrokerError
from alspt_stream.adapters.mqtt._connection import Connection, Handler
from alspt_stream.adapters.service._announcer import Announcer
from alspt_stream.adapters.service._commands import Command, parse_command
from alspt_stream.adapters.service._complaints import Complaints
from alspt_stream.adapters.service._supervisor.states import Reason

P = ParamSpec("P")
EventCallback = Callable[[str, Event], object]

_ROUTINE_EVENTS = {"optimum_found"}
_NOTABLE_EVENTS = {"change_detected", "readings_resumed"}


class Loop(ABC):
    """One optimizer on the broker. An exception in any of its callbacks ends this loop only."""

    def __init__(
        self,
        config: LoopConfig,
        journal: Journal,
        connection: Connection,
        *,
        evaluations: int | None,
        on_event: EventCallback | None,
    ) -> None:
        self.config, self.journal = config, journal
        self.announcer = Announcer(config, journal, connection, self.plant)
        self.error: Exception | None = None
        self._connection = connection
        self._limit, self._on_event = evaluations, on_event
        self.log = structlog.get_logger().bind(loop=config.name)
        # Left unconfigured, structlog prints debug lines too, and a line a trial is too many.
        self._logs_trials = structlog.is_configured()
        self.complaints = Complaints(self.log)
        self._reason: Reason | None = None
        self._paused = bool(journal.memory.get("paused"))
        self._was_connected = self._ended = self._said_offline = False
        self._stopping = asyncio.Event()
        self._topics: list[str] = []
        self._subscribe(config.topic("command"), self._on_command)
        self._prepare()
        if (units := config.units()) or journal.memory.get("units"):
            journal.remember(units=units)

    @abstractmethod
    def _prepare(self) -> None:
        """Set up, and subscribe."""

    @abstractmethod
    def plant(self) -> dict[str, Any]:
        """The part of `status` that describes the plant."""

    @abstractmethod
    def _on_pause_or_resume(self) -> None: ...

    @abstractmethod
    def _on_stop(self) -> None:
        """A stop has begun, or the loop has failed during one."""

    @abstractmethod
    def _on_connected(self) -> None: ...

    @abstractmethod
    def _on_disconnected(self) -> None: ...

    @abstractmethod
    async def _leave_plant(self) -> None:
        """The last act before going offline."""

    async def run(self) -> None:
        """Wait until stopped or failed, then wind down. It never raises: see `error`."""
        await self._stopping.wait()
        try:
            await self._leave_plant()
        except Exception as error:
            self._fail(error)
        self._ended = True
        self.announcer.state = {"state": "offline"}
        if self.error:
            self.announcer.state["error"] = str(self.error) or type(self.error).__name__
        try:
            with self.journal:
                self.announcer.now()
        except Exception as error:
            self._fail(error)
        self._said_offline = await self._connection.round_trip()
        with suppress(OSError):
            self.log.info("stopped", evaluations=self.journal.evaluations)

    def stop(self) -> None:
        if not self._stopping.is_set():
            self._stopping.set()
            self._guarded(self._on_stop)()

    def connected(self) -> None:
        self._guarded(self._start_over)()
        # Only once, as another process may have taken this loop over since.
        if self._ended and not self._said_offline:
            self._said_offline = True
            self.announcer.again()

    def disconnected(self) -> None:
        self._guarded(self._on_disconnected)()

    def _start_over(self) -> None:
        if denied := self._connection.denied.intersection(self._topics):
            topics = ", ".join(sorted(denied))
            mend = "allow it in its ACL"
            self._fail(BrokerError(f"the broker denies a subscription to {topics}; {mend}"))
        self._was_connected = True
        self._check_limit()
        self._on_connected()
        self.announcer.again()

    def _subscribe(self, topic: str, handler: Handler, *, qos: int = 1) -> None:
        self._topics.append(topic)
        self._connection.subscribe(topic, self._guarded(handler), qos=qos)

    def _guarded(self, callback: Callable[P, None]) -> Callable[P, None]:
        def call(*args: P.args, **kwargs: P.kwargs) -> None:
            try:
                if not self._ended:
                    callback(*args, **kwargs)
            except Exception as error:
                self._fail(error)

        return call

    def _fail(self, error: Exception) -> None:
        is_news = self.error is None or str(error) != str(self.error)
        if self.error is None:
            self.error = error
            self._stopping.set()
            self._guarded(self._on_stop)()
        if is_news:
            unexpected = None if isinstance(error, AlsptError) else error
            with suppress(OSError):  # the log may lie on the disk that is full
                self.log.error("the loop failed", cause=str(error), exc_info=unexpected)

    def _on_command(self, payload: Payload, retained: bool) -> None:
        if retained:
            self._ignore("command", "retained", "it is retained; publish it without that flag")
            return
        try:
            command = parse_command(payload)
        except DataError as error:
            self._ignore("command", "malformed", str(error))
            return
        if command is Command.RESUME and not self._was_connected:
            self._ignore("command", "old", "this resume was sent before the start; send it again")
            return
        self.journal.note("command", command=command.value)
        self.log.info("command", command=command.value)
        self.publish_event({"kind": "command", "command": command.value})
        if command is Command.CHANGED:
            self.journal.notify_change()
            self.announcer.now()
        else:
            self._paused = command is Command.PAUSE
            self.journal.remember(paused=self._paused)
            self._on_pause_or_resume()

    def _ignore(self, leaf: str, kind: str, cause: str) -> None:
        self.announcer.ignored += 1
        self.announcer.soon()
        self.complaints.add(f"ignored a {leaf}", kind, cause=cause)

    def _enter(self, reason: Reason | None, detail: str = "") -> None:
        """Log, publish and record a new state. A new detail is only published."""
        is_new, self._reason = reason is not self._reason, reason
        state = reason.state if reason else "running"
        why = {"reason": reason.value, "detail": detail} if reason else {}
        self.announcer.state = {"state": state, **why}
        if not is_new:
            return
        alarming = reason in (Reason.GUARD, Reason.SILENCE, Reason.UNCONFIRMED)
        (self.log.warning if alarming else self.log.info)(state, **why)
        self.announcer.now()
        self.publish_event({"kind": "state_changed", **self.announcer.state})
        self.journal.note(state, **why)

    def tell(self, trial: Trial, value: float | None, **outcome: Any) -> None:
        """`outcome` holds the other arguments of `Journal.tell`."""
        for event in self.journal.tell(trial, value, **outcome):
            self._report(event)
        self.count_reading(id=trial.id, params=trial.params, value=value)

    def count_reading(self, **details: Any) -> None:
        if self._logs_trials:
            self.log.debug("trial" if "id" in details else "reading", **details)
        self.announcer.soon()
        self._check_limit()

    def _report(self, event: Event) -> None:
        details = event.to_dict()
        self.publish_event(details)
        what = details.pop("kind").replace("_", " ")
        if event.kind in _NOTABLE_EVENTS:
            self.log.info(what, **details)
        elif event.kind not in _ROUTINE_EVENTS:
            self.complaints.add(what, **details)
        elif self._logs_trials:
            self.log.debug(what, **details)
        if self._on_event:
            self._on_event(self.config.name, event)

    def publish_event(self, event: dict[str, Any]) -> None:
        payload = json.dumps({**event, "time": round(time.time(), 3)})
        self._connection.publish(self.config.topic("events"), payload)

    def _check_limit(self) -> None:
        if self._limit is not None:
            journal, advises = self.journal, self.config.mode == "advise"
            if journal.evaluations + (journal.counts.observed if advises else 0) >= self._limit:
                self.stop()
