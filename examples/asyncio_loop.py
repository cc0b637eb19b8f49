"""Two fans tuned side by side in one event loop, each with a journal that outlasts a crash."""

import asyncio
import random

from alspt_stream import Optimizer, Param
from alspt_stream.adapters.journal import Journal
from alspt_stream.adapters.loops import run_async


async def tune(name, quietest_rpm):
    hiss = random.Random(name)

    async def loudness(trial):
        await asyncio.sleep(0.001)  # Set the speed, let it settle, and ask the microphone.
        return 40 + ((trial.params["rpm"] - quietest_rpm) / 200) ** 2 + hiss.gauss(0, 0.05)

    speeds = {"rpm": Param(900, 3000, step=10)}
    optimizer = Optimizer(speeds, direction="minimize", start={"rpm": 1500}, seed=1)
    with Journal(f"state/{name}.db", optimizer) as journal:
        outcome = await run_async(journal, loudness, trials=150, timeout=30)
    print(f"{name}: {outcome.best.params['rpm']} rpm, {outcome.best.value:.1f} dB")


async def main():
    await asyncio.gather(tune("intake", 1800), tune("exhaust", 2300))


asyncio.run(main())
