"""One connection to the broker, shared by every loop and remade whenever it breaks."""

import asyncio
import random
import secrets
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Protocol

import aiomqtt
import structlog

from alspt_stream.adapters._config import BrokerConfig
from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.mqtt._client import NEVER_SUBSCRIBED, BrokerError, Client, Dialer
from alspt_stream.adapters.mqtt._outbox import Outbox, Outgoing

FIRST_RETRY = 0.1
LONGEST_RETRY = 10.0
# A connection that ends sooner than this was short; several in a row are flapping.
STABLE_AFTER = 30.0
FLAPPING_AFTER = 3
# The most that hosted brokers take in one request.
_TOPICS_PER_SUBSCRIBE = 8
# A broker hands over a session's queue in batches. This many round trips empty any usual one.
_MOST_BATCHES = 200
# In a hurry, a login that has had no answer for this long is begun again.
_HURRIED_LOGIN = 3.0

Handler = Callable[[Payload, bool], None]
"""Takes a message's payload, and whether it was retained."""

log = structlog.get_logger()


class ConnectionListener(Protocol):
    def connected(self) -> None:
        """Subscriptions are in place, and all that the broker had stored has been handled."""

    def disconnected(self) -> None: ...


class Connection:
    """Routes incoming messages by topic, and sends outgoing ones in order.

    Each incoming message is handled as it is read, so none is buffered or dropped here. Nothing
    is kept for later while the broker is away: listeners say again what still holds.
    """

    def __init__(self, config: BrokerConfig) -> None:
        self.client_id = f"alspt{secrets.token_hex(8)}"
        self.will: aiomqtt.Will | None = None
        self.keeps_session = False
        """Have the broker queue messages at QoS 1 while this client is away."""
        self.had_session = False
        """At the last login, the broker had that queue."""
        self.unwanted: list[str] = []
        """Topics to take out of the session."""
        self.on_other: Callable[[str, Payload], None] = lambda *_: None
        """Takes the messages on topics that only the session has subscribed to."""
        self.before_up: Callable[[], Awaitable[None]] | None = None
        """Awaited once the subscriptions are in place, before any listener is told."""
        self.has_ended = False
        self.listeners: list[ConnectionListener] = []
        self.denied: set[str] = set()
        self._address = config.address
        self._dialer = Dialer(config)
        self._handlers: dict[str, list[Handler]] = {}
        self._qos: dict[str, int] = {}
        self._outbox: Outbox | None = None
        self._closing = False
        self._was_up = False
        self._login: tuple[Client, float] | None = None
        self._queued_messages = 0  # received at QoS 1, and so perhaps from the session's queue
        self._wake = asyncio.Event()

    @property
    def is_up(self) -> bool:
        return self._outbox is not None

    def subscribe(self, topic: str, handler: Handler, *, qos: int = 1) -> None:
        """Call before `run`."""
        self._handlers.setdefault(topic, []).append(handler)
        self._qos[topic] = max(qos, self._qos.get(topic, 0))

    def publish(
        self, topic: str, payload: str, *, retain: bool = False, qos: int = 1
    ) -> asyncio.Future[bool]:
        """Queue a message. The result says whether the broker acknowledged it, at QoS 1."""
        return self._queue(topic, payload, retain, qos)

    def round_trip(self) -> asyncio.Future[bool]:
        """Done once all that the broker had sent before this call has been handled."""
        return self._queue(None, "", False, 1)

    def hurry(self) -> None:
        """Cut the present wait for a retry short."""
        self._wake.set()
        if self._login and time.monotonic() - self._login[1] > _HURRIED_LOGIN:
            self._login[0].hang_up()

    def close(self) -> None:
        """Make `run` return. This is a flag, because aiomqtt can swallow a cancellation."""
        self._closing = True
        self._wake.set()
        if self._login:
            self._login[0].hang_up()

    async def run(self, *, retry: bool = True) -> None:
        """Stay connected until `close`. A first attempt that is refused raises `BrokerError`."""
        try:
            await self._stay_connected(retry=retry)
        finally:
            self.has_ended = True

    async def _stay_connected(self, *, retry: bool) -> None:
        failures = short_lived = 0
        while not self._closing:
            began = time.monotonic()
            try:
                loss = await self._connect_and_serve()
            except aiomqtt.MqttError as error:
                if self._closing:
                    return
                cause, is_refusal = self._dialer.explain(error)
                if not retry or (is_refusal and not self._was_up):
                    raise BrokerError(cause) from None
                log.warning("not connected; will try again", cause=cause)
                failures += 1
            else:
                if self._closing:
                    return
                if not retry:
                    # The client says "Unspecified error" of any socket that closes.
                    why = "" if "Unspecified" in str(loss) else f": {loss}"
                    raise BrokerError(f"lost the broker at {self._address}{why}")
                short_lived = short_lived + 1 if time.monotonic() - began < STABLE_AFTER else 0
                failures = short_lived
                log.warning("connection lost", broker=self._address, cause=str(loss))
                if short_lived >= FLAPPING_AFTER:
                    mend = "does another client use the same id?"
                    log.warning(f"the connection keeps dropping; {mend}", client_id=self.client_id)
            await self._back_off(failures)

    async def _back_off(self, failures: int) -> None:
        longest = min(FIRST_RETRY * 2 ** min(failures, 20), LONGEST_RETRY)
        with suppress(TimeoutError):
            async with asyncio.timeout(longest * random.uniform(0.5, 1)):
                await self._wake.wait()
        self._wake.clear()

    async def _connect_and_serve(self) -> BaseException | None:
        """Raises if no connection is made; otherwise returns what ended it."""
        client = self._dialer.client(self.client_id, self.will, keeps_session=self.keeps_session)
        client.route = self._route
        self._login = client, time.monotonic()
        try:
            await client.__aenter__()
        except aiomqtt.MqttError:
            client.hang_up()
            raise
        finally:
            self._login = None
        self.had_session = client.had_session
        try:
            await self._serve(client)
        except aiomqtt.MqttError as error:
            return error.__cause__ or error
        finally:
            if self.will and not self._closing:
                # The orderly disconnect below makes the broker discard the will.
                with suppress(aiomqtt.MqttError):
                    await client.publish(self.will.topic, self.will.payload, 0, True, timeout=1)
            with suppress(aiomqtt.MqttError):
                await client.__aexit__(None, None, None)
        return None

    def _route(self, topic: str, raw: bytes, qos: int, is_retained: bool) -> None:
        """aiomqtt's own queue is unbounded, or else drops the newest message."""
        self._queued_messages += qos > 0
        payload = Payload(raw)
        if topic not in self._handlers:
            self.on_other(topic, payload)
        for handler in self._handlers.get(topic, ()):
            handler(payload, is_retained)

    async def _subscribe_all(self, client: aiomqtt.Client) -> None:
        wanted = list(self._qos.items())
        self.denied.clear()
        for first in range(0, len(wanted), _TOPICS_PER_SUBSCRIBE):
            batch = wanted[first : first + _TOPICS_PER_SUBSCRIBE]
            for (topic, _), code in zip(batch, await client.subscribe(batch), strict=False):
                if getattr(code, "is_failure", False):
                    self.denied.add(topic)
        for first in range(0, len(self.unwanted), _TOPICS_PER_SUBSCRIBE):
            await client.unsubscribe(self.unwanted[first : first + _TOPICS_PER_SUBSCRIBE])
        for _ in range(_MOST_BATCHES):
            before = self._queued_messages
            await client.unsubscribe(NEVER_SUBSCRIBED)
            if not self.keeps_session or self._queued_messages == before:
                break
        if self.before_up:
            await self.before_up()

    async def _serve(self, client: Client) -> None:
        # No message ever reaches the client's iterator, but it raises when the connection ends.
        tasks = {asyncio.create_task(each) for each in (_exhaust(client), self._until_closed())}
        subscribing = asyncio.create_task(self._subscribe_all(client))
        try:
            if await _first_of({*tasks, subscribing}) != {subscribing}:
                return
            self._outbox = Outbox(client)
            tasks.add(asyncio.create_task(self._outbox.watch()))
            self._was_up = True
            log.info("connected", broker=self._address)
            for listener in self.listeners:
                listener.connected()
            await _first_of(tasks)
        finally:
            self._go_down()
            for task in (*tasks, subscribing):
                task.cancel()
            await asyncio.gather(*tasks, subscribing, return_exceptions=True)

    def _go_down(self) -> None:
        outbox, self._outbox = self._outbox, None
        if outbox is not None:
            outbox.close()
            for listener in self.listeners:
                listener.disconnected()

    async def _until_closed(self) -> None:
        while not self._closing:
            self._wake.clear()
            await self._wake.wait()

    def _queue(
        self, topic: str | None, payload: str, retain: bool, qos: int
    ) -> asyncio.Future[bool]:
        delivered: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        if self._outbox is None:
            delivered.set_result(False)
        else:
            self._outbox.put(Outgoing(topic, payload, retain, qos, delivered))
        return delivered


async def _first_of(tasks: set[asyncio.Task[None]]) -> set[asyncio.Task[None]]:
    ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    for task in ended:
        task.result()
    return ended


async def _exhaust(client: aiomqtt.Client) -> None:
    async for _ in client.messages:
        pass
