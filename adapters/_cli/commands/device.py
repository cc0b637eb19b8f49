"""`alspt device`: a simulated Modbus device to try the service on."""

import asyncio
from typing import Annotated

import typer


def command(
    port: Annotated[int, typer.Option(min=1, max=65535, help="The TCP port, on loopback.")] = 5020,
    seed: Annotated[int | None, typer.Option(min=0, help="Decides the noise.")] = None,
) -> None:
    """Serve the simulated pump of `alspt init --modbus`, until stopped."""
    from alspt_stream.adapters.modbus._pump import LOOPBACK, served_pump
    from alspt_stream.adapters.service._process import run, stop_on_signals

    async def serve() -> None:
        stopped = asyncio.Event()
        stop_on_signals(stopped.set)
        async with served_pump(port, seed):
            print(f"A simulated pump speaks Modbus TCP at {LOOPBACK}:{port}.", flush=True)
            await stopped.wait()

    run(serve())
