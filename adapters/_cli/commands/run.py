"""`alspt run`: the service."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer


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
    """Run a config's loops on its broker until stopped. A restart resumes by itself."""
    from alspt_stream.adapters.mqtt import Service
    from alspt_stream.adapters.mqtt._process import run, stop_on_signals

    service = Service(config, loops=loop, evaluations=evaluations)

    async def serve() -> None:
        async with service:
            stop_on_signals(service.stop)
            await service.wait()

    run(serve())
    results: dict[str, dict[str, Any]] = {}
    for name in service.loops:
        status, best = service.status(name), service.best(name)
        results[name] = {key: status[key] for key in ("evaluations", "changes", "ignored")}
        results[name]["best"] = best and {"params": best.params, "value": best.value}
    print(json.dumps(results) if as_json else "\n".join(map(_in_words, results, results.values())))


def _in_words(name: str, result: dict[str, Any]) -> str:
    words = f"{name}: {result['evaluations']:,} readings, {result['changes']:,} changes"
    if best := result["best"]:
        where = ", ".join(f"{key} = {value:.6g}" for key, value in best["params"].items())
        words += f"; best {best['value']:.6g} at {where}"
    return words
