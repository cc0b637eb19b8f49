"""`alspt run`: the service."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from alspt_stream.adapters._config import LoopConfig

_RESULTS = (
    "evaluations",
    "learnt",
    "history",
    "changes",
    "ignored",
    "gain",
    "saving",
    "held_back_by",
)


def command(
    config: Annotated[Path, typer.Argument(help="The config file.", metavar="CONFIG")],
    loop: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Run only this loop. May be repeated.")
    ] = None,
    evaluations: Annotated[
        int | None,
        typer.Option(min=1, help="Stop each loop at this many readings, earlier runs included."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Run a config's loops until stopped. A restart resumes by itself."""
    from alspt_stream.adapters.service import Service
    from alspt_stream.adapters.service._process import run, stop_on_signals
    from alspt_stream.adapters.service._status_line import status_line

    service = Service(config, loops=loop, evaluations=evaluations)

    async def serve() -> None:
        stop_on_signals(service.stop)
        async with service, status_line(service):
            await service.wait()

    run(serve())
    results: dict[str, dict[str, Any]] = {}
    for name in service.loops:
        status, advice = service.status(name), service.advice(name)
        results[name] = {key: status[key] for key in _RESULTS}
        results[name]["best"] = advice["params"] and {k: advice[k] for k in ("params", "value")}
        if "expected_gain" in advice:
            results[name]["expected_gain"] = advice["expected_gain"]
    if as_json:
        print(json.dumps(results))
    else:
        loops = service._config.select(results)
        print(*(line for each in loops for line in _in_words(each, results[each.name])), sep="\n")


def _in_words(loop: "LoopConfig", result: dict[str, Any]) -> Iterator[str]:
    from alspt_stream.adapters.report._words import brief, count

    readings, unit = count(result["evaluations"] + result["learnt"], "reading"), loop.unit or ""
    kinds = {
        "of history": result["history"],
        "while advising": result["learnt"] - result["history"],
        "in control": result["evaluations"],
    }
    if result["learnt"]:
        readings += f" ({', '.join(f'{n:,} {kind}' for kind, n in kinds.items() if n)})"
    words = f"{loop.name}: {readings}, {count(result['changes'], 'change')}"
    if best := result["best"]:
        where = ", ".join(f"{key} = {brief(value, 6)}" for key, value in best["params"].items())
        words += f"; best {best['value']:.6g} at {where}"
    yield words
    if (expected := result.get("expected_gain")) is not None:
        yield f"  Expected gain over the present setpoint: {expected:z.3g} {unit}".rstrip() + "."
    if result["gain"] or (loop.baseline and loop.mode == "control"):
        yield f"  {result['saving']}"
