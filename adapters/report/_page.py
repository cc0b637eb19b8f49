"""The page: words and charts, put into the template."""

import os
from base64 import b64encode
from hashlib import sha256
from importlib.resources import files
from pathlib import Path
from typing import Any

import alspt_stream
from alspt_stream.adapters._extras import needs_extra
from alspt_stream.adapters.journal._reader import refuse_journal
from alspt_stream.adapters.report import _charts as charts
from alspt_stream.adapters.report import _summary as summary
from alspt_stream.adapters.report._run import Run
from alspt_stream.adapters.report._shapes import CANVAS


def write_report(run: Run, path: str | os.PathLike[str]) -> None:
    """Write `run` as one HTML page that needs no network and no other file."""
    with needs_extra("report"):
        from jinja2 import Environment, StrictUndefined

    refuse_journal(path)
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    script = _asset("readout.js")
    page = environment.from_string(_asset("page.html")).render(
        run=run,
        release=alspt_stream.__version__,
        style=_asset("page.css"),
        script=script,
        script_hash=b64encode(sha256(script.encode()).digest()).decode(),
        canvas=CANVAS,
        period=summary.period(run),
        sentences=summary.sentences(run),
        figures=summary.figures(run),
        **(_body(run) if len(run.readings) else {}),
    )
    Path(path).write_text(page, encoding="utf-8", errors="replace")


def _body(run: Run) -> dict[str, Any]:
    timeline = charts.timeline_of(run)
    return {
        "values": charts.value_chart(run, timeline),
        "loss": charts.loss_chart(run, timeline),
        "paths": charts.path_charts(run, timeline),
        "map": charts.map_chart(run),
        "purposes": summary.purposes(run),
        "optima": summary.optima(run),
        "moments": summary.moments(run),
        "columns": [
            (round(timeline.middle(rows), 4), timeline.describe(rows)) for rows in timeline.columns
        ],
    }


def _asset(name: str) -> str:
    return files("alspt_stream.adapters.report").joinpath(name).read_text(encoding="utf-8")
