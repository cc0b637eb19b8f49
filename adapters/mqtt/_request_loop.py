"""A loop whose plant speaks the protocol: it answers each `ask` with a `tell`."""

import asyncio

from alspt_stream import DataError
from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.mqtt._loop import Loop
from alspt_stream.adapters.mqtt._protocol import Reason, encode, parse_tell


class RequestLoop(Loop):
    """Only an answer to the pending trial reaches the optimizer.

    Lost, late and repeated messages therefore change nothing about the run but its pace.
    """

    def _prepare(self) -> None:
        self._timer: asyncio.TimerHandle | None = None
        self._unanswered = False
        self._ask_topic = self.config.topic("ask")
        self._subscribe(self.config.topic("tell"), self._on_tell)

    def _on_connected(self, *, first: bool) -> None:
        self._review()

    def _on_disconnected(self) -> None:
        self._cancel_timer()

    async def _leave_plant(self) -> None:
        self._cancel_timer()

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
        trial = self.journal.ask()
        ask = {"id": self._wire_id(trial.id), "params": trial.params, "purpose": trial.purpose}
        self._connection.publish(self._ask_topic, encode(ask))
        later = asyncio.get_running_loop().call_later
        self._timer = later(self.config.timeout, self._guarded(self._on_timeout))

    def _on_timeout(self) -> None:
        self._unanswered = True
        self._review()

    def _on_tell(self, payload: Payload, retained: bool) -> None:
        try:
            tell = parse_tell(payload, self.config.params)
        except DataError as error:
            self._ignore("tell", "malformed", str(error))
            return
        trial = self.journal.pending
        if trial and tell.id == self._wire_id(trial.id):
            self.tell(trial, tell.value, applied=tell.applied, unsafe=tell.unsafe)
            self._unanswered = False
            self._review()
        elif tell.id.startswith(f"{self.journal.run}-"):
            self._ignore("tell", "stale", f"{tell.id!r:.60} is late or repeated")
        else:
            self._ignore("tell", "foreign", f"{tell.id!r:.60} is no id of this run")

    def _wire_id(self, trial_id: int) -> str:
        return f"{self.journal.run}-{trial_id}"

    def _cancel_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
