"""`alspt demo`: watch the optimizer follow a simulated plant."""

import json
import logging
import math
import tempfile
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer

from alspt_stream import Gain, UsageError
from alspt_stream.adapters._extras import needs_extra

_READINGS = 2000
# With start-up and the report, a slow machine is then done in under a minute.
_SECONDS = 40.0
# Seconds a reading, when someone watches on the dashboard.
_WATCHABLE_PACE = 0.1


def command(
    simulator: Annotated[
        str, typer.Option(help="Its name, and any settings: reactor:noise=1.")
    ] = "house",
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
    pace: Annotated[
        float | None,
        typer.Option(
            min=0,
            max=3600,
            metavar="SECONDS",
            help=f"Seconds a reading. By default 0, or {_WATCHABLE_PACE} with --dashboard.",
        ),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=65535,
            help="The broker's port, or with --dashboard that one's. By default a free one.",
        ),
    ] = None,
) -> None:
    """Beat a simulated house's heating curve for three weeks, over a broker of its own."""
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
    if pace is None:
        pace = _WATCHABLE_PACE if dashboard else 0.0
    elif math.isnan(pace):
        raise UsageError("--pace must be a number of seconds, not nan")
    _log_plainly()
    readings = evaluations or (None if dashboard else _READINGS)
    seconds = math.inf if evaluations or dashboard or pace else _SECONDS
    world = make_simulator(simulator, seed=seed)
    columns = (BarColumn(), MofNCompleteColumn(), TextColumn("{task.description}"))
    console = Console(stderr=True)
    progress = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    bar = progress.add_task("starting", total=readings)

    def show(count: int, reading: float) -> None:
        progress.update(bar, completed=count, description=f"reading {reading:<8.4g}")

    def invite(url: str) -> None:
        console.out(f"The dashboard is at {url} (Ctrl-C stops the demo)", highlight=False)

    with tempfile.TemporaryDirectory() as folder:
        demo = Demo(world, Path(folder), pace, show)
        with progress:
            run(demo.run(readings, seconds, port, invite if dashboard else None))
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
    from alspt_stream.adapters.report._words import count, duration, listing

    way = "over MQTT" if result["transport"] == "mqtt" else "in-process"
    span = f" That is {duration(result['seconds'], resolution=1)}." if result["seconds"] else ""
    lines = [
        f"Strategy {result['strategy']} took {count(result['evaluations'], 'reading')} of the "
        f"simulated {result['simulator']}, {way}.{span}"
    ]
    if result["context"]:
        lines.append(f"It learnt the best setpoint against {listing(result['context'])}.")
    is_slow = result["seconds"] is not None
    if not (is_slow or result["context"]):
        # A site's only jumps are services, which undo a little wear and call for no alarm.
        lines.append(
            f"Jumps of the plant: {result['jumps']}. Changes detected: {result['changes']}."
        )
    lines += (_against_usual if is_slow else _against_optimum)(result)
    if result["limits"] and result["breach_rate"] is not None:
        kept = listing(_within(name, *ends) for name, ends in result["limits"].items())
        lines.append(
            f"It kept {kept} for {1 - result['breach_rate']:.1%} of the time. With the sensors' "
            f"lag and noise, {count(result['breaches'], 'reading')} showed a breach."
        )
    return "\n".join(lines)


def _within(name: str, low: float | None, high: float | None) -> str:
    if low is None:
        return f"{name} at {high:g} or less"
    return f"{name} at {low:g} or more" if high is None else f"{name} from {low:g} to {high:g}"


def _against_usual(result: dict[str, Any]) -> Iterator[str]:
    from alspt_stream.adapters.report._saving import Terms, saving

    unit = result["unit"] or ""
    usual = "the heating curve" if result["simulator"] == "house" else "its own controller"
    if gain := result["gain"]:
        yield saving(
            Gain(**gain), Terms(result["direction"], unit, against=usual, timed=True)
        ).sentences
    else:
        yield f"It has too few readings to measure a gain against {usual}."
    if (share := result["true_gain_share"]) is not None:
        size = f"{result['true_gain']:z.3g} {unit}".rstrip()
        yield f"The true gain, from a twin that stayed on {usual}: {share:z.1%}, or {size}."


def _against_optimum(result: dict[str, Any]) -> Iterator[str]:
    from alspt_stream.adapters.report._saving import Terms, saving

    unit = result["unit"] or ""
    if result["loss"] is not None:
        yield (
            f"Mean shortfall from the moving optimum: {result['loss']:.3g}, "
            f"against {result['loss_at_start']:.3g} for staying at the start."
        )
    if gain := result["gain"]:
        true_gain = f"{result['true_gain']:.3g} {unit}".rstrip()
        yield saving(Gain(**gain), Terms(result["direction"], unit)).sentences
        yield f"The true gain, which only a simulator knows, was {true_gain}."
    for label, point in (("Best now:    ", result["best"]), ("True optimum:", result["optimum"])):
        if point:
            where = ", ".join(f"{name} = {value:.4g}" for name, value in point["params"].items())
            yield f"{label} {point['value']:.4g} at {where}"
