"""`alspt dashboard`: live pages for a config's loops."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    config: Annotated[Path, typer.Argument(help="The config file.", metavar="CONFIG")],
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8765,
    host: Annotated[
        str,
        typer.Option(
            help="The address to listen on. Any but loopback needs a token in "
            "$ALSPT_DASHBOARD_TOKEN."
        ),
    ] = "127.0.0.1",
    allow_host: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A further name that browsers use for it, as behind a proxy. It needs the token "
            "too. May be repeated.",
        ),
    ] = None,
) -> None:
    """Serve live pages of a config's loops, and Prometheus metrics, until stopped."""
    from alspt_stream.adapters.dashboard import Dashboard
    from alspt_stream.adapters.service._process import run, stop_on_signals

    dashboard = Dashboard(config, host=host, port=port, allowed_hosts=allow_host or ())

    async def serve() -> None:
        stop_on_signals(dashboard.stop)
        async with dashboard:
            print(f"The dashboard is at {dashboard.url}", flush=True)
            await dashboard.wait()

    run(serve())
