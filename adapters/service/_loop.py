"""What both kinds of loop share: commands, events, states, and failing alone."""

import asyncio
import json
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, ParamSpec

import structlog

from alspt_stream import AlsptError, DataError, Event, Trial
from alspt_stream.adapters._config import LoopConfig
from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.journal import Journal, JournalError
from alspt_stream.adapters.journal._state import is_refusal
from alspt_stream.adapters.report._words import with_article
from alspt_stream.adapters.service._announcer import Announcer
from alspt_stream.adapters.service._commands import Command, parse_command
from alspt_stream.adapters.service._complaints import Complaints
from alspt_stream.adapters.service._links import Board
from alspt_stream.adapters.service._meanings import follow_meanings
from alspt_stream.adapters.service._supervisor.states import Reason

P = ParamSpec("P")
EventCallback = Callable[[str, Event], object]

_ROUTINE_EVENTS = {"optimum_found"}
_NOTABLE_EVENTS = {"change_detected", "readings_resumed", "took_over"}
# A late result that waited in the broker is read before anything can be published.
_BREACHES, _MOST_HELD = {"limit_breached", "breach_between_readings"}, 100


class Loop(ABC):
    """One optimizer at work. An exception in any of its callbacks ends this loop only."""

    def __init__(
        self,
        config: LoopConfig,
        journal: Journal,
        board: Board,
        *,
        evaluations: int | None,
        on_event: EventCallback | None,
    ) -> None:
        self.config, self.journal = config, journal
        self.announcer = Announcer(config, journal, board, self.plant)
        self.error: Exception | None = None
        self._board = board
        self._limit, self._on_event = evaluations, on_event
        self.log = structlog.get_logger().bind(loop=config.name)
        # Left unconfigured, structlog prints debug lines too, and a line a trial is too many.
        self._logs_trials = structlog.is_configured()
        self.complaints = Complaints(self.log)
        self._reason: Reason | None = None
        self._paused = bool(journal.memory.get("paused"))
        self._was_connected = self._ended = self._said_offline = False
        self._stopping = asyncio.Event()
        self._held_events: deque[str] = deque(maxlen=_MOST_HELD)
        self.session: str | None = journal.memory.get("session")
        """Where commands wait while it is away."""
        follow_meanings(config, journal)
        if journal.limits or journal.memory.get("limits"):
            journal.remember(limits=journal.limits)  # for a reader that builds no optimizer

    @abstractmethod
    def plant(self) -> dict[str, Any]:
        """The part of `status` that describes the plant."""

    @abstractmethod
    def _on_pause_or_resume(self) -> None: ...

    @abstractmethod
    def _on_stop(self) -> None:
        """A stop has begun, or the loop has failed during one."""

    @abstractmethod
    def _on_connected(self) -> None:
        """The board is up."""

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
            self.fail(error)
        self._ended = True
        self.announcer.state = {"state": "offline"}
        if self.error:
            self.announcer.state["error"] = str(self.error) or type(self.error).__name__
        try:
            with self.journal:
                self.announcer.now()
                if self.error:
                    with suppress(JournalError):  # it may be what has failed
                        self.journal.note("failed", error=self.announcer.state["error"])
        except Exception as error:
            self.fail(error)
            # A whole status needs the journal, and the last one must not stand for a living loop.
            offline = {"state": "offline", "error": str(self.error)}
            self._board.show(self.config, "status", json.dumps(offline))
        self._said_offline = await self._board.flush()
        with suppress(OSError):
            self.log.info("stopped", evaluations=self.journal.evaluations)

    def stop(self) -> None:
        if not self._stopping.is_set():
            self._stopping.set()
            self.announcer.state |= {"stopping": True}
            self.announcer.soon()
            self.guarded(self._on_stop)()

    def connected(self) -> None:
        self.guarded(self._start_over)()
        # Only once, as another process may have taken this loop over since.
        if self._ended and not self._said_offline:
            self._said_offline = True
            self.announcer.again()

    def disconnected(self) -> None:
        self.guarded(self._on_disconnected)()

    def _start_over(self) -> None:
        self._was_connected = True
        while self._held_events:
            self._board.announce(self.config, self._held_events.popleft())
        self._check_limit()
        self._on_connected()
        self.announcer.again()

    def use_session(self, session: str | None) -> None:
        if session != self.session:
            self.journal.remember(session=session)
            self.session = session

    def guarded(self, callback: Callable[P, None]) -> Callable[P, None]:
        def call(*args: P.args, **kwargs: P.kwargs) -> None:
            try:
                if not self._ended:
                    callback(*args, **kwargs)
            except Exception as error:
                self.fail(error)

        return call

    def fail(self, error: Exception) -> None:
        is_news = self.error is None or str(error) != str(self.error)
        if self.error is None:
            self.error = error
            self._stopping.set()
            self.guarded(self._on_stop)()
        if is_news:
            unexpected = None if isinstance(error, AlsptError) else error
            with suppress(OSError):  # the log may lie on the disk that is full
                self.log.error("the loop failed", cause=str(error), exc_info=unexpected)

    def obey(self, payload: Payload) -> bool:
        """Take a command. False if the loop is in no state to."""
        self.guarded(self._on_command)(payload)
        return not (self._ended or self.error)

    def _on_command(self, payload: Payload) -> None:
        try:
            command = parse_command(payload)
        except DataError as error:
            self.ignore("command", "malformed", str(error))
            return
        if command is Command.RESUME and not self._was_connected:
            self.ignore("command", "old", "this resume was sent before the start; send it again")
            return
        self.journal.note("command", command=command.value)
        self.log.info("command", command=command.value)
        self.publish_event({"kind": "command", "command": command.value})
        self.announcer.commands += 1
        if command is Command.CHANGED:
            self.journal.notify_change()
        else:
            self._paused = command is Command.PAUSE
            self.journal.remember(paused=self._paused)
            self._on_pause_or_resume()
        self.announcer.now()

    def ignore(self, leaf: str, kind: str, cause: str) -> None:
        self.announcer.ignored += 1
        self.announcer.soon()
        self.complaints.add(f"ignored {with_article(leaf)}", kind, cause=cause)

    def warn(self, kind: str, what: str, **details: Any) -> None:
        """Log, publish and record something that an operator must know."""
        self.complaints.add(what, **details)
        self.announcer.now()
        self.tell_all(kind, **details)

    def tell_all(self, kind: str, **details: Any) -> None:
        """Publish an event of the service's own, and record it."""
        self.publish_event({"kind": kind, **details})
        self.journal.note(kind, **details)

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

    def amend(self, trial_id: int, value: float | None, **outcome: Any) -> bool:
        """As `Journal.amend`. False if the result was repeated, or came too late."""
        events = self.journal.amend(trial_id, value, **outcome)
        for event in events:
            self._report(event)
        self.announcer.ignored += is_refusal(events)
        self.announcer.amended += not is_refusal(events)
        self.announcer.soon()
        return not is_refusal(events)

    def count_reading(self, **details: Any) -> None:
        if self._logs_trials:
            self.log.debug("trial" if "id" in details else "reading", **details)
        self.announcer.soon()
        self._check_limit()

    def _report(self, event: Event) -> None:
        details = event.to_dict()
        self.publish_event(details)
        what = details.pop("kind").replace("_", " ")
        if event.kind in ("fell_back", "took_over"):
            self.announcer.now()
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
        if event["kind"] in _BREACHES and not self._board.is_up:
            self._held_events.append(payload)
        else:
            self._board.announce(self.config, payload)

    def _check_limit(self) -> None:
        if self._limit is not None:
            journal, advises = self.journal, self.config.mode == "advise"
            if journal.evaluations + (journal.counts.observed if advises else 0) >= self._limit:
                self.stop()
