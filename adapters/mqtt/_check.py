"""The broker's part in `alspt check`. It publishes nothing but the polls that it is asked for."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from alspt_stream import DataError
from alspt_stream.adapters._config import Config, LoopConfig
from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.mqtt._binding import TopicBinding
from alspt_stream.adapters.mqtt._client import BrokerError
from alspt_stream.adapters.mqtt._connection import Connection
from alspt_stream.adapters.mqtt._presence import prescribed_id
from alspt_stream.adapters.service._links import Listener


class BrokerCheck:
    """It never takes the service's own id unasked, as that would put the service off the broker.

    Nothing here can tell whether the service runs: this may be a copy of its config.
    """

    def __init__(self, config: Config, loops: Sequence[LoopConfig], client_id: str | None) -> None:
        self._connection = connection = Connection(config.mqtt)
        self._own_id = None if client_id else prescribed_id(config, loops)
        connection.client_id = client_id or connection.client_id
        if self._own_id:
            connection.client_id = f"{self._own_id}-check"
        self.is_ready = asyncio.Event()
        self._withheld: dict[str, bool] = {}
        for loop in loops:
            connection.subscribe(loop.topic("status"), partial(self._on_status, loop))
            for leaf in ("command",) if loop.objective else ("command", "tell"):
                connection.subscribe(loop.topic(leaf), lambda *_: None)
        connection.listeners.append(self)

    def bind(self, config: LoopConfig, listener: Listener) -> TopicBinding:
        return TopicBinding(config, self._connection, listener)

    async def run(self) -> None:
        try:
            await self._connection.run(retry=False)
        except BrokerError as error:
            if self._own_id and "cannot reach" not in str(error):
                raise BrokerError(f"{error}. {self.advice()}") from None
            raise
        finally:
            self.is_ready.set()

    def close(self) -> None:
        self._connection.close()

    def advice(self) -> str | None:
        """For a broker that gives rights by client id."""
        own = self._own_id
        return own and (
            f"The client id was {own}-check, as the service may be using {own}; "
            f"if the broker allows no other, stop the service and add --client-id {own}"
        )

    def findings(self) -> dict[str, Any]:
        return {
            "denied": sorted(self._connection.denied),
            "withheld": sorted(topic for topic, is_so in self._withheld.items() if is_so),
            "client_id": self._connection.client_id,
        }

    def connected(self) -> None:
        self.is_ready.set()

    def disconnected(self) -> None:
        pass

    def _on_status(self, loop: LoopConfig, payload: Payload, retained: bool) -> None:
        with suppress(DataError):
            if isinstance(status := payload.content, dict):
                is_deaf = status.get("hears_commands") is False and status.get("state") != "offline"
                self._withheld[loop.topic("command")] = is_deaf
