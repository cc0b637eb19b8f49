"""The dashboard as a part of an event loop: a web server, and a connection to the broker."""

import asyncio
import os
import socket
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, Self

import uvicorn

from alspt_stream import UsageError
from alspt_stream.adapters._config import Config, load_config, parse_config
from alspt_stream.adapters.dashboard._access import Access
from alspt_stream.adapters.dashboard._broker import BrokerView
from alspt_stream.adapters.dashboard._folder import FolderView
from alspt_stream.adapters.dashboard._site import Pages

# Serving starts once the loops' states are known, or after this many seconds.
BROKER_PATIENCE = 3.0


class Dashboard:
    """Serves a config's loops as web pages, for the length of an `async with` block.

    It only reads journals and sends commands, so it can run beside any `alspt run`.

    Args:
        config: A config file, or its contents.
        host: The address to listen on. Any but loopback needs a token in the environment
            variable `ALSPT_DASHBOARD_TOKEN`.
        port: The port to listen on, or 0 for any free one.
        allowed_hosts: Further names that browsers use for it, as behind a proxy. They need the
            token too.
    """

    def __init__(
        self,
        config: str | os.PathLike[str] | Mapping[str, Any] | Config,
        *,
        host: str = "127.0.0.1",
        port: int = 8765,
        allowed_hosts: Iterable[str] = (),
    ) -> None:
        if not isinstance(config, Config):
            config = parse_config(config) if isinstance(config, Mapping) else load_config(config)
        self._host, self._port = host, port
        access = Access(host, allowed_hosts)
        self._broker = BrokerView(config) if config.uses_broker else FolderView(config)
        settings = uvicorn.Config(
            Pages(config, self._broker, access).app,
            lifespan="off",
            ws="none",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=10,
        )
        self._server = _Server(settings)
        self._tasks: list[asyncio.Task[None]] = []

    @property
    def url(self) -> str:
        """Where it is served. With port 0, this is known once the block has been entered."""
        return f"http://{f'[{self._host}]' if ':' in self._host else self._host}:{self._port}/"

    async def __aenter__(self) -> Self:
        listener = self._listen()
        self._tasks = [asyncio.create_task(self._broker.run())]
        with suppress(TimeoutError):
            await asyncio.wait_for(self._broker.settled.wait(), BROKER_PATIENCE)
        self._tasks.append(asyncio.create_task(self._server.serve([listener])))
        return self

    async def __aexit__(self, *_: object) -> None:
        self.stop()
        await asyncio.gather(*self._tasks)

    def stop(self) -> None:
        """Make `wait` return."""
        self._server.should_exit = True
        self._broker.close()

    async def wait(self) -> None:
        """Return once it has been stopped."""
        await asyncio.wait(self._tasks, return_when=asyncio.FIRST_COMPLETED)

    def _listen(self) -> socket.socket:
        family = socket.AF_INET6 if ":" in self._host else socket.AF_INET
        try:
            listener = socket.create_server((self._host, self._port), family=family)
        except (OSError, OverflowError) as error:
            cause = (
                os.strerror(number) if (number := getattr(error, "errno", 0) or 0) > 0 else error
            )
            raise UsageError(
                f"cannot listen on {self._host}, port {self._port}: {cause}. "
                "Choose another with --host or --port"
            ) from None
        self._port = listener.getsockname()[1]
        return listener


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals belong to the program that runs the event loop."""
        yield
