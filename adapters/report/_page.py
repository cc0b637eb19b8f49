"""The page: words and charts, put into the template."""

import os
from base64 import b64encode
from functools import cache
from hashlib import sha256
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

import alspt_stream
from alspt_stream.adapters._extras import needs_extra
from alspt_stream.adapters.journal._reader import refuse_journal
from alspt_stream.adapters.report import _charts as charts
from alspt_stream.adapters.report import _summary as summary
from alspt_stream.adapters.report._axes import Timeline
from alspt_stream.adapters.report._happenings import happenings
from alspt_stream.adapters.report._run import Run
from alspt_stream.adapters.report._schedule import as_csv, csv_name
from alspt_stream.adapters.report._shapes import CANVAS

if TYPE_CHECKING:
    from jinja2 import Environment

PACKAGE = "alspt_stream.adapters.report"
# A longer quantity would not fit a phone's narrowest column, and may break.
LONGEST_UNBROKEN, LONGEST_UNIT = 30, 12


def write_report(run: Run, path: str | os.PathLike[str]) -> None:
    """Write `run` as one HTML page that needs no network and no other file."""
    template = templates().get_template("page.html")
    refuse_journal(path)
    script = asset("readout.js")
    page = template.render(
        run=run,
        style=asset("page.css"),
        script=script,
        script_hash=b64encode(sha256(script.encode()).digest()).decode(),
        period=summary.period(run),
        headline=summary.headline(run),
        sentences=summary.sentences(run),
        figures=summary.figures(run),
        moments=happenings(run),
        **(_body(run) if len(run.readings) else {}),
    )
    Path(path).write_text(page, encoding="utf-8", errors="replace")


def drawing(run: Run, timeline: Timeline) -> dict[str, Any]:
    """The charts over time, as the macro `timeline` of parts.html takes them."""
    return {
        "readings": charts.value_chart(run, timeline),
        "paths": charts.path_charts(run, timeline),
        "sensors": charts.sensor_charts(run, timeline),
        "context": charts.context_charts(run, timeline),
        "columns": [
            (round(timeline.middle(rows), 4), timeline.describe(rows)) for rows in timeline.columns
        ],
    }


@cache
def templates(*more_packages: str) -> "Environment":
    """This package's templates and those of others, all of which escape what is put in."""
    with needs_extra("report"):
        from jinja2 import Environment, FunctionLoader, StrictUndefined

    environment = Environment(
        loader=FunctionLoader(lambda name: asset(name, *more_packages)),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(canvas=CANVAS, release=alspt_stream.__version__)
    environment.filters["unbroken"] = _unbroken
    return environment


def _unbroken(text: str) -> str:
    """The text, escaped, with each number kept on one line with its name and its unit."""
    from markupsafe import Markup

    def kept(word: str) -> str:
        number, _, unit = word.rpartition("\N{NO-BREAK SPACE}")
        is_quantity = number and len(unit) <= LONGEST_UNIT and len(word) <= LONGEST_UNBROKEN
        return Markup('<span class="unbroken">{}</span>').format(word) if is_quantity else word

    return Markup(" ").join(map(kept, str(text).split(" ")))


def asset(name: str, *more_packages: str) -> str:
    places = (files(package).joinpath(name) for package in (PACKAGE, *more_packages))
    return next(place for place in places if place.is_file()).read_text(encoding="utf-8")


def _body(run: Run) -> dict[str, Any]:
    timeline = charts.timeline_of(run)
    table = as_csv(run.schedule, run.params, run.units, run.objective)
    return {
        "drawing": drawing(run, timeline),
        "loss": charts.loss_chart(run, timeline),
        "schedule": charts.schedule_charts(run),
        "schedule_link": f"data:text/csv;charset=utf-8;base64,{b64encode(table).decode()}",
        "map": charts.map_chart(run),
        "purposes": summary.purposes(run),
        "optima": summary.optima(run),
        "schedule_name": csv_name(run.title),
    }
