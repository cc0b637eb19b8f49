"""Fetches the commands that wait for a loop in a session which it no longer uses.

A session belongs to a client id, and that changes with the set of loops in a process.
"""

import asyncio
import random
from collections.abc import Collection
from contextlib import suppress
from functools import partial

import structlog

from alspt_stream import DataError
from alspt_stream.adapters._config import BrokerConfig
from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.mqtt._client import BrokerError
from alspt_stream.adapters.mqtt._connection import Connection
from alspt_stream.adapters.service._commands import Command, parse_command
from alspt_stream.adapters.service._mailbox import Mailbox

# Processes that share out one session's loops may put each other off it.
ATTEMPTS, LONGEST_WAIT = 3, 1.0


async def leave_session(
    broker: BrokerConfig, client_id: str, topics: Collection[str], mailbox: Mailbox
) -> bool:
    """Move its commands to the mailbox, and take `topics` out of it. False if it was lost.

    It lives on for its other loops, and theirs wait in the mailbox until they run.
    """
    for attempt in range(ATTEMPTS):
        await asyncio.sleep(attempt * random.uniform(0, LONGEST_WAIT))
        with suppress(BrokerError):
            return await _Visit(broker, client_id, topics, mailbox).run()
    return False


class _Visit:
    def __init__(
        self, broker: BrokerConfig, client_id: str, topics: Collection[str], mailbox: Mailbox
    ) -> None:
        self._connection = connection = Connection(broker)
        connection.client_id, connection.keeps_session = client_id, True
        connection.unwanted, connection.on_other = list(topics), partial(keep_command, mailbox)
        connection.listeners.append(self)

    async def run(self) -> bool:
        await self._connection.run(retry=False)
        return self._connection.had_session

    def connected(self) -> None:
        self._connection.close()

    def disconnected(self) -> None:
        pass


def keep_command(mailbox: Mailbox, topic: str, payload: Payload) -> None:
    """For a loop that is not listening. A resume that was sent before its start is refused."""
    try:
        if topic.endswith("/command") and (command := parse_command(payload)) is not Command.RESUME:
            mailbox.put(topic, command)
    except DataError:
        pass
    except OSError as error:
        structlog.get_logger().warning("a command was lost", topic=topic, cause=str(error))
