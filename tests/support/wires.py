"""A bystander on a broker, and ways to wait for what it sees."""

import asyncio
import json
import socket
import sys
import threading
import time
from collections import defaultdict

import paho.mqtt.client as paho

ALSPT = [sys.executable, "-m", "alspt_stream.adapters"]
PATIENCE = 30


class Probe:
    """Records every message, publishes, and reconnects by itself. It runs in its own thread."""

    def __init__(self, broker, *, login=None, topics="#"):
        self._topics = topics
        self.log = []
        self.retained = {}
        self.reactions = {}
        self.ready = threading.Event()
        self._by_topic = defaultdict(list)
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        if login:
            client.username_pw_set(*login)
        client.reconnect_delay_set(0.05, 0.2)
        client.on_connect = self._on_connect
        client.on_subscribe = lambda *_: self.ready.set()
        client.on_disconnect = lambda *_: self.ready.clear()
        client.on_message = self._on_message
        client.connect(broker.host, broker.port)

    def __enter__(self):
        self._client.loop_start()
        assert self.ready.wait(PATIENCE)
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic, payload, *, retain=False, qos=1):
        if isinstance(payload, dict):
            payload = json.dumps(payload)
        self._client.publish(topic, payload, qos=qos, retain=retain)

    def texts(self, topic):
        return list(self._by_topic[topic])

    def objects(self, topic):
        return [json.loads(text) for text in self.texts(topic)]

    def last(self, topic):
        texts = self._by_topic[topic]
        return json.loads(texts[-1]) if texts else {}

    def _on_connect(self, client, *_):
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.subscribe(self._topics, qos=1)

    def _on_message(self, client, userdata, message):
        text = message.payload.decode(errors="replace")
        if message.retain:
            self.retained[message.topic] = text
        if reaction := self.reactions.get(message.topic):
            reaction(text)
        self.log.append((time.monotonic(), message.topic, text))
        self._by_topic[message.topic].append(text)


async def until(condition, patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        await asyncio.sleep(0.005)
    return result


def retained_on(broker):
    """What a client that connects now is handed."""
    with Probe(broker) as late:
        late.publish("probe/done", "")
        deadline = time.monotonic() + PATIENCE
        while not late.texts("probe/done") and time.monotonic() < deadline:
            time.sleep(0.005)
        return dict(late.retained)


def to_toml(table):
    """A config's text. JSON's strings, numbers and booleans are TOML's too."""

    def inline(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{json.dumps(k)} = {inline(v)}" for k, v in value.items()) + "}"
        if isinstance(value, list):
            return "[" + ", ".join(map(inline, value)) + "]"
        return json.dumps(value if isinstance(value, bool | int | float) else str(value))

    return "".join(f"{key} = {inline(value)}\n" for key, value in table.items())
