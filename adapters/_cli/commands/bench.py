"""`alspt bench`."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Annotated

import typer

from alspt_stream import UsageError


def command(
    suite: Annotated[
        str, typer.Argument(help="paper, search, gmpb, live, context, slow, speed or custom.")
    ] = "paper",
    table: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Only these tables, such as 8,9,10 or held-out."),
    ] = None,
    cell: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Only these cells, such as s=1,m=50 or F8 or pump."),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="In place of the suite's methods, such as search+notified or mqso:swarms=20. "
            "A notified method is told of each abrupt change. Repeat it for more.",
        ),
    ] = None,
    simulator: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="For the custom suite, such as moving-peaks:peaks=50. Repeat it for more.",
        ),
    ] = None,
    runs: Annotated[
        int | None, typer.Option(help="Runs a cell. By default 10, and 50 in the standard cell.")
    ] = None,
    first_seed: Annotated[int, typer.Option(help="The seed of each cell's first run.")] = 7000,
    changes: Annotated[int, typer.Option(help="Environments a run.")] = 100,
    readings: Annotated[
        int | None,
        typer.Option(
            help="Readings a run, in place of --changes; 4000 on a plant, 3000 on a site. "
            "In the speed suite it is 1000000, and scales every run."
        ),
    ] = None,
    workers: Annotated[int | None, typer.Option(help="Processes. By default one a core.")] = None,
    dask: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="Run on this Dask scheduler. Each worker needs the same release with the bench "
            "extra, and one thread. The cache stays here.",
        ),
    ] = None,
    cache: Annotated[
        Path, typer.Option(help="Finished runs are kept here, and are not done again.")
    ] = Path(".alspt-bench"),
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Also write Markdown, CSV, JSON and plots here."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not Markdown.")] = False,
) -> None:
    """Measure the strategies beside baselines and published figures. An interrupted run resumes."""
    from alspt_stream.adapters._executors import open_executor
    from alspt_stream.adapters.bench import Report, benchmark
    from alspt_stream.adapters.bench._speed import LONG_RUN, SpeedReport, measure_speed

    report: Report | SpeedReport
    if suite == "speed":
        if any((cell, simulator, runs, workers, dask, output)):
            raise UsageError("the speed suite takes only --table, --method, --readings and --json")
        with _progress_bars() as progress:
            report = measure_speed(
                method or (), table or (), LONG_RUN if readings is None else readings, progress
            )
    else:
        if output:
            output.mkdir(parents=True, exist_ok=True)
        with open_executor(workers, dask) as executor, _progress_bars() as progress:
            report = benchmark(
                suite,
                tables=table or (),
                cells=cell or (),
                methods=method or (),
                simulators=simulator or (),
                runs=runs,
                first_seed=first_seed,
                changes=changes,
                readings=readings,
                executor=executor,
                cache=cache,
                progress=progress,
            )
        if output:
            report.write(output)
    print(json.dumps(report.to_dict()) if as_json else report.to_markdown().rstrip())


@contextmanager
def _progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress, TaskID

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    # Runs take seconds each, so the estimate of the time left needs a long memory.
    bars = Progress(
        *columns,
        console=console,
        refresh_per_second=1,
        speed_estimate_period=600,
        disable=not console.is_terminal,
    )
    tasks: dict[str, TaskID] = {}

    def show(stage: str, done: int, total: int) -> None:
        first = stage not in tasks
        if first:
            tasks[stage] = bars.add_task(stage, total=total, completed=done)
        bars.update(tasks[stage], completed=done)
        # A log file gets a line at each tenth.
        if bars.disable and (first or 10 * done // total > 10 * (done - 1) // total):
            console.print(f"{stage}: {done} of {total}", highlight=False)

    # Older releases of Rich print an empty line on leaving disabled bars.
    with nullcontext() if bars.disable else bars:
        yield show
