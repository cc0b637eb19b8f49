"""A broker inside this process, for the demo and for tests."""

import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from alspt_stream.adapters._extras import needs_extra

with needs_extra("demo"):
    from amqtt.broker import Broker

LOOPBACK = "127.0.0.1"


@asynccontextmanager
async def embedded_broker(port: int | None = None) -> AsyncIterator[int]:
    """Serve on `port`, or on a free one, and give its number. Only this machine can connect."""
    if port is None:
        with socket.create_server((LOOPBACK, 0)) as probe:
            port = probe.getsockname()[1]
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    anonymous = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    listener = {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}
    broker = Broker({"listeners": {"default": listener}, "plugins": anonymous})
    await broker.start()
    try:
        yield port
    finally:
        await broker.shutdown()
