"""The charts of a loop's page, at a cost that does not grow with its journal."""

import threading
import time
from bisect import bisect_left
from contextlib import suppress
from datetime import tzinfo
from pathlib import Path
from typing import Any, NamedTuple

from alspt_stream import AlsptError
from alspt_stream.adapters.journal import JournalReader, Step
from alspt_stream.adapters.journal._format import MICROSECONDS
from alspt_stream.adapters.report import Curve, Run
from alspt_stream.adapters.report import _charts as charts
from alspt_stream.adapters.report._happenings import happenings
from alspt_stream.adapters.report._journals import gather
from alspt_stream.adapters.report._page import drawing
from alspt_stream.adapters.report._phrases import NEWS
from alspt_stream.adapters.report._recorded import labels
from alspt_stream.adapters.report._schedule import as_csv, csv_name, schedule_of

LATEST_READINGS = 400
MOST_READINGS = 1000
MOST_HAPPENINGS = 200
MOST_RECORDS = 600  # of the sensors between the readings, which cover two days of a pause
# A schedule is worked out again only after this many times as long as it took.
SCHEDULE_REST = 20
# A page waits this many seconds for a schedule. A slower one comes with a later update.
SCHEDULE_PATIENCE = 0.5

_NOTEWORTHY = {
    "open",
    "close",
    "note",
    "update",
    "relearn",
    "setpoint",
    "change",
    "change_detected",
    *NEWS,
}


class Span(NamedTuple):
    label: str
    seconds: float | None = None


SPANS = {
    "latest": Span("Latest"),
    "day": Span("Day", 86_400),
    "week": Span("Week", 7 * 86_400),
    "month": Span("Month", 30 * 86_400),
    "all": Span("All"),
}


class LoopCharts:
    """Reads one loop's journal. Each look opens it anew, so that the writer's log stays short."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._schedule: list[Curve] = []
        self._schedule_good_until = 0.0
        self._worker: threading.Thread | None = None
        self._lock = threading.Lock()
        self.schedule_seq = 0
        """The last entry that the schedule knows of."""

    def charts(self, span: str, zone: tzinfo | None) -> dict[str, Any]:
        """What the page draws. Before the first reading, that is only what has happened."""
        with JournalReader(self._path) as reader:
            steps = _steps(reader, span)
            # Each kind has its own quota, or frequent breaches would crowd out a rare restart.
            notable = [
                *reader.notable(MOST_HAPPENINGS, kinds=_NOTEWORTHY),
                *reader.notable(MOST_HAPPENINGS, kinds={"limit_breached"}),
            ]
            is_whole = len(steps) < (LATEST_READINGS if span == "latest" else MOST_READINGS)
            after = 0 if not steps or (is_whole and SPANS[span].seconds is None) else steps[0].seq
            # Earlier entries are listed too, but earlier steps would stretch the charts.
            kept = [item for item in notable if item.seq >= after or not isinstance(item, Step)]
            kept += reader.notable(MOST_RECORDS, kinds={"sensors"}, after=after)
            items = {item.seq: item for item in (*steps, *kept)}
            fields, _ = gather(reader, (items[seq] for seq in sorted(items)))
            if steps and reader.context_names:
                self._renew_schedule(steps[-1].seq)
        # Read before the schedule: a page must never pass for newer than it is.
        schedule_seq = self.schedule_seq
        run = Run(title=self._path.stem, timezone=zone, schedule=self._schedule, **fields)
        return {
            "drawing": steps and drawing(run, charts.timeline_of(run, numbered=False)),
            "schedule": steps and charts.schedule_charts(run),
            "schedule_seq": schedule_seq,
            "schedule_name": csv_name(run.title),
            "moments": happenings(run, numbered=False)._replace(left_out=0),
            "sample": None if is_whole or span == "latest" else len(steps),
        }

    def schedule_csv(self) -> bytes:
        with JournalReader(self._path) as reader:
            objective, units = labels(reader.memory)
            return as_csv(_schedule_in(reader), reader.params, units, objective)

    def _renew_schedule(self, seq: int) -> None:
        with self._lock:
            is_busy = self._worker and self._worker.is_alive()
            if is_busy or seq == self.schedule_seq or time.monotonic() < self._schedule_good_until:
                return
            self._worker = threading.Thread(target=self._work_out, args=[seq], daemon=True)
            self._worker.start()
        self._worker.join(SCHEDULE_PATIENCE)

    def _work_out(self, seq: int) -> None:
        began = time.monotonic()
        # What is wrong with a journal is shown when its charts are read.
        with suppress(AlsptError, OSError), JournalReader(self._path) as reader:
            self._schedule, self.schedule_seq = _schedule_in(reader), seq
        self._schedule_good_until = began + SCHEDULE_REST * (time.monotonic() - began)


def _schedule_in(reader: JournalReader) -> list[Curve]:
    _, conditions = gather(reader, reader.thinned(LATEST_READINGS, history=True))
    return schedule_of(reader.optimizer(), conditions) if conditions else []


def _steps(reader: JournalReader, span: str) -> list[Step]:
    """A span ends at the last reading, so that a stopped loop still shows how it ended."""
    latest = reader.recent(LATEST_READINGS if span == "latest" else 1)
    if span == "latest" or not latest:
        return latest
    seconds = SPANS[span].seconds
    return reader.thinned(MOST_READINGS, since=seconds and _beginning(reader, latest[-1], seconds))


def _beginning(reader: JournalReader, last: Step, seconds: float) -> float:
    """The computer's time at which a span began. The span goes by the clock that the charts show.

    That is the loop's own if it gives one, and a simulated plant's runs much faster.
    """
    ends = last.time
    if ends is None:
        return last.told_at - seconds

    def is_inside(microseconds: int) -> bool:
        step = next(iter(reader.thinned(2, since=microseconds / MICROSECONDS)), last)
        if step.time is None:
            return last.told_at - step.told_at <= seconds
        return 0 <= ends - step.time <= seconds

    first = reader.thinned(2)[0]
    moments = range(int(first.told_at * MICROSECONDS) - 1, int(last.told_at * MICROSECONDS))
    found = moments.start + bisect_left(moments, True, key=is_inside)
    return min(found / MICROSECONDS, last.told_at)
