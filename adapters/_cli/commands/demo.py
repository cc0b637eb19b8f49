"""`alspt demo`: watch the optimizer follow a simulated plant."""

import json
import logging
import math
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer

from alspt_stream import Gain, UsageError
from alspt_stream.adapters._extras import needs_extra

_READINGS = 3000
# With start-up and the report, a slow machine is then done in about twenty seconds.
_SECONDS = 15.0


def command(
    simulator: Annotated[
        str, typer.Option(help="Its name, and any settings: reactor:noise=1.")
    ] = "heat-pump",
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
    dashboard: Annotated[
        bool, typer.Option("--dashboard", help="Go slowly and serve the dashboard, until Ctrl-C.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Tune a simulated heat pump through a winter, over a broker started for the purpose."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

    from alspt_stream.adapters.mqtt._demo import Demo
    from alspt_stream.adapters.service._process import run
    from alspt_stream.simulators import make_simulator

    if report:
        with needs_extra("report"):
            import_module("jinja2")
        if not report.absolute().parent.is_dir():
            raise UsageError(f"--report: there is no folder {report.parent}; make it first")
    _log_plainly()
    readings = evaluations or (None if dashboard else _READINGS)
    seconds = math.inf if evaluations or dashboard else _SECONDS
    world = make_simulator(simulator, seed=seed)
    columns = (BarColumn(), MofNCompleteColumn(), TextColumn("{task.description}"))
    console = Console(stderr=True)
    progress = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    bar = progress.add_task("starting", total=readings)

    def show(count: int, reading: float, optimum: float) -> None:
        words = f"reading {reading:<8.4g} true optimum {optimum:.4g}"
        progress.update(bar, completed=count, description=words)

    def invite(url: str) -> None:
        console.out(f"The dashboard is at {url} (Ctrl-C stops the demo)", highlight=False)

    with tempfile.TemporaryDirectory() as folder:
        demo = Demo(world, Path(folder), show)
        with progress:
            run(demo.run(readings, seconds, invite if dashboard else None))
        if demo.no_broker:
            console.out(f"Ran in-process, without a broker: {demo.no_broker}", highlight=False)
        result = demo.result()
        print(json.dumps(result) if as_json else _in_words(result))
        if report:
            demo.write_report(report)
            console.out(f"Wrote {report}", highlight=False)


def _log_plainly() -> None:
    """Nobody collects a demo's log, so it is never JSON, and without -v it shows only errors."""
    import structlog

    is_verbose = structlog.is_configured() and structlog.get_logger().is_enabled_for(logging.DEBUG)
    plain = structlog.dev.ConsoleRenderer(
        colors=False, exception_formatter=structlog.dev.plain_traceback
    )
    structlog.configure(
        processors=[structlog.processors.add_log_level, plain],
        wrapper_class=structlog.make_filtering_bound_logger(
            logging.DEBUG if is_verbose else logging.ERROR
        ),
    )


def _in_words(result: dict[str, Any]) -> str:
    from alspt_stream.adapters.report._phrases import gain_in_words
    from alspt_stream.adapters.report._words import count, listing

    unit = result["unit"] or ""
    way = "over MQTT" if result["transport"] == "mqtt" else "in-process"
    lines = [
        f"Strategy {result['strategy']} took {count(result['evaluations'], 'reading')} of the "
        f"simulated {result['simulator']}, {way}.",
        f"Jumps of the plant: {result['jumps']}. Changes detected: {result['changes']}.",
    ]
    if result["context"]:
        lines.append(f"It learnt the best setpoint against {listing(result['context'])}.")
    if result["limits"] and result["breach_rate"] is not None:
        limits, breaches = listing(result["limits"]), count(result["breaches"], "reading")
        lines.append(
            f"{breaches} showed {limits} past a limit. Without the sensor's lag and noise, "
            f"{result['breach_rate']:.1%} would have."
        )
    if result["loss"] is not None:
        lines.append(
            f"Mean shortfall from the moving optimum: {result['loss']:.3g}, "
            f"against {result['loss_at_start']:.3g} for staying at the start."
        )
    if gain := result["gain"]:
        true_gain = f"{result['true_gain']:.3g} {unit}".rstrip()
        lines.append(f"{gain_in_words(Gain(**gain), result['direction'], unit)}.")
        lines.append(f"The true gain, which only a simulator knows, was {true_gain}.")
    for label, point in (("Best now:    ", result["best"]), ("True optimum:", result["optimum"])):
        if point:
            where = ", ".join(f"{name} = {value:.4g}" for name, value in point["params"].items())
            lines.append(f"{label} {point['value']:.4g} at {where}")
    return "\n".join(lines)
