"""A loop whose plant speaks the protocol: it answers each `ask` with a `tell`."""

import asyncio
import re
import time
from typing import Any

from alspt_stream import DataError, Trial, UsageError
from alspt_stream.adapters._config import LoopConfig
from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.journal import Journal
from alspt_stream.adapters.mqtt._board import BrokerBoard
from alspt_stream.adapters.mqtt._protocol import TellMessage, encode, parse_tell
from alspt_stream.adapters.report._words import with_article
from alspt_stream.adapters.service._loop import Loop
from alspt_stream.adapters.service._supervisor.states import Reason


class RequestLoop(Loop):
    """Only an answer to the pending trial, or a result that an earlier one lacks, is learnt.

    Lost, late and repeated messages therefore change nothing about the run but its pace.
    """

    def __init__(
        self, config: LoopConfig, journal: Journal, board: BrokerBoard, **options: Any
    ) -> None:
        super().__init__(config, journal, board, **options)
        self._connection = board.connection
        self._usual: dict[str, Any] = {}
        self._plant_keeps_time = bool(journal.memory.get("plant_keeps_time"))
        self._timer: asyncio.TimerHandle | None = None
        self._unanswered = False
        self._setpoint: dict[str, Any] | None = None
        self._ask_topic = self.config.topic("ask")
        self._connection.subscribe(config.topic("tell"), self.guarded(self._on_tell))
        self._connection.subscribe(config.topic("amend"), self.guarded(self._on_amend))

    def plant(self) -> dict[str, Any]:
        return {"setpoint": self._setpoint}

    def _on_connected(self) -> None:
        self._review()

    def _on_pause_or_resume(self) -> None:
        self._review()

    def _on_disconnected(self) -> None:
        self._cancel_timer()

    def _on_stop(self) -> None:
        self._cancel_timer()

    async def _leave_plant(self) -> None:
        pass

    def _review(self) -> None:
        reason, detail = None, ""
        if self._paused:
            reason, detail = Reason.OPERATOR, "send resume to go on"
        elif self._unanswered:
            reason = Reason.SILENCE
            detail = f"no reply on {self.config.topic('tell')} in {self.config.timeout:g} s"
        if reason is not self._reason:
            self._enter(reason, detail)
        self._cancel_timer()
        if self._connection.is_up and not self._paused and not self._stopping.is_set():
            self._ask()

    def _ask(self) -> None:
        journal = self.journal
        if (trial := journal.pending) is None:
            usual = self.config.usual_at(journal.context) if self.config.usuals else {}
            trial = journal.ask(
                usual=self.config.named(usual) | self._usual or None, time=self._now()
            )
            self._usual = {}
        ask = {"id": self._wire_id(trial.id), "params": trial.params, "purpose": trial.purpose}
        self._connection.publish(self._ask_topic, encode(ask))
        later = asyncio.get_running_loop().call_later
        self._timer = later(self.config.timeout, self.guarded(self._on_timeout))

    def _now(self) -> float | None:
        """None leaves the optimizer at the time of the plant's last reply."""
        return None if self._plant_keeps_time else time.time()

    def _on_timeout(self) -> None:
        self._unanswered = True
        self._review()

    def _on_tell(self, payload: Payload, retained: bool) -> None:
        if (tell := self._parse("tell", payload)) is None:
            return
        trial, is_own = self.journal.pending, str(tell.id).startswith(f"{self.journal.run}-")
        # An alarm that names no trial of this run is taken to be about the open one.
        is_alarm = tell.unsafe and not (is_own or retained)
        if trial and (tell.id == self._wire_id(trial.id) or is_alarm):
            self._take(trial, tell)
        elif tell.unsafe and is_own:
            self._amend("tell", TellMessage(tell.id, None, unsafe=True))
        elif is_own:
            self.ignore("tell", "stale", f"{tell.id!r:.60} is late or repeated")
        else:
            self.ignore("tell", "foreign", f"{tell.id!r:.60} is no id of this run")

    def _on_amend(self, payload: Payload, retained: bool) -> None:
        if (result := self._parse("amend", payload)) is None:
            return
        trial = self.journal.pending
        if trial and result.unsafe and result.id == self._wire_id(trial.id):
            self._take(trial, result)
        else:
            self._amend("amend", result)

    def _parse(self, leaf: str, payload: Payload) -> TellMessage | None:
        try:
            message = parse_tell(payload, self.config, is_amend=leaf == "amend")
        except DataError as error:
            self.ignore(leaf, "malformed", str(error))
            return None
        if message.faults:
            self.ignore(f"part of {with_article(leaf)}", "malformed", message.faults[0])
        return message

    def _take(self, trial: Trial, tell: TellMessage) -> None:
        self._setpoint = trial.params | (tell.applied or {})
        has_read = tell.value is not None or tell.later
        if has_read and self._plant_keeps_time is (tell.clock is None):
            self._plant_keeps_time = tell.clock is not None
            self.journal.remember(plant_keeps_time=self._plant_keeps_time)
        self._usual = tell.usual or {}
        now = self._now() if tell.clock is None else tell.clock
        measured = {"context": tell.context, "outputs": tell.outputs, "time": now}
        flags = {"unsafe": tell.unsafe, "later": tell.later}
        self.tell(trial, tell.value, applied=tell.applied, **flags, **measured)
        self._unanswered = False
        self._review()

    def _amend(self, leaf: str, result: TellMessage) -> None:
        if not (found := re.fullmatch(rf"{self.journal.run}-([0-9]{{1,18}})", result.id or "")):
            self.ignore(leaf, "foreign", f"{result.id!r:.60} is no id of this run")
            return
        try:
            is_news = self.amend(
                int(found[1]), result.value, outputs=result.outputs, unsafe=result.unsafe
            )
        except UsageError as error:
            self.ignore(leaf, "early", str(error).partition(";")[0].removeprefix("trial: "))
            return
        if is_news and result.unsafe and (asked := self.journal.pending):
            # The open ask was chosen before the breach was known, so it is given up.
            self.journal.notify_setpoint(asked.params, time=self._now())
            self._review()

    def _wire_id(self, trial_id: int) -> str:
        return f"{self.journal.run}-{trial_id}"

    def _cancel_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
