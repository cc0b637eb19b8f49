"""The entry point: gathers the commands, and turns bad input into one plain message."""

import sys
from importlib import import_module
from pkgutil import iter_modules
from typing import Annotated

import typer

import alspt_stream
from alspt_stream import AlsptError
from alspt_stream.adapters._cli import commands
from alspt_stream.adapters._log import configure_logging

BAD_INPUT = 2


def _show_version(asked: bool) -> None:
    if asked:
        print(alspt_stream.__version__)
        raise typer.Exit


def _options(
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Log every trial.")] = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Keep a running system at its best setpoint while that best keeps moving."""
    configure_logging(verbose=verbose)


def build_app() -> typer.Typer:
    app = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for module in iter_modules(commands.__path__):
        command = import_module(f"{commands.__name__}.{module.name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=module.name)
        else:
            app.command(module.name)(command)
    return app


def main() -> None:
    try:
        build_app()(prog_name="alspt")
    except (AlsptError, OSError) as error:
        print(f"alspt: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
