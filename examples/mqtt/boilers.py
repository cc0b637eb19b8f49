"""A simulated boiler room for `boilers.toml`. Its heat pump is the cheaper source above −2 °C."""

import argparse
import itertools
import json
import math
import random
import time

import paho.mqtt.client as mqtt

GAS, HEAT_PUMP = 0, 2

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--port", type=int, default=1883)
parser.add_argument("--hurry", type=float, default=1, help="run this many times faster")
options = parser.parse_args()
state = {"source": GAS}

client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.on_connect = lambda *_: client.subscribe("boilers/source/set", qos=1)
client.on_message = lambda _, __, message: state.update(source=int(message.payload))
client.connect("127.0.0.1", options.port)
client.loop_start()

for tick in itertools.count():
    time.sleep(0.2 / options.hurry)
    air, source = 4 + 10 * math.sin(tick / 60), state["source"]
    heat = 10 - 0.3 * air + random.gauss(0, 0.02)
    gas, electricity = (0, heat / (3 + 0.15 * air)) if source == HEAT_PUMP else (heat / 0.9, 0)
    readings = {"source": source, "air": air, "gas": gas, "electricity": electricity}
    client.publish("boilers/state", json.dumps(readings))
