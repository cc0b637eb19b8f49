"""`alspt plant`: serve a simulator to a broker."""

import json
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from alspt_stream import UsageError


def command(
    config: Annotated[
        Path | None,
        typer.Argument(help="Take the broker and the loop from this file.", metavar="CONFIG"),
    ] = None,
    loop: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The loop to answer. Without CONFIG: the simulator's name."
        ),
    ] = None,
    host: Annotated[str | None, typer.Option(help="The broker, when there is no CONFIG.")] = None,
    port: Annotated[int | None, typer.Option(help="Its port, when there is no CONFIG.")] = None,
    simulator: Annotated[
        str, typer.Option(help="Its name, and any settings: moving-peaks:peaks=50,shift=2.")
    ] = "reactor",
    seed: Annotated[int, typer.Option(min=0, help="Decides the environments and the noise.")] = 0,
    record: Annotated[
        Path | None, typer.Option(metavar="TAPE", help="Write its environments to a new tape.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Answer a loop's asks from a simulator until stopped, then print how well it was tracked."""
    from alspt_stream.adapters._config import load_config, parse_config
    from alspt_stream.adapters.mqtt._plant import Fitting, SimulatedPlant, loop_for
    from alspt_stream.adapters.mqtt._protocol import AskMessage
    from alspt_stream.adapters.report._words import count
    from alspt_stream.adapters.service._process import run, stop_on_signals
    from alspt_stream.simulators import Reading, TapeWriter, make_simulator

    world = make_simulator(simulator, seed=seed)
    broker = {key: value for key, value in (("host", host), ("port", port)) if value is not None}
    if config and broker:
        raise UsageError("--host and --port do not go with CONFIG; its [mqtt] names the broker")
    if config:
        settings = load_config(config)
    else:
        own = loop_for(world, loop or world.name)
        settings = parse_config({"mqtt": broker, "loop": [own]}, source="options")
    fitting = Fitting(world, settings.only(loop))
    tape = None

    def measure(ask: AskMessage) -> Reading:
        reading = fitting.measure(ask.params)
        if tape:
            tape.cover(world.steps)
        return reading

    async def serve() -> None:
        stop_on_signals(plant.stop)
        await plant.run()

    plant = SimulatedPlant(
        settings.mqtt, settings.only(loop), measure, own_keys=fitting.clock_and_usual
    )
    with ExitStack() as stack:
        if record:
            tape = stack.enter_context(TapeWriter(record, world))
        run(serve())
    measures = world.measures()
    if as_json:
        print(json.dumps({"simulator": world.definition(), **asdict(measures)}))
    else:
        loss = (
            ""
            if measures.loss is None
            else f", mean shortfall from the optimum {measures.loss:.4g}"
        )
        if measures.gain_share is not None:
            loss = f", a gain of {measures.gain_share:z.1%} over its own controller"
        if measures.breach_rate is not None:
            loss += f", a limit breached in {measures.breach_rate:.1%}"
        print(f"{world.name}: {count(measures.steps, 'reading')}{loss}")
