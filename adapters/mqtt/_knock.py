"""Sends an empty message to each `command` topic, to see whether the broker hands it on.

Mosquitto's `acl_file` grants every subscription, and then withholds the messages. Under MQTT 3.1.1
a forbidden publish is dropped as quietly, or ends the connection. So this uses MQTT 5, in which the
broker says whether it took the message, and a connection of its own.
"""

from collections.abc import Iterable
from contextlib import suppress

import aiomqtt

from alspt_stream.adapters._config import BrokerConfig
from alspt_stream.adapters.mqtt._client import Dialer


async def knock(broker: BrokerConfig, client_id: str, topics: Iterable[str]) -> list[str]:
    """The topics on which one was sent and taken. None, if the broker refuses this way to ask."""
    client, taken = Dialer(broker).client_of_version_5(client_id), []
    try:
        with suppress(aiomqtt.MqttError):
            async with client:
                for topic in topics:
                    if await _is_open_below(client, topic):
                        continue
                    await client.publish(topic, b"", qos=1)
                    if not client.was_refused:
                        taken.append(topic)
    finally:
        client.hang_up()
    return taken


async def _is_open_below(client: aiomqtt.Client, topic: str) -> bool:
    """Then a wildcard grants both, and others who listen to the commands need not be disturbed."""
    below, heard = f"{topic}/test", len(client.messages)
    await client.subscribe(below)
    await client.publish(below, b"", qos=1)
    await client.unsubscribe(below)
    return len(client.messages) > heard
