"""What the broker says of each loop, and the way to send it a command."""

import asyncio
import math
import re
import secrets
import time
from contextlib import suppress
from functools import partial
from typing import Any

import structlog

from alspt_stream import DataError
from alspt_stream.adapters._config import Config, LoopConfig
from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.mqtt._client import BrokerError
from alspt_stream.adapters.mqtt._connection import Connection
from alspt_stream.adapters.mqtt._protocol import MISSED_HEARTBEATS
from alspt_stream.adapters.service._commands import COMMAND_PATIENCE, SECONDS_BETWEEN_LOOKS, Command

RETRY_AFTER = 2.0
_PLAIN_TOPIC = re.compile(r"[^+#]{1,1000}")

log = structlog.get_logger()


class BrokerView:
    """Keeps each loop's retained `status` and `best`, and the last wills that they name.

    A connection's topics are fixed, so it is made again when a status names another will.
    """

    refusal = "The loop has not confirmed the command. Look at its state before you go on."

    def __init__(self, config: Config) -> None:
        self.problem: str | None = f"not yet connected to the broker at {config.mqtt.address}"
        self.settled = asyncio.Event()
        """Set once the first attempt to connect has failed, or has told each loop's state."""
        self._config = config
        self._own_topics = {loop.topic(leaf) for loop in config.loop for leaf in ("status", "best")}
        self._wills: set[str] = set()
        self._messages: dict[str, dict[str, Any]] = {}
        self._heard_at: dict[str, float] = {}  # of each topic, unless the broker had only kept it
        self._listening_since = math.inf
        self._closing = asyncio.Event()
        self._connect()

    def status(self, loop: LoopConfig) -> dict[str, Any]:
        """Its last status, unless that is out of date.

        A killed process leaves only its will, and a broker that was restarted may not even have
        that. So a status that promises a `heartbeat` counts only while that is heard.
        """
        if self.problem:
            return {"state": "unknown", "detail": "the dashboard cannot reach the broker"}
        if loop.topic("status") in self._connection.denied:
            return {"state": "unknown", "detail": f"the broker denies {loop.topic('status')}"}
        status = self._messages.get(loop.topic("status"), {"state": "offline"})
        will = self._messages.get(str(status.get("will_topic")), {})
        if "offline" in (will.get("state"), status.get("state")):
            return {**status, "state": "offline", "stopping": False}
        if not isinstance(heartbeat := status.get("heartbeat"), float):
            return status
        heard_at = self._heard_at.get(loop.topic("status"))
        if time.monotonic() > (heard_at or self._listening_since) + MISSED_HEARTBEATS * heartbeat:
            return {**status, "state": "offline", "stopping": False}
        unheard = {"state": "unknown", "detail": "its service has not been heard yet"}
        return status if heard_at else {**unheard, "unheard": True}

    def best(self, loop: LoopConfig) -> dict[str, Any]:
        return self._messages.get(loop.topic("best"), {})

    async def send(self, loop: LoopConfig, command: Command) -> bool:
        """Whether the loop took it. At QoS 0 no broker keeps it, to act long after the click."""
        before, deadline = self.status(loop).get("commands"), time.monotonic() + COMMAND_PATIENCE
        self._connection.publish(loop.topic("command"), command.value, qos=0)
        if not await self._connection.round_trip():
            return False
        # The service of an earlier release does not count its commands.
        while before is not None and self.status(loop).get("commands", before) == before:
            if time.monotonic() > deadline:
                return False
            await asyncio.sleep(SECONDS_BETWEEN_LOOKS)
        return True

    async def run(self) -> None:
        while not self._closing.is_set():
            try:
                await self._connection.run(retry=False)
            except BrokerError as error:
                if not self.problem or not self.settled.is_set():
                    log.warning("not connected; will try again", cause=str(error))
                self.problem, self._heard_at = str(error), {}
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
            self._listening_since = time.monotonic()
            self._settle()

    def _settle(self) -> None:
        if not (self.problem or any("unheard" in self.status(each) for each in self._config.loop)):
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
        if not retained:
            self._heard_at[topic] = time.monotonic()
        if not self.settled.is_set():
            self._settle()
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
