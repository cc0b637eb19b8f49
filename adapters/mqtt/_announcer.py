"""A loop's retained `status` and `best`."""

import asyncio
from typing import Any

from alspt_stream.adapters._config import LoopConfig
from alspt_stream.adapters.journal import Journal
from alspt_stream.adapters.mqtt._connection import Connection
from alspt_stream.adapters.mqtt._protocol import encode

# Published at every trial, these two would triple the traffic of a fast loop.
SECONDS_BETWEEN = 1.0


class Announcer:
    def __init__(self, config: LoopConfig, journal: Journal, connection: Connection) -> None:
        self.state: dict[str, Any] = {"state": "running"}
        self.ignored = 0
        self._config, self._journal, self._connection = config, journal, connection
        self._published: dict[str, str] = {}
        self._timer: asyncio.TimerHandle | None = None

    def status(self) -> dict[str, Any]:
        will = self._connection.will
        return {
            **self.state,
            "evaluations": self._journal.evaluations,
            "changes": self._journal.changes,
            "ignored": self.ignored,
            "will_topic": will and will.topic,
        }

    def soon(self) -> None:
        """Publish what has changed, within a second."""
        if self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(SECONDS_BETWEEN, self.now)

    def now(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
        best = self._journal.best
        if best:
            estimate = {"params": best.params, "value": best.value, "uncertainty": best.uncertainty}
            self._publish("best", estimate)
        elif self._journal.evaluations:
            self._publish("best", dict.fromkeys(("params", "value", "uncertainty")))
        self._publish("status", self.status())

    def again(self) -> None:
        """Publish both, as a restarted broker may have forgotten them."""
        self._published.clear()
        self.now()

    def _publish(self, leaf: str, message: dict[str, Any]) -> None:
        payload = encode(message)
        if self._published.get(leaf) != payload:
            self._published[leaf] = payload
            self._connection.publish(self._config.topic(leaf), payload, retain=True)
