"""The loops' own topics on the broker, and what can go wrong with them unnoticed."""

import asyncio
import json
import os
import secrets
import socket
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from alspt_stream import DataError
from alspt_stream.adapters._config import BROKER, Config, LoopConfig
from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.mqtt._binding import TopicBinding
from alspt_stream.adapters.mqtt._client import BrokerError
from alspt_stream.adapters.mqtt._connection import Connection
from alspt_stream.adapters.mqtt._knock import knock
from alspt_stream.adapters.mqtt._presence import Presence, may_have_used
from alspt_stream.adapters.mqtt._protocol import MISSED_HEARTBEATS, OFFLINE
from alspt_stream.adapters.mqtt._sessions import keep_command, leave_session
from alspt_stream.adapters.service._links import Listener
from alspt_stream.adapters.service._loop import Loop
from alspt_stream.adapters.service._mailbox import Mailbox, address_of

# A broker of several nodes may need a moment to hand a message on.
KNOCK_PATIENCE = 0.25
_QUEUED = ("command", "tell", "amend")


class BrokerBoard:
    links = (BROKER,)

    def __init__(self, config: Config, chosen: Sequence[LoopConfig]) -> None:
        self.connection = Connection(config.mqtt)
        self._config, self._chosen = config, chosen
        self._loops: list[Loop] = []
        self._presence: Presence | None = None
        self._mailbox = Mailbox(config.state_dir)
        self._name = f"{socket.gethostname()}:{os.getpid()}:{secrets.token_hex(3)}"
        self._signature = json.dumps({"service": self._name})[1:-1].encode()
        self._rivals: dict[str, tuple[str, float]] = {}  # who, and until when it counts as alive
        self._hears: dict[str, bool] = {}
        self._heartbeats: dict[str, asyncio.TimerHandle] = {}
        self._knocking: asyncio.Task[None] | None = None

    @property
    def is_up(self) -> bool:
        return self.connection.is_up

    def attach(self, loop: Loop) -> None:
        self._loops.append(loop)
        subscribe, topic = self.connection.subscribe, loop.config.topic
        subscribe(topic("command"), loop.guarded(partial(self._on_command, loop)))
        subscribe(topic("status"), loop.guarded(partial(self._on_status, loop)), qos=0)

    def bind(self, config: LoopConfig, listener: Listener) -> TopicBinding:
        return TopicBinding(config, self.connection, listener)

    def show(self, loop: LoopConfig, leaf: str, payload: str) -> None:
        self.connection.publish(loop.topic(leaf), payload, retain=True)
        if leaf == "status":
            # A broker that is restored from its disk keeps a dead service's status, but no will.
            # So only a status that keeps coming shows that the loop is alive.
            if beat := self._heartbeats.pop(loop.name, None):
                beat.cancel()
            if not (payload.startswith(OFFLINE[:-1]) or self.connection.has_ended):
                later, seconds = asyncio.get_running_loop().call_later, self._config.mqtt.heartbeat
                self._heartbeats[loop.name] = later(seconds, self.show, loop, leaf, payload)

    def announce(self, loop: LoopConfig, event: str) -> None:
        self.connection.publish(loop.topic("events"), event)

    def facts(self, loop: LoopConfig) -> dict[str, Any]:
        will, hears = self.connection.will, self._hears.get(loop.name, True)
        facts: dict[str, Any] = {"will_topic": will and will.topic, "service": self._name}
        facts["heartbeat"] = self._config.mqtt.heartbeat
        if (rival := self._rivals.get(loop.name)) and time.monotonic() < rival[1]:
            facts["second_service"] = rival[0]
        return facts if hears else {**facts, "hears_commands": False}

    def error(self, cause: str) -> BrokerError:
        return BrokerError(cause)

    async def flush(self) -> bool:
        return await self.connection.round_trip()

    async def run(self) -> None:
        connection = self.connection
        self._presence = Presence(self._config, connection, self._loops, self._chosen)
        connection.on_other = partial(keep_command, self._mailbox)
        connection.before_up = self._gather_commands
        # First, so that a loop that must fail does so before it writes.
        connection.listeners = [self, *connection.listeners, self._presence]
        try:
            await connection.run()
        finally:
            if self._knocking:
                self._knocking.cancel()
                await asyncio.gather(self._knocking, return_exceptions=True)

    async def close(self) -> None:
        try:
            if self._presence:
                await self._presence.leave()
        finally:
            self.connection.close()

    def connected(self) -> None:
        for loop in self._loops:
            config = loop.config
            sources = (each.topic for each in config.sources.values())
            needed = {config.topic("command"), config.topic("tell"), *sources}
            if denied := ", ".join(sorted(self.connection.denied.intersection(needed))):
                mend = "allow it in its ACL"
                loop.fail(BrokerError(f"the broker denies a subscription to {denied}; {mend}"))
            loop.connected()
        self._knocking = self._knocking or asyncio.create_task(self._test_hearing())

    def disconnected(self) -> None:
        for loop in self._loops:
            loop.disconnected()

    async def _gather_commands(self) -> None:
        """Those that were sent while the loops were away, wherever they wait."""
        connection, broker = self.connection, self._config.mqtt
        by_session: dict[str | None, list[Loop]] = defaultdict(list)
        for loop in self._loops:
            by_session[loop.session].append(loop)
        by_session.pop(None, None)
        for session, loops in by_session.items():
            is_kept = False
            if session == connection.client_id:
                is_kept = connection.had_session
            elif session and may_have_used(broker, session):
                topics = [each.config.topic(leaf) for each in loops for leaf in _QUEUED]
                is_kept = await leave_session(broker, session, topics, self._mailbox)
            for loop in () if is_kept else loops:
                what = "the broker has lost the session, and with it any command sent meanwhile"
                loop.guarded(loop.warn)("session_lost", what)
        recipients = {address_of(each.config.topic("command")): each.obey for each in self._loops}
        self._mailbox.deliver(recipients)
        for loop in self._loops:
            loop.guarded(loop.use_session)(
                connection.client_id if broker.persistent_session else None
            )

    def _on_command(self, loop: Loop, payload: Payload, retained: bool) -> None:
        self._hears[loop.config.name] = True
        loop.announcer.soon()
        if retained:
            loop.ignore("command", "retained", "it is retained; publish it without that flag")
        elif payload.raw:
            loop.obey(payload)

    async def _test_hearing(self) -> None:
        loops = {loop.config.topic("command"): loop for loop in self._loops}
        taken = await knock(self._config.mqtt, f"{self.connection.client_id}-k", loops)
        await asyncio.sleep(KNOCK_PATIENCE)
        for topic in taken if await self.connection.round_trip() else ():
            loop = loops[topic]
            if not self._hears.setdefault(loop.config.name, False):
                what = "the broker withholds commands, so a pause would go unheard; check its ACL"
                loop.guarded(loop.warn)("commands_withheld", what, topic=topic)

    def _on_status(self, loop: Loop, payload: Payload, retained: bool) -> None:
        """A status that is not this process's own shows a second service on the same loop."""
        if retained or self._signature in payload.raw:
            return
        with suppress(DataError):
            status = payload.content
            if not isinstance(status, dict) or status.get("state") in (None, "offline"):
                return
            rival, what = str(status.get("service"))[:100], "another service runs this loop too"
            known, _ = self._rivals.get(loop.config.name, (None, 0))
            lifetime = MISSED_HEARTBEATS * self._config.mqtt.heartbeat
            self._rivals[loop.config.name] = rival, time.monotonic() + lifetime
            asyncio.get_running_loop().call_later(lifetime, loop.guarded(loop.announcer.soon))
            if known == rival:
                loop.complaints.add(f"{what}; stop one of them", service=rival)
            else:
                loop.warn("second_service", f"{what}; stop one of them", service=rival)
                loop.announcer.again()  # so that it notices too
