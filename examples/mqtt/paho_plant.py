"""A plant that answers asks, on paho alone. It fits the config from `alspt init --ask-tell`.

Usage: python paho_plant.py [PORT]
"""

import json
import random
import socket
import sys

import paho.mqtt.client as mqtt

last_reply = {"id": None}


def measure(temperature, feed):
    """Put your plant here: apply the setpoint, wait for it to settle, and read."""
    return 90 - ((temperature - 180) / 10) ** 2 - (feed - 6) ** 2 + random.gauss(0, 0.1)


def on_connect(client, userdata, flags, reason, properties):
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe("alspt/reactor/ask", qos=1)


def on_message(client, userdata, message):
    ask = json.loads(message.payload)
    if ask["id"] != last_reply["id"]:  # an ask that comes again is not measured again
        last_reply.update(id=ask["id"], value=measure(**ask["params"]))
    client.publish("alspt/reactor/tell", json.dumps(last_reply), qos=1)


client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.on_connect, client.on_message = on_connect, on_message
client.connect("127.0.0.1", int(sys.argv[1]) if len(sys.argv) > 1 else 1883)
client.loop_forever()
