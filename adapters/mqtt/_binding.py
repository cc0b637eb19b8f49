"""Connects one sensor loop to its devices' topics."""

import asyncio
from functools import partial

from alspt_stream.adapters._config import BROKER, LoopConfig, RequestConfig
from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.mqtt._connection import Connection
from alspt_stream.adapters.mqtt._topics import Topics, render
from alspt_stream.adapters.service._links import Listener
from alspt_stream.adapters.service._supervisor.actions import Write


class TopicBinding:
    links = (BROKER,)

    def __init__(self, config: LoopConfig, connection: Connection, listener: Listener) -> None:
        self._config, self._connection, self._listener = config, connection, listener
        self._topics, self._clock = Topics(config), asyncio.get_running_loop().time
        for topic in self._topics.sources:
            # At QoS 0 a broker keeps no window of readings behind a round trip's answer.
            # A late result is rare, and must wait in the broker while the service is away.
            is_late = any(each.topic == topic and each.taken for each in config.sensors.values())
            connection.subscribe(topic, partial(self._on_message, topic), qos=int(is_late))
        connection.listeners.append(self)

    @property
    def has_ended(self) -> bool:
        return self._connection.has_ended

    def write(self, write: Write) -> asyncio.Future[bool]:
        param = self._config.params[write.name]
        payload = render(self._config, write.name, write.setpoint)
        return self._connection.publish(param.place, payload, retain=param.retain)

    def poll(self, request: RequestConfig) -> None:
        self._connection.publish(request.topic, request.payload)

    def flush(self) -> asyncio.Future[bool]:
        return self._connection.round_trip()

    def hurry(self) -> None:
        self._connection.hurry()

    def connected(self) -> None:
        self._listener.link_up(BROKER)

    def disconnected(self) -> None:
        self._listener.link_down(BROKER)

    def _on_message(self, topic: str, payload: Payload, retained: bool) -> None:
        # What comes before the connection is up may have waited in the broker's queue.
        time = self._clock() if self._connection.is_up and not retained else None
        if samples := self._topics.samples(topic, payload, time):
            self._listener.sampled(samples)
