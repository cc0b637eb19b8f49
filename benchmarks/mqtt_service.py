"""The service's speed and memory, against a broker that it starts. Prints JSON lines.

`--strategy paper` costs next to nothing a reading, and so shows the service's own share.
"""

import argparse
import asyncio
import json
import multiprocessing
import socket
import statistics
import time

import aiomqtt
import structlog
from _mqtt_rig import Meter, Probe, alspt_run, own_broker

from alspt_stream.adapters.mqtt import Service

NO_DELAY = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
PARAMS = {f"x{axis}": {"low": 0, "high": 1, "start": 0.2} for axis in range(5)}
FLEET = 200
FLOOD_RATE = 5000


def connect(broker):
    return aiomqtt.Client(broker.host, broker.port, socket_options=NO_DELAY)


def reply_to(payload):
    ask = json.loads(payload)
    value = -sum((x - 0.6) ** 2 for x in ask["params"].values())
    return json.dumps({"id": ask["id"], "value": value})


def echo(port, ready):
    """The far end, in a process of its own. It serves both contestants alike."""

    async def serve():
        async with aiomqtt.Client("127.0.0.1", port, socket_options=NO_DELAY) as client:
            await client.subscribe("alspt/+/ask", qos=1)
            ready.set()
            async for message in client.messages:
                topic = message.topic.value.removesuffix("ask") + "tell"
                await client.publish(topic, reply_to(message.payload), qos=1)

    asyncio.run(serve())


async def bare(broker, name, count, strategy):
    ask = json.dumps({"id": "0-1", "params": dict.fromkeys(PARAMS, 1 / 3), "purpose": "probe"})
    async with connect(broker) as client:
        await client.subscribe(f"alspt/{name}/tell", qos=1)
        for _ in range(count):
            await client.publish(f"alspt/{name}/ask", ask, qos=1)
            await anext(client.messages)


async def ours(broker, name, count, strategy):
    loop = {"name": name, "seed": 1, "params": PARAMS, "strategy": strategy}
    config = {"state_dir": broker.folder, "mqtt": broker.table, "loop": [loop]}
    async with Service(config, evaluations=count) as service:
        await service.wait()


def round_trips(broker, seconds, strategy, count=2000):
    """One journalled loop of five parameters, in turns with a bare aiomqtt client."""
    ready = multiprocessing.Event()
    far_end = multiprocessing.Process(target=echo, args=(broker.port, ready), daemon=True)
    far_end.start()
    ready.wait()
    rates, costs = {bare: [], ours: []}, {bare: [], ours: []}
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        for contestant, its_rates in rates.items():
            wall, cpu = time.perf_counter(), time.process_time()
            name = f"{contestant.__name__}{len(its_rates)}"
            asyncio.run(contestant(broker, name, count, strategy))
            its_rates.append(count / (time.perf_counter() - wall))
            costs[contestant].append((time.process_time() - cpu) / count * 1e6)
    far_end.kill()
    ratios = sorted(a / b for a, b in zip(rates[ours], rates[bare], strict=True))
    return {
        "per_second": {key.__name__: round(statistics.median(v)) for key, v in rates.items()},
        "cpu_us_each": {key.__name__: round(statistics.median(v)) for key, v in costs.items()},
        "ratio": round(statistics.median(ratios), 2),
        "ratio_range": [round(ratios[0], 2), round(ratios[-1], 2)],
    }


def stream_loop(name, **keys):
    return {
        "name": name,
        "objective": "power / flow",
        "guards": ["temp < 80"],
        "params": {"x": {"low": 0, "high": 1, "start": 0.2, "topic": f"{name}/set"}},
        "sensors": {
            key: {"topic": f"{name}/state", "path": key} for key in ("power", "flow", "temp")
        },
        **keys,
    }


def state(temp=40):
    return json.dumps({"power": 500 + time.time() % 1, "flow": 12.5, "temp": temp})


async def fleet(broker, seconds, strategy):
    """Sensor-stream loops in one `alspt run`. Each device reports once a second."""
    names = [f"unit{number}" for number in range(FLEET)]
    counts, peak = dict.fromkeys(names, 0), 0.0

    async def count(client):
        async for message in client.messages:
            counts[message.topic.value.split("/")[1]] = json.loads(message.payload)["evaluations"]

    async with connect(broker) as client:
        await client.subscribe("alspt/+/status")
        loops = [stream_loop(name, settle=0.2, strategy=strategy) for name in names]
        with alspt_run(broker, loops) as process:
            await anext(client.messages)
            counting = asyncio.create_task(count(client))
            await asyncio.sleep(2)
            meter = Meter(process)
            for sent in range(seconds * FLEET):
                await asyncio.sleep(sent / FLEET - meter.seconds())
                await client.publish(f"{names[sent % FLEET]}/state", state())
                if sent % FLEET == 0:
                    peak = max(peak, meter.megabytes())
            share = meter.core_share()
            await asyncio.sleep(2)
            counting.cancel()
    return {
        "loops": FLEET,
        "trials_per_loop_second": round(sum(counts.values()) / FLEET / seconds, 3),
        "peak_megabytes": peak,
        "core_share": share,
    }


async def flood(broker, seconds, strategy):
    """One loop under a flood of JSON. A last, breaching reading shows how far behind it is."""
    memory, sent = [], 0
    with alspt_run(broker, [stream_loop("one", settle=0.5, strategy=strategy)]) as process:
        async with connect(broker) as client:
            await client.subscribe("alspt/one/status")
            await anext(client.messages)
            meter = Meter(process)
            with Probe(broker, topics="one/none") as device:
                while (elapsed := meter.seconds()) < seconds:
                    while sent < elapsed * FLOOD_RATE:
                        device.publish("one/state", state(), qos=0)
                        sent += 1
                    if elapsed >= (len(memory) + 1) * seconds / 6:
                        memory.append(meter.megabytes())
                    await asyncio.sleep(0.005)
                memory.append(meter.megabytes())
                share, breached = meter.core_share(), time.monotonic()
                device.publish("one/state", state(temp=95), qos=0)
                async with asyncio.timeout(60):
                    while b"guard" not in (await anext(client.messages)).payload:
                        pass
                delay = time.monotonic() - breached
    return {
        "messages_per_second": round(sent / seconds),
        "megabytes_at_each_sixth": memory,
        "core_share": share,
        "breach_noticed_after_ms": round(delay * 1000, 1),
    }


if __name__ == "__main__":
    parts = {"round-trips": round_trips, "fleet": fleet, "flood": flood}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--seconds", type=int, default=60, help="how long each part lasts")
    parser.add_argument("--strategy", default="live")
    options = parser.parse_args()
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(40))
    for name in [options.only] if options.only else parts:
        with own_broker() as broker:
            result = parts[name](broker, options.seconds, options.strategy)
            result = asyncio.run(result) if asyncio.iscoroutine(result) else result
        print(json.dumps({"benchmark": name, **result}), flush=True)
