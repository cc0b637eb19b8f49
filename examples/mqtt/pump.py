"""A simulated pump that knows nothing of alspt. `pump.toml` tunes it through its own topics.

Its speed lags behind its setpoint. It uses the least energy a litre at 1,900 rpm, and at 1,400 rpm
once "clogged" is published on pump/filter.
"""

import argparse
import json
import math
import random
import socket
import time

import paho.mqtt.client as mqtt

LAG = 0.25  # seconds
REPORT_EVERY = 0.2

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--port", type=int, default=1883)
parser.add_argument("--hurry", type=float, default=1, help="run this many times faster")
options = parser.parse_args()
pump = {"setpoint": 1500.0, "speed": 1500.0, "best": 1900}


def on_connect(client, userdata, flags, reason, properties):
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe([("pump/set", 1), ("pump/filter", 1)])


def on_message(client, userdata, message):
    if message.topic == "pump/set":
        pump["setpoint"] = json.loads(message.payload)["speed"]
    else:
        pump["best"] = 1400 if message.payload == b"clogged" else 1900


client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.on_connect, client.on_message = on_connect, on_message
client.connect("127.0.0.1", options.port)
client.loop_start()

while True:
    time.sleep(REPORT_EVERY / options.hurry)
    pump["speed"] += (pump["setpoint"] - pump["speed"]) * (1 - math.exp(-REPORT_EVERY / LAG))
    speed = pump["speed"]
    # A standing loss, and friction that grows with the cube of the speed.
    power = 400 + 200 * (speed / pump["best"]) ** 3 + random.gauss(0, 0.5)
    client.publish("tele/pump/SENSOR", json.dumps({"ENERGY": {"Power": round(power, 1)}}))
    client.publish("pump/flow", f"{speed / 100:.3f}")
    client.publish("pump/temp", f"{20 + power / 15:.1f} °C")
