"""A simulated dryer for `dryer.toml`. Below 90 °C its product is too moist.

A sample is taken every two seconds, and the laboratory needs five more for its result.
"""

import argparse
import itertools
import json
import random
import time
from datetime import UTC, datetime

import paho.mqtt.client as mqtt

TICK, TICKS_BETWEEN_SAMPLES, TICKS_IN_THE_LABORATORY = 0.2, 10, 25

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--port", type=int, default=1883)
parser.add_argument("--hurry", type=float, default=1, help="run this many times faster")
options = parser.parse_args()
dryer, results_due = {"heat": 105.0}, {}

client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.on_connect = lambda *_: client.subscribe("dryer/heat/set", qos=1)
client.on_message = lambda _, __, message: dryer.update(heat=float(message.payload))
client.connect("127.0.0.1", options.port)
client.loop_start()

for tick in itertools.count():
    time.sleep(TICK / options.hurry)
    client.publish("dryer/power", 4 * dryer["heat"] + random.gauss(0, 0.5))
    if tick % TICKS_BETWEEN_SAMPLES == 0:
        moisture = 8 - (dryer["heat"] - 90) / 5 + random.gauss(0, 0.05)
        result = {"moisture": round(moisture, 2), "sampled_at": datetime.now(UTC).isoformat()}
        results_due[tick + TICKS_IN_THE_LABORATORY] = result
    if tick in results_due:
        client.publish("lab/results", json.dumps(results_due.pop(tick)), qos=1)
