"""A broker, and the service's faulty connection to it. Messages pass through the real `Topics`."""

from functools import cache

from alspt_stream.adapters._config import BROKER
from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.mqtt._topics import Topics

LATENCY = 0.005  # each way between the service and the broker


@cache
def payload_of(value):
    return Payload(str(value).encode())


class BrokerLink:
    def __init__(self, world):
        self._world, self.retained = world, {}
        self._connection = None  # a token of the present one
        self._is_cut = self._is_choked = self.loses_a_write = False

    @property
    def carries_commands(self):
        return self._connection and not self._is_choked

    def start(self):
        self._topics = Topics(self._world.config)
        self._world.call_later(0.05, self._connect)

    def end(self):
        was_up, self._connection, self._is_choked = self._connection, None, False
        if was_up:
            self._world.promises.disconnected(BROKER)
        return was_up

    def publish(self, topic, value, retain=False, truth=None):
        world = self._world
        truth = truth or world.promises.truth()
        if retain:
            self.retained[topic] = value, truth
        if self.carries_commands:
            world.call_later(LATENCY, self._deliver, self._connection, topic, value, False, truth)

    def send(self, action, write, answer):
        self._world.call_later(LATENCY, self._reach_broker, self._connection, write, answer)

    def flush(self, answer):
        if self._connection:
            self.send(None, None, answer)
        else:
            self._world.call_soon(answer, False)

    def cut(self):
        self._is_cut = True
        if self.end():
            self._world.tell("link_down", BROKER)

    def mend(self):
        if self._is_choked:
            self.cut()
        self._is_cut = self.loses_a_write = False
        self._world.call_later(0.05, self._connect)

    def blip(self):
        self.cut()
        self.mend()

    def choke(self):
        if mine := self._connection:
            self._is_choked = True
            self._world.call_later(4, lambda: mine is self._connection and self.blip())

    def _deliver(self, connection, topic, value, retained, truth):
        world = self._world
        if connection is self._connection and topic in self._topics.sources:
            world.hear(topic, value, retained, truth)
            time = None if retained else world.now
            world.tell("sampled", self._topics.samples(topic, payload_of(value), time))

    def _reach_broker(self, connection, write, answer):
        if connection is not self._connection or self._is_choked:
            # A connection that ends answers for all that it still held.
            self._world.call_later(0 if connection is not self._connection else 4.01, answer, False)
            return
        delivered = not (write and self.loses_a_write)
        if write:
            self.loses_a_write = False
            if delivered and write.topic == "set/rpm":
                self._world.device.receive(write)
        self._world.call_later(
            LATENCY, lambda: answer(delivered and connection is self._connection)
        )

    def _connect(self):
        world = self._world
        if self._connection or self._is_cut or not world.supervisor:
            return
        self._connection = connection = object()
        world.promises.connected(BROKER)
        world.hand_over_commands()
        for topic, (value, truth) in list(self.retained.items()):
            self._deliver(connection, topic, value, True, truth)
        if connection is self._connection:
            world.tell("link_up", BROKER)
