"""`alspt report`: a journal as one self-contained page."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer


def command(
    journal: Annotated[Path, typer.Argument(help="A loop's journal. It may be in use.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The page to write.")] = Path(
        "report.html"
    ),
    title: Annotated[
        str | None, typer.Option(help="The heading.", show_default="the journal's name")
    ] = None,
) -> None:
    """Show a run in pictures, on one page that needs no network."""
    from alspt_stream.adapters.report import Run, write_report

    run = Run.from_journal(journal)
    write_report(replace(run, title=title) if title else run, output)
    print(output)
