"""What the broker says of each loop, and the way to send it a command."""

import asyncio
import re
import secrets
from contextlib import suppress
from functools import partial
from typing import Any

import structlog

from alspt_stream import DataError
from alspt_stream.adapters._config import Config, LoopConfig
from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.mqtt._client import BrokerError
from alspt_stream.adapters.mqtt._connection import Connection
from alspt_stream.adapters.service._commands import Command

RETRY_AFTER = 2.0
_PLAIN_TOPIC = re.compile(r"[^+#]{1,1000}")

log = structlog.get_logger()


class BrokerView:
    """Keeps each loop's retained `status` and `best`, and the last wills that they name.

    A connection's topics are fixed, so it is made again when a status names another will.
    """

    refusal = "The broker did not acknowledge the command."

    def __init__(self, config: Config) -> None:
        self.problem: str | None = f"not yet connected to the broker at {config.mqtt.address}"
        self.settled = asyncio.Event()
        """Set once the first attempt to connect has succeeded or failed."""
        self._config = config
        self._own_topics = {loop.topic(leaf) for loop in config.loop for leaf in ("status", "best")}
        self._wills: set[str] = set()
        self._messages: dict[str, dict[str, Any]] = {}
        self._closing = asyncio.Event()
        self._connect()

    def status(self, loop: LoopConfig) -> dict[str, Any]:
        """Its last status, unless that is out of date: a killed process leaves only its will."""
        if self.problem:
            return {"state": "unknown", "detail": "the dashboard cannot reach the broker"}
        if loop.topic("status") in self._connection.denied:
            return {"state": "unknown", "detail": f"the broker denies {loop.topic('status')}"}
        status = self._messages.get(loop.topic("status"), {"state": "offline"})
        will = self._messages.get(str(status.get("will_topic")), {})
        return {**status, "state": "offline"} if will.get("state") == "offline" else status

    def best(self, loop: LoopConfig) -> dict[str, Any]:
        return self._messages.get(loop.topic("best"), {})

    async def send(self, loop: LoopConfig, command: Command) -> bool:
        """Whether the broker took it. It is never queued, lest it act long after the click."""
        return await self._connection.publish(loop.topic("command"), command.value)

    async def run(self) -> None:
        while not self._closing.is_set():
            try:
                await self._connection.run(retry=False)
            except BrokerError as error:
                if not self.problem or not self.settled.is_set():
                    log.warning("not connected; will try again", cause=str(error))
                self.problem = str(error)
                self.settled.set()
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._closing.wait(), RETRY_AFTER)
            self._connect()

    def close(self) -> None:
        self._closing.set()
        self._connection.close()

    def connected(self) -> None:
        if not self._follow_wills():
            self._messages, self.problem = self._incoming, None
            self.settled.set()

    def disconnected(self) -> None:
        pass

    def _connect(self) -> None:
        connection = self._connection = Connection(self._config.mqtt)
        # The service's own id would make the broker drop the service.
        if prescribed := self._config.mqtt.client_id:
            connection.client_id = f"{prescribed}-{secrets.token_hex(3)}"
        connection.listeners.append(self)
        # A broker that has restarted may have forgotten a loop, so nothing is carried over.
        self._incoming: dict[str, dict[str, Any]] = {}
        for topic in sorted(self._own_topics | self._wills):
            connection.subscribe(topic, partial(self._take, topic))

    def _take(self, topic: str, payload: Payload, retained: bool) -> None:
        before, message = self._incoming.get(topic, {}), None
        with suppress(DataError):
            message = payload.content
        if not isinstance(message, dict):
            self._incoming.pop(topic, None)
            return
        self._incoming[topic] = message
        if self._connection.is_up and message.get("will_topic") != before.get("will_topic"):
            self._follow_wills()

    def _follow_wills(self) -> bool:
        """End the connection if it lacks a will's topic, and say whether it did."""
        statuses = (self._incoming.get(loop.topic("status"), {}) for loop in self._config.loop)
        named = (status.get("will_topic") for status in statuses)
        wills = {topic for topic in named if _can_subscribe(topic)} - self._own_topics
        if wills <= self._wills:
            return False
        self._wills = {str(topic) for topic in wills}
        self._connection.close()
        return True


def _can_subscribe(topic: object) -> bool:
    return isinstance(topic, str) and topic.isprintable() and bool(_PLAIN_TOPIC.fullmatch(topic))
