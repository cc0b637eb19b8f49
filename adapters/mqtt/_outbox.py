"""Sends the messages of one connection in order, and tells which the broker has acknowledged."""

import asyncio
import time
from collections import deque
from typing import NamedTuple

import aiomqtt
import structlog

from alspt_stream.adapters.mqtt._client import MAX_IN_FLIGHT, Client

MAX_QUEUED = 10_000


class Outgoing(NamedTuple):
    topic: str | None  # None asks for a bare round trip
    payload: str
    retain: bool
    qos: int
    delivered: asyncio.Future[bool]

    def settle(self, *, delivered: bool) -> None:
        if not self.delivered.done():
            self.delivered.set_result(delivered)


class Outbox:
    """A task and a timer for each message would cost more than sending it does."""

    def __init__(self, client: Client) -> None:
        self._client, client.answered = client, self._on_answer
        self._waiting: deque[Outgoing] = deque()
        self._in_flight: dict[int, tuple[Outgoing, float]] = {}  # by packet id, oldest first

    def put(self, message: Outgoing) -> None:
        if len(self._waiting) >= MAX_QUEUED:
            oldest = self._waiting.popleft()
            oldest.settle(delivered=False)
            what = "the broker is too slow; dropped a message"
            structlog.get_logger().warning(what, topic=oldest.topic)
        self._waiting.append(message)
        self._send()

    async def watch(self) -> None:
        """Raises once the broker has left a message unanswered for the client's timeout."""
        while True:
            now = time.monotonic()
            oldest = next((sent_at for _, sent_at in self._in_flight.values()), now)
            if (left := oldest + self._client.timeout - now) <= 0:
                raise aiomqtt.MqttError("Operation timed out")
            await asyncio.sleep(left)

    def close(self) -> None:
        for message in (*(each for each, _ in self._in_flight.values()), *self._waiting):
            message.settle(delivered=False)
        self._in_flight.clear()
        self._waiting.clear()

    def _send(self) -> None:
        while self._waiting and len(self._in_flight) < MAX_IN_FLIGHT:
            message = self._waiting.popleft()
            packet_id = self._client.send(
                message.topic, message.payload, message.qos, message.retain
            )
            if packet_id is None:
                message.settle(delivered=False)
            else:
                self._in_flight[packet_id] = message, time.monotonic()

    def _on_answer(self, packet_id: int) -> bool:
        if (sent := self._in_flight.pop(packet_id, None)) is None:
            return False
        sent[0].settle(delivered=True)
        if self._waiting:
            # paho still counts this one, so it would hold a publish back and let a round trip pass.
            asyncio.get_running_loop().call_soon(self._send)
        return True
