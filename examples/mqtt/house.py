"""A simulated house with a heat pump. It knows nothing of alspt, and `house.toml` tunes it.

Each report stands for a quarter hour of a winter. The heat pump follows its own heating curve until
it is sent a setpoint. When stopped, it prints how it did against a twin that stayed on the curve.
"""

import argparse
import csv
import json
import random
import socket
import time
from contextlib import suppress
from pathlib import Path

import paho.mqtt.client as mqtt

from alspt_stream.simulators import make_simulator


def write_history(path):
    """Last winter's owner shifted the curve and the pump about twice a day."""
    house, owner = make_simulator("house", seed=2), random.Random(2)
    with path.open("w", newline="") as file:
        log = csv.writer(file)
        log.writerow(["flow", "pump", "air", "sun", "room", "power"])
        shift, pump = 0, 0.8
        for _ in range(2000):
            if owner.random() < 1 / 48:
                shift, pump = owner.uniform(-3.5, 2), round(owner.uniform(0.5, 1), 2)
            flow = round(house.usual["flow"] + shift, 1)
            reading = house.measure({"flow": flow, "pump": pump})
            measured = [*reading.context.values(), reading.outputs["room"], reading.value]
            log.writerow([flow, pump, *(round(each, 3) for each in measured)])


def serve(house, port, every):
    curve, sent = {}, {}
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)

    @client.connect_callback()
    def subscribe(*_):
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.subscribe("house/set/+", qos=1)

    @client.message_callback()
    def take_setpoint(client, userdata, message):
        sent[message.topic.removeprefix("house/set/")] = float(message.payload)
        client.publish("house/setpoint", json.dumps(curve | sent))

    client.connect("127.0.0.1", port)
    client.loop_start()
    while True:
        time.sleep(every)
        if house.time % 3600 == 0:
            curve.update((name, round(value, 1)) for name, value in house.usual.items())
        reading = house.measure(curve | sent)
        client.publish("house/setpoint", json.dumps(curve | sent))
        report = reading.context | reading.outputs | {"power": reading.value}
        client.publish("house/state", json.dumps({key: round(report[key], 3) for key in report}))


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--port", type=int, default=1883)
parser.add_argument("--every", type=float, default=0.1, help="seconds between two reports")
parser.add_argument("--write-history", type=Path, metavar="FILE", help="write a log, and exit")
options = parser.parse_args()
if options.write_history:
    write_history(options.write_history)
else:
    house = make_simulator("house", seed=1)
    with suppress(KeyboardInterrupt):
        serve(house, options.port, options.every)
    if house.steps:
        truth = house.measures()
        print(
            f"In {house.time / 86400:.0f} days it used {truth.gain_share:z.1%} less than its twin."
        )
        print(f"The room was under 20 °C for {truth.breach_rate:.1%} of the time.")
