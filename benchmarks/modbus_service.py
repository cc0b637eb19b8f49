"""A fleet of loops on Modbus devices that it serves on loopback, with no broker. Prints JSON.

The peer is a bare pymodbus client that makes the same requests, and decides and stores nothing.
`--strategy paper` costs next to nothing a reading, and so shows the service's own share.
"""

import argparse
import asyncio
import json
import multiprocessing
import random
import subprocess
import tempfile
import time
from contextlib import AsyncExitStack
from pathlib import Path

from _mqtt_rig import Meter
from plcs import Plc, TcpServer, float_words
from pymodbus.client import AsyncModbusTcpClient
from wires import ALSPT, to_toml

DEVICES, LOOPS_EACH, WORDS_EACH = 20, 10, 4
WARM_UP = 10


def measure(plc):
    for unit, x in plc.tables["holding"].items():
        power = 500 + ((x - 600) / 50) ** 2 + random.gauss(0, 1)
        plc.put("input", unit * WORDS_EACH, *float_words(power), 125, 40)


def loop_on(device, unit, strategy):
    def at(table, address, **keys):
        return {"modbus": {"device": device, table: address, **keys}}

    first = unit * WORDS_EACH
    return {
        "name": f"{device}-{unit}",
        "strategy": strategy,
        "direction": "minimize",
        "objective": "power / flow",
        "guards": ["temp < 80"],
        "settle": 0.2,
        "params": {"x": {"low": 0, "high": 1, "start": 0.2, **at("holding", unit, scale=0.001)}},
        "sensors": {
            "power": at("input", first, type="float32"),
            "flow": at("input", first + 2, scale=0.1),
            "temp": at("input", first + 3),
        },
    }


def bare(ports):
    async def drive(port):
        async with AsyncModbusTcpClient(TcpServer.host, port=port) as client:
            while True:
                began = time.monotonic()
                await client.read_holding_registers(0, count=LOOPS_EACH)
                await client.read_input_registers(0, count=LOOPS_EACH * WORDS_EACH)
                for unit in range(LOOPS_EACH):
                    await client.write_register(unit, 200)
                    await client.read_holding_registers(unit)
                await asyncio.sleep(began + 1 - time.monotonic())

    async def drive_all():
        await asyncio.gather(*map(drive, ports))

    asyncio.run(drive_all())


def trials_in(folder):
    """Their number, and when that was written."""
    for file in folder.glob("state/status/*.json"):
        loops = json.loads(file.read_text()).values()
        return [each["status"]["evaluations"] for each in loops], file.stat().st_mtime
    return [0], 0


async def watch(process, seconds):
    meter, peak = Meter(process), 0
    while meter.seconds() < seconds:
        await asyncio.sleep(1)
        peak = max(peak, meter.megabytes())
    return {"core_share": meter.core_share(), "peak_megabytes": peak}


async def ours(servers, folder, seconds, strategy):
    devices = {f"plc{n}": each.table for n, each in enumerate(servers)}
    loops = [loop_on(name, unit, strategy) for name in devices for unit in range(LOOPS_EACH)]
    (folder / "alspt.toml").write_text(to_toml({"modbus": devices, "loop": loops}))
    with (folder / "alspt.log").open("w") as log:
        # In a session of its own, as a service is: Linux then schedules it apart from its load.
        command = [*ALSPT, "run", folder / "alspt.toml"]
        process = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)
    try:
        while not min(trials_in(folder)[0]):
            assert process.poll() is None, (folder / "alspt.log").read_text()
            await asyncio.sleep(0.5)
        await asyncio.sleep(WARM_UP)
        before, began = trials_in(folder)
        cost = await watch(process, seconds)
        after, ended = trials_in(folder)
    finally:
        process.kill()
        process.wait()
    pace = (sum(after) - sum(before)) / len(loops) / (ended - began)
    return {"loops": len(loops), "trials_per_loop_second": round(pace, 3), **cost}


async def main(seconds, strategy):
    async with AsyncExitStack() as stack:
        plcs = [Plc(measure, holding=dict.fromkeys(range(LOOPS_EACH), 200)) for _ in range(DEVICES)]
        servers = [await stack.enter_async_context(TcpServer({1: plc})) for plc in plcs]
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        result = await ours(servers, folder, seconds, strategy)
        ports = [each.port for each in servers]
        peer = multiprocessing.get_context("spawn").Process(target=bare, args=(ports,), daemon=True)
        for plc in plcs:
            plc.writes.clear()
        peer.start()
        while not all(plc.writes for plc in plcs):
            await asyncio.sleep(0.5)
        peer_cost = await watch(peer, seconds)
        peer.kill()
    ratio = round(result["core_share"] / peer_cost["core_share"], 1)
    print(json.dumps({"strategy": strategy, **result, "bare": peer_cost, "cpu_ratio": ratio}))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=60, help="how long each contestant runs")
    parser.add_argument("--strategy", default="live")
    options = parser.parse_args()
    asyncio.run(main(options.seconds, options.strategy))
