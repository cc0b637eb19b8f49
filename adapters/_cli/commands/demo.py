"""`alspt demo`: watch the optimizer follow a simulated plant."""

import json
import math
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer

from alspt_stream import UsageError
from alspt_stream.adapters._extras import needs_extra

_READINGS = 3000
# With start-up and the report, a slow machine is then done in about twenty seconds.
_SECONDS = 15.0


def command(
    simulator: Annotated[
        str, typer.Option(help="Its name, and any settings: reactor:noise=1.")
    ] = "reactor",
    seed: Annotated[int, typer.Option(min=0, help="Decides the plant and the trials.")] = 1,
    evaluations: Annotated[
        int | None,
        typer.Option(
            min=1, help=f"Take this many readings. By default {_READINGS}, or {_SECONDS:g} seconds."
        ),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the run as an HTML page.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Follow a noisy simulated plant, over a broker started for the purpose."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

    from alspt_stream.adapters.mqtt._demo import Demo
    from alspt_stream.adapters.mqtt._process import run
    from alspt_stream.simulators import make_simulator

    if report:
        with needs_extra("report"):
            import_module("jinja2")
        if not report.absolute().parent.is_dir():
            raise UsageError(f"--report: there is no folder {report.parent}; make it first")
    world = make_simulator(simulator, seed=seed)
    columns = (BarColumn(), MofNCompleteColumn(), TextColumn("{task.description}"))
    console = Console(stderr=True)
    progress = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    bar = progress.add_task("starting", total=evaluations or _READINGS)

    def show(count: int, reading: float, optimum: float) -> None:
        words = f"reading {reading:<8.4g} true optimum {optimum:.4g}"
        progress.update(bar, completed=count, description=words)

    with tempfile.TemporaryDirectory() as folder:
        demo = Demo(world, Path(folder), show)
        with progress:
            run(demo.run(evaluations or _READINGS, math.inf if evaluations else _SECONDS))
        if demo.no_broker:
            console.out(f"Ran in-process, without a broker: {demo.no_broker}", highlight=False)
        result = demo.result()
        print(json.dumps(result) if as_json else _in_words(result))
        if report:
            demo.write_report(report)
            console.out(f"Wrote {report}", highlight=False)


def _in_words(result: dict[str, Any]) -> str:
    way = "over MQTT" if result["transport"] == "mqtt" else "in-process"
    lines = [
        f"Strategy {result['strategy']} took {result['evaluations']:,} readings of the simulated "
        f"{result['simulator']}, {way}.",
        f"Jumps of the plant: {result['jumps']}. Changes detected: {result['changes']}.",
    ]
    if result["loss"] is not None:
        lines.append(
            f"Mean shortfall from the moving optimum: {result['loss']:.3g}, "
            f"against {result['loss_at_start']:.3g} for staying at the start."
        )
    for label, point in (("Best now:    ", result["best"]), ("True optimum:", result["optimum"])):
        if point:
            where = ", ".join(f"{name} = {value:.4g}" for name, value in point["params"].items())
            lines.append(f"{label} {point['value']:.4g} at {where}")
    return "\n".join(lines)
